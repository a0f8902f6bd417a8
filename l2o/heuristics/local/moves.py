"""The moves of the local search: one unit changes its pattern over a few hours.

A pattern is a sequence of *spells*, each all on or all off. A move flips the hours from `begin` up
to `end` inside one spell, which shortens it, splits it or removes it. A spell at its minimum length
can also shift. There are far too many moves to price exactly, so they pass three sieves:

1. `_list_flips` costs each roughly, from running sums of the hours' values with ramps ignored.
2. `_choose` keeps each hour's cheapest per MW.
3. `_measure` prices those exactly, and notes what each does to every hour's margins.
"""

from typing import NamedTuple

import numpy as np

from l2o.coupling.system import OUTPUT, REACH, Duals
from l2o.heuristics.local.margins import (
    LANES,
    ROOM_FOR_RESERVE,
    ROOM_TO_FALL,
    ROOM_TO_REACH,
    ROOM_TO_RISE,
    SPARE_OUTPUT,
    SPARE_REACH,
)
from l2o.heuristics.local.tuning import TUNING
from l2o.kernel.commit import CLOSING, MIDDLE, MIDDLE_SUM, OPENING, value_hours
from l2o.kernel.envelope import CEILING, FLOOR, MOST_REACH, envelope
from l2o.kernel.fleet import Columns
from l2o.kernel.form import StandardForm
from l2o.kernel.runs import Scratch, hourly_cost, new_scratch, operate, start_cost
from l2o.kernel.units import Units
from l2o.runtime.jit import inlined, kernel, routine

MOVE = np.dtype(
    [
        ("unit", "i4"),
        ("state", "i4"),  # what the hours from `begin` up to `end` become
        ("begin", "i4"),
        ("end", "i4"),
        ("undo_begin", "i4"),  # hours that take the other state, when a whole spell shifts
        ("undo_end", "i4"),
        ("left", "i4"),  # the hours in which supply changes
        ("right", "i4"),
        ("cost", "f8"),  # the change of priced cost
    ]
)


class Moves(NamedTuple):
    """Sorted by unit. The last move does nothing.

    `changes` is (moves, places, lanes), and an hour's place is `hour & ring`. Over a long horizon
    the hours wrap round, as a move touches few of them.
    """

    moves: np.ndarray
    changes: np.ndarray
    ranking: np.ndarray  # the moves by cost per MWh
    ring: int


@inlined
def _note(
    out: np.ndarray, count: int, state: int, begin: int, end: int, undo: int, cost: float
) -> int:
    """Append a move if there is room. From `undo`, unless it is -1, as many hours flip back."""
    if count == len(out):
        return count
    move = out[count]
    move["state"], move["begin"], move["end"], move["cost"] = state, begin, end, cost
    move["undo_begin"], move["undo_end"] = (undo, undo + end - begin) if undo >= 0 else (0, 0)
    return count + 1


@inlined
def _edge_cost(values: np.ndarray, hour: int, opens: bool) -> float:
    """What it costs that a run opens in this hour, or else that one closes just before it."""
    return values[OPENING, hour] if opens else values[CLOSING, hour - 1]


@routine
def _list_spell(
    units: Units,
    index: int,
    on: np.ndarray,
    fixings: np.ndarray,
    first: int,
    stop: int,
    values: np.ndarray,
    ceiling: float,
    out: np.ndarray,
    count: int,
) -> int:
    """List the moves of the spell from `first` up to `stop` whose rough cost is below `ceiling`.

    That cost is the flipped hours' value, plus the starts and the edges of runs that it makes,
    less those that it removes.
    """
    unit, periods, running, state = units.limits[index], len(on), on[first] == 1, 1 - on[first]
    # The minimum times of the spell's own state and of the other.
    own, other, sign = unit["min_down"], unit["min_up"], 1.0
    if running:
        own, other, sign = other, own, -1.0
    start, sums = units.restart_cost[index, min(unit["min_down"], periods - 1)], values[MIDDLE_SUM]
    start = start if start < np.inf else 0.0
    # The most that the spell's other hours, and its end, could take off a flip's cost.
    rebate = max(start, -start) + (
        abs(_edge_cost(values, stop, not running)) if running or stop < periods else 0.0
    )
    for hour in range(first, stop):
        rebate -= min(sign * (sums[hour + 1] - sums[hour]), 0.0)
    inner = rebate - max(start, 0.0)  # a flip that begins inside the spell saves no start
    for begin in range(first, stop):
        if fixings[begin] >= 0 or (first and 0 < begin - first < own):
            continue
        if begin == first and (running or first):
            left_edge = -_edge_cost(values, begin, running)
        else:
            left_edge = _edge_cost(values, begin, not running)
        best, best_end = ceiling, 0  # of the flips that split the spell, only the best is kept
        for end in range(begin + 1, stop + 1):
            too_long = end - begin > TUNING.span  # unless it is the whole spell
            if fixings[end - 1] >= 0 or (too_long and begin > first):
                break
            if (
                sign * (sums[end] - sums[begin]) + left_edge - (rebate if begin == first else inner)
                >= ceiling
            ):
                break
            if too_long and end < stop:
                continue
            splits = begin > first and end < stop
            if (stop < periods and 0 < stop - end < own) or (splits and end - begin < other):
                continue
            removes = 0 < begin == first and end == stop < periods
            cost = (
                sign * (sums[end] - sums[begin]) + (int(splits) - int(removes)) * start + left_edge
            )
            if end == stop and (running or stop < periods):
                cost -= _edge_cost(values, end, not running)
            else:
                cost += _edge_cost(values, end, running)
            if not splits and cost < ceiling:
                count = _note(out, count, state, begin, end, -1, cost)
            elif splits and cost < best:
                best, best_end = cost, end
        if best_end:
            count = _note(out, count, state, begin, best_end, -1, best)
    if first == 0 or stop == periods or stop - first > own + 1:
        return count
    for shift in range(1, min(3, stop - first)):
        for begin, undo in ((first, stop), (stop - shift, first - shift)):  # later, and earlier
            if 0 <= undo <= periods - shift:
                cost = sign * (sums[begin + shift] - sums[begin] - sums[undo + shift] + sums[undo])
                if cost < ceiling:
                    count = _note(out, count, state, begin, begin + shift, undo, cost)
    return count


@routine
def _rough_values(
    units: Units, index: int, duals: np.ndarray, base: Columns, scratch: Scratch
) -> None:
    """`value_hours`, with a likelier reach than the maximum, and run edges as differences."""
    value_hours(units, index, duals, scratch)
    unit, rows = units.limits[index], scratch.hours
    for hour in range(duals.shape[1]):
        lost = 0.0
        if unit["ramped_reach"]:
            before = base.supply[index, OUTPUT, hour - 1] if hour else unit["initial_output"]
            out_of_reach = unit["high"] - max(before, unit["low"]) - unit["up"]
            lost = duals[REACH, hour] * max(out_of_reach, 0.0)
        middle = rows[MIDDLE, hour] + lost
        rows[MIDDLE_SUM, hour + 1] = rows[MIDDLE_SUM, hour] + middle
        for edge in (OPENING, CLOSING):
            same = rows[edge, hour] == rows[MIDDLE, hour]
            rows[edge, hour] = 0.0 if same else max(rows[edge, hour] - middle, 0.0)


@kernel
def _list_flips(
    units: Units,
    zones: np.ndarray,
    base: Columns,
    fixings: np.ndarray,
    per_mw: float,
    scratch: Scratch,
    out: np.ndarray,
) -> int:
    count, on, periods = 0, base.on, zones.shape[2]
    for i in range(len(on)):
        _rough_values(units, i, zones[units.limits[i]["zone"]], base, scratch)
        first, listed, ceiling = 0, count, per_mw * units.limits[i]["high"]
        for stop in range(1, periods + 1):
            if stop == periods or on[i, stop] != on[i, first]:
                count = _list_spell(
                    units, i, on[i], fixings[i], first, stop, scratch.hours, ceiling, out, count
                )
                first = stop
        for k in range(listed, count):
            out[k]["unit"] = i
    return count


@kernel
def _choose(
    flips: np.ndarray, order: np.ndarray, sizes: np.ndarray, quota: np.ndarray, chosen: np.ndarray
) -> None:
    """Take flips in order while any of their hours still wants more flips, or more MW."""
    for k in order:
        flip, wanted = flips[k], False
        for hour in range(flip["begin"], flip["end"]):
            wanted |= quota[flip["state"], hour, 0] > 0.0 or quota[flip["state"], hour, 1] > 0.0
        chosen[k] = wanted
        if wanted:
            share = 1.0 / np.sqrt(flip["end"] - flip["begin"])
            for hour in range(flip["begin"], flip["end"]):
                quota[flip["state"], hour, 0] -= share
                quota[flip["state"], hour, 1] -= share * sizes[flip["unit"]]


@inlined
def _runs_around(on: np.ndarray, move: np.void) -> tuple[int, int]:
    """The hours of a move, with those of the runs that it touches."""
    first, stop = move["begin"], move["end"]
    if move["undo_end"]:
        first, stop = min(first, move["undo_begin"]), max(stop, move["undo_end"])
    while first > 0 and on[first - 1]:
        first -= 1
    while stop < len(on) and on[stop]:
        stop += 1
    return first, stop


@inlined
def _starts_cost(units: Units, index: int, on: np.ndarray, first: int, stop: int) -> float:
    """Of the starts from hour `first` up to `stop`."""
    cost = 0.0
    for begin in range(first, stop):
        if on[begin] and not (begin and on[begin - 1]):
            stopped = begin
            while stopped > 0 and not on[stopped - 1]:
                stopped -= 1
            cost += start_cost(units, index, begin, stopped)
    return cost


@routine
def _cost_move(
    units: Units,
    duals: np.ndarray,
    fixings: np.ndarray,
    base: Columns,
    move: np.void,
    first: int,
    stop: int,
    scratch: Scratch,
    column: np.ndarray,
) -> float:
    """Write the new pattern and column, and return what they add to the priced cost."""
    i, pattern = move["unit"], scratch.pattern
    on, was = base.on[i], base.supply[i]
    for hour in range(len(on)):
        pattern[hour] = on[hour]
    for hour in range(move["undo_begin"], move["undo_end"]):
        pattern[hour] = 1 - move["state"]
        if fixings[i, hour] >= 0:
            return np.inf
    for hour in range(move["begin"], move["end"]):
        pattern[hour] = move["state"]
        if fixings[i, hour] >= 0:
            return np.inf
    cost = operate(units, i, duals, pattern, first, stop, scratch, column)
    # The next run's start now follows a rest of another length.
    after = stop
    while after < len(on) - 1 and not on[after]:
        after += 1
    after = min(after + 1, len(on))
    cost += _starts_cost(units, i, pattern, stop, after) - _starts_cost(units, i, on, first, after)
    for hour in range(first, stop if cost < np.inf else 0):
        cost -= hourly_cost(units, i, hour, was[OUTPUT, hour]) if on[hour] else 0.0
        for kind in range(2):
            cost -= duals[kind, hour] * (column[kind, hour] - was[kind, hour])
    return cost


@kernel
def _measure(
    units: Units,
    zones: np.ndarray,
    fixings: np.ndarray,
    base: Columns,
    envelopes: np.ndarray,
    scratch: Scratch,
    out: Moves,
) -> int:
    """Keep the moves that are allowed, with their exact costs and changes. Returns how many."""
    periods, count = zones.shape[2], 0
    column, limits, change = (
        np.empty((2, periods)),
        np.empty((3, periods)),
        np.empty((periods, LANES), np.float32),
    )
    for k in range(len(out.moves) - 1):
        out.moves[count] = out.moves[k]
        move = out.moves[count]
        i = move["unit"]
        (first, stop), duals = _runs_around(base.on[i], move), zones[units.limits[i]["zone"]]
        move["cost"] = _cost_move(units, duals, fixings, base, move, first, stop, scratch, column)
        if not move["cost"] < np.inf:
            continue
        envelope(units, i, scratch.pattern, first, stop, limits)
        left, right = move["begin"], move["end"]
        for hour in range(first, stop):
            fall = envelopes[i, FLOOR, hour] - limits[FLOOR, hour]
            reach = limits[MOST_REACH, hour] - envelopes[i, MOST_REACH, hour]
            change[hour, ROOM_TO_FALL], change[hour, ROOM_TO_REACH] = fall, reach
            change[hour, ROOM_TO_RISE] = limits[CEILING, hour] - envelopes[i, CEILING, hour]
            change[hour, ROOM_FOR_RESERVE] = reach + fall
            change[hour, SPARE_REACH] = column[REACH, hour] - base.supply[i, REACH, hour]
            for lane in range(SPARE_OUTPUT, LANES):
                change[hour, lane] = column[OUTPUT, hour] - base.supply[i, OUTPUT, hour]
            for lane in range(SPARE_OUTPUT + 1):
                if abs(change[hour, lane]) > 1e-9:
                    left, right = min(left, hour), max(right, hour + 1)
        if right - left > out.changes.shape[1]:
            continue
        move["left"], move["right"] = left, right
        for hour in range(left, right):
            for lane in range(LANES):
                out.changes[count, hour & out.ring, lane] = change[hour, lane]
        count += 1
    return count


def cheapest_moves(
    form: StandardForm,
    duals: Duals,
    base: Columns,
    envelopes: np.ndarray,
    per_hour: int,
    wanted_mw: np.ndarray,
    per_mw: float,
) -> Moves:
    """For each hour, the cheapest ways to switch off and on: `per_hour` of them, or `wanted_mw`."""
    units, (count, periods) = form.units, form.shape
    scratch, sizes = new_scratch(units), units.limits["high"].copy()
    flips = np.empty(count * (4 * periods + 8), MOVE)
    # Switching a standby unit on would look like free room, so those that are off stay off.
    fixings = np.where((form.scales.standby & ~base.on.any(axis=1))[:, None], 0, form.fixings)
    flips = flips[: _list_flips(units, duals.zones, base, fixings, per_mw, scratch, flips)]
    score = flips["cost"] / (sizes[flips["unit"]] * np.sqrt(flips["end"] - flips["begin"]) + 1e-9)
    quota = np.stack([np.full((2, periods), float(per_hour)), wanted_mw], axis=-1)
    chosen = np.zeros(len(flips), bool)
    # Sorting on 16 bits is a radix sort, and the score is only rough.
    rank = np.clip(4000 * np.arcsinh(50 * score / form.price_scale), -32000, 32000)
    _choose(flips, np.argsort(rank.astype(np.int16), kind="stable"), sizes, quota, chosen)
    moves = np.zeros(int(chosen.sum()) + 1, MOVE)
    moves[:-1] = flips[chosen]
    # Room for two moves of one unit side by side, which an exchange reads together.
    longest = max(int((moves["end"] - moves["begin"]).max()), TUNING.span)
    ring = 2 ** (longest + TUNING.span).bit_length() - 1
    changes = np.zeros((len(moves), min(ring + 1, periods), LANES), np.float32)
    out = Moves(moves, changes, np.zeros(0, np.int64), ring)
    kept = _measure(units, duals.zones, form.fixings, base, envelopes, scratch, out)
    moves[kept] = (-1, 0, 0, 0, 0, 0, periods, 0, 0.0)
    energy = sizes[moves["unit"][:kept]] * (moves["end"] - moves["begin"])[:kept] + 1e-9
    ranking = np.argsort(moves["cost"][:kept] / energy)
    return Moves(moves[: kept + 1], changes[: kept + 1], ranking, ring)


def apply_moves(on: np.ndarray, moves: np.ndarray) -> np.ndarray:
    on = on.copy()
    for unit, state, begin, end, undo_begin, undo_end, *_ in moves.tolist():
        on[unit, undo_begin:undo_end] = 1 - state
        on[unit, begin:end] = state
    return on
