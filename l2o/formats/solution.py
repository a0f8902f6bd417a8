"""Solutions as JSON. A file with no `format_version` holds only the keys that every file has."""

import math
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np

from l2o.errors import InputError
from l2o.formats import document, grid_solution
from l2o.formats.document import Json, flag, hours, mapping, required, sequence, series
from l2o.formats.text import FilePath, about, decode, read_bytes, shown
from l2o.problem import Formulation, Instance, Prices, Result, Schedule, limits
from l2o.problem.arrays import default

FORMAT_VERSION = 2  # only for grids: any other solution is still of version 1


@dataclass(frozen=True)
class State:
    """Whether a unit was on before hour 1, and for how many steps it had been so."""

    on: bool
    hours: int


@dataclass(frozen=True, eq=False)
class Solution:
    """A schedule by name, with what its file claims about it.

    The rows of the schedule follow these names: `buses` are those of `shed_load`. `levels` has a
    row for each of `stores`, which is NaN where the file gives none.
    """

    units: tuple[str, ...]
    renewables: tuple[str, ...]
    schedule: Schedule
    objective: float | None = None
    lower_bound: float | None = None
    prices: Prices | None = None
    formulation: Formulation | None = None
    initial_state: tuple[State | None, ...] = ()
    stores: tuple[str, ...] = ()
    flexible_loads: tuple[str, ...] = ()
    buses: tuple[str, ...] = ()
    products: tuple[str, ...] = ()
    levels: np.ndarray = default(np.zeros((0, 0)))
    step_minutes: int | None = None
    marginal_prices: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, instance: Instance, result: Result) -> "Solution":
        """What writing this result and reading it back would give."""
        if result.schedule is None:
            raise InputError(f"the result has no schedule: its status is {result.status!r}")
        plan, stores, marginal = result.schedule, instance.storage, result.marginal_prices
        return cls(
            units=instance.fleet.names,
            renewables=instance.renewables.names,
            schedule=result.schedule,
            objective=result.objective,
            lower_bound=result.lower_bound,
            prices=result.prices,
            formulation=instance.formulation,
            initial_state=initial_states(instance),
            stores=stores.names,
            flexible_loads=instance.flexible_loads.names,
            buses=instance.grid.buses if plan.shed_load.size else (),
            products=instance.products.names if plan.reserves.size else (),
            levels=stores.levels_under(plan, instance.step_hours),
            step_minutes=instance.step_minutes,
            marginal_prices=dict(zip(instance.grid.buses, marginal.energy, strict=True))
            if marginal
            else {},
        )


class MalformedSchedule(InputError):
    """The file is a solution, but its series are not those of any schedule."""


def to_json(instance: Instance, result: Result) -> Json:
    grid = instance.on_grid
    data: Json = {
        "format_version": FORMAT_VERSION if grid else 1,
        "status": result.status,
        "objective": _finite(result.objective),
        "lower_bound": _finite(result.lower_bound),
        "gap": _finite(result.gap),
        "seconds": float(result.seconds),
        "ended_by": result.ended_by,
        "formulation": instance.formulation,
    }
    if grid:
        data["step_minutes"] = int(instance.step_minutes)
    if result.explanation:
        data["explanation"] = result.explanation
    if grid and result.schedule:
        data |= grid_solution.grid_keys(instance, result, result.schedule)
    if prices := result.prices:
        data["prices"] = {"energy": prices.energy.tolist(), "reserve": prices.reserve.tolist()}
    if schedule := result.schedule:
        data["thermal_generators"] = {
            name: {
                "commitment": schedule.commitment[i].tolist(),
                "power": schedule.power[i].tolist(),
            }
            for i, name in enumerate(instance.fleet.names)
        }
        if grid and (instance.reserves.names or instance.reserve.any()):
            held = grid_solution.unit_reserves(instance, schedule)
            for record, reserves in zip(data["thermal_generators"].values(), held, strict=True):
                record["reserves"] = reserves
        data["renewable_generators"] = {
            name: {"power": schedule.renewable_power[i].tolist()}
            for i, name in enumerate(instance.renewables.names)
        }
        data["initial_state"] = {
            name: {"on": int(state.on), "hours": _in_hours(state.hours, instance.step_minutes)}
            for name, state in zip(instance.fleet.names, initial_states(instance), strict=True)
            if state
        }
    return data | grid_solution.marginal_keys(instance, result)


def to_text(instance: Instance, result: Result) -> str:
    """JSON with a line for each top-level key, so that `head` shows the outcome."""
    parts = to_json(instance, result).items()
    lines = (f' "{key}": {document.to_text(value)}' for key, value in parts)
    return "{\n" + ",\n".join(lines) + "\n}\n"


def initial_states(instance: Instance) -> tuple[State | None, ...]:
    """Each unit's state before hour 1. A classic instance has one only if it follows another."""
    fleet = instance.fleet
    known = fleet.has_initial_state | (not instance.starts_free)
    return tuple(
        State(bool(on), int(held)) if stated else None
        for on, held, stated in zip(fleet.initial_on, fleet.initial_hours, known, strict=True)
    )


def read_solution(path: FilePath) -> Solution:
    """The schedule in a solution file. A file that has none is refused."""
    with about(path):
        text = decode(read_bytes(path))
        if text.startswith("unit,"):
            raise InputError("is a table: this needs the solution as JSON (--output FILE.json)")
        data = document.parse(text)
        document.require_version(data, FORMAT_VERSION)
        if data.keys() & {"time_periods", "Generators"} and "objective" not in data:
            raise InputError("is an instance, not a solution")
        if data.get("status") in ("infeasible", "no_solution"):
            raise InputError(f"has no schedule: its status is {data['status']!r}")
        thermal = mapping(required(data, "thermal_generators"), "thermal_generators")
        renewable, stores, loads, shed = (
            mapping(data.get(key) or {}, key)
            for key in ("renewable_generators", "storage_units", "flexible_loads", "shed_load")
        )
        formulation = data.get("formulation")
        claims = {key: _claim(data.get(key), key) for key in ("objective", "lower_bound")}
        minutes = _step_minutes(data.get("step_minutes"))
        prices, states = _prices(data.get("prices")), _states(data, thermal, minutes or 60)
    try:
        commitment = _commitment(thermal)
        periods = commitment.shape[1]
        products, reserves = _reserves(thermal, periods)
        schedule = Schedule(
            commitment,
            _table(thermal, "unit", "power", periods),
            _table(renewable, "renewable", "power", periods),
            _table(stores, "storage unit", "charge", periods),
            _table(stores, "storage unit", "discharge", periods),
            _table(loads, "flexible load", "power", periods),
            _table(
                {bus: {"shed_load": mw} for bus, mw in shed.items()}, "bus", "shed_load", periods
            ),
            reserves,
        )
        levels = _table(stores, "storage unit", "level", periods, optional=True)
    except InputError as error:
        raise MalformedSchedule(f"{path}: {error}") from None
    return Solution(
        units=tuple(thermal),
        renewables=tuple(renewable),
        schedule=schedule,
        prices=prices,
        formulation=formulation if formulation in get_args(Formulation) else None,
        initial_state=states,
        stores=tuple(stores),
        flexible_loads=tuple(loads),
        buses=tuple(shed),
        products=products,
        levels=levels,
        step_minutes=minutes,
        marginal_prices=_marginal_prices(data.get("marginal_prices", {}), periods),
        **claims,
    )


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _claim(value: Any, key: str) -> float | None:
    """Any float, since whether a claim is true is for the check to say."""
    return value if value is None or isinstance(value, float) else document.number(value, key)


def _in_hours(steps: int, step_minutes: int) -> float:
    minutes = steps * int(step_minutes)
    return minutes / 60 if minutes % 60 else minutes // 60


def _step_minutes(value: Any) -> int | None:
    if value is not None and (not hours(value, "step_minutes") or 60 % value):
        raise InputError(f"step_minutes is {value:g}, which does not divide 60")
    return value and int(value)


def _commitment(thermal: Json) -> np.ndarray:
    if not thermal:
        raise InputError("thermal_generators is empty")
    periods, rows = None, []
    for name, plan in thermal.items():
        with about(f"unit {shown(name)}"):
            on = sequence(required(mapping(plan, "it"), "commitment"), "commitment", periods)
            periods = len(on)
            rows.append([flag(value, "each commitment") for value in on])
    return np.array(rows)


def _table(records: Json, kind: str, key: str, periods: int, optional: bool = False) -> np.ndarray:
    table = np.full((len(records), periods), np.nan)
    for row, (name, record) in enumerate(records.items()):
        with about(f"{kind} {shown(name)}"):
            if key in mapping(record, "it") or not optional:
                table[row] = series(required(record, key), key, periods)
    return table


def _reserves(thermal: Json, periods: int) -> tuple[tuple[str, ...], np.ndarray]:
    held: dict[str, np.ndarray] = {}
    for row, (name, plan) in enumerate(thermal.items()):
        # In the solution of one reserve, other programs may put a list here.
        for product, mw in (
            plan["reserves"].items() if isinstance(plan.get("reserves"), dict) else ()
        ):
            if product not in held:
                limits.require_at_most(len(held) + 1, limits.MAX_PRODUCTS, "reserves")
                held[product] = np.zeros((len(thermal), periods))
            with about(f"unit {shown(name)}"):
                held[product][row] = series(mw, f"reserve {shown(product)}", periods)
    return tuple(held), np.array(list(held.values())).reshape(len(held), len(thermal), periods)


def _prices(record: Any) -> Prices | None:
    # Other programs may use this key in their own way, and no schedule depends on it.
    try:
        energy = series(required(mapping(record, "prices"), "energy"), "energy", None)
        return Prices(energy, series(required(record, "reserve"), "reserve", len(energy)))
    except InputError:
        return None


def _marginal_prices(record: Any, periods: int) -> dict[str, np.ndarray]:
    try:
        return {bus: series(row, bus, periods) for bus, row in mapping(record, "prices").items()}
    except InputError:  # as with `prices`
        return {}


def _states(data: Json, thermal: Json, step_minutes: int) -> tuple[State | None, ...]:
    states = {}
    for name, record in mapping(data.get("initial_state", {}), "initial_state").items():
        with about(f"initial_state of {shown(name)}"):
            on = flag(required(mapping(record, "it"), "on"), "on")
            held = required(record, "hours")
            if step_minutes != 60:
                held = round(document.number(held, "hours") * 60 / step_minutes)
            states[name] = State(on, hours(held, "hours"))
    return tuple(states.get(name) for name in thermal)
