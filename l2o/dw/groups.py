"""The master's choices, as *groups*: of each group's vectors it takes a mixture.

A unit's columns make a group, measured from the newest of them. Where they all pass through the
same state, the start of any can be joined to the end of any other. So they are cut there into
*segments*, each a group by itself. That offers the master far more schedules, and keeps its matrix
sparse.
"""

from typing import NamedTuple

import numpy as np

from l2o.coupling.rows import Numbering
from l2o.coupling.system import OUTPUT, REACH
from l2o.dw.pool import Slots
from l2o.runtime.jit import inlined, kernel, routine

# The columns of `Groups.starts`: where a group's members, rows and vectors begin.
MEMBERS, ROWS, VECTORS = 0, 1, 2


class Groups(NamedTuple):
    """Group k reaches from `starts[k]` to `starts[k + 1]`. Its least cost is zero.

    Vectors are packed: they hold only the group's own rows, in rising order. The first member's
    vector is zero, and is not stored.
    """

    starts: np.ndarray
    rows: np.ndarray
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


@inlined
def _can_cut(unit: np.void, held: Slots, slots: np.ndarray, hour: int) -> bool:
    """Whether any of these columns may go on as any other after this hour."""
    first, same = slots[0], True
    for slot in slots[1:]:
        if held.state[slot, hour] != held.state[first, hour]:
            return False
        for kind in range(2):
            same &= held.supply[slot, kind, hour] == held.supply[first, kind, hour]
    if same or unit["ramped_reach"]:
        return same
    least, most, next_least, next_most = np.inf, -np.inf, np.inf, -np.inf
    for slot in slots:
        if not held.on[slot, hour + 1]:
            return False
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


@routine
def _write_segment(
    held: Slots,
    members: np.ndarray,
    zone: int,
    market: Market,
    k: int,
    out: Groups,
    work: np.ndarray,
    segments: Segments,
) -> float:
    """Write group k. Returns the least priced cost of a member, less that of the first."""
    (begin, end), reference, listed = segments.spans[k], members[0], market.numbering
    node, reserve, rows = (
        market.zone_node[zone],
        market.zone_reserve[zone],
        out.rows[out.starts[k, ROWS] :],
    )
    size = 0
    for hour in range(begin, end):
        # All of a step's rows or none, as long runs of rows make the matrix quick to fill.
        moves = False
        for slot in members[1:]:
            moves = moves or _differ(held, slot, reference, hour, hour + 1)
        for r in range(listed.starts[hour], listed.starts[hour + 1] if moves else 0):
            on_reach = 1.0 if listed.family[r] == reserve else 0.0
            rows[size], work[size, 0], work[size, 2] = listed.number[r], hour, on_reach
            work[size, 1] = market.shift[listed.family[r], node] - on_reach
            size += 1
    costs, least, at = out.costs[out.starts[k, MEMBERS] :], 0.0, out.starts[k, VECTORS]
    costs[0] = 0.0
    for i in range(1, len(members)):
        mine, theirs, cost = held.supply[members[i]], held.supply[reference], 0.0
        for hour in range(begin, end):
            cost += held.hour_cost[members[i], hour] - held.hour_cost[reference, hour]
            for kind in range(2):
                cost -= market.zones[zone, kind, hour] * (mine[kind, hour] - theirs[kind, hour])
        costs[i], least = cost, min(least, cost)
        for j in range(size):
            hour = int(work[j, 0])
            output, reach = (
                mine[OUTPUT, hour] - theirs[OUTPUT, hour],
                mine[REACH, hour] - theirs[REACH, hour],
            )
            out.vectors[at + j] = work[j, 1] * output + work[j, 2] * reach
        at += size
    for i in range(len(members)):
        costs[i] -= least
    out.starts[k + 1, MEMBERS] = out.starts[k, MEMBERS] + len(members)
    out.starts[k + 1, ROWS], out.starts[k + 1, VECTORS] = out.starts[k, ROWS] + size, at
    return least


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
    periods, first, saving = held.on.shape[1], 0, 0.0
    work = np.empty((len(market.numbering.family), 3))
    while first < len(slots):
        unit, stop, begin = limits[held.owner[slots[first]]], first + 1, 0
        while stop < len(slots) and held.owner[slots[stop]] == held.owner[slots[first]]:
            stop += 1
        for end in range(1, periods + 1 if stop - first > 1 else 0):
            if end < periods and not (cut and _can_cut(unit, held, slots[first:stop], end - 1)):
                continue
            members, count = segments.slots[out.starts[k, MEMBERS] :], 0
            for slot in slots[first:stop]:
                new = True
                for other in members[:count]:
                    new = new and _differ(held, slot, other, begin, end)
                members[count] = slot
                count += new
            if count > 1:
                segments.spans[k, 0], segments.spans[k, 1] = begin, end
                saving += _write_segment(
                    held, members[:count], unit["zone"], market, k, out, work, segments
                )
                k += 1
            begin = end
        first = stop
    return k, saving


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


@kernel
def least_costs(groups: Groups, move: np.ndarray) -> float:
    """The sum of each group's least cost, once prices have moved."""
    total, starts = 0.0, groups.starts
    for k in range(len(starts) - 1):
        rows, at = groups.rows[starts[k, ROWS] : starts[k + 1, ROWS]], starts[k, VECTORS]
        least = groups.costs[starts[k, MEMBERS]]
        for i in range(starts[k, MEMBERS] + 1, starts[k + 1, MEMBERS]):
            cost = groups.costs[i]
            for j in range(len(rows)):
                cost -= groups.vectors[at + j] * move[rows[j]]
            least, at = min(least, cost), at + len(rows)
        total += least
    return total
