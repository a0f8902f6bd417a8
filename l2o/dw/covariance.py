"""The groups' part of the Newton matrix: the covariances of their vectors. Lower half only."""

import numpy as np

from l2o.dw.groups import LONG_RUN, ROWS, Groups, parts
from l2o.dw.newton import Newton, add_multiple, next_offset
from l2o.dw.shares import Space
from l2o.dw.wide import add_step, keep_offsets
from l2o.runtime.jit import inlined, kernel, routine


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
                next_offset(vectors[(i - 1) * size :], weights[i], total, mean, offset)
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


@routine
def _add_groups(groups: Groups, weights: np.ndarray, space: Space, newton: Newton) -> None:
    """Wide ones only leave their offsets."""
    for k in range(len(groups.starts) - 1):
        first, stop, size, vectors = parts(groups, k)
        rows = groups.rows[groups.starts[k, ROWS] : groups.starts[k + 1, ROWS]]
        if not size or rows[0] >= space.stop or rows[len(rows) - 1] < space.first:
            continue
        if size < len(rows):
            keep_offsets(groups, k, weights, space)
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
            add_step(groups, first, stop, space, newton)
            first = stop
