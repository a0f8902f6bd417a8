"""The covariances of *wide* groups, which have fewer coordinates than rows.

In each step, each coordinate adds multiples of one *line* to that step's rows. Lines are added
eight at a time and step by step, which keeps the rows in the cache.
"""

from typing import NamedTuple

import numpy as np

from l2o.dw.groups import ROWS, VECTORS, Groups, parts
from l2o.dw.newton import BATCH, Batch, Newton, add_batch, add_multiple, next_offset
from l2o.dw.shares import Space
from l2o.runtime.jit import inlined, routine

_FEW_ROWS = 2  # that take a line, which is then added by itself


class _Entries(NamedTuple):
    """A group's entries up to the end of a step. That step's own begin at `here`."""

    rows: np.ndarray
    places: np.ndarray
    scales: np.ndarray
    here: int


@inlined
def keep_offsets(groups: Groups, k: int, weights: np.ndarray, space: Space) -> None:
    first, stop, size, vectors = parts(groups, k)
    mean, total = space.work[0, :size], weights[first]
    for j in range(size):
        mean[j] = 0.0
    for i in range(stop - first - 1):
        offset = space.offsets[groups.starts[k, VECTORS] + i * size :]
        next_offset(vectors[i * size :], weights[first + 1 + i], total, mean, offset)
        total += weights[first + 1 + i]


@inlined
def _covary(groups: Groups, k: int, place: int, space: Space, out: np.ndarray) -> bool:
    """One coordinate's covariance with each. Returns whether it varies at all."""
    first, stop, size, _ = parts(groups, k)
    for j in range(size):
        out[j] = 0.0
    for i in range(stop - first - 1):
        offset = space.offsets[groups.starts[k, VECTORS] + i * size :]
        add_multiple(out[:size], offset[place], offset)
    return out[place] != 0.0


@inlined
def _entries(groups: Groups, visit: int, space: Space) -> _Entries:
    """Also counts the takers of each coordinate."""
    k, first = space.visits.groups[visit], space.visits.entries[visit]
    begin, stop = groups.starts[k, ROWS], first
    while stop < groups.starts[k + 1, ROWS] and groups.rows[stop] < space.visits.ends[visit]:
        space.takers[groups.places[stop]] += 1
        stop += 1
    return _Entries(
        groups.rows[begin:stop], groups.places[begin:stop], groups.scales[begin:stop], first - begin
    )


@inlined
def _add_line(entries: _Entries, first: int, covariance: np.ndarray, newton: Newton) -> None:
    """Of the coordinate whose first taker is this entry."""
    rows, places, scales, _ = entries
    for i in range(first, len(rows)):
        row, scale = newton.matrix[rows[i]], scales[i]
        for m in range(i + 1 if places[i] == places[first] else 0):
            row[rows[m]] += scale * scales[m] * covariance[places[m]]


@inlined
def _write_line(entries: _Entries, covariance: np.ndarray, line: np.ndarray, left: int) -> None:
    blank = line[left:]
    for m in range(len(blank)):
        blank[m] = 0.0
    for m in range(len(entries.rows)):
        line[entries.rows[m]] = entries.scales[m] * covariance[entries.places[m]]


@inlined
def _write_factors(
    entries: _Entries, first: int, top: int, end: int, batch: Batch, line: int
) -> None:
    rows, places, scales, _ = entries
    for i in range(end - top):
        batch.factors[i, line] = 0.0
    for i in range(first, len(rows)):
        batch.factors[rows[i] - top, line] = scales[i] if places[i] == places[first] else 0.0


@routine
def add_step(groups: Groups, first: int, stop: int, space: Space, newton: Newton) -> None:
    """The visits from `first` up to `stop`, which are all those of a step."""
    visits, batch, takers, covariance = space.visits, space.batch, space.takers, space.work[0]
    end, count, left = visits.ends[first], 0, 0
    top = end
    for visit in range(first, stop):
        top = min(top, groups.rows[visits.entries[visit]])
    for visit in range(first, stop):
        entries = _entries(groups, visit, space)
        for j in range(entries.here, len(entries.rows)):
            place = entries.places[j]
            taken, takers[place] = takers[place], 0
            if not (taken and _covary(groups, visits.groups[visit], place, space, covariance)):
                continue
            if taken <= _FEW_ROWS:
                _add_line(entries, j, covariance, newton)
                continue
            left = left if count else entries.rows[0]
            _write_line(entries, covariance, batch.lines[count, :end], left)
            _write_factors(entries, j, top, end, batch, count)
            count += 1
            if count == BATCH:
                add_batch(batch, count, left, top, end, newton)
                count = 0
    if count:
        add_batch(batch, count, left, top, end, newton)
