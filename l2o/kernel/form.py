"""An instance in the one form that kernels read, whichever its formulation.

A unit's *reach* in an hour is its output plus its reserve. The coupling constraints are then

    sum of output + free supply  = demand
    sum of reach  + free supply >= demand + reserve

where free supply is the renewables' output, less the surplus that `classic` may shed. Kernels
take the duals of these two rows, as one (2, periods) array: the OUTPUT and the REACH price.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from l2o.kernel.scales import Scales, find_scales
from l2o.problem import FREE, Instance, Prices
from l2o.problem.unit_rules import FOR_EVER, switching_limits

OUTPUT, REACH = 0, 1
ROUNDING = 1e-7  # MW by which limits that are meant to be equal may differ
STARTS_OFF, STARTS_ON, STARTS_FREE = 0, 1, 2

UNIT = np.dtype(
    [
        ("low", "f8"),
        ("high", "f8"),
        ("up", "f8"),
        ("down", "f8"),
        ("first", "f8"),  # most output in a run's first hour
        ("last", "f8"),  # and in its last
        ("first_reach", "f8"),
        ("last_reach", "f8"),
        ("initial_output", "f8"),
        ("base_cost", "f8"),  # of an hour at `low`
        ("min_up", "i8"),
        ("min_down", "i8"),
        ("cold_after", "i8"),  # hours off after which a start's cost stops changing
        ("pieces", "i8"),
        ("origin", "i8"),  # STARTS_OFF, STARTS_ON or STARTS_FREE
        ("ramped_reach", "i8"),  # whether reach is limited by the hour before
    ]
)


class Units(NamedTuple):
    """A row per unit. Piece k of the cost runs from knot k to knot k + 1.

    `restart_cost[h]` is paid after h hours off; `first_start_cost[t]` is paid in hour t by a unit
    that has been off since hour 0. Both are infinite where the start is not allowed.
    """

    limits: np.ndarray
    knots: np.ndarray
    slopes: np.ndarray
    restart_cost: np.ndarray
    first_start_cost: np.ndarray


@dataclass(frozen=True, eq=False)
class StandardForm:
    """`fixings` holds all that is forced: outages, must-run and the initial state.

    `contradicted` marks the hours that are forced both on and off. `barred` marks those in which
    a unit cannot be on because it could never start for them, or never stop after them.
    """

    instance: Instance
    units: Units
    fixings: np.ndarray
    contradicted: np.ndarray
    barred: np.ndarray
    required: np.ndarray  # the right-hand sides, (2, periods)
    free_supply: np.ndarray  # its least and its most, (2, periods)
    scales: Scales
    cost_ceiling: float  # no schedule costs more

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

    def miss_price(self, running: np.ndarray) -> float:
        """A penalty per MW missed that dwarfs any real cost. Standby units count if `running`."""
        slopes = self.units.slopes[running | ~self.scales.standby]
        return 1e4 * max(self.price_scale, 0.01 * float(np.abs(slopes).max(initial=0.0)))

    def duals(self, prices: Prices) -> np.ndarray:
        """Anyone's prices in the kernels' form, made finite and given valid signs."""
        largest = 1e9 * self.price_scale
        finite = np.clip(np.nan_to_num([prices.energy, prices.reserve]), -largest, largest)
        return as_duals(with_valid_signs(self.instance, Prices(*finite)))

    def dual_value(self, duals: np.ndarray, priced_costs: np.ndarray) -> float:
        """The Lagrangian function, given each unit's least priced cost."""
        free_income = (duals.sum(axis=0) * self.free_supply).max(axis=0).sum()
        return float((duals * self.required).sum() + priced_costs.sum() - free_income)


def as_prices(duals: np.ndarray) -> Prices:
    return Prices(energy=duals[OUTPUT] + duals[REACH], reserve=duals[REACH])


def as_duals(prices: Prices) -> np.ndarray:
    return np.array([prices.energy - prices.reserve, prices.reserve])


def with_valid_signs(instance: Instance, prices: Prices) -> Prices:
    """The nearest prices that give a valid, useful bound: an inequality's is never negative."""
    energy = np.maximum(prices.energy, 0.0) if instance.classic else prices.energy
    return Prices(energy, np.maximum(prices.reserve, 0.0) * (instance.reserve > 0))


def free_supply(instance: Instance, capacity: float) -> np.ndarray:
    """Its least and its most, beside thermal units of this capacity."""
    least = instance.renewables.minimum.sum(axis=0)
    if instance.classic:
        least = np.minimum(least, instance.demand - capacity)
    return np.array([least, instance.renewables.maximum.sum(axis=0)])


def standard_form(instance: Instance) -> StandardForm:
    fleet, periods = instance.fleet, instance.periods
    limits = _limits(instance)
    knots, slopes = _cost_pieces(instance, limits)
    units = Units(limits, knots, slopes, *_start_costs(instance, limits))
    forced_on, forced_off = _forced(instance, limits)
    barred = _barred(limits, forced_off)
    able = ~(forced_off | barred).all(axis=1)
    dearest_hours = np.abs(fleet.curve_cost).max(axis=1) + np.abs(fleet.startup_cost).sum(axis=1)
    return StandardForm(
        instance=instance,
        units=units,
        fixings=np.where(forced_on, 1, np.where(forced_off, 0, FREE)).astype(np.int8),
        contradicted=forced_on & forced_off,
        barred=barred,
        required=np.array([instance.demand, instance.demand + instance.reserve]),
        free_supply=free_supply(instance, float(fleet.max_output.sum())),
        scales=find_scales(instance, able),
        cost_ceiling=periods * float(dearest_hours[able].sum()),
    )


def _barred(limits: np.ndarray, forced_off: np.ndarray) -> np.ndarray:
    was_off = np.maximum.accumulate(forced_off, axis=1) | (limits["origin"] == STARTS_OFF)[:, None]
    off_later = np.maximum.accumulate(forced_off[:, ::-1], axis=1)[:, ::-1]
    never_starts, never_stops = (
        (limits[key] < limits["low"])[:, None] for key in ("first", "last")
    )
    return ((never_starts & was_off) | (never_stops & off_later)) & ~forced_off


def _limits(instance: Instance) -> np.ndarray:
    fleet = instance.fleet
    low, high = fleet.min_output, fleet.max_output
    limits = np.zeros(len(fleet), UNIT)
    limits["low"], limits["high"] = low, high
    widest = high + np.abs(fleet.initial_output)  # a ramp beyond this can never bind
    limits["up"] = np.minimum(fleet.ramp_up, widest)
    limits["down"] = np.minimum(fleet.ramp_down, widest)
    for key, cap in zip(("first", "last"), switching_limits(instance), strict=True):
        limits[key] = np.where(np.abs(cap - low) <= ROUNDING, low, np.minimum(cap, high))
    limits["min_up"] = np.clip(fleet.min_up, 1, instance.periods + 1)
    limits["min_down"] = np.clip(fleet.min_down, 1, instance.periods + 1)
    last_lag = np.minimum(fleet.startup_lag[:, -1], instance.periods)
    limits["cold_after"] = np.maximum(last_lag, limits["min_down"])
    if instance.classic:
        limits["first_reach"] = limits["last_reach"] = high
        limits["origin"] = STARTS_FREE
    else:
        limits["first_reach"] = limits["first"]
        limits["last_reach"] = np.clip(fleet.shutdown_limit, limits["last"], high)
        limits["origin"] = fleet.initial_on
        limits["initial_output"] = fleet.initial_output * fleet.initial_on
        lowest = np.where(fleet.initial_on, np.minimum(low, fleet.initial_output), low)
        limits["ramped_reach"] = lowest + fleet.ramp_up < high
    return limits


def _cost_pieces(instance: Instance, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut each curve to its unit's limits, and fill in `base_cost` and `pieces`."""
    fleet = instance.fleet
    mw = np.column_stack([fleet.curve_mw, fleet.curve_mw[:, -1]])
    cost = np.column_stack([fleet.curve_cost, fleet.curve_cost[:, -1]])
    low, high, width = fleet.min_output[:, None], fleet.max_output[:, None], np.diff(mw)
    slopes = np.divide(np.diff(cost), width, out=np.zeros_like(width), where=width > 0)
    limits["base_cost"] = cost[:, 0] + (slopes * np.clip(low - mw[:, :-1], 0, width)).sum(axis=1)
    clipped = np.clip(mw, low, high)
    used = np.diff(clipped) > 0
    order = np.argsort(~used, axis=1, kind="stable")
    limits["pieces"] = np.maximum(used.sum(axis=1), 1)
    knots = np.column_stack([low, np.take_along_axis(clipped[:, 1:], order, axis=1)])
    knots = np.where(np.arange(knots.shape[1]) >= limits["pieces"][:, None], high, knots)
    slopes, widths = np.take_along_axis(slopes, order, axis=1), np.diff(knots)
    for unit in np.flatnonzero(((np.diff(slopes) < 0) & (widths[:, 1:] > 0)).any(axis=1)):
        count = limits["pieces"][unit]
        slopes[unit, :count] = _convexified(slopes[unit, :count].tolist(), widths[unit].tolist())
    return np.ascontiguousarray(knots), np.ascontiguousarray(slopes)


def _convexified(slopes: list[float], widths: list[float]) -> list[float]:
    """The slopes of the lower convex hull. Rounded data is only nearly convex, and a bound stays
    valid only if no cost is overstated."""
    blocks: list[tuple[float, float, int]] = []
    for slope, width in zip(slopes, widths, strict=False):
        rise, count = slope * width, 1
        while blocks and blocks[-1][0] / blocks[-1][1] > rise / width:
            before = blocks.pop()
            rise, width, count = rise + before[0], width + before[1], count + before[2]
        blocks.append((rise, width, count))
    return [rise / width for rise, width, count in blocks for _ in range(count)]


def _start_costs(instance: Instance, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fleet, hours = instance.fleet, np.arange(instance.periods)
    shortest = np.where(limits["first"] < limits["low"], np.inf, fleet.min_down)[:, None]

    def after(held: np.ndarray) -> np.ndarray:
        cost = fleet.startup_cost[:, :1]
        for lag, tier in zip(fleet.startup_lag.T[1:], fleet.startup_cost.T[1:], strict=True):
            cost = np.where(held >= lag[:, None], tier[:, None], cost)
        return np.ascontiguousarray(np.where(held >= shortest, cost, np.inf))

    off_before = np.where(fleet.initial_on, 0, fleet.initial_hours)[:, None]
    first_start = after(hours + (FOR_EVER if instance.classic else off_before))
    first_start[limits["origin"] != STARTS_OFF, 0] = 0.0  # hour 0 carries on a run
    return after(hours), first_start


def _forced(instance: Instance, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fleet, hours = instance.fleet, np.arange(instance.periods)
    on, off = (instance.fixed == 1) | fleet.must_run[:, None], instance.fixed == 0
    if not instance.classic:
        was_on, was = fleet.initial_on, fleet.initial_output
        owed = np.where(was_on, fleet.min_up, fleet.min_down) - fleet.initial_hours
        on |= was_on[:, None] & (hours < owed[:, None])
        off |= ~was_on[:, None] & (hours < owed[:, None])
        on[:, 0] |= was_on & (was > switching_limits(instance)[1] + ROUNDING)
        too_high = was - fleet.ramp_down > limits["high"] + ROUNDING
        too_low = was + fleet.ramp_up < limits["low"] - ROUNDING
        off[:, 0] |= was_on & (too_high | too_low)
    return on, off
