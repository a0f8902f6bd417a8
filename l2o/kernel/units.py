"""The thermal units in the one form that kernels read, whichever the formulation."""

from typing import NamedTuple

import numpy as np

from l2o.coupling.layout import NONE, Layout
from l2o.coupling.pockets import Pockets
from l2o.kernel.convex import ROUNDING
from l2o.kernel.curves import Curves, curve_pieces, kinked
from l2o.problem import Instance
from l2o.problem.unit_rules import FOR_EVER, switching_floors, switching_limits

STARTS_OFF, STARTS_ON, STARTS_FREE = 0, 1, 2
_NEVER = -1.0  # a limit on a start or a stop that no output meets

UNIT = np.dtype(
    [
        ("low", "f8"),  # the least in any step
        ("high", "f8"),  # and the most
        ("up", "f8"),
        ("down", "f8"),
        ("first", "f8"),  # most output in a run's first hour
        ("last", "f8"),  # and in its last
        ("first_floor", "f8"),  # least output in those two hours
        ("last_floor", "f8"),
        ("first_reach", "f8"),
        ("last_reach", "f8"),
        ("initial_output", "f8"),
        ("initial_slack", "f8"),  # widens the first hour's ramps, if that output is not known
        ("min_up", "i8"),
        ("min_down", "i8"),
        ("cold_after", "i8"),  # hours off after which a start's cost stops changing
        ("initial_rest", "i8"),  # hours off before the first, for a unit that is off in it
        ("pieces", "i8"),
        ("curve", "i8"),  # its cost curve in the first hour
        ("stride", "i8"),  # 1 if each later hour has the next curve, and 0 if it has the same
        ("zone", "i8"),
        ("paid_to_start", "i8"),  # whether a start can have a negative cost
        ("origin", "i8"),  # STARTS_OFF, STARTS_ON or STARTS_FREE
        ("ramped_reach", "i8"),  # whether reach is limited by the hour before
    ]
)


class Units(NamedTuple):
    """The tables from `knots` to `opening_cost` have a row per curve, and the rest one per unit.

    A curve starts at `base_cost`. Its piece k runs from knot k to knot k + 1. A start in its
    hour costs `opening_cost` more.

    `restart_cost[h]` is paid after h hours off; `first_start_cost[t]` is paid in hour t by a unit
    that has been off since hour 0. Both are infinite where the start is not allowed.
    """

    limits: np.ndarray
    knots: np.ndarray
    slopes: np.ndarray
    base_cost: np.ndarray
    opening_cost: np.ndarray
    restart_cost: np.ndarray
    first_start_cost: np.ndarray


def unit_tables(instance: Instance, layout: Layout, limits: np.ndarray) -> Units:
    limits, fleet = limits.copy(), instance.fleet
    limits["zone"] = layout.zone
    limits["paid_to_start"] = fleet.startup_cost.min(axis=1) + fleet.shutdown_cost < 0
    limits["ramped_reach"] &= layout.zone_reserve[layout.zone] != NONE
    return _with_curves(limits, curve_pieces(instance), *_start_costs(instance, limits))


def with_pockets(units: Units, pockets: Pockets) -> Units:
    tables = units.knots, units.slopes, units.base_cost, units.opening_cost
    plain = Curves(*tables, *(units.limits[key] for key in ("pieces", "curve", "stride")))
    curves = kinked(plain, pockets)
    return _with_curves(units.limits.copy(), curves, units.restart_cost, units.first_start_cost)


def _with_curves(limits: np.ndarray, curves: Curves, *start_costs: np.ndarray) -> Units:
    limits["pieces"], limits["curve"], limits["stride"] = curves.pieces, curves.first, curves.stride
    tables = curves.knots, curves.slopes, curves.base_cost, curves.opening_cost
    return Units(limits, *tables, *start_costs)


def curves_by_step(limits: np.ndarray, periods: int) -> np.ndarray:
    return limits["curve"][:, None] + limits["stride"][:, None] * np.arange(periods)


def barred_hours(limits: np.ndarray, forced_off: np.ndarray) -> np.ndarray:
    was_off = np.maximum.accumulate(forced_off, axis=1) | (limits["origin"] == STARTS_OFF)[:, None]
    off_later = np.maximum.accumulate(forced_off[:, ::-1], axis=1)[:, ::-1]
    never_starts, never_stops = (
        (limits[key] < limits["low"])[:, None] for key in ("first", "last")
    )
    return ((never_starts & was_off) | (never_stops & off_later)) & ~forced_off


def unit_limits(instance: Instance) -> np.ndarray:
    fleet, (lows, highs) = instance.fleet, instance.output_limits()
    low, high = lows.min(axis=1), highs.max(axis=1)
    limits = np.zeros(len(fleet), UNIT)
    limits["low"], limits["high"] = low, high
    unknown = np.isnan(fleet.initial_output)
    before = np.where(unknown, 0.0, fleet.initial_output)
    widest = high + np.abs(before)  # a ramp beyond this can never bind
    limits["up"] = np.minimum(fleet.ramp_up, widest)
    limits["down"] = np.minimum(fleet.ramp_down, widest)
    ends = zip(
        ("first", "last"), switching_limits(instance), switching_floors(instance), strict=True
    )
    for key, cap, floor in ends:
        cap = np.where(np.abs(cap - low) <= ROUNDING, low, np.minimum(cap, high))
        limits[key] = np.where(floor > cap + ROUNDING, _NEVER, cap)
        limits[f"{key}_floor"] = np.minimum(floor, limits[key])
    limits["min_up"] = np.clip(fleet.min_up, 1, instance.periods + 1)
    limits["min_down"] = np.clip(fleet.min_down, 1, instance.periods + 1)
    last_lag = np.minimum(fleet.startup_lag[:, -1], instance.periods)
    limits["cold_after"] = np.maximum(last_lag, limits["min_down"])
    if instance.classic:
        limits["first_reach"] = limits["last_reach"] = high
    else:
        limits["first_reach"] = limits["first"]
        closing = fleet.shutdown_limit if instance.formulation == "pglib" else high
        limits["last_reach"] = np.clip(closing, limits["last"], high)
        lowest = np.where(fleet.initial_on, np.minimum(low, before), low)
        limits["ramped_reach"] = (lowest + fleet.ramp_up < high) & (instance.formulation != "pypsa")
    if instance.starts_free:
        limits["origin"], limits["initial_rest"] = STARTS_FREE, FOR_EVER
    else:
        limits["initial_rest"] = np.where(fleet.initial_on, 0, fleet.initial_hours)
        limits["origin"] = fleet.initial_on
        limits["initial_output"] = before * fleet.initial_on
        limits["initial_slack"] = high * unknown
    return limits


def _start_costs(instance: Instance, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With the cost of the stop that follows each start: see `curves`."""
    fleet, hours = instance.fleet, np.arange(instance.periods)
    shortest = np.where(limits["first"] < limits["low"], np.inf, fleet.min_down)[:, None]

    def after(held: np.ndarray) -> np.ndarray:
        cost = fleet.startup_cost[:, :1]
        for lag, tier in zip(fleet.startup_lag.T[1:], fleet.startup_cost.T[1:], strict=True):
            cost = np.where(held >= lag[:, None], tier[:, None], cost)
        return np.ascontiguousarray(
            np.where(held >= shortest, cost + fleet.shutdown_cost[:, None], np.inf)
        )

    first_start = after(hours + limits["initial_rest"][:, None])
    first_start[limits["origin"] != STARTS_OFF, 0] = 0.0  # hour 0 carries on a run
    return after(hours), first_start


def forced_hours(instance: Instance, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fleet, hours = instance.fleet, np.arange(instance.periods)
    on, off = (instance.fixed == 1) | fleet.must_run[:, None], instance.fixed == 0
    if not instance.starts_free:
        was_on, was = fleet.initial_on, fleet.initial_output
        owed = np.where(was_on, fleet.min_up, fleet.min_down) - fleet.initial_hours
        on |= was_on[:, None] & (hours < owed[:, None])
        off |= ~was_on[:, None] & (hours < owed[:, None])
        on[:, 0] |= was_on & (was > switching_limits(instance)[1] + ROUNDING)
        if instance.formulation == "pypsa":
            on[:, 0] |= was_on & (was < switching_floors(instance)[1] - ROUNDING)
        low, high = instance.output_limits()
        too_high = was - fleet.ramp_down > high[:, 0] + ROUNDING
        too_low = was + fleet.ramp_up < low[:, 0] - ROUNDING
        off[:, 0] |= was_on & (too_high | too_low)
    return on, off
