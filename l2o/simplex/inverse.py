"""Solving with the current basis: the factors of an earlier one, and the pivots since."""

from typing import NamedTuple

import numpy as np

from l2o.runtime.jit import inlined, routine
from l2o.simplex.elimination import END
from l2o.simplex.factors import Factors
from l2o.simplex.sparse import NEGLIGIBLE, Lines, Slots, Vector, add_line, put, solve_triangle

_MOST_PIVOTS = 200


class Updates(NamedTuple):
    """Each pivot's column, in terms of the basis before it and without the leaving variable.

    The entries of one variable are chained from the latest back, for as long as it has been basic.
    """

    columns: Lines
    chains: np.ndarray  # for each entry: its pivot, and the entry before
    latest: np.ndarray  # entry of each variable
    left_with: np.ndarray  # the latest entry of each pivot's leaving variable
    leaving: np.ndarray
    entering: np.ndarray
    pivots: np.ndarray
    sums: np.ndarray  # working space, for each pivot
    made: np.ndarray  # how many pivots
    slots: Slots


def new_updates(rows: int, variables: int, entries: int) -> Updates:
    """With room for about as many `entries` as make it cheaper to factorise again."""
    room = entries + rows + 1
    return Updates(
        Lines(np.zeros(_MOST_PIVOTS + 1, np.uint32), np.empty(room, np.uint32), np.empty(room)),
        np.empty((room, 2), np.int32),
        np.full(variables, END, np.int32),
        np.empty(_MOST_PIVOTS, np.int32),
        np.empty(_MOST_PIVOTS, np.uint32),
        np.empty(_MOST_PIVOTS, np.uint32),
        np.empty(_MOST_PIVOTS),
        np.zeros(_MOST_PIVOTS),
        np.zeros(1, np.int64),
        Slots(np.zeros(2 * rows), np.zeros(rows // 32 + 1, np.uint64)),
    )


@inlined
def full(updates: Updates) -> bool:
    count, rows = updates.made[0], len(updates.slots.values) // 2
    return count == _MOST_PIVOTS or updates.columns.starts[count] + rows > len(updates.chains)


@inlined
def record(updates: Updates, leaving: int, entering: int, column: Vector) -> None:
    count, lines = updates.made[0], updates.columns
    at = np.uint64(lines.starts[count])
    for k in range(column.size[0]):
        i = column.places[k]
        if i != leaving and abs(column.values[i]) > NEGLIGIBLE:
            lines.places[at], lines.values[at] = i, column.values[i]
            updates.chains[at, 0], updates.chains[at, 1] = count, updates.latest[i]
            updates.latest[i] = at
            at += np.uint64(1)
    updates.left_with[count], updates.latest[leaving] = updates.latest[leaving], END
    updates.leaving[count], updates.entering[count] = leaving, entering
    updates.pivots[count], lines.starts[count + 1] = column.values[leaving], at
    updates.made[0] = count + 1


@routine
def solve_forward(factors: Factors, updates: Updates, given: Vector, out: Vector) -> None:
    """The values of the basic variables that add up to `given`, which is cleared."""
    solve_triangle(factors.forward, given, updates.slots, out)
    for e in range(updates.made[0]):
        value = out.values[updates.leaving[e]]
        if abs(value) > NEGLIGIBLE:
            value /= updates.pivots[e]
            put(out, updates.leaving[e], 0.0)
            put(out, updates.entering[e], value)
            add_line(out, updates.columns, e, -value)


@inlined
def _spread(updates: Updates, entry: int, value: float) -> None:
    while entry != END:
        updates.sums[updates.chains[entry, 0]] += value * updates.columns.values[entry]
        entry = updates.chains[entry, 1]


@routine
def solve_backward(factors: Factors, updates: Updates, given: Vector, out: Vector) -> None:
    """The prices of the rows at which the basic columns are worth `given`, which is cleared."""
    for i in given.places[: given.size[0]]:
        _spread(updates, updates.latest[i], given.values[i])
    for e in range(updates.made[0] - 1, -1, -1):
        value = given.values[updates.entering[e]]
        if value:
            put(given, updates.entering[e], 0.0)
        value, updates.sums[e] = value - updates.sums[e], 0.0
        if abs(value) > NEGLIGIBLE:
            put(given, updates.leaving[e], value / updates.pivots[e])
            _spread(updates, updates.left_with[e], value / updates.pivots[e])
    solve_triangle(factors.backward, given, updates.slots, out)
