"""The best outputs over a run of hours on, at given prices (Frangioni and Gentile, 2006).

With V(t, p) the least priced cost of the run up to hour t, ending at output p,

    V(t, p) = cost(p) - output price * p
              + min over q within ramp of p of [V(t - 1, q) - reach price * reach(t, q)].

V(t, .) is convex and piecewise linear, so one sweep prices every run with the same first hour.
"""

from typing import NamedTuple

import numpy as np

from l2o.coupling.system import OUTPUT, REACH
from l2o.kernel.convex import ROUNDING, advance, covers, minimum, reward_reach, value_at
from l2o.kernel.units import STARTS_FREE, STARTS_OFF, STARTS_ON, Units
from l2o.runtime.jit import inlined, routine

UNBOUND = 1e30
_LEADER_PIECES = 14
_LOOK = 4  # hours between looks at the leader


class Scratch(NamedTuple):
    """Working space for one thread.

    `leaders` has, for some hours, the V of the latest run that no earlier one outran. Its last
    column holds its number of pieces and its first value.
    """

    functions: np.ndarray
    hours: np.ndarray
    links: np.ndarray
    pattern: np.ndarray
    leaders: np.ndarray


TURNING_POINT = 0  # the row of `Scratch.hours` used here


def new_scratch(units: Units) -> Scratch:
    periods = units.restart_cost.shape[1]
    knots = (periods + 2) * (units.knots.shape[1] + 3)
    return Scratch(
        np.empty((4, 2, knots)),
        np.empty((16, periods + 2)),
        np.empty((8, periods + 2), np.int64),
        np.empty(periods, np.int8),
        np.empty((periods // _LOOK + 1, 2, _LEADER_PIECES + 2)),
    )


@inlined
def carries_on(unit: np.void, begin: int) -> bool:
    """Whether a run from this hour began before the horizon, and so has no start."""
    return begin == 0 and unit["origin"] != STARTS_OFF


@inlined
def earliest_end(unit: np.void, begin: int, periods: int) -> int:
    return 0 if carries_on(unit, begin) else min(begin + unit["min_up"], periods) - 1


@inlined
def curve_in(unit: np.void, hour: int) -> int:
    return unit["curve"] + hour * unit["stride"]


@inlined
def output_range(units: Units, index: int, hour: int) -> tuple[float, float]:
    unit = units.limits[index]
    return units.knots[curve_in(unit, hour), 0], units.knots[curve_in(unit, hour), unit["pieces"]]


@inlined
def hourly_cost(units: Units, index: int, hour: int, output: float) -> float:
    curve = curve_in(units.limits[index], hour)
    cost, knots = units.base_cost[curve], units.knots[curve]
    for piece in range(units.limits[index]["pieces"]):
        cost += units.slopes[curve, piece] * max(min(output, knots[piece + 1]) - knots[piece], 0.0)
    return cost


@inlined
def reach_limit(units: Units, index: int, hour: int, starts: bool, stops: bool) -> float:
    unit, reach = units.limits[index], output_range(units, index, hour)[1]
    reach = min(reach, unit["first_reach"]) if starts else reach
    return min(reach, unit["last_reach"]) if stops else reach


@inlined
def _before_run(unit: np.void, begin: int, f: np.ndarray) -> tuple[float, float]:
    """Set f to a single point from which the returned ramps span the first hour's outputs."""
    if begin == 0 and unit["origin"] == STARTS_ON:
        f[0, 0] = unit["initial_output"]
        return unit["up"] + unit["initial_slack"], unit["down"]
    f[0, 0] = max(unit["low"], unit["first_floor"])
    cap = unit["high"] if begin == 0 and unit["origin"] == STARTS_FREE else unit["first"]
    return cap - f[0, 0], 0.0


@inlined
def _hour(
    units: Units,
    index: int,
    duals: np.ndarray,
    begin: int,
    hour: int,
    stops: bool,
    f: np.ndarray,
    n: int,
    value: float,
    g: np.ndarray,
) -> tuple[int, float, float]:
    """One step of the recurrence, from f (which it spoils) to g."""
    unit = units.limits[index]
    curve = curve_in(unit, hour)
    up, down = _before_run(unit, begin, f) if hour == begin else (unit["up"], unit["down"])
    starts = hour == begin and not carries_on(unit, begin)
    reach, reach_price = reach_limit(units, index, hour, starts, stops), duals[REACH, hour]
    if unit["ramped_reach"] and not starts and reach_price > 0.0:
        n, value = reward_reach(f, n, value, reach_price, up, reach)
    else:
        value -= reach_price * reach
    value += units.opening_cost[curve] if starts else 0.0
    knots, slopes, value = units.knots[curve], units.slopes[curve], value + units.base_cost[curve]
    return advance(f, n, value, g, up, down, knots, slopes, unit["pieces"], duals[OUTPUT, hour])


@inlined
def _ending(unit: np.void, g: np.ndarray, n: int, value: float, stops: bool) -> tuple[float, float]:
    if stops and g[0, 0] > unit["last"] + ROUNDING:
        return np.inf, 0.0
    least, at = minimum(g, n, value, unit["last"] if stops else UNBOUND)
    if stops and at < unit["last_floor"]:
        if g[0, n] < unit["last_floor"] - ROUNDING:
            return np.inf, 0.0
        at = min(unit["last_floor"], g[0, n])
        return value_at(g, n, value, at), at
    return least, at


@inlined
def forget_leaders(scratch: Scratch) -> None:
    for look in range(len(scratch.leaders)):
        scratch.leaders[look, 1, _LEADER_PIECES + 1] = np.inf


@inlined
def _outrun(leader: np.ndarray, f: np.ndarray, n: int, value: float) -> bool:
    """Whether an earlier run is as cheap at every output. If not, this one may take the lead."""
    size, first = leader[0, _LEADER_PIECES + 1], leader[1, _LEADER_PIECES + 1]
    if first < np.inf and covers(leader, int(size), first, f, n, value):
        return True
    if n <= _LEADER_PIECES:
        leader[0, _LEADER_PIECES + 1], leader[1, _LEADER_PIECES + 1] = n, value
        for i in range(n + 1):
            leader[0, i], leader[1, i] = f[0, i], f[1, i]
    return False


@routine
def sweep(
    units: Units,
    index: int,
    duals: np.ndarray,
    begin: int,
    limit: int,
    entry: float,
    best: float,
    racing: bool,
    to_go: np.ndarray,
    scratch: Scratch,
    run_cost: np.ndarray,
) -> int:
    """Fill `run_cost[t]` for the runs from `begin` to each t below `limit`.

    Gives up once `entry` + V(t) + `to_go[t]` passes `best`. If `racing`, it also gives up
    once a run that began earlier is as cheap. Returns the first hour not filled.
    """
    unit, periods = units.limits[index], duals.shape[1]
    f, g, spare, closed = 0, 1, scratch.functions[2], scratch.functions[3]
    n, value, earliest = 0, 0.0, earliest_end(unit, begin, periods)
    for hour in range(begin, limit):
        before, after = scratch.functions[f], scratch.functions[g]
        stops, reach_price = hour < periods - 1, duals[REACH, hour]
        starts = hour == begin and not carries_on(unit, begin)
        reach = reach_limit(units, index, hour, starts, False)
        lost = max(reach - unit["last_reach"], 0.0) if stops else 0.0
        # Stopping changes the shape of this step only through a ramped reach.
        apart = hour >= earliest and unit["ramped_reach"] and lost * reach_price > 0.0
        run_cost[hour] = np.inf
        if apart:
            for i in range(n + 1):
                spare[0, i], spare[1, i] = before[0, i], before[1, i]
            size, first, _ = _hour(units, index, duals, begin, hour, stops, spare, n, value, closed)
            run_cost[hour] = _ending(unit, closed, size, first, stops)[0]
        n, value, _ = _hour(units, index, duals, begin, hour, False, before, n, value, after)
        if hour >= earliest and not apart:
            run_cost[hour] = _ending(unit, after, n, value, stops)[0] + lost * reach_price
        if minimum(after, n, value, UNBOUND)[0] + to_go[hour] >= best - entry:
            return hour + 1
        if (
            racing
            and hour % _LOOK == 0
            and _outrun(scratch.leaders[hour // _LOOK], after, n, entry + value)
        ):
            return hour + 1
        f, g = g, f
    return limit


@inlined
def operate_freely(
    units: Units, index: int, duals: np.ndarray, begin: int, end: int, column: np.ndarray
) -> float:
    """Give each hour its own best output. Returns NaN as soon as a ramp makes that matter."""
    unit, periods, cost = units.limits[index], duals.shape[1], 0.0
    was, follows = unit["initial_output"], begin == 0 and unit["origin"] == STARTS_ON
    for hour in range(begin, end + 1):
        curve, starts, stops = (
            curve_in(unit, hour),
            hour == begin and not carries_on(unit, begin),
            hour == end < periods - 1,
        )
        cap = min(unit["first"] if starts else UNBOUND, unit["last"] if stops else UNBOUND)
        output, cost = units.knots[curve, 0], cost + units.base_cost[curve]
        if output > cap:
            return np.nan
        for piece in range(unit["pieces"]):
            if units.slopes[curve, piece] >= duals[OUTPUT, hour]:
                break
            top = min(units.knots[curve, piece + 1], cap)
            output, cost = top, cost + units.slopes[curve, piece] * (top - output)
        if (starts and output < unit["first_floor"]) or (stops and output < unit["last_floor"]):
            return np.nan
        cost += units.opening_cost[curve] if starts else 0.0
        reach = reach_limit(units, index, hour, starts, stops)
        if follows:
            held_back = unit["ramped_reach"] and was + unit["up"] < reach
            if not -unit["down"] <= output - was <= unit["up"] or (
                held_back and duals[REACH, hour] > 0.0
            ):
                return np.nan
            reach = was + unit["up"] if held_back else reach
        column[OUTPUT, hour], column[REACH, hour], was, follows = output, reach, output, True
    return cost


@routine
def operate_run(
    units: Units,
    index: int,
    duals: np.ndarray,
    begin: int,
    end: int,
    scratch: Scratch,
    column: np.ndarray,
) -> float:
    """Write the best output and reach for hours `begin` to `end`. Returns their running cost."""
    cost = operate_freely(units, index, duals, begin, end, column)
    if not np.isnan(cost):
        return cost
    unit, periods = units.limits[index], duals.shape[1]
    turning = scratch.hours[TURNING_POINT]
    f, g, n, value, stops = 0, 1, 0, 0.0, end < periods - 1
    for hour in range(begin, end + 1):
        before, after, last = scratch.functions[f], scratch.functions[g], stops and hour == end
        n, value, turning[hour] = _hour(
            units, index, duals, begin, hour, last, before, n, value, after
        )
        f, g = g, f
    value, output = _ending(unit, scratch.functions[f], n, value, stops)
    if value == np.inf:
        return np.inf
    cost = 0.0 if carries_on(unit, begin) else units.opening_cost[curve_in(unit, begin)]
    for hour in range(end, begin - 1, -1):
        column[OUTPUT, hour] = output
        cost += hourly_cost(units, index, hour, output)
        starts = hour == begin and not carries_on(unit, begin)
        reach = reach_limit(units, index, hour, starts, stops and hour == end)
        output = min(max(turning[hour], output - unit["up"]), output + unit["down"])
        if unit["ramped_reach"] and not starts:
            reach = min(reach, output + unit["up"])
        column[REACH, hour] = reach
    return cost


@routine
def operate(
    units: Units,
    index: int,
    duals: np.ndarray,
    pattern: np.ndarray,
    first: int,
    stop: int,
    scratch: Scratch,
    column: np.ndarray,
) -> float:
    """Write the best column for an on/off pattern, from hour `first` up to `stop`.

    Neither may be inside a run. Returns the cost of those runs; infinite if one is not allowed.
    """
    unit, periods = units.limits[index], len(pattern)
    cost, hour, stopped = 0.0, first, first
    while stopped > 0 and not pattern[stopped - 1]:
        stopped -= 1
    while hour < stop:
        if not pattern[hour]:
            column[OUTPUT, hour] = column[REACH, hour] = 0.0
            hour += 1
            continue
        begin = hour
        while hour < stop and pattern[hour]:
            hour += 1
        cost += start_cost(units, index, begin, stopped)
        if cost == np.inf or hour - 1 < earliest_end(unit, begin, periods):
            return np.inf
        cost += operate_run(units, index, duals, begin, hour - 1, scratch, column)
        stopped = hour
    return cost


@inlined
def start_cost(units: Units, index: int, begin: int, stopped: int) -> float:
    """Of a run, after being off from hour `stopped` on."""
    if stopped == 0:
        return units.first_start_cost[index, begin]
    return units.restart_cost[index, begin - stopped]


@inlined
def income(duals: np.ndarray, column: np.ndarray) -> float:
    total = 0.0
    for hour in range(duals.shape[1]):
        total += duals[OUTPUT, hour] * column[OUTPUT, hour]
        total += duals[REACH, hour] * column[REACH, hour]
    return total
