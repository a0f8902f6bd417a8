"""The groups' part of the Newton matrix: the covariances of their vectors. Lower half only."""

from typing import NamedTuple

import numpy as np

from l2o.dw.groups import COORDINATES, LONG_RUN, ROWS, Groups, parts
from l2o.dw.newton import Newton, add_multiple
from l2o.runtime.jit import inlined, routine


class Space(NamedTuple):
    """`own` takes a covariance in a group's coordinates, which `counting` numbers."""

    work: np.ndarray
    runs: np.ndarray  # the edges of the unbroken runs of a group's shared rows
    own: Newton
    counting: np.ndarray


def new_space(groups: Groups, rows: int) -> Space:
    sizes = np.diff(groups.starts, axis=0)
    most = int(sizes[:, COORDINATES][sizes[:, COORDINATES] < sizes[:, ROWS]].max(initial=0))
    own = Newton(np.empty((most, most)), np.empty((0, 2)), most, most)
    return Space(
        np.zeros((4, rows)), np.zeros(rows + 1, np.int64), own, np.arange(most, dtype=np.uint32)
    )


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
def _add_outer_products(
    rows: np.ndarray, runs: np.ndarray, work: np.ndarray, newton: Newton
) -> None:
    """Of rows 1 to 3 of `work`."""
    a, b, c, shared, dense = work[1], work[2], work[3], newton.shared, runs[len(runs) - 1]
    by_runs = dense >= 2 * LONG_RUN * (len(runs) - 1)
    for j in range(len(rows)):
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
    """Welford's update, which stays accurate when one weight dwarfs the rest.

    A group of n members gives n - 1 offsets, which are applied three at a time.
    """
    size, total, mean = len(rows), weights[0], space.work[0]
    runs = space.runs[: _find_runs(rows, newton.shared, space.runs)]
    for j in range(size):
        mean[j] = 0.0
    for batch in range(1, len(weights), 3):
        for i in range(batch, batch + 3):
            offset = space.work[1 + i - batch]
            if i >= len(weights):
                for j in range(size):
                    offset[j] = 0.0
                continue
            share = weights[i] / (total + weights[i])
            root, vector = np.sqrt(total * share), vectors[(i - 1) * size :]
            for j in range(size):
                offset[j] = root * (vector[j] - mean[j])
                mean[j] += share * (vector[j] - mean[j])
            total += weights[i]
        _add_outer_products(rows, runs, space.work, newton)


@routine
def _spread(groups: Groups, k: int, space: Space, newton: Newton) -> None:
    """Add the covariance in `space.own` to the group's rows, which are all shared ones."""
    first, stop = groups.starts[k, ROWS], groups.starts[k + 1, ROWS]
    rows, places, scales = groups.rows[first:stop], groups.places[first:], groups.scales[first:]
    runs = space.runs[: _find_runs(rows, newton.shared, space.runs)]
    own, line, filled = space.own.matrix, space.work[0], 0
    for j in range(len(rows)):
        place = places[j]
        for m in range(filled if j and place == places[j - 1] else 0, j + 1):
            line[m] = scales[m] * own[max(place, places[m]), min(place, places[m])]
        row, filled = newton.matrix[rows[j]], j + 1
        for r in range(len(runs) - 1):
            begin, end = runs[r], min(runs[r + 1], j + 1)
            if begin > j:
                break
            add_multiple(row[rows[begin] : rows[begin] + end - begin], scales[j], line[begin:])


@routine
def add_covariances(
    groups: Groups, weights: np.ndarray, turn: int, turns: int, space: Space, newton: Newton
) -> None:
    for k in range(turn, len(groups.starts) - 1, turns):
        first, stop, size, vectors = parts(groups, k)
        rows = groups.rows[groups.starts[k, ROWS] : groups.starts[k + 1, ROWS]]
        if size < len(rows):
            for j in range(size):
                for m in range(j + 1):
                    space.own.matrix[j, m] = 0.0
            _add_covariance(vectors, weights[first:stop], space.counting[:size], space, space.own)
            _spread(groups, k, space, newton)
        elif stop - first == 2 and size and rows[size - 1] < newton.shared:
            weight = weights[first] * weights[first + 1] / (weights[first] + weights[first + 1])
            unbroken = size >= 2 * LONG_RUN and rows[size - 1] - rows[0] == size - 1
            for j in range(size):
                row, scaled = newton.matrix[rows[j]], weight * vectors[j]
                if unbroken:
                    add_multiple(row[rows[0] : rows[j] + 1], scaled, vectors)
                for m in range(0 if unbroken else j + 1):
                    row[rows[m]] += scaled * vectors[m]
        else:
            _add_covariance(vectors, weights[first:stop], rows, space, newton)
