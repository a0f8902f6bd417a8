"""An instance as the solver reads it: thermal units, and the coupling between them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from l2o.coupling.boxes import list_boxes
from l2o.coupling.layout import lay_out
from l2o.coupling.limits import Limits
from l2o.coupling.pockets import FOLDED, Pockets, find_pockets
from l2o.coupling.rows import NO_ENTRIES, first_rows
from l2o.coupling.system import Coupling, Duals
from l2o.kernel.scales import Scales, find_scales
from l2o.kernel.units import (
    Units,
    barred_hours,
    curves_by_step,
    forced_hours,
    unit_limits,
    unit_tables,
    with_pockets,
)
from l2o.problem import FREE, Instance, Prices
from l2o.problem.arrays import distinct_steps
from l2o.runtime.clock import Clock

_STRAINED = 10.0  # typical prices


@dataclass(frozen=True, eq=False)
class StandardForm:
    """`units` are priced, and have their `pockets` folded in. LPs and MILPs take `exact_units`.

    `fixings` holds all that is forced: outages, must-run and the initial state. `contradicted`
    marks the hours that are forced both on and off. `barred` marks those in which a unit cannot be
    on because it could never start for them, or never stop after them.
    """

    instance: Instance
    coupling: Coupling
    units: Units
    exact_units: Units
    pockets: Pockets | None
    fixings: np.ndarray
    contradicted: np.ndarray
    barred: np.ndarray
    scales: Scales
    thermal_ceiling: float  # the units of no schedule cost more

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.fixings), self.instance.periods

    @property
    def price_scale(self) -> float:
        """A typical cost of a MWh."""
        return self.scales.price

    @property
    def cost_unit(self) -> float:
        """1, unless costs are so small or so large that a solver needs them rescaled."""
        return (
            1.0 if 0.01 <= self.price_scale <= 1e5 else 2.0 ** round(np.log2(self.price_scale / 32))
        )

    def with_forced(self, fixings: np.ndarray) -> np.ndarray:
        """These fixings, overruled wherever the instance leaves no choice."""
        return np.where(self.fixings == FREE, fixings, self.fixings).astype(np.int8)

    def units_at(self, duals: Duals) -> Units:
        """With any price for being on in their costs. Each then has a curve for each step."""
        if duals.on is None:
            return self.units
        return self.units._replace(base_cost=self.units.base_cost - duals.on.ravel())

    def miss_price(self, running: np.ndarray) -> float:
        """A penalty per MW missed that dwarfs any real cost. Standby units count if `running`."""
        slopes = self.exact_units.slopes[: len(running)][running | ~self.scales.standby]
        rows, boxes = self.coupling.rows, self.coupling.boxes
        overflow = self.instance.grid.overflow_price[rows.line[rows.line >= 0]]
        prices = (slopes, np.array(boxes.dearest), overflow[np.isfinite(overflow)])
        return 1e4 * max(
            self.price_scale, *(0.01 * float(np.abs(p).max(initial=0.0)) for p in prices)
        )

    def strain(self, dispatched: Duals, near: Duals) -> np.ndarray:
        """Which of the zones' prices a dispatch has moved so far that a penalty must be near."""
        return np.abs(dispatched.zones - near.zones) > _STRAINED * self.price_scale

    def uniform(self, prices: Prices) -> np.ndarray:
        """Anyone's prices by row, made finite."""
        largest = 1e9 * self.price_scale
        finite = np.clip(np.nan_to_num([prices.energy, prices.reserve]), -largest, largest)
        return self.coupling.uniform(Prices(*finite))

    def duals(self, prices: Prices) -> Duals:
        return self.coupling.duals(self.uniform(prices))

    def unfolded(self) -> StandardForm:
        """With every line's whole penalty on its rows, so that prices are true at every bus."""
        coupling = replace(self.coupling, overflow_price=self.instance.grid.overflow_price)
        return replace(self, coupling=coupling, units=self.exact_units)


def standard_form(instance: Instance, clock: Clock | None = None) -> StandardForm:
    network, clock = instance.grid, clock or Clock()
    screen = None
    if network.lines:
        from l2o.grid.screening import screen_of  # one bus never pays for sparse matrices

        screen = screen_of(network, clock.check)
    limits, layout = unit_limits(instance), lay_out(instance, screen)
    forced_on, forced_off = forced_hours(instance, limits)
    barred = barred_hours(limits, forced_off)
    able = ~(forced_off | barred).all(axis=1)
    scales, boxes = find_scales(instance, able), list_boxes(instance, layout)
    line_limits = Limits(first_rows(instance, layout), network, screen, layout.home)

    units = exact_units = unit_tables(instance, layout, limits)
    pockets, overflow_price = None, network.overflow_price
    if network.limited:
        pockets = find_pockets(instance, line_limits, boxes, scales.price, clock)
    if pockets is not None and len(pockets.unit):
        units = with_pockets(units, pockets)
        overflow_price = distinct_steps(overflow_price).copy()
        overflow_price[np.unique(line_limits.rows.line[pockets.family])] *= 1.0 - FOLDED
        overflow_price = np.broadcast_to(overflow_price, network.overflow_price.shape)
    widest = boxes.total(np.maximum(-boxes.lower, boxes.upper))
    links = instance.links
    flow = np.maximum(np.abs(links.minimum), np.abs(links.maximum))
    carried = ((1.0 + np.abs(links.efficiency)) * flow).sum(axis=0).max()
    coupling = Coupling(
        instance=instance,
        layout=layout,
        boxes=boxes,
        limits=line_limits,
        overflow_price=overflow_price,
        zone_share=zone_shares(layout.zone, limits, scales),
        capacity=float(limits["high"].sum() + widest.max() + carried),
        first_broken=len(line_limits.rows),
        fixed_cost=_first_stop_cost(instance),
        on_shift=np.zeros((0, len(limits))),
        cut_overflow=NO_ENTRIES,
        strained=np.zeros((len(layout.zone_node), 2, instance.periods), bool),
    )
    return StandardForm(
        instance=instance,
        coupling=coupling,
        units=units,
        exact_units=exact_units,
        pockets=pockets,
        fixings=np.where(forced_on, 1, np.where(forced_off, 0, FREE)).astype(np.int8),
        contradicted=forced_on & forced_off,
        barred=barred,
        scales=scales,
        thermal_ceiling=_thermal_ceiling(instance, units, able) + abs(coupling.fixed_cost),
    )


def zone_shares(zone: np.ndarray, limits: np.ndarray, scales: Scales) -> np.ndarray:
    """Of the capacity that is not on standby."""
    size = np.where(scales.standby, 0.0, limits["high"]) + 1e-9
    return np.bincount(zone, size) / size.sum()


def _first_stop_cost(instance: Instance) -> float:
    """Of the units that begin on. The curves give it back if they stay so."""
    fleet, curves = instance.fleet, instance.step_curves
    cost = fleet.shutdown_cost @ fleet.initial_on
    if curves.switching.size:
        cost += curves.switching[:, 0, 1] @ fleet.initial_on[curves.units]
    return float(cost)


def _thermal_ceiling(instance: Instance, units: Units, able: np.ndarray) -> float:
    fleet, limits = instance.fleet, units.limits[able]
    dearest = np.abs(units.base_cost) + (np.abs(units.slopes) * np.diff(units.knots)).sum(axis=1)
    dearest += units.opening_cost
    curves = curves_by_step(limits, instance.periods)
    switching = np.abs(fleet.startup_cost).sum(axis=1) + np.abs(fleet.shutdown_cost)
    return float(dearest[curves].sum() + instance.periods * switching[able].sum())
