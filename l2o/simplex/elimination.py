"""Choosing the pivots of a basis, and Gaussian elimination on what is not already triangular."""

from typing import NamedTuple

import numpy as np

from l2o.runtime.jit import inlined, routine
from l2o.simplex.sparse import Lines

END = -1  # of a list
_THRESHOLD = 0.1  # a pivot is at least this share of the largest in its column
_SINGULAR = 1e-9

ENTRY = np.dtype(
    [("row", "i4"), ("column", "i4"), ("right", "i4"), ("down", "i4"), ("value", "f8")]
)


class Side(NamedTuple):
    """The rows or the columns. `entries` is how many a `live` one has in live others."""

    lines: Lines
    live: np.ndarray
    entries: np.ndarray
    first: np.ndarray  # of its entries in the nucleus


class Pivots(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Queue(NamedTuple):
    """Columns by their count. One is listed again whenever that changes."""

    first: np.ndarray  # for each count
    items: np.ndarray  # a column, and the next item


@routine
def take_singletons(
    own: Side, other: Side, stack: np.ndarray, pivots: Pivots, at: int, step: int
) -> int:
    """Pivot on lines with one entry until none is left. They are recorded as rows, from `at`."""
    size = 0
    for line in range(len(own.live)):
        stack[size] = line
        size += own.live[line] & (own.entries[line] == 1)
    while size:
        size -= 1
        line = stack[size]
        for k in range(own.lines.starts[line], own.lines.starts[line + 1]):
            cross = own.lines.places[k]
            if other.live[cross] and abs(own.lines.values[k]) > _SINGULAR:
                own.live[line] = other.live[cross] = False
                pivots.rows[at], pivots.columns[at] = line, cross
                pivots.values[at], at = own.lines.values[k], at + step
                for e in range(other.lines.starts[cross], other.lines.starts[cross + 1]):
                    met = other.lines.places[e]
                    own.entries[met] -= 1
                    stack[size] = met
                    size += own.live[met] & (own.entries[met] == 1)
                break
    return at


@inlined
def _attach(
    entries: np.ndarray, used: int, rows: Side, columns: Side, i: int, j: int, value: float
) -> int:
    entry = entries[used]
    entry["row"], entry["column"], entry["value"] = i, j, value
    entry["right"], entry["down"] = rows.first[i], columns.first[j]
    rows.first[i] = columns.first[j] = used
    rows.entries[i] += 1
    columns.entries[j] += 1
    return used + 1


@inlined
def _enqueue(queue: Queue, item: int, column: int, count: int) -> int:
    queue.items[item, 0], queue.items[item, 1] = column, queue.first[count]
    queue.first[count] = item
    return item + 1


@inlined
def _sparsest_pivot(entries: np.ndarray, rows: Side, first: int) -> int:
    """Of a column's live entries that are large enough, the one in the shortest row, or END."""
    largest, best, e = _SINGULAR / _THRESHOLD, END, first
    while e != END:
        largest, e = max(largest, abs(entries[e]["value"])), entries[e]["down"]
    shortest, e = np.inf, first
    while e != END:
        share = abs(entries[e]["value"]) / largest
        length = rows.entries[entries[e]["row"]] - share
        if share >= _THRESHOLD and length < shortest:
            best, shortest = e, length
        e = entries[e]["down"]
    return best


@inlined
def _update_column(
    entries: np.ndarray, used: int, rows: Side, columns: Side, pivot: int, e: int, place: np.ndarray
) -> int:
    """Clear entry e of the pivot's row, by a multiple of the pivot's column. It leaves its list."""
    j, factor = entries[e]["column"], entries[e]["value"] / entries[pivot]["value"]
    k, previous = columns.first[j], END
    while k != END:
        if k != e:
            place[entries[k]["row"]], previous = k, k
        elif previous == END:
            columns.first[j] = entries[k]["down"]
        else:
            entries[previous]["down"] = entries[k]["down"]
        k = entries[k]["down"]
    columns.entries[j] -= 1
    k = columns.first[entries[pivot]["column"]]
    while k != END:
        i, change = entries[k]["row"], -factor * entries[k]["value"]
        if k != pivot:
            if entries[place[i]]["column"] == j and entries[place[i]]["row"] == i:
                entries[place[i]]["value"] += change
            else:
                used = _attach(entries, used, rows, columns, i, j, change)
        k = entries[k]["down"]
    return used


@routine
def eliminate(
    rows: Side,
    columns: Side,
    entries: np.ndarray,
    queue: Queue,
    place: np.ndarray,
    pivots: Pivots,
    at: int,
) -> int:
    """Pivot in the shortest column each time. A column that depends on others stays live.

    `entries` end as the two factors, with neither divided by the pivots. Returns how many
    there are, or END if they do not fit.
    """
    used = items = left = 0
    for i in range(len(rows.live)):
        rows.entries[i] = place[i] = 0
    for j in range(len(columns.live)):
        if columns.live[j]:
            columns.entries[j], columns.first[j], left = 0, END, left + 1
            for k in range(columns.lines.starts[j], columns.lines.starts[j + 1]):
                i = columns.lines.places[k]
                if rows.live[i]:
                    used = _attach(entries, used, rows, columns, i, j, columns.lines.values[k])
            items = _enqueue(queue, items, j, columns.entries[j])
    count = 0
    while left and count < len(queue.first):
        item = queue.first[count]
        if item == END:
            count += 1
            continue
        j, queue.first[count] = queue.items[item, 0], queue.items[item, 1]
        if not columns.live[j] or columns.entries[j] != count:
            continue
        pivot = _sparsest_pivot(entries, rows, columns.first[j])
        if pivot == END:
            continue
        i, e = entries[pivot]["row"], pivot
        if used + count * rows.entries[i] > len(entries):
            return END
        rows.live[i] = columns.live[j] = False
        pivots.rows[at], pivots.columns[at], pivots.values[at] = i, j, entries[pivot]["value"]
        at, left, e = at + 1, left - 1, rows.first[i]
        while e != END:
            other = entries[e]["column"]
            if columns.live[other]:
                used = _update_column(entries, used, rows, columns, pivot, e, place)
                items = _enqueue(queue, items, other, columns.entries[other])
                count = min(count, columns.entries[other])
            e = entries[e]["right"]
        e = columns.first[j]
        while e != END:
            rows.entries[entries[e]["row"]] -= 1
            e = entries[e]["down"]
    return used
