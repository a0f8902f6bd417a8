"""Exact separation for a multiple-choice covering knapsack.

Each *item* is in one of its states, and the states' weights must add up to a need. A cut gives
each state a value, such that the values of every cover add up to a *level*. It is found by LP for
the items that are fractional, and the others are lifted into it by dynamic programming (after
Boyd, 1993). Weights are rounded up to a grid, which only admits more covers.
"""

from typing import NamedTuple

import numpy as np

from l2o.runtime.jit import kernel, routine

_CELLS, _MOST_CELLS = 256, 1 << 14  # in the largest fractional weight, and in a table
_MOST_ROWS, _MOST_PIVOTS = 40, 150
_USED = 1e-6  # share of a state
_VIOLATED = 0.01  # of the level
_SPARE = 0.02  # of a cell: the need is eased by this, so that a shortfall is never tiny
_NONE = -(1 << 40)  # as the weight of a state that is left out


class Knapsack(NamedTuple):
    """By item and state. A weight is NaN for a state that cannot be."""

    weights: np.ndarray
    shares: np.ndarray  # of the point to cut off


class _Space(NamedTuple):
    rows: np.ndarray  # the item and the weight of each
    tableau: np.ndarray
    column: np.ndarray
    tables: np.ndarray
    chosen: np.ndarray


@routine
def _add_item(table: np.ndarray, cells: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """A table has the least value for at least each weight. No state may weigh less than 0."""
    for w in range(len(out)):
        out[w] = np.inf
    for state in range(len(cells)):
        if cells[state] != _NONE:
            weight, value = min(cells[state], len(out)), values[state]
            for w in range(weight):
                out[w] = min(out[w], table[0] + value)
            heavier = out[weight:]
            for w in range(len(heavier)):
                heavier[w] = heavier[w] if heavier[w] < table[w] + value else table[w] + value


@routine
def _cheapest_cover(
    cells: np.ndarray, values: np.ndarray, tables: np.ndarray, chosen: np.ndarray
) -> float:
    """`tables` has one more row than there are items. The first is that of no item."""
    for item in range(len(cells)):
        _add_item(tables[item], cells[item], values[item], tables[item + 1])
    need = tables.shape[1] - 1
    for item in range(len(cells) - 1, -1, -1):
        least = np.inf
        for state in range(cells.shape[1]):
            if cells[item, state] != _NONE:
                value = tables[item, max(need - cells[item, state], 0)] + values[item, state]
                if value < least:
                    least, chosen[item] = value, cells[item, state]
        need = max(need - chosen[item], 0)
    return tables[len(cells), tables.shape[1] - 1]


@routine
def _pivot(tableau: np.ndarray, column: np.ndarray) -> bool:
    """The last row is the objective's, and the last column has the basic values."""
    last, leaving, step = len(column) - 1, -1, np.inf
    for r in range(last):
        if column[r] > 1e-9 and tableau[r, last] < step * column[r]:
            leaving, step = r, tableau[r, last] / column[r]
    if leaving < 0:
        return False
    for k in range(last + 1):
        tableau[leaving, k] /= column[leaving]
    for r in range(last + 1):
        for k in range(last + 1 if r != leaving else 0):
            tableau[r, k] -= column[r] * tableau[leaving, k]
    return True


@routine
def _deepest_cut(cells: np.ndarray, shares: np.ndarray, space: _Space, values: np.ndarray) -> float:
    """Pack as many covers as fit under the point. If less than one does, the duals are a cut.

    There is a row for each item being at least as heavy as each of its states. Returns the level,
    or 0 if there is no cut.
    """
    (items, states), (rows, tableau, column, tables, chosen), size = cells.shape, space, 0
    for i in range(items):
        for s in range(states):
            if cells[i, s] > 0:
                rows[size, 0], rows[size, 1], size = i, cells[i, s], size + 1
    for w in range(tables.shape[1]):
        tables[0, w] = np.inf if w else 0.0
    for r in range(size):
        item, weight, tableau[r, r] = rows[r, 0], rows[r, 1], 1.0
        for s in range(states):
            tableau[r, size] += shares[item, s] * (cells[item, s] >= weight)
    for _ in range(_MOST_PIVOTS):
        if tableau[size, size] > 1.0 - _VIOLATED:
            return 0.0
        slack = 0
        for r in range(size):
            slack = r if tableau[size, r] < tableau[size, slack] else slack
        if tableau[size, slack] < -1e-9:
            for r in range(size + 1):
                column[r] = tableau[r, slack]
        else:
            values[:] = 0.0
            for r in range(size):
                item, weight = rows[r, 0], rows[r, 1]
                for s in range(states):
                    values[item, s] += max(tableau[size, r], 0.0) * (cells[item, s] >= weight)
            level = _cheapest_cover(cells, values, tables, chosen)
            if level > 1.0 - 1e-7:
                return level if level < np.inf else 0.0
            column[:] = 0.0
            column[size] = -1.0
            for k in range(size):
                for r in range(size + 1 if chosen[rows[k, 0]] >= rows[k, 1] else 0):
                    column[r] += tableau[r, k]
        if not _pivot(tableau, column):
            break
    return 0.0


@routine
def _lift(table: np.ndarray, need: int, level: float, cells: np.ndarray, out: np.ndarray) -> None:
    """The least values for an item that the table lacks. Any will do for a state with no cover."""
    for state in range(len(cells)):
        if cells[state] != _NONE:
            rest = table[max(need - cells[state], 0)]
            out[state] = level - rest if rest < np.inf else -level


@routine
def _include(tables: np.ndarray, cells: np.ndarray, values: np.ndarray) -> int:
    """Add an item to the first table. Returns the weight that makes its lightest state 0."""
    lightest = 0
    for state in range(len(cells)):
        lightest = min(lightest, cells[state] if cells[state] != _NONE else 0)
    for state in range(len(cells)):
        cells[state] -= lightest if cells[state] != _NONE else 0
    _add_item(tables[0], cells, values, tables[1])
    for w in range(tables.shape[1]):
        tables[0, w] = tables[1, w]
    return -lightest


@kernel
def separate(problem: Knapsack, need: float, values: np.ndarray) -> tuple[float, float]:
    """Returns the level, or 0 if there is no cut, and the value of each unit of weight that falls
    short of the need. Whole items are lifted in their order. `values` must come in as zeros."""
    weights, shares = problem
    items, states = weights.shape
    base, widest, below = np.full(items, np.inf), np.zeros(items), 0.0
    for i in range(items):
        top, bottom = -np.inf, np.inf
        for s in range(states):
            if shares[i, s] > _USED:
                base[i], top = min(base[i], weights[i, s]), max(top, weights[i, s])
            bottom = weights[i, s] if weights[i, s] < bottom else bottom
        need, widest[i], below = need - base[i], top - base[i], below + base[i] - bottom
    parted, most = np.empty(items, np.int64), 0.0
    count = 0
    for i in range(items):
        parted[count], most = i, max(most, widest[i])
        count += widest[i] > _USED
    if not count or need <= _USED:
        return 0.0, 0.0
    grid = 2.0 ** np.floor(np.log2(max(most / _CELLS, 2 * (need + below) / _MOST_CELLS)))
    needed = int(np.ceil(need / grid - _SPARE))
    cells, span = np.full((items, states), _NONE), needed
    for i in range(items):
        lightest = 0
        for s in range(states):
            if not np.isnan(weights[i, s]):
                cells[i, s] = int(np.ceil((weights[i, s] - base[i]) / grid - 1e-9))
                lightest = min(lightest, cells[i, s])
        span -= lightest

    used, portions = np.full((count, states), _NONE), np.zeros((count, states))
    for k in range(count):
        for s in range(states):
            if shares[parted[k], s] > _USED:
                twin = 0
                while twin < s and used[k, twin] != cells[parted[k], s]:
                    twin += 1
                used[k, twin] = cells[parted[k], s]
                portions[k, twin] += shares[parted[k], s]
    size = 0
    for weight in used.ravel():
        size += weight > 0
    if needed <= 0 or size > _MOST_ROWS:
        return 0.0, 0.0
    space = _Space(
        np.empty((size, 2), np.int64), np.zeros((size + 1, size + 1)), np.empty(size + 1),
        np.empty((count + 1, needed + 1)), np.zeros(count, np.int64),
    )  # fmt: skip
    found = np.zeros((count, states))
    level = _deepest_cut(used, portions, space, found)
    if not level:
        return 0.0, 0.0

    tables, spare = np.empty((2, span + 1)), np.empty(states, np.int64)
    for k in range(count + 1):  # each fractional item gets its other states, and then all go in
        target = needed
        tables[0].fill(np.inf)
        tables[0, 0] = 0.0
        for j in range(count):
            for s in range(states):
                spare[s] = used[j, s]
            target += _include(tables, spare, found[j]) if j != k else 0
        if k < count:
            _lift(tables[0], target, level, cells[parted[k]], found[k])
            for s in range(states):
                used[k, s], values[parted[k], s] = cells[parted[k], s], found[k, s]
    for i in range(items):
        if widest[i] <= _USED:
            _lift(tables[0], target, level, cells[i], values[i])
            target += _include(tables, cells[i], values[i])
    rate = 0.0
    for w in range(target):
        rate = max(rate, (level - tables[0, w]) / (need + (target - needed - w) * grid))
    return level, rate
