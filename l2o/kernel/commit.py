"""The best schedule of one unit at given prices and fixings: a shortest path over its runs.

A backward pass that ignores ramps between hours gives a pattern and a lower bound on the cost to
go. Most often that pattern meets the bound. Otherwise the exact forward pass

    entry(h)  = min over k < h of closed(k) + start cost after h - k - 1 hours off
    closed(k) = min over h <= k of entry(h) + run cost(h, k)

sweeps only those runs that the bound does not rule out.
"""

import numpy as np

from l2o.coupling.system import OUTPUT, REACH
from l2o.kernel.convex import ROUNDING
from l2o.kernel.runs import (
    Scratch,
    carries_on,
    curve_in,
    earliest_end,
    forget_leaders,
    hourly_cost,
    income,
    operate,
    operate_freely,
    reach_limit,
    sweep,
)
from l2o.kernel.units import STARTS_OFF, Units
from l2o.runtime.jit import inlined, routine

# Rows of `Scratch.hours`. The first four value an hour by its place in a run.
MIDDLE, OPENING, CLOSING, ALONE, MIDDLE_SUM = 1, 2, 3, 4, 5
_STAYING, _STARTING, _STOPPED, _CLOSED, _RUN, _TO_GO = 6, 7, 8, 9, 10, 11
# Rows of `Scratch.links`.
NEXT_ON, NEXT_OFF, _RESTART, _BEGIN, _PREVIOUS, _ENDS = 0, 1, 2, 3, 4, 5


@inlined
def _value_span(
    units: Units,
    index: int,
    duals: np.ndarray,
    place: int,
    begin: int,
    end: int,
    values: np.ndarray,
) -> None:
    """`value_hours` for one place in a run, over hours that have the same curve."""
    unit, starts, stops = units.limits[index], place in (OPENING, ALONE), place in (CLOSING, ALONE)
    curve, reach = curve_in(unit, begin), reach_limit(units, index, begin, starts, stops)
    cap = min(unit["first"] if starts else np.inf, unit["last"] if stops else np.inf)
    low = units.knots[curve, 0]
    floor = max(low, unit["first_floor"] if starts else low, unit["last_floor"] if stops else low)
    possible = min(cap, units.knots[curve, unit["pieces"]]) >= floor - ROUNDING
    base = units.base_cost[curve] if possible else np.inf
    if floor > low and possible:
        base = hourly_cost(units, index, begin, floor)
    base += units.opening_cost[curve] if starts else 0.0
    values, paid, held = values[begin:end], duals[OUTPUT, begin:end], duals[REACH, begin:end]
    for hour in range(end - begin):
        values[hour] = base - paid[hour] * floor - held[hour] * reach
    for piece in range(unit["pieces"]):
        width = min(units.knots[curve, piece + 1], cap) - max(units.knots[curve, piece], floor)
        if width > 0.0:
            slope = units.slopes[curve, piece]
            for hour in range(end - begin):
                values[hour] += width * min(slope - paid[hour], 0.0)


@routine
def value_hours(units: Units, index: int, duals: np.ndarray, scratch: Scratch) -> None:
    """The least priced cost of each hour on, taken by itself."""
    unit, rows, periods = units.limits[index], scratch.hours, duals.shape[1]
    span = 1 if unit["stride"] else periods
    for place in range(MIDDLE, ALONE + 1):
        for begin in range(0, periods, span):
            _value_span(units, index, duals, place, begin, begin + span, rows[place])
    # The horizon's edges are neither starts nor stops.
    rows[CLOSING, periods - 1] = rows[MIDDLE, periods - 1]
    rows[ALONE, periods - 1] = rows[OPENING, periods - 1]
    if carries_on(unit, 0):
        rows[OPENING, 0], rows[ALONE, 0] = rows[MIDDLE, 0], rows[CLOSING, 0]
    rows[MIDDLE_SUM, 0] = 0.0
    for hour in range(periods):
        rows[MIDDLE_SUM, hour + 1] = rows[MIDDLE_SUM, hour] + rows[MIDDLE, hour]


@inlined
def index_fixings(fixings: np.ndarray, links: np.ndarray) -> None:
    """For each hour, the next one that is forced on and the next that is forced off."""
    next_on = next_off = periods = len(fixings)
    links[NEXT_ON, periods] = links[NEXT_OFF, periods] = periods
    for hour in range(periods - 1, -1, -1):
        next_on = hour if fixings[hour] == 1 else next_on
        next_off = hour if fixings[hour] == 0 else next_off
        links[NEXT_ON, hour], links[NEXT_OFF, hour] = next_on, next_off


@inlined
def _staying_until(rows: np.ndarray, hour: int, earliest: int) -> float:
    """Relaxed cost from `hour`, on since before, when the run may not end before `earliest`."""
    free = max(hour, earliest)
    return rows[MIDDLE_SUM, free] - rows[MIDDLE_SUM, hour] + rows[_STAYING, free]


@inlined
def _relax(units: Units, index: int, periods: int, scratch: Scratch) -> tuple[float, int]:
    """The backward pass. Returns the bound and the first hour on (`periods` for none)."""
    unit, rows, links = units.limits[index], scratch.hours, scratch.links
    rows[_STOPPED, periods], rows[_STAYING, periods] = 0.0, np.inf
    cold_after, coldest, cold_hour = unit["cold_after"], np.inf, periods
    for hour in range(periods - 1, -1, -1):
        staying = starting = np.inf
        if links[NEXT_OFF, hour] > hour:
            stopped, earliest = rows[_STOPPED, hour + 1], earliest_end(unit, hour, periods)
            staying = min(
                rows[CLOSING, hour] + stopped, rows[MIDDLE, hour] + rows[_STAYING, hour + 1]
            )
            if links[NEXT_OFF, hour] > earliest:
                starting = rows[OPENING, hour] + _staying_until(rows, hour + 1, earliest)
                if earliest == hour:
                    starting = min(starting, rows[ALONE, hour] + stopped)
        rows[_STAYING, hour], rows[_STARTING, hour] = staying, starting

        latest = min(links[NEXT_ON, hour], periods - 1)
        if hour + cold_after > latest:
            coldest = np.inf
        else:
            cost = units.restart_cost[index, cold_after] + rows[_STARTING, hour + cold_after]
            if cost < coldest:
                coldest, cold_hour = cost, hour + cold_after
        best, restart = coldest, cold_hour
        if links[NEXT_ON, hour] == periods and best >= 0.0:
            best, restart = 0.0, periods
        for begin in range(hour + unit["min_down"], min(hour + cold_after, latest + 1)):
            cost = units.restart_cost[index, begin - hour] + rows[_STARTING, begin]
            if cost < best:
                best, restart = cost, begin
        rows[_STOPPED, hour], links[_RESTART, hour] = best, restart

    best, first = 0.0 if links[NEXT_ON, 0] == periods else np.inf, periods
    for begin in range(min(links[NEXT_ON, 0] + 1, periods)):
        cost = units.first_start_cost[index, begin] + rows[_STARTING, begin]
        if cost < best:
            best, first = cost, begin
    return best, first


@inlined
def _relaxed_pattern(unit: np.void, begin: int, scratch: Scratch, pattern: np.ndarray) -> None:
    rows, periods = scratch.hours, len(pattern)
    for hour in range(periods):
        pattern[hour] = 0
    while begin < periods:
        end = earliest_end(unit, begin, periods)
        while end < periods - 1:
            stop, stay = (ALONE, OPENING) if end == begin else (CLOSING, MIDDLE)
            if (
                rows[stop, end] + rows[_STOPPED, end + 1]
                <= rows[stay, end] + rows[_STAYING, end + 1]
            ):
                break
            end += 1
        for hour in range(begin, end + 1):
            pattern[hour] = 1
        begin = scratch.links[_RESTART, end + 1] if end + 1 < periods else periods


@routine
def _improve(
    units: Units, index: int, duals: np.ndarray, best: float, scratch: Scratch, pattern: np.ndarray
) -> bool:
    """The forward pass. Writes the best pattern if one has a priced cost below `best`."""
    unit, rows, links, periods = units.limits[index], scratch.hours, scratch.links, len(pattern)
    forget_leaders(scratch)
    oldest, ends, final, improved = 0, 0, -1, False
    if links[NEXT_ON, 0] == periods and best > 0.0:
        best, improved = 0.0, True
    for hour in range(periods):
        rows[_CLOSED, hour], rows[_TO_GO, hour] = np.inf, rows[_STAYING, hour + 1]
    for begin in range(periods):
        if begin and rows[_CLOSED, begin - 1] + rows[_STOPPED, begin] < best:
            links[_ENDS, ends] = begin - 1
            ends += 1
        entry = units.first_start_cost[index, begin] if begin <= links[NEXT_ON, 0] else np.inf
        links[_PREVIOUS, begin] = -1
        # Runs that ended long ago all restart cold, so only the cheapest of them is kept.
        while oldest + 1 < ends and begin - links[_ENDS, oldest + 1] - 1 >= unit["cold_after"]:
            older, newer = links[_ENDS, oldest], links[_ENDS, oldest + 1]
            if begin <= links[NEXT_ON, older + 1] and rows[_CLOSED, older] <= rows[_CLOSED, newer]:
                links[_ENDS, oldest + 1] = older
            oldest += 1
        for i in range(oldest, ends):
            end = links[_ENDS, i]
            cost = rows[_CLOSED, end] + units.restart_cost[index, begin - end - 1]
            if cost < entry and end + 1 < begin <= links[NEXT_ON, end + 1]:
                entry, links[_PREVIOUS, begin] = cost, end
        if not entry + rows[_STARTING, begin] < best:
            continue
        limit, earliest = links[NEXT_OFF, begin], earliest_end(unit, begin, periods)
        for hour in range(begin, earliest):  # which covers all that an earlier run changed
            rows[_TO_GO, hour] = _staying_until(rows, hour + 1, earliest)
        limit = sweep(
            units, index, duals, begin, limit, entry, best, True, rows[_TO_GO], scratch, rows[_RUN]
        )
        for end in range(earliest, limit):
            cost = entry + rows[_RUN, end]
            if cost < rows[_CLOSED, end]:
                rows[_CLOSED, end], links[_BEGIN, end] = cost, begin
                if cost < best and links[NEXT_ON, end + 1] == periods:
                    best, final, improved = cost, end, True
    if improved:
        for hour in range(periods):
            pattern[hour] = 0
        while final >= 0:
            for hour in range(links[_BEGIN, final], final + 1):
                pattern[hour] = 1
            final = links[_PREVIOUS, links[_BEGIN, final]]
    return improved


@inlined
def _commit_evidently(
    units: Units,
    index: int,
    duals: np.ndarray,
    fixings: np.ndarray,
    scratch: Scratch,
    pattern: np.ndarray,
    column: np.ndarray,
) -> float:
    """`commit` for a unit that loses money in every hour, or makes it in all. NaN for any other."""
    unit, values, periods = units.limits[index], scratch.hours[MIDDLE], len(pattern)
    if unit["stride"] or unit["paid_to_start"]:
        return np.nan
    _value_span(units, index, duals, MIDDLE, 0, periods, values)
    may_rest, may_run = True, unit["origin"] != STARTS_OFF
    for hour in range(periods):
        may_rest &= (values[hour] >= 0.0) & (fixings[hour] != 1)
        may_run &= (values[hour] <= 0.0) & (fixings[hour] != 0)
    if not (may_rest or may_run):
        return np.nan
    for hour in range(periods):
        pattern[hour], column[OUTPUT, hour], column[REACH, hour] = not may_rest, 0.0, 0.0
    return 0.0 if may_rest else operate_freely(units, index, duals, 0, periods - 1, column)


@routine
def commit(
    units: Units,
    index: int,
    duals: np.ndarray,
    fixings: np.ndarray,
    scratch: Scratch,
    pattern: np.ndarray,
    column: np.ndarray,
) -> float:
    """Write the best pattern and column. Returns their cost; infinite if none obeys `fixings`."""
    cost = _commit_evidently(units, index, duals, fixings, scratch, pattern, column)
    if not np.isnan(cost):
        return cost
    value_hours(units, index, duals, scratch)
    index_fixings(fixings, scratch.links)
    bound, first = _relax(units, index, len(pattern), scratch)
    if bound == np.inf:
        return np.inf
    _relaxed_pattern(units.limits[index], first, scratch, pattern)
    cost = operate(units, index, duals, pattern, 0, len(pattern), scratch, column)
    priced = cost - income(duals, column) if cost < np.inf else np.inf
    noise = 1e-12 * (abs(bound) + abs(cost)) if cost < np.inf else 0.0
    if priced > bound + noise and _improve(units, index, duals, priced - noise, scratch, pattern):
        cost = operate(units, index, duals, pattern, 0, len(pattern), scratch, column)
    return cost
