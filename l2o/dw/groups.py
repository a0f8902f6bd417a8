"""The master's choices, as *groups*: of each group's vectors it takes a mixture.

A unit's columns make a group, measured from the newest of them. Where they all pass through the
same state, the start of any can be joined to the end of any other. So they are cut there into
*segments*, each a group by itself. That offers the master far more schedules, and keeps its matrix
sparse.

A segment of many days is cut regardless: the master only guides the prices, and a small error in it
costs less than a full matrix.
"""

from typing import NamedTuple

import numpy as np

from l2o.coupling.rows import Numbering
from l2o.coupling.system import OUTPUT, REACH
from l2o.dw.newton import add_multiple, dot
from l2o.dw.pool import Slots
from l2o.runtime.jit import inlined, kernel, routine

# The columns of `Groups.starts`: where a group's members, rows, vectors and coordinates begin.
MEMBERS, ROWS, VECTORS, COORDINATES = range(4)
LONG_RUN = 8  # of consecutive rows, from which vector instructions pay
_MANY_ROWS = 4  # of a step, from which they share coordinates
_LONGEST = 96  # hours of a segment
_ON, _STATE = 2, 3


class Groups(NamedTuple):
    """Group k reaches from `starts[k]` to `starts[k + 1]`. Its least cost is zero.

    It lists its own rows, in rising order. Its vectors are in *coordinates*: each row takes the one
    at its `place`, times its `scale`. A step's line limits all share the unit's output as theirs.
    With as many coordinates as rows, each row simply has its own, and those two are not read.
    The first member's vector is zero, and is not stored.
    """

    starts: np.ndarray
    rows: np.ndarray
    places: np.ndarray
    scales: np.ndarray
    vectors: np.ndarray
    costs: np.ndarray


class Segments(NamedTuple):
    """For each group of a unit, its first hour and its end; for each member, its slot."""

    spans: np.ndarray
    slots: np.ndarray


class Market(NamedTuple):
    """The rows that units meet, and the zones' prices at the centre."""

    numbering: Numbering
    shift: np.ndarray
    zone_node: np.ndarray
    zone_reserve: np.ndarray
    zones: np.ndarray
    first_cut: int
    on_shift: np.ndarray  # (cuts, zones): with cuts, each unit is a zone


@inlined
def parts(groups: Groups, k: int) -> tuple[int, int, int, np.ndarray]:
    """A group's first member and its end, how many coordinates it has, and its vectors."""
    here, after = groups.starts[k], groups.starts[k + 1]
    size = after[COORDINATES] - here[COORDINATES]
    return here[MEMBERS], after[MEMBERS], size, groups.vectors[here[VECTORS] :]


@inlined
def gather(groups: Groups, k: int, size: int, prices: np.ndarray, out: np.ndarray) -> None:
    """From a price for each row to one for each of a group's coordinates."""
    first, stop = groups.starts[k, ROWS], groups.starts[k + 1, ROWS]
    if size == stop - first:
        for j in range(size):
            out[j] = prices[groups.rows[first + j]]
        return
    for j in range(size):
        out[j] = 0.0
    for j in range(first, stop):
        out[groups.places[j]] += groups.scales[j] * prices[groups.rows[j]]


@inlined
def subtract(
    groups: Groups, k: int, weights: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """Take a group's vectors, times their members' weights, from a value for each row."""
    first, stop, size, vectors = parts(groups, k)
    begin, end = groups.starts[k, ROWS], groups.starts[k + 1, ROWS]
    if size == end - begin:
        for i in range(stop - first - 1):
            weight, vector, rows = weights[first + 1 + i], vectors[i * size :], groups.rows[begin:]
            for j in range(size):
                out[rows[j]] -= weight * vector[j]
        return
    for j in range(size):
        work[j] = 0.0
    for i in range(stop - first - 1):
        add_multiple(work[:size], weights[first + 1 + i], vectors[i * size :])
    for j in range(begin, end):
        out[groups.rows[j]] -= groups.scales[j] * work[groups.places[j]]


class Work(NamedTuple):
    moves: np.ndarray  # by kind and hour: whether the columns of the unit at hand differ
    terms: np.ndarray  # by coordinate of the group at hand: its hour, and its three coefficients


@inlined
def _find_moves(held: Slots, slots: np.ndarray, moves: np.ndarray) -> None:
    """The four kinds are output, reach, being on, and state."""
    first, periods = slots[0], moves.shape[1]
    for kind in range(4):
        for hour in range(periods):
            moves[kind, hour] = False
    for i in range(1, len(slots)):
        for kind in range(2):
            mine, theirs, differs = (
                held.supply[slots[i], kind],
                held.supply[first, kind],
                moves[kind],
            )
            for hour in range(periods):
                differs[hour] |= mine[hour] != theirs[hour]
        state, theirs_state = held.state[slots[i]], held.state[first]
        for hour in range(periods):
            moves[_ON, hour] |= (state[hour] > 0) != (theirs_state[hour] > 0)
            moves[_STATE, hour] |= state[hour] != theirs_state[hour]


@inlined
def _can_cut(unit: np.void, held: Slots, slots: np.ndarray, moves: np.ndarray, hour: int) -> bool:
    """Whether any of these columns may go on as any other after this hour."""
    if moves[_STATE, hour] or not (moves[OUTPUT, hour] or moves[REACH, hour]):
        return not moves[_STATE, hour]
    if unit["ramped_reach"] or moves[_ON, hour + 1] or not held.on[slots[0], hour + 1]:
        return False
    least, most, next_least, next_most = np.inf, -np.inf, np.inf, -np.inf
    for slot in slots:
        now, then = held.supply[slot, OUTPUT, hour], held.supply[slot, OUTPUT, hour + 1]
        least, most = min(least, now), max(most, now)
        next_least, next_most = min(next_least, then), max(next_most, then)
    return next_most - least <= unit["up"] and most - next_least <= unit["down"]


@inlined
def _differ(held: Slots, one: int, other: int, begin: int, end: int) -> bool:
    for hour in range(begin, end):
        if (
            held.supply[one, OUTPUT, hour] != held.supply[other, OUTPUT, hour]
            or held.supply[one, REACH, hour] != held.supply[other, REACH, hour]
            or held.on[one, hour] != held.on[other, hour]
        ):
            return True
    return False


@inlined
def _for_being_on(market: Market, row: int, zone: int) -> float:
    cut = market.numbering.family[row] - market.first_cut
    return market.on_shift[cut, zone] if 0 <= cut < len(market.on_shift) else 0.0


@inlined
def _new_term(terms: np.ndarray, at: int, hour: int, rates: tuple[float, float, float]) -> None:
    terms[at, 0], terms[at, 1], terms[at, 2], terms[at, 3] = hour, rates[0], rates[1], rates[2]


@inlined
def _list_rows(
    zone: int, market: Market, begin: int, end: int, k: int, out: Groups, work: Work
) -> int:
    """List the rows that a segment moves, and its coordinates. Returns how many of those it has.

    A step with many rows has all of them, as long runs are quick.
    """
    node, reserve, listed = market.zone_node[zone], market.zone_reserve[zone], market.numbering
    at, size, moves = out.starts[k, ROWS], 0, work.moves
    for hour in range(begin, end):
        output_moves, reach_moves = moves[OUTPUT, hour], moves[REACH, hour]
        first, stop, shared = listed.starts[hour], listed.starts[hour + 1], -1
        switches, sharing = moves[_ON, hour] and len(market.on_shift) > 0, stop - first
        for r in range(first, stop if switches else 0):
            sharing -= _for_being_on(market, r, zone) != 0.0
        many = sharing >= _MANY_ROWS
        for r in range(first, stop if output_moves or reach_moves or switches else 0):
            on_reach = 1.0 if listed.family[r] == reserve else 0.0
            on_output = market.shift[listed.family[r], node] - on_reach
            on_state = _for_being_on(market, r, zone) if switches else 0.0
            if many and not (on_reach or on_state):
                if shared < 0:
                    _new_term(work.terms, size, hour, (1.0, 0.0, 0.0))
                    shared, size = size, size + 1
                out.places[at], out.scales[at] = shared, on_output
            elif many or (output_moves and on_output) or (reach_moves and on_reach) or on_state:
                _new_term(work.terms, size, hour, (on_output, on_reach, on_state))
                out.places[at], out.scales[at], size = size, 1.0, size + 1
            else:
                continue
            out.rows[at], at = listed.number[r], at + 1
    out.starts[k + 1, ROWS], out.starts[k + 1, COORDINATES] = at, out.starts[k, COORDINATES] + size
    return size


@inlined
def _write_segment(
    held: Slots,
    members: np.ndarray,
    zone: int,
    market: Market,
    begin: int,
    end: int,
    k: int,
    out: Groups,
    work: Work,
) -> float:
    """Write group k. Returns the least priced cost of a member, less that of the first."""
    size = _list_rows(zone, market, begin, end, k, out, work)
    costs, least, at = out.costs[out.starts[k, MEMBERS] :], 0.0, out.starts[k, VECTORS]
    costs[0], reference, prices = 0.0, members[0], market.zones[zone]
    for i in range(1, len(members)):
        mine, theirs, cost = held.supply[members[i]], held.supply[reference], 0.0
        for hour in range(begin, end):
            cost += held.hour_cost[members[i], hour] - held.hour_cost[reference, hour]
            cost -= prices[OUTPUT, hour] * (mine[OUTPUT, hour] - theirs[OUTPUT, hour])
            cost -= prices[REACH, hour] * (mine[REACH, hour] - theirs[REACH, hour])
        costs[i], least = cost, min(least, cost)
        for j in range(size):
            hour = int(work.terms[j, 0])
            out.vectors[at + j] = work.terms[j, 1] * (mine[OUTPUT, hour] - theirs[OUTPUT, hour])
            out.vectors[at + j] += work.terms[j, 2] * (mine[REACH, hour] - theirs[REACH, hour])
            switched = held.on[members[i], hour] - held.on[reference, hour]
            out.vectors[at + j] += work.terms[j, 3] * switched
        at += size
    for i in range(len(members)):
        costs[i] -= least
    out.starts[k + 1, MEMBERS] = out.starts[k, MEMBERS] + len(members)
    out.starts[k + 1, VECTORS] = at
    return least


@routine
def _write_unit(
    unit: np.void,
    held: Slots,
    slots: np.ndarray,
    market: Market,
    cut: bool,
    k: int,
    out: Groups,
    segments: Segments,
    work: Work,
) -> tuple[int, float]:
    moves, periods, begin, saving = work.moves, held.on.shape[1], -1, 0.0
    _find_moves(held, slots, moves)
    for hour in range(periods):
        if begin < 0 and (moves[OUTPUT, hour] or moves[REACH, hour] or moves[_ON, hour]):
            begin = hour
        if begin < 0:
            continue
        overdue = hour - begin >= (_LONGEST if moves[_STATE, hour] else _LONGEST // 2)
        if hour + 1 < periods and not (
            cut and (overdue or _can_cut(unit, held, slots, moves, hour))
        ):
            continue
        members, count = segments.slots[out.starts[k, MEMBERS] :], 0
        for slot in slots:
            new = True
            for i in range(count):
                new = new and _differ(held, slot, members[i], begin, hour + 1)
            members[count] = slot
            count += new
        segments.spans[k, 0], segments.spans[k, 1] = begin, hour + 1
        saving += _write_segment(
            held, members[:count], unit["zone"], market, begin, hour + 1, k, out, work
        )
        k, begin = k + 1, -1
    return k, saving


@kernel
def write_units(
    limits: np.ndarray,
    held: Slots,
    slots: np.ndarray,
    market: Market,
    cut: bool,
    k: int,
    out: Groups,
    segments: Segments,
) -> tuple[int, float]:
    """Write groups from k on. Returns the next k, and the sum of what `_write_segment` returns."""
    work = Work(
        np.empty((4, held.on.shape[1]), np.bool_), np.empty((len(market.numbering.family), 4))
    )
    first, total = 0, 0.0
    while first < len(slots):
        unit, stop = held.owner[slots[first]], first + 1
        while stop < len(slots) and held.owner[slots[stop]] == unit:
            stop += 1
        if stop - first > 1:
            k, saving = _write_unit(
                limits[unit], held, slots[first:stop], market, cut, k, out, segments, work
            )
            total += saving
        first = stop
    return k, total


@kernel
def mix_units(
    held: Slots,
    starts: np.ndarray,
    segments: Segments,
    weights: np.ndarray,
    on: np.ndarray,
    supply: np.ndarray,
    use: np.ndarray,
) -> None:
    """Move each unit from its newest column to the mixture. `use` gets each slot's largest weight,
    as a share of the largest in the same group."""
    for k in range(len(starts) - 1):
        first, stop, largest = starts[k, MEMBERS], starts[k + 1, MEMBERS], 1e-300
        reference = segments.slots[first]
        unit = held.owner[reference]
        for i in range(first, stop):
            largest = max(largest, weights[i])
        for i in range(first, stop):
            slot = segments.slots[i]
            use[slot] = max(use[slot], weights[i] / largest)
            for hour in range(segments.spans[k, 0], segments.spans[k, 1] if i > first else 0):
                on[unit, hour] += weights[i] * (held.on[slot, hour] - held.on[reference, hour])
                for kind in range(2):
                    change = held.supply[slot, kind, hour] - held.supply[reference, kind, hour]
                    supply[unit, kind, hour] += weights[i] * change


@routine
def _least_cost(groups: Groups, k: int, move: np.ndarray, work: np.ndarray) -> float:
    first, stop, size, vectors = parts(groups, k)
    gather(groups, k, size, move, work)
    least = groups.costs[first]
    for i in range(stop - first - 1):
        least = min(least, groups.costs[first + 1 + i] - dot(work[:size], vectors[i * size :]))
    return least


@kernel
def least_costs(groups: Groups, move: np.ndarray) -> float:
    """The sum of each group's least cost, once prices have moved."""
    total, work = 0.0, np.empty(len(move))
    for k in range(len(groups.starts) - 1):
        total += _least_cost(groups, k, move, work)
    return total
