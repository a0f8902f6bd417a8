"""What an instance guarantees about its network, storage, reserve products and prices."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from l2o.errors import InputError
from l2o.problem import limits
from l2o.problem.topology import islands_and_bridges
from l2o.problem.validation import refuse, unusable, validate_curves, validate_names, why_unusable

if TYPE_CHECKING:
    from l2o.problem.instance import Instance
    from l2o.problem.network import Network
    from l2o.problem.resources import Storage

_LOAD_ROUNDING = 1e-6  # MW, and as a share of the demand


@dataclass(frozen=True)
class _Rows:
    """Checks of one part's fields, whose errors name the row and the step."""

    part: Any
    names: tuple[str, ...]
    kind: str

    def require(self, field: str, right: np.ndarray, rule: str) -> None:
        values = getattr(self.part, field)
        refuse(
            self.names,
            ~right,
            lambda at: f"{field}{_when(right, at)} is {values[at]:.12g}: {rule}",
            self.kind,
        )

    def numbers(self, *fields: str, signed: bool = False, unlimited: bool = False) -> None:
        for field in fields:
            self._number(field, signed, unlimited)

    def ordered(self, lower: str, upper: str) -> None:
        low, high = getattr(self.part, lower), getattr(self.part, upper)
        self.require(lower, low <= high, f"it cannot be above {upper}")

    def on_buses(self, buses: int, *fields: str) -> None:
        for field in fields:
            index = getattr(self.part, field)
            self.require(field, (index >= 0) & (index < buses), f"buses are 0 to {buses - 1}")

    def _number(self, field: str, signed: bool, unlimited: bool) -> None:
        values = getattr(self.part, field)
        if values.ndim == 2 and not values.strides[1]:
            values = values[:, :1]
        wrong = unusable(values, signed) & ~(unlimited & (values == np.inf))
        refuse(
            self.names,
            wrong,
            lambda at: f"{field}{_when(wrong, at)} {why_unusable(values[at])}",
            self.kind,
        )


def validate_grid(instance: Instance) -> None:
    """Raise an InputError for the first fault."""
    if instance.formulation != "pypsa" and (used := _pypsa_features(instance)):
        raise InputError(f"{used[0]} needs the formulation 'pypsa', not {instance.formulation!r}")
    if not instance.on_grid:
        if used := _grid_features(instance):
            raise InputError(
                f"{used[0]} needs the formulation 'grid', not {instance.formulation!r}"
            )
        return
    minutes = instance.step_minutes
    if not isinstance(minutes, int | np.integer) or minutes < 1 or 60 % minutes:
        raise InputError(f"step_minutes is {minutes!r}: it must be a whole number that divides 60")
    if (wrong := unusable(instance.shed_price, False) & (instance.shed_price != np.inf)).any():
        step = wrong.argmax()
        raise InputError(f"shed_price in step {step + 1} {why_unusable(instance.shed_price[step])}")
    if instance.network:
        _validate_network(instance.network, instance.demand)
    buses = len(instance.network.buses) if instance.network else 1
    for part, kind, most, amounts, prices in (
        (instance.fleet, "unit", limits.MAX_UNITS, ["shutdown_cost"], []),
        (instance.renewables, "unit", limits.MAX_UNITS, [], ["price"]),
        (instance.flexible_loads, "flexible load", limits.MAX_UNITS, ["maximum"], ["revenue"]),
        (instance.storage, "storage unit", limits.MAX_STORES, [], []),
    ):
        rows = _named(part, part.names, kind, most, instance.periods)
        rows.on_buses(buses, "bus")
        rows.numbers(*amounts)
        rows.numbers(*prices, signed=True)
    validate_storage(instance.storage, signed_levels=instance.formulation == "pypsa")
    if instance.formulation == "pypsa":
        _validate_pypsa_parts(instance, buses)
    _validate_reserves(instance)
    _validate_step_curves(instance)


def validate_storage(stores: Storage, signed_levels: bool = False) -> None:
    rows = _Rows(stores, stores.names, "storage unit")
    for quantity in ("level", "charge", "discharge"):
        signed = signed_levels and quantity == "level"
        rows.numbers(f"min_{quantity}", f"max_{quantity}", signed=signed)
        rows.ordered(f"min_{quantity}", f"max_{quantity}")
    rows.numbers("initial_level", "final_minimum", signed=signed_levels)
    rows.numbers("final_maximum", unlimited=True)
    rows.numbers("charge_price", "discharge_price", signed=True)
    rows.ordered("final_minimum", "final_maximum")
    rows.require(
        "final_minimum", stores.final_minimum <= stores.max_level[:, -1], "it is above max_level"
    )
    rows.require(
        "final_maximum", stores.final_maximum >= stores.min_level[:, -1], "it is below min_level"
    )
    for field in ("charge_efficiency", "discharge_efficiency"):
        share = getattr(stores, field)
        rows.require(field, (share > 0) & (share <= 1), "it must be above 0 and at most 1")
    rows.require("loss", (stores.loss >= 0) & (stores.loss <= 1), "it must be from 0 to 1")


def _validate_pypsa_parts(instance: Instance, buses: int) -> None:
    if instance.reserves.names or instance.reserve.any():
        raise InputError("the formulation 'pypsa' has no reserve")
    curves = instance.step_curves
    shaped = curves.switching.shape == (len(curves.units), instance.periods, 2)
    if curves.switching.size and (not shaped or unusable(curves.switching, False).any()):
        raise InputError("StepCurves.switching must be (units, steps, 2), finite and not negative")
    stores = _Rows(instance.storage, instance.storage.names, "storage unit")
    stores.numbers("weight")
    stores.numbers("inflow", "spill_price", "level_price", signed=True)
    links = _named(instance.links, instance.links.names, "link", limits.MAX_LINES, instance.periods)
    links.on_buses(buses, "source", "target")
    links.numbers("minimum", "maximum", "efficiency", "price", signed=True)
    links.ordered("minimum", "maximum")
    budgets = instance.budgets
    rows = _named(budgets, budgets.names, "budget", limits.MAX_BUDGETS, instance.periods)
    rows.numbers("unit_rate", "renewable_rate", "weight", signed=True)
    rows.numbers("maximum", signed=True, unlimited=True)
    rows.ordered("minimum", "maximum")
    rows.require("minimum", budgets.minimum <= limits.MAX_MAGNITUDE, "no sum can reach it")


def _pypsa_features(instance: Instance) -> list[str]:
    stores = instance.storage
    used = {
        "a link": instance.links.names,
        "a switching cost that changes by step": instance.step_curves.switching.size,
        "a budget": instance.budgets.names,
        "keeping buses apart": instance.network and instance.network.apart,
    }
    if stores.names:
        used["a store's weight"] = (stores.weight != 1).any()
        for field in ("inflow", "spill_price", "level_price", "cyclic"):
            used[f"a store's {field}"] = getattr(stores, field).any()
    return [feature for feature, present in used.items() if present]


def _grid_features(instance: Instance) -> list[str]:
    fleet, sources = instance.fleet, instance.renewables
    used = {
        "a network": instance.network is not None,
        "storage": instance.storage.names,
        "a flexible load": instance.flexible_loads.names,
        "a reserve product": instance.reserves.names,
        "a curve that changes by step": instance.step_curves.units.size,
        "a shed_price": (instance.shed_price != np.inf).any(),
        "a step that is not an hour": instance.step_minutes != 60,
        "a shutdown_cost": fleet.shutdown_cost.any(),
        "a price on a renewable": sources.price.any(),
        "a bus": fleet.bus.any() or sources.bus.any(),
    }
    return [feature for feature, present in used.items() if present]


def _named(part: Any, names: tuple[str, ...], kind: str, most: int, periods: int) -> _Rows:
    plural = "buses" if kind == "bus" else f"{kind}s"
    limits.require_at_most(len(names), most, plural)
    limits.require_series(len(names), periods, plural)
    validate_names(names, plural)
    return _Rows(part, names, kind)


def _when(table: np.ndarray, at: tuple[int, ...]) -> str:
    """The step of a fault, unless the whole row is alike."""
    varies = table.ndim == 2 and (table[at[0]] != table[at]).any()
    return f" in step {at[1] + 1}" if varies else ""


def _validate_network(network: Network, demand: np.ndarray) -> None:
    count, periods = len(network.buses), len(demand)
    if not count or network.load.shape != (count, periods):
        raise InputError(
            f"Network.load has shape {network.load.shape}, not {count} buses by {periods} steps, "
            "with at least one bus"
        )
    _named(network, network.buses, "bus", limits.MAX_BUSES, periods).numbers("load", signed=True)
    total = network.load.sum(axis=0)
    if not (close := np.isclose(demand, total, _LOAD_ROUNDING, _LOAD_ROUNDING)).all():
        step = close.argmin()
        raise InputError(
            f"demand in step {step + 1} is {demand[step]:.12g}, but the network's loads add up to "
            f"{total[step]:.12g}"
        )
    lines = _named(network, network.lines, "line", limits.MAX_LINES, periods)
    lines.on_buses(count, "source", "target")
    lines.numbers("susceptance", signed=True)
    lines.require("susceptance", network.susceptance != 0, "such a line carries nothing")
    lines.numbers("normal_limit", "emergency_limit", "overflow_price", unlimited=True)
    refuse(
        network.lines,
        network.source == network.target,
        lambda at: f"both ends are at the bus {network.buses[network.source[at]]!r}",
        "line",
    )
    outages = network.outages
    if outages.ndim != 1 or ((outages < 0) | (outages >= len(network.lines))).any():
        raise InputError(f"Network.outages must list indices of its {len(network.lines)} lines")
    island, bridge = islands_and_bridges(count, network.source, network.target)
    island = island if network.lines else network.islands_without_lines
    limits.require_at_most(island.max() + 1, limits.MAX_ISLANDS, "islands")
    lost = np.isin(np.arange(len(bridge)), outages)
    refuse(network.lines, lost & bridge, lambda _: "its outage splits the network", "line")


def _validate_reserves(instance: Instance) -> None:
    products = instance.reserves
    if products.names and instance.reserve.any():
        raise InputError("give either reserve or reserves: with products, reserve must be zero")
    rows = _named(products, products.names, "reserve", limits.MAX_PRODUCTS, instance.periods)
    rows.numbers("amount")
    rows.numbers("shortfall_price", unlimited=True)


def _validate_step_curves(instance: Instance) -> None:
    curves, fleet = instance.step_curves, instance.fleet
    units = curves.units
    if not units.size:
        return
    if units.ndim != 1 or len(np.intersect1d(units, np.arange(len(fleet)))) < len(units):
        raise InputError(f"StepCurves.units must be distinct indices of the {len(fleet)} units")
    shape = len(units), instance.periods, max((*curves.mw.shape[-1:], 1))
    if not curves.mw.shape == curves.cost.shape == shape:
        raise InputError(
            f"StepCurves has shapes {curves.mw.shape} and {curves.cost.shape}, "
            f"not {len(units)} units by {instance.periods} steps by points"
        )
    limits.require_at_most(shape[2], limits.MAX_CURVE_POINTS, "curve points")
    names = tuple(fleet.names[unit] for unit in units)
    for step in range(instance.periods):
        try:
            _validate_step(names, curves.mw[:, step], curves.cost[:, step])
        except InputError as error:
            raise InputError(f"in step {step + 1}, {error}") from None


def _validate_step(names: tuple[str, ...], mw: np.ndarray, cost: np.ndarray) -> None:
    refuse(names, unusable(mw, False), lambda at: f"an output {why_unusable(mw[at])}")
    refuse(names, unusable(cost, True), lambda at: f"a cost {why_unusable(cost[at])}")
    validate_curves(names, mw, cost, mw[:, 0], mw[:, -1])
