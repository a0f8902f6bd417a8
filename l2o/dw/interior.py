"""An interior-point method for the regularised master.

    maximise over y:   rhs . y - y Q y / 2 + sum over groups of min over i of (c_i - a_i . y)

Its dual puts weights x on each group's members, summing to one. Eliminating them from the Newton
system leaves one matrix with a row per price, however many groups there are:

    Q + sum over groups of the covariance of the a_i, weighted by x_i / z_i.

`newton` holds and factorises it.

Among thousands of groups, a few would cut every step short. They are stepped over instead. Such a
group takes a shorter step of its own in x, which only adds to the residual, and raises all its z
together, which its own multiplier allows.
"""

from typing import NamedTuple

import numpy as np

from l2o.dw.groups import LONG_RUN, MEMBERS, ROWS, VECTORS, Groups
from l2o.dw.newton import Newton, add_multiple, dot, factorise, solve
from l2o.runtime.clock import Clock
from l2o.runtime.jit import inlined, kernel, routine

_ITERATIONS = 40
_INSIDE = 0.995  # of the way to a boundary
_OVERSTEPPED = 0.01  # the share of the groups that a step may pass,
_WARIER = 0.3  # and a factor on it after each step that gains nothing
_KEPT = 0.08  # of its x and its z, by a member that is stepped over
_RUNG, _RUNGS = 0.88, 64  # step lengths are chosen among the powers of this
_RIDGES = (0.0, 1e-13, 1e-11, 1e-9, 1e-6)  # tried in turn when rounding loses a pivot


class Metric(NamedTuple):
    """Q and its inverse, which are block diagonal and so have their entries in the same places."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    inverse: np.ndarray


class Point(NamedTuple):
    """`residual` is the part of the gradient that y does not yet answer."""

    x: np.ndarray
    z: np.ndarray
    dx: np.ndarray
    dz: np.ndarray
    ratio: np.ndarray  # x / z
    y: np.ndarray
    dy: np.ndarray
    residual: np.ndarray
    work: np.ndarray
    runs: np.ndarray
    blocking: np.ndarray  # how many groups each rung is the first to fit


@inlined
def _parts(groups: Groups, k: int) -> tuple[int, int, np.ndarray, np.ndarray]:
    """A group's first member and its end, its rows, and its vectors from the second member's on."""
    here, after = groups.starts[k], groups.starts[k + 1]
    return (
        here[MEMBERS],
        after[MEMBERS],
        groups.rows[here[ROWS] : after[ROWS]],
        groups.vectors[here[VECTORS] :],
    )


@routine
def _subtract_product(groups: Groups, weights: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(groups.starts) - 1):
        first, stop, rows, vectors = _parts(groups, k)
        for i in range(stop - first - 1):
            weight, vector = weights[first + 1 + i], vectors[i * len(rows) :]
            for j in range(len(rows)):
                out[rows[j]] -= weight * vector[j]


@inlined
def _add_outer_products(
    rows: np.ndarray, runs: np.ndarray, work: np.ndarray, newton: Newton
) -> None:
    """Of rows 1 to 3 of `work`. `runs` has the edges of the unbroken runs of shared rows."""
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
def _add_covariances(groups: Groups, point: Point, newton: Newton) -> None:
    """Welford's update, which stays accurate when one weight dwarfs the rest. Lower half only.

    A group of n members gives n - 1 offsets, which are applied three at a time.
    """
    ratio, work, runs, mean = point.ratio, point.work, point.runs, point.work[0]
    for i in range(len(ratio)):
        ratio[i] = point.x[i] / point.z[i]
    for k in range(len(groups.starts) - 1):
        first, stop, rows, vectors = _parts(groups, k)
        size, total, count = len(rows), ratio[first], 0
        if stop - first == 2 and 0 < size < 2 * LONG_RUN and rows[size - 1] < newton.shared:
            weight = total * ratio[first + 1] / (total + ratio[first + 1])
            for j in range(size):
                row, scaled = newton.matrix[rows[j]], weight * vectors[j]
                for m in range(j + 1):
                    row[rows[m]] += scaled * vectors[m]
            continue
        runs[0] = 0
        for j in range(size):
            mean[j] = 0.0
            if rows[j] < newton.shared:
                count += j == 0 or rows[j] != rows[j - 1] + 1
                runs[count] = j + 1
        for batch in range(first + 1, stop, 3):
            for i in range(batch, batch + 3):
                offset = work[1 + i - batch]
                if i >= stop:
                    for j in range(size):
                        offset[j] = 0.0
                    continue
                weight = ratio[i]
                share = weight / (total + weight)
                root, vector = (
                    np.sqrt(total * share),
                    vectors[(i - first - 1) * size :],
                )
                for j in range(size):
                    offset[j] = root * (vector[j] - mean[j])
                    mean[j] += share * (vector[j] - mean[j])
                total += weight
            _add_outer_products(rows, runs[: count + 1], work, newton)


@kernel
def _assemble(groups: Groups, metric: Metric, point: Point, ridge: float, newton: Newton) -> None:
    matrix, chain, shared = newton.matrix, newton.chain, newton.shared
    for i in range(len(matrix)):
        row = matrix[i, max(i - newton.width, 0) if i < shared else 0 : i + 1]
        for j in range(len(row)):
            row[j] = 0.0
    for i in range(len(chain)):
        chain[i, 0] = chain[i, 1] = 0.0
    for k in range(len(metric.rows)):
        if metric.rows[k] >= shared:
            chain[metric.rows[k] - shared, 0] = metric.values[k]
        elif metric.columns[k] <= metric.rows[k]:
            matrix[metric.rows[k], metric.columns[k]] = metric.values[k]
    _add_covariances(groups, point, newton)
    for i in range(shared):
        matrix[i, i] *= 1.0 + ridge


@inlined
def _shrinkage(values: np.ndarray, change: np.ndarray, first: int, stop: int) -> float:
    """The largest share of a value that a whole step takes away."""
    most = 0.0
    for i in range(first, stop):
        most = max(most, -change[i] / values[i])
    return most


@routine
def _length(groups: Groups, point: Point, overstepped: int) -> float:
    """The longest step that passes a boundary in no more than this many groups."""
    worst, blocking = 1.0, point.blocking
    for rung in range(_RUNGS):
        blocking[rung] = 0
    for k in range(len(groups.starts) - 1):
        first, stop = groups.starts[k, MEMBERS], groups.starts[k + 1, MEMBERS]
        of_x = _shrinkage(point.x, point.dx, first, stop)
        excess = max(of_x, _shrinkage(point.z, point.dz, first, stop)) / _INSIDE
        if excess > 1.0:
            worst = max(worst, excess)
            blocking[int(min(1.0 - np.log(excess) / np.log(_RUNG), _RUNGS - 1))] += 1
    rung = _RUNGS - 1
    while rung and blocking[rung] <= overstepped:
        overstepped, rung = overstepped - blocking[rung], rung - 1
    return 1.0 / worst if rung == _RUNGS - 1 else max(1.0 / worst, _RUNG**rung)


@routine
def _advance(groups: Groups, point: Point, length: float) -> None:
    x, z, dx, dz, residual = point.x, point.z, point.dx, point.dz, point.residual
    for j in range(len(residual)):
        residual[j] *= 1.0 - length
    add_multiple(point.y, length, point.dy)
    for k in range(len(groups.starts) - 1):
        first, stop, rows, vectors = _parts(groups, k)
        own, lift, shrinkage = length, 0.0, _shrinkage(x, dx, first, stop)
        if length * shrinkage > 1.0001 * _INSIDE:
            own = (1.0 - _KEPT) / shrinkage
            for i in range(stop - first - 1):
                for j in range(len(rows)):
                    undone = (length - own) * dx[first + 1 + i]
                    residual[rows[j]] += undone * vectors[i * len(rows) + j]
        if length * _shrinkage(z, dz, first, stop) > 1.0001 * _INSIDE:
            for i in range(first, stop):
                lift = max(lift, (_KEPT - 1.0) * z[i] - length * dz[i])
        for i in range(first, stop):
            x[i], z[i] = x[i] + own * dx[i], z[i] + length * dz[i] + lift


@routine
def _direction(groups: Groups, newton: Newton, point: Point) -> None:
    """The Newton step. `dx` comes in as the wanted change of x z, over z."""
    dx, dz, ratio, dy, work = point.dx, point.dz, point.ratio, point.dy, point.work
    for j in range(len(dy)):
        dy[j] = point.residual[j]
    for k in range(len(groups.starts) - 1):
        first, stop, wanted, total = (
            groups.starts[k, MEMBERS],
            groups.starts[k + 1, MEMBERS],
            0.0,
            0.0,
        )
        for i in range(first, stop):
            wanted, total = wanted + dx[i], total + ratio[i]
        wanted /= total
        for i in range(first, stop):
            dz[i] = dx[i] - ratio[i] * wanted
    _subtract_product(groups, dz, dy)
    solve(newton, dy)
    packed = work[0]
    for k in range(len(groups.starts) - 1):
        first, stop, rows, vectors = _parts(groups, k)
        size, wanted, total = len(rows), 0.0, 0.0
        for j in range(size):
            packed[j] = dy[rows[j]]
        for i in range(first, stop):
            dz[i] = 0.0 if i == first else -dot(packed[:size], vectors[(i - first - 1) * size :])
            wanted, total = wanted + dx[i] - ratio[i] * dz[i], total + ratio[i]
        wanted /= total
        for i in range(first, stop):
            dz[i] += wanted
    for i in range(len(dx)):
        dx[i] -= ratio[i] * dz[i]


@routine
def _progress(groups: Groups, metric: Metric, point: Point) -> tuple[float, float, float]:
    """The complementarity, the rest of the duality gap, and the most that the objective can be."""
    y, residual, gap, moved = point.y, point.residual, 0.0, 0.0
    for k in range(len(metric.rows)):
        i, j = metric.rows[k], metric.columns[k]
        gap += 0.5 * metric.inverse[k] * residual[i] * residual[j]
        moved += 0.5 * metric.values[k] * y[i] * y[j]
    return dot(point.x, point.z), gap, dot(point.x, groups.costs) + gap + moved + dot(y, residual)


@kernel
def _begin(
    groups: Groups, metric: Metric, level: float, point: Point
) -> tuple[float, float, float]:
    """A start at y = 0 with every x z near `level`."""
    x, z = point.x, point.z
    for k in range(len(groups.starts) - 1):
        first, stop, total = groups.starts[k, MEMBERS], groups.starts[k + 1, MEMBERS], 0.0
        for i in range(first, stop):
            z[i] = groups.costs[i] + level * (stop - first)
            total += 1.0 / z[i]
        for i in range(first, stop):
            x[i] = 1.0 / (z[i] * total)
    _subtract_product(groups, x, point.residual)
    return _progress(groups, metric, point)


@kernel
def _step(
    groups: Groups, metric: Metric, newton: Newton, point: Point, overstepped: int
) -> tuple[float, float, float]:
    """Mehrotra's predictor and corrector. If they fail, no gap is left that could be closed."""
    x, z, dx, dz, dy = point.x, point.z, point.dx, point.dz, point.dy
    for i in range(len(x)):
        dx[i] = -x[i]
    _direction(groups, newton, point)
    length, slack, ahead = _length(groups, point, overstepped), dot(x, z), 0.0
    for i in range(len(x)):
        ahead += max(x[i] + length * dx[i], 0.0) * max(z[i] + length * dz[i], 0.0)
    target = (ahead / slack) ** 2 * slack / max(len(x), 1) if slack > 0.0 else 0.0
    for i in range(len(x)):
        dx[i] = (target - length * dx[i] * dz[i]) / z[i] - x[i]
    _direction(groups, newton, point)
    if not np.isfinite(dot(dy, dy) + dot(dx, dz)):
        return 0.0, 0.0, 0.0
    _advance(groups, point, _length(groups, point, overstepped))
    return _progress(groups, metric, point)


def maximise(
    groups: Groups,
    rhs: np.ndarray,
    metric: Metric,
    newton: Newton,
    level: float,
    accuracy: float,
    floor: float,
    clock: Clock,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns y and x, once the duality gap is below `floor` or `accuracy` times the gain."""
    (x, z, dx, dz, ratio), (y, dy) = np.zeros((5, len(groups.costs))), np.zeros((2, len(rhs)))
    work, runs = np.zeros((4, len(rhs))), np.zeros(len(rhs) + 1, np.int64)
    point = Point(x, z, dx, dz, ratio, y, dy, rhs.copy(), work, runs, np.zeros(_RUNGS, np.int64))
    overstepped = _OVERSTEPPED * len(groups.starts)
    slack, gap, ceiling = _begin(groups, metric, level, point)
    for _ in range(_ITERATIONS):
        if slack + gap <= max(accuracy * ceiling, floor) or clock.expired:
            break
        for ridge in _RIDGES:
            _assemble(groups, metric, point, ridge, newton)
            if factorise(newton):
                break
        else:
            break
        before = slack + gap
        slack, gap, ceiling = _step(groups, metric, newton, point, int(overstepped))
        overstepped *= _WARIER if slack + gap > before else 1.0
    return point.y, point.x
