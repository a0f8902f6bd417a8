"""The inverse of a basis, as one sparse triangular solve.

Its slots are the rows with one entry, the two factors of the *nucleus*, and the columns with one
entry, in that order. So each row of the nucleus has two slots, and every other row has one.
"""

from typing import Any, NamedTuple

import numpy as np

from l2o.runtime.jit import inlined, kernel, routine
from l2o.simplex.elimination import END, ENTRY, Pivots, Queue, Side, eliminate, take_singletons
from l2o.simplex.sparse import Lines, Triangle, as_lines

_CROWDED, _SINGULAR = -1, -2


class Factors(NamedTuple):
    forward: Triangle  # from a value for each row to one for each basic variable
    backward: Triangle  # its transpose


class _Links(NamedTuple):
    source: np.ndarray
    target: np.ndarray
    values: np.ndarray


class _Work(NamedTuple):
    rows: Side
    columns: Side
    pivots: Pivots
    entries: np.ndarray
    queue: Queue
    spare: np.ndarray
    links: _Links
    span: np.ndarray  # the nucleus's first pivot, and its end


@inlined
def _find_pivots(work: _Work, basic: np.ndarray) -> int:
    """Returns what `eliminate` does."""
    rows, columns, pivots = work.rows, work.columns, work.pivots
    end, structural = len(rows.live), len(basic) - len(rows.live)
    for i in range(len(rows.live)):
        rows.live[i], rows.first[i], rows.entries[i] = not basic[structural + i], END, 0
        columns.live[structural + i], work.queue.first[i] = False, END
        if basic[structural + i]:
            end -= 1
            pivots.rows[end], pivots.columns[end], pivots.values[end] = i, structural + i, -1.0
    work.queue.first[len(rows.live)] = END
    for j in range(structural):
        columns.live[j], count = basic[j], 0
        for k in range(columns.lines.starts[j], columns.lines.starts[j + basic[j]]):
            count += rows.live[columns.lines.places[k]]
            rows.entries[columns.lines.places[k]] += 1
        columns.entries[j] = count
    swapped = Pivots(pivots.columns, pivots.rows, pivots.values)
    begin = take_singletons(rows, columns, work.spare, pivots, 0, 1)
    end = take_singletons(columns, rows, work.spare, swapped, end - 1, -1) + 1
    work.span[0], work.span[1] = begin, end
    return eliminate(rows, columns, work.entries, work.queue, work.spare, pivots, begin)


@inlined
def _mend(work: _Work, basic: np.ndarray) -> bool:
    """Swap the columns that got no pivot for the slacks of such rows. Returns whether any were."""
    found, structural = False, len(basic) - len(work.rows.live)
    for i in range(len(work.rows.live)):
        found |= work.rows.live[i]
        basic[structural + i] |= work.rows.live[i]
    for j in range(structural):
        found |= work.columns.live[j]
        basic[j] &= not work.columns.live[j]
    return found


@inlined
def _join(links: _Links, count: int, source: Any, target: Any, value: float) -> int:
    links.source[count], links.target[count], links.values[count] = source, target, value
    return count + 1


@routine
def _link_slots(work: _Work, used: int, row_slot: np.ndarray, column_slot: np.ndarray) -> int:
    """A row of the nucleus enters at its first slot, and its column leaves at the second."""
    (begin, end), pivots, lines, count = work.span, work.pivots, work.columns.lines, 0
    begin, end = np.int64(begin), np.int64(end)
    mirror = 2 * end - 1  # a first slot and its second add up to this
    for k in range(len(pivots.rows)):
        row_slot[pivots.rows[k]] = k if k < end else k + end - begin
        column_slot[pivots.columns[k]] = (
            k if k < begin else mirror - k if k < end else k + end - begin
        )
    for k in range(len(pivots.rows)):
        j = pivots.columns[k]
        for e in range(lines.starts[j], lines.starts[j + 1]):
            if row_slot[lines.places[e]] > column_slot[j]:
                count = _join(
                    work.links, count, column_slot[j], row_slot[lines.places[e]], lines.values[e]
                )
    for entry in work.entries[:used]:
        own, slot = mirror - column_slot[entry["column"]], np.int64(row_slot[entry["row"]])
        if slot > own:
            count = _join(work.links, count, own, slot, entry["value"] / pivots.values[own])
        elif slot < own:
            count = _join(work.links, count, mirror - own, mirror - slot, entry["value"])
        else:
            count = _join(work.links, count, own, mirror - own, -1.0)
    return count


@kernel
def _decompose(
    work: _Work, basic: np.ndarray, row_slot: np.ndarray, column_slot: np.ndarray
) -> int:
    """Returns how many links it has written, or why it has not."""
    used = _find_pivots(work, basic)
    if used == END:
        return _CROWDED
    return _SINGULAR if _mend(work, basic) else _link_slots(work, used, row_slot, column_slot)


@kernel
def _label(pivots: Pivots, forward: Triangle, backward: Triangle) -> None:
    """`backward` numbers the slots from the other end, and its `entry` comes in unturned."""
    last = len(forward.scale) - 1
    for k in range(len(pivots.rows)):
        i, j = pivots.rows[k], pivots.columns[k]
        slot = backward.entry[j]
        forward.scale[slot] = backward.scale[last - slot] = 1.0 / pivots.values[k]
        forward.exit[slot], backward.exit[last - forward.entry[i]] = j, i
        backward.entry[j] = last - slot


class Factoriser:
    """For one matrix, whose last columns are minus the identity."""

    def __init__(self, rows: Lines, columns: Lines) -> None:
        self._rows, self._columns = rows, columns
        self._work = self._new_work(2 * len(rows.places))

    def factorise(self, basic: np.ndarray) -> Factors:
        """If the basis is singular, `basic` is changed to one that is not."""
        row_slot = np.empty(len(self._rows.starts) - 1, np.uint32)
        column_slot = np.empty(len(basic), np.uint32)
        while (count := _decompose(self._work, basic, row_slot, column_slot)) < 0:
            if count == _CROWDED:
                self._work = self._new_work(2 * len(self._work.entries))
        source, target, values = (part[:count] for part in self._work.links)
        size = len(row_slot) + int(self._work.span[1] - self._work.span[0])
        ways = (source, target, row_slot), (size - 1 - target, size - 1 - source, column_slot)
        factors = Factors(
            *(
                Triangle(
                    as_lines(a, b, values, size), np.ones(size), entry, np.full(size, END, "i4")
                )
                for a, b, entry in ways
            )
        )
        _label(self._work.pivots, *factors)
        return factors

    def _new_work(self, room: int) -> _Work:
        rows, columns = (
            Side(lines, np.empty(n, bool), np.zeros(n, "i4"), np.empty(n, "i4"))
            for lines in (self._rows, self._columns)
            for n in [len(lines.starts) - 1]
        )
        height, width, links = len(rows.live), len(columns.live), room + len(self._rows.places)
        return _Work(
            rows,
            columns,
            Pivots(np.empty(height, "u4"), np.empty(height, "u4"), np.empty(height)),
            np.empty(room, ENTRY),
            Queue(np.empty(height + 1, "i4"), np.empty((room + width, 2), "i4")),
            np.empty(width + 1, "u4"),
            _Links(np.empty(links, "u4"), np.empty(links, "u4"), np.empty(links)),
            np.zeros(2, np.int64),
        )
