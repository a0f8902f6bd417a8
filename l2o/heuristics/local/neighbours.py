"""Which moves meet in an hour, and which cannot be made together."""

from typing import NamedTuple

import numpy as np

from l2o.heuristics.local.margins import MET, ROOM_TO_FALL, ROOM_TO_RISE, SPARE_REACH
from l2o.heuristics.local.moves import Moves
from l2o.heuristics.local.tuning import TUNING
from l2o.runtime.jit import inlined, kernel


class Neighbours(NamedTuple):
    """Packed lists of moves: those that lower and raise each hour, and those that clash with each.

    `meeting[2 * hour + raises]` and `clashing[move]` are where each list starts in `members`.
    """

    meeting: np.ndarray
    clashing: np.ndarray
    members: np.ndarray


@inlined
def _list_of(listed: Moves, j: int, hour: int) -> int:
    """The list of this hour that move j belongs to, or -1."""
    change = listed.changes[j, hour & listed.ring]
    rise = change[ROOM_TO_RISE] or change[SPARE_REACH] - change[ROOM_TO_FALL]
    return -1 if abs(rise) < MET else 2 * hour + int(rise > 0.0)


@inlined
def _listed_until(move: np.void) -> int:
    """A move of many days would fill every hour's list, so it is left to the descent."""
    return move["right"] if move["right"] - move["left"] <= TUNING.span else 0


@kernel
def _link(listed: Moves, by_cost: np.ndarray, separation: np.ndarray, out: Neighbours) -> int:
    """Fill what fits of `out.members`. Returns the size that it needs."""
    moves, size = listed.moves, 0
    for j in by_cost:
        for hour in range(moves[j]["left"], _listed_until(moves[j])):
            which = _list_of(listed, j, hour)
            if which >= 0:
                out.meeting[which] += 1
    for k in range(len(out.meeting)):
        size += out.meeting[k]
        out.meeting[k] = size
    if size > len(out.members):
        return 2 * size
    for k in range(len(by_cost) - 1, -1, -1):
        j = by_cost[k]
        for hour in range(moves[j]["left"], _listed_until(moves[j])):
            which = _list_of(listed, j, hour)
            if which >= 0:
                out.meeting[which] -= 1
                out.members[out.meeting[which]] = j
    first = 0
    for j in range(len(by_cost)):
        move, out.clashing[j] = moves[j], size
        first = j if moves[first]["unit"] != move["unit"] else first
        for k in range(first, len(by_cost)):
            if moves[k]["unit"] != move["unit"]:
                break
            apart = max(moves[k]["left"] - move["right"], move["left"] - moves[k]["right"])
            if k != j and apart < separation[move["unit"]]:
                if size < len(out.members):
                    out.members[size] = k
                size += 1
    out.clashing[len(by_cost)] = size
    return size


def link(listed: Moves, separation: np.ndarray, periods: int) -> Neighbours:
    """Two moves of one unit clash unless `separation` hours, its longer minimum time, part them."""
    by_cost = np.argsort(listed.moves["cost"][:-1])
    size = 50 * len(by_cost)
    while True:
        out = Neighbours(
            *(np.zeros(n, np.int32) for n in (2 * periods + 1, len(by_cost) + 1, size))
        )
        if (size := _link(listed, by_cost, separation, out)) <= len(out.members):
            return out
