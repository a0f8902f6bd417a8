"""One unit's columns and rows.

An undecided unit gets the three-binary formulation, with start-ups matched to shut-downs and
each cost piece limited along the start-up and shut-down ramps (after Knueven, Ostrowski and
Watson). A decided unit gets only the pieces of its cost that lie between two trajectories.
"""

import numpy as np

from l2o.kernel.convex import ROUNDING
from l2o.kernel.runs import carries_on, curve_in, hourly_cost, output_range, reach_limit
from l2o.kernel.units import STARTS_FREE, STARTS_OFF, STARTS_ON, Units
from l2o.milp.draft import (
    CONTINUOUS,
    ON,
    START,
    STOP,
    Draft,
    add_column,
    add_term,
    add_terms,
    close_row,
    set_reach,
)
from l2o.runtime.jit import inlined, routine

_SLIVER = 1e-8  # MW


@routine
def write_decided(
    draft: Draft,
    units: Units,
    index: int,
    on: np.ndarray,
    floor: np.ndarray,
    ceiling: np.ndarray,
) -> None:
    """Output is `floor` plus the new columns. Both trajectories must obey the unit's limits."""
    unit, periods, cursor = units.limits[index], len(on), draft.cursor[0]
    previous, stopped = cursor["columns"], -1
    for hour in range(periods):
        if not on[hour]:
            stopped = hour if hour and on[hour - 1] else stopped
            continue
        opens, goes_on = hour == 0 or not on[hour - 1], hour + 1 < periods and on[hour + 1] != 0
        if opens and stopped < 0:
            cursor["offset"] += units.first_start_cost[index, hour]
        elif opens:
            cursor["offset"] += units.restart_cost[index, hour - stopped]
        cursor["offset"] += hourly_cost(units, index, hour, floor[hour])
        starts = opens and not carries_on(unit, hour)
        cursor["offset"] += units.opening_cost[curve_in(unit, hour)] if starts else 0.0
        reach = reach_limit(units, index, hour, starts, hour + 1 < periods and not goes_on)
        if unit["ramped_reach"] and not starts:
            reach = min(reach, (floor[hour - 1] if hour else unit["initial_output"]) + unit["up"])
        cell, curve = index * periods + hour, curve_in(unit, hour)
        draft.reach[cell], knots, slopes = reach, units.knots[curve], units.slopes[curve]

        # Output below the kink also lifts the next hour's reach.
        kink, first = -np.inf, cursor["columns"]
        if unit["ramped_reach"] and goes_on:
            closes = hour + 2 < periods and not on[hour + 2]
            kink = reach_limit(units, index, hour + 1, False, closes) - unit["up"]
        for piece in range(unit["pieces"] if ceiling[hour] > floor[hour] else 0):
            left, right = max(knots[piece], floor[hour]), min(knots[piece + 1], ceiling[hour])
            for lifts in range(2):
                width = min(right, kink) - left if lifts else right - max(left, kink)
                if width > _SLIVER:
                    column = add_column(draft, 0.0, width, slopes[piece], CONTINUOUS, cell, 1.0)
                    set_reach(draft, column, cell + lifts, 1.0 * lifts)
        if not opens and cursor["columns"] > previous:
            step = floor[hour] - floor[hour - 1]
            add_terms(draft, previous, first, -1.0)
            add_terms(draft, first, cursor["columns"], 1.0)
            close_row(draft, min(-unit["down"] - step, 0.0), max(unit["up"] - step, 0.0))
        previous = first


@routine
def _write_switching(draft: Draft, units: Units, index: int, fixings: np.ndarray) -> int:
    """On, start and stop columns, in three blocks from the index returned, and minimum times."""
    unit, periods, on = units.limits[index], len(fixings), draft.cursor[0]["columns"]
    start, stop = on + periods, on + 2 * periods
    before = -1 if unit["origin"] == STARTS_FREE else unit["origin"]
    for hour in range(periods):
        lower, upper = 1.0 * (fixings[hour] == 1), 1.0 * (fixings[hour] != 0)
        cost, low = units.base_cost[curve_in(unit, hour)], output_range(units, index, hour)[0]
        add_column(draft, lower, upper, cost, ON, index * periods + hour, low)
    for state in range(1, -1, -1):
        for hour in range(periods):
            low = output_range(units, index, hour if state else max(hour - 1, 0))[0]
            allowed = low - ROUNDING <= (unit["first"] if state else unit["last"])
            was = fixings[hour - 1] if hour else before
            possible = was != state and fixings[hour] != 1 - state
            if hour == 0 and unit["origin"] != STARTS_OFF:
                possible = possible and unit["origin"] == STARTS_ON
            elif not allowed:
                possible = False
            certain = possible and was == 1 - state and fixings[hour] == state
            kind = START if state else STOP
            add_column(draft, 1.0 * certain, 1.0 * possible, 0.0, kind, index * periods + hour, 0.0)
    for hour in range(periods):
        if hour or unit["origin"] != STARTS_FREE:
            add_term(draft, on + hour, 1.0)
            add_terms(draft, on + max(hour - 1, 0), on + hour, -1.0)
            add_term(draft, start + hour, -1.0)
            add_term(draft, stop + hour, 1.0)
            close_row(draft, 0.0 if hour else float(before), 0.0 if hour else float(before))
        add_terms(draft, start + max(hour + 1 - unit["min_up"], 0), start + hour + 1, 1.0)
        add_term(draft, on + hour, -1.0)
        close_row(draft, -np.inf, 0.0)
        add_terms(draft, stop + max(hour + 1 - unit["min_down"], 0), stop + hour + 1, 1.0)
        add_term(draft, on + hour, 1.0)
        close_row(draft, -np.inf, 1.0)
    return on


@routine
def _write_start_costs(draft: Draft, units: Units, index: int, on: int, pairs: np.ndarray) -> None:
    """Charge the dearest start, and refund the rest by pairing a start with an earlier stop.

    "Stop 0" is having been off since hour 0. If a longer rest can be cheaper, every start must
    be paired, which leaves only the true pairing.
    """
    unit, periods = units.limits[index], len(pairs)
    start, stop = on + periods, on + 2 * periods
    restart, first_start = units.restart_cost[index], units.first_start_cost[index]
    dearest, cheapest, falls, warmer = -np.inf, np.inf, False, -np.inf
    for hour in range(1 if unit["origin"] != STARTS_OFF else 0, periods):
        for cost in (restart[hour], first_start[hour]):
            if cost < np.inf:
                dearest, cheapest = max(dearest, cost), min(cheapest, cost)
        if restart[hour] < np.inf:
            warmer = max(warmer, restart[hour])
            falls = falls or min(restart[hour], first_start[hour]) < warmer
    for hour in range(periods):
        draft.columns[start + hour]["cost"] = dearest if dearest > -np.inf else 0.0
        draft.columns[start + hour]["cost"] += units.opening_cost[curve_in(unit, hour)]
        pairs[hour, :] = -1
        if not (cheapest < dearest and draft.columns[start + hour]["upper"]):
            continue
        first = draft.cursor[0]["columns"]
        for stopped in range(max(hour + 1 - unit["min_down"], 1)):
            cost = restart[hour - stopped] if stopped else first_start[hour]
            possible = draft.columns[stop + stopped]["upper"] > 0 if stopped else True
            if possible and cost < (np.inf if falls else dearest):
                pairs[hour, stopped] = add_column(
                    draft, 0.0, 1.0, cost - dearest, CONTINUOUS, 0, 0.0
                )
        add_terms(draft, first, draft.cursor[0]["columns"], 1.0)
        add_term(draft, start + hour, -1.0)
        close_row(draft, 0.0 if falls else -np.inf, 0.0)
    for stopped in range(periods if cheapest < dearest else 0):
        for hour in range(stopped, periods):
            if pairs[hour, stopped] >= 0:
                add_term(draft, pairs[hour, stopped], 1.0)
        if stopped:
            add_term(draft, stop + stopped, -1.0)
        elif unit["origin"] != STARTS_OFF:
            add_term(draft, on, 1.0)
        close_row(draft, -np.inf, 0.0 if stopped else 1.0)


@inlined
def _hours_below(level: float, ramp: float, top: float, most: int) -> int:
    """For how many hours, up to `most`, a ramp from `level` stays below `top`."""
    hours = 0
    while hours < most and level + hours * ramp < top:
        hours += 1
    return hours


@routine
def _limit_band(
    draft: Draft,
    unit: np.void,
    on: int,
    periods: int,
    hour: int,
    column: int,
    left: float,
    right: float,
    last: float,
    down: float,
) -> None:
    """Keep a column within the part of a band of output that nearby starts and stops leave.

    A start and a stop share a row only if they are too close to both happen.
    """
    rising = _hours_below(unit["first"], unit["up"], right, min(unit["min_up"], hour + 1))
    falling = _hours_below(last, down, right, min(unit["min_up"], periods - 1 - hour))
    for turn in range(1 if rising + falling <= unit["min_up"] else 2):
        starts = min(rising, unit["min_up"] - falling) if turn else rising
        add_term(draft, column, 1.0)
        add_term(draft, on + hour, left - right)
        for i in range(starts):
            add_term(
                draft, on + periods + hour - i, right - max(unit["first"] + i * unit["up"], left)
            )
        for i in range(min(falling, unit["min_up"] - starts)):
            add_term(draft, on + 2 * periods + hour + 1 + i, right - max(last + i * down, left))
        close_row(draft, -np.inf, 0.0)


@routine
def _hold_floors(
    draft: Draft, unit: np.void, on: int, periods: int, hour: int, pieces: int, low: float
) -> None:
    """The least output at a start and before a stop: one row, unless an hour can be both."""
    apart = unit["min_up"] == 1
    for turn in range(2 if apart else 1):
        add_terms(draft, pieces, pieces + unit["pieces"], 1.0)
        if turn == 0:
            add_term(draft, on + periods + hour, min(low - unit["first_floor"], 0.0))
        if (turn == 1 or not apart) and hour + 1 < periods:
            add_term(draft, on + 2 * periods + hour + 1, min(low - unit["last_floor"], 0.0))
        close_row(draft, 0.0, np.inf)


@routine
def write_undecided(
    draft: Draft,
    units: Units,
    index: int,
    fixings: np.ndarray,
    reserve: np.ndarray,
    pairs: np.ndarray,
) -> None:
    """`reserve` marks the hours in which the unit's headroom counts."""
    unit, periods = units.limits[index], len(fixings)
    pieces, on = unit["pieces"], _write_switching(draft, units, index, fixings)
    _write_start_costs(draft, units, index, on, pairs)
    start, stop, previous = on + periods, on + 2 * periods, 0
    for hour in range(periods):
        here, running = draft.cursor[0]["columns"], fixings[hour] != 0
        cell, curve, (low, high) = (
            index * periods + hour,
            curve_in(unit, hour),
            output_range(units, index, hour),
        )
        for piece in range(pieces):
            left, right = units.knots[curve, piece], units.knots[curve, piece + 1]
            width, slope = (right - left) * running, units.slopes[curve, piece]
            column = add_column(draft, 0.0, width, slope, CONTINUOUS, cell, 1.0)
            if width > 0.0:
                _limit_band(
                    draft, unit, on, periods, hour, column, left, right, unit["last"], unit["down"]
                )

        if running and max(unit["first_floor"], unit["last_floor"]) > low:
            _hold_floors(draft, unit, on, periods, hour, here, low)

        # Reach above the minimum is a column only where the binaries do not settle it.
        top, top_end = here, here + pieces
        both_bind = unit["min_up"] == 1 and max(unit["first_reach"], unit["last_reach"]) < high
        if running and reserve[hour] and (unit["ramped_reach"] or both_bind):
            top = add_column(draft, 0.0, high - low, 0.0, CONTINUOUS, cell, 0.0)
            top_end = top + 1
            set_reach(draft, on + hour, cell, low)
            set_reach(draft, top, cell, 1.0)
            add_terms(draft, here, here + pieces, 1.0)
            add_term(draft, top, -1.0)
            close_row(draft, -np.inf, 0.0)
            _limit_band(
                draft, unit, on, periods, hour, top, low, high, unit["last_reach"], unit["high"]
            )
        elif running:
            set_reach(draft, on + hour, cell, high)
            set_reach(draft, start + hour, cell, min(unit["first_reach"] - high, 0.0))
            if hour + 1 < periods:
                set_reach(draft, stop + hour + 1, cell, min(unit["last_reach"] - high, 0.0))

        # Ramps, in terms of output above the minimum, which may itself change.
        was_low, was_high = output_range(units, index, max(hour - 1, 0))
        up, down = unit["up"] - low + was_low, unit["down"] + low - was_low
        if hour == 0 and unit["origin"] == STARTS_ON:
            add_terms(draft, top, top_end, 1.0)
            add_term(draft, on, min(low - unit["initial_output"] - up - unit["initial_slack"], 0.0))
            close_row(draft, -np.inf, 0.0)
            add_terms(draft, here, here + pieces, 1.0)
            add_term(draft, on, min(low - unit["initial_output"] + down, 0.0))
            close_row(draft, 0.0, np.inf)
        if hour and up < high - low and running and fixings[hour - 1] != 0:
            add_terms(draft, top, top_end, 1.0)
            add_terms(draft, previous, previous + pieces, -1.0)
            add_term(draft, on + hour, -up)
            add_term(draft, start + hour, up + low - min(unit["first"], high))
            close_row(draft, -np.inf, 0.0)
        if hour and down < was_high - was_low and running and fixings[hour - 1] != 0:
            add_terms(draft, previous, previous + pieces, 1.0)
            add_terms(draft, here, here + pieces, -1.0)
            add_term(draft, on + hour - 1, -down)
            add_term(draft, stop + hour, down + was_low - min(unit["last"], was_high))
            close_row(draft, -np.inf, 0.0)
        previous = here
