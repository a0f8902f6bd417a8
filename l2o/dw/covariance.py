"""The groups' part of the Newton matrix: the covariances of their vectors. Lower half only.

A *wide* group has fewer coordinates than rows. In each step, each of its coordinates adds multiples
of one *line* to that step's rows. Lines are added eight at a time and step by step, which keeps the
rows in the cache. Threads take different rows.
"""

from typing import NamedTuple

import numpy as np

from l2o.dw.groups import COORDINATES, LONG_RUN, ROWS, VECTORS, Groups, parts
from l2o.dw.newton import BATCH, Batch, Newton, add_batch, add_multiple, new_batch
from l2o.runtime.jit import inlined, kernel, routine

_FEW_ROWS = 2  # that take a line, which is then added by itself


class Visits(NamedTuple):
    """Each wide group in each step that it meets: by step, and then by the group's first row.

    `entries` has where a visit begins in `Groups.rows`, and `ends` the row that its step ends at.
    """

    groups: np.ndarray
    entries: np.ndarray
    ends: np.ndarray


class Space(NamedTuple):
    """One thread's rows, from `first` up to `stop`, and its room to work."""

    first: int
    stop: int
    visits: Visits
    work: np.ndarray
    runs: np.ndarray  # the edges of the unbroken runs of a group's shared rows
    offsets: np.ndarray  # of wide groups, laid out as their vectors
    takers: np.ndarray  # by coordinate: how many rows of the visit at hand take it
    batch: Batch


def divide(groups: Groups, edges: np.ndarray, rows: int, hands: int) -> list[Space]:
    """Shares of about equal effort. Each step's rows begin at one of the `edges`."""
    starts, sizes = groups.starts[:, ROWS], np.diff(groups.starts, axis=0)
    wide = sizes[:, COORDINATES] < sizes[:, ROWS]
    visits = _visits(groups, np.flatnonzero(wide), edges)
    cuts = np.array([0, rows])
    if hands > 1:
        reach = np.arange(starts[-1]) - np.repeat(starts[:-1] - LONG_RUN, sizes[:, ROWS])
        effort = np.r_[0, np.bincount(groups.rows[: starts[-1]], reach, rows).cumsum()]
        nearest = np.abs(effort[edges] - effort[-1] * np.arange(1, hands)[:, None] / hands)
        cuts = np.r_[0, edges[nearest.argmin(axis=1)], rows]
    firsts = np.searchsorted(visits.ends, cuts, side="right").tolist()
    return [
        Space(
            int(cuts[k]),
            int(cuts[k + 1]),
            Visits(*(part[firsts[k] : firsts[k + 1]] for part in visits)),
            np.zeros((4, rows)),
            np.zeros(rows + 1, np.int64),
            np.empty(groups.starts[-1, VECTORS] if wide.any() else 0),
            np.zeros(rows, np.int64),
            new_batch(int(np.diff(edges).max()), rows),
        )
        for k in range(hands)
    ]


def _visits(groups: Groups, wide: np.ndarray, edges: np.ndarray) -> Visits:
    wide = wide[np.argsort(groups.rows[groups.starts[wide, ROWS]], kind="stable")]
    room = int((groups.starts[wide + 1, ROWS] - groups.starts[wide, ROWS]).sum())
    out = Visits(*np.empty((3, room), np.int64))
    count = _list_visits(groups, wide, edges[1:].repeat(np.diff(edges)), out)
    order = np.argsort(out.ends[:count], kind="stable")
    return Visits(*(part[order] for part in out))


@kernel
def _list_visits(groups: Groups, wide: np.ndarray, ends: np.ndarray, out: Visits) -> int:
    count = 0
    for k in wide:
        end = 0
        for entry in range(groups.starts[k, ROWS], groups.starts[k + 1, ROWS]):
            if groups.rows[entry] >= end:
                end = ends[groups.rows[entry]]
                out.groups[count], out.entries[count], out.ends[count] = k, entry, end
                count += 1
    return count


@inlined
def _find_runs(rows: np.ndarray, shared: int, runs: np.ndarray) -> int:
    """Returns how many edges they have."""
    count = runs[0] = 0
    for j in range(len(rows)):
        if rows[j] < shared:
            count += j == 0 or rows[j] != rows[j - 1] + 1
            runs[count] = j + 1
    return count + 1


@inlined
def _next_offset(
    vector: np.ndarray, weight: float, total: float, mean: np.ndarray, offset: np.ndarray
) -> None:
    """Welford's update, which stays accurate when one weight dwarfs the rest.

    A group of n members gives n - 1 offsets, whose outer products add up to its covariance.
    """
    share = weight / (total + weight)
    root = np.sqrt(total * share)
    for j in range(len(mean)):
        offset[j] = root * (vector[j] - mean[j])
        mean[j] += share * (vector[j] - mean[j])


@inlined
def _add_outer_products(rows: np.ndarray, runs: np.ndarray, space: Space, newton: Newton) -> None:
    """Of rows 1 to 3 of `work`."""
    a, b, c = space.work[1], space.work[2], space.work[3]
    shared, dense = newton.shared, runs[len(runs) - 1]
    by_runs = dense >= 2 * LONG_RUN * (len(runs) - 1)
    for j in range(len(rows)):
        if not space.first <= rows[j] < space.stop:
            continue
        row, aj, bj, cj = newton.matrix[rows[j]], a[j], b[j], c[j]
        for r in range(len(runs) - 1 if by_runs else 0):
            begin, end = runs[r], min(runs[r + 1], j + 1)
            if begin > j:
                break
            target, am, bm, cm = row[rows[begin] :], a[begin:], b[begin:], c[begin:]
            for m in range(end - begin):
                target[m] += aj * am[m] + bj * bm[m] + cj * cm[m]
        for m in range(0 if by_runs else min(j + 1, dense)):
            row[rows[m]] += aj * a[m] + bj * b[m] + cj * c[m]
        if j >= dense:
            for m in range(dense, j + 1):
                newton.chain[rows[j] - shared, rows[j] - rows[m]] += (
                    aj * a[m] + bj * b[m] + cj * c[m]
                )


@routine
def _add_covariance(
    vectors: np.ndarray, weights: np.ndarray, rows: np.ndarray, space: Space, newton: Newton
) -> None:
    """Of a group that is not wide, three offsets at a time."""
    size, total, mean = len(rows), weights[0], space.work[0, : len(rows)]
    runs = space.runs[: _find_runs(rows, newton.shared, space.runs)]
    for j in range(size):
        mean[j] = 0.0
    for batch in range(1, len(weights), 3):
        for i in range(batch, batch + 3):
            offset = space.work[1 + i - batch]
            if i < len(weights):
                _next_offset(vectors[(i - 1) * size :], weights[i], total, mean, offset)
                total += weights[i]
            else:
                for j in range(size):
                    offset[j] = 0.0
        _add_outer_products(rows, runs, space, newton)


@inlined
def _add_pair(
    vector: np.ndarray, weight: float, rows: np.ndarray, space: Space, newton: Newton
) -> None:
    """Of a group of two, with shared rows only."""
    size = len(rows)
    unbroken = size >= 2 * LONG_RUN and rows[size - 1] - rows[0] == size - 1
    for j in range(size):
        if space.first <= rows[j] < space.stop:
            row, scaled = newton.matrix[rows[j]], weight * vector[j]
            if unbroken:
                add_multiple(row[rows[0] : rows[j] + 1], scaled, vector)
            for m in range(0 if unbroken else j + 1):
                row[rows[m]] += scaled * vector[m]


@inlined
def _keep_offsets(groups: Groups, k: int, weights: np.ndarray, space: Space) -> None:
    first, stop, size, vectors = parts(groups, k)
    mean, total = space.work[0, :size], weights[first]
    for j in range(size):
        mean[j] = 0.0
    for i in range(stop - first - 1):
        offset = space.offsets[groups.starts[k, VECTORS] + i * size :]
        _next_offset(vectors[i * size :], weights[first + 1 + i], total, mean, offset)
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


@routine
def _add_step(groups: Groups, first: int, stop: int, space: Space, newton: Newton) -> None:
    """The visits from `first` up to `stop`, which are all those of a step."""
    visits, batch, takers, covariance = space.visits, space.batch, space.takers, space.work[0]
    end, count, left = visits.ends[first], 0, 0
    top = end
    for visit in range(first, stop):
        top = min(top, groups.rows[visits.entries[visit]])
    for visit in range(first, stop):
        k = visits.groups[visit]
        begin, finish = groups.starts[k, ROWS], groups.starts[k + 1, ROWS]
        rows, places = groups.rows[begin:finish], groups.places[begin:]
        scales, here = groups.scales[begin:], visits.entries[visit] - begin
        after = here
        while after < len(rows) and rows[after] < end:
            takers[places[after]] += 1
            after += 1
        for j in range(here, after):
            place, taken = places[j], takers[places[j]]
            takers[place] = 0
            if not (taken and _covary(groups, k, place, space, covariance)):
                continue
            if taken <= _FEW_ROWS:
                for i in range(j, after):
                    row, scale = newton.matrix[rows[i]], scales[i]
                    for m in range(i + 1 if places[i] == place else 0):
                        row[rows[m]] += scale * scales[m] * covariance[places[m]]
                continue
            left = left if count else rows[0]
            line, blank = batch.lines[count], batch.lines[count, left:end]
            for m in range(len(blank)):
                blank[m] = 0.0
            for m in range(after):
                line[rows[m]] = scales[m] * covariance[places[m]]
            for i in range(end - top):
                batch.factors[i, count] = 0.0
            for i in range(j, after):
                batch.factors[rows[i] - top, count] = scales[i] if places[i] == place else 0.0
            count += 1
            if count == BATCH:
                add_batch(batch, count, left, top, end, newton)
                count = 0
    if count:
        add_batch(batch, count, left, top, end, newton)


@routine
def _add_groups(groups: Groups, weights: np.ndarray, space: Space, newton: Newton) -> None:
    """Wide ones only leave their offsets."""
    for k in range(len(groups.starts) - 1):
        first, stop, size, vectors = parts(groups, k)
        rows = groups.rows[groups.starts[k, ROWS] : groups.starts[k + 1, ROWS]]
        if not size or rows[0] >= space.stop or rows[len(rows) - 1] < space.first:
            continue
        if size < len(rows):
            _keep_offsets(groups, k, weights, space)
        elif stop - first == 2 and rows[size - 1] < newton.shared:
            weight = weights[first] * weights[first + 1] / (weights[first] + weights[first + 1])
            _add_pair(vectors, weight, rows, space, newton)
        else:
            _add_covariance(vectors, weights[first:stop], rows, space, newton)


@kernel
def assemble(groups: Groups, weights: np.ndarray, space: Space, newton: Newton) -> None:
    """Write one share of the rows."""
    for i in range(space.first, space.stop):
        row = newton.matrix[i, max(i - newton.width, 0) if i < newton.shared else 0 : i + 1]
        for j in range(len(row)):
            row[j] = 0.0
        if i >= newton.shared:
            newton.chain[i - newton.shared, 0] = newton.chain[i - newton.shared, 1] = 0.0
    _add_groups(groups, weights, space, newton)
    ends, first = space.visits.ends, 0
    for stop in range(1, len(ends) + 1):
        if stop == len(ends) or ends[stop] != ends[first]:
            _add_step(groups, first, stop, space, newton)
            first = stop
