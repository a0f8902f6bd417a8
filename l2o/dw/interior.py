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

from l2o.dw.covariance import assemble
from l2o.dw.groups import MEMBERS, ROWS, Groups, gather, parts, subtract
from l2o.dw.metric import Metric
from l2o.dw.newton import Newton, add_multiple, dot, factorise, solve
from l2o.dw.shares import divide
from l2o.runtime.clock import Clock
from l2o.runtime.crew import hands, share
from l2o.runtime.jit import inlined, kernel, routine

_ITERATIONS = 40
_INSIDE = 0.995  # of the way to a boundary
_OVERSTEPPED = 0.01  # the share of the groups that a step may pass,
_WARIER = 0.3  # and a factor on it after each step that gains nothing
_BEARABLE = 1.0  # of the duality gap: what raising their z may add to it
_KEPT = 0.08  # of its x and its z, by a member that is stepped over
_RUNG, _RUNGS = 0.88, 64  # step lengths are chosen among the powers of this
_EFFORT = 3e5  # products that are worth waking a helper for
_RIDGES = (0.0, 1e-13, 1e-11, 1e-9, 1e-6)  # tried in turn when rounding loses a pivot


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
    blocking: np.ndarray  # how many groups each rung is the first to fit


@routine
def _subtract_product(groups: Groups, weights: np.ndarray, point: Point, out: np.ndarray) -> None:
    for k in range(len(groups.starts) - 1):
        subtract(groups, k, weights, point.work, out)


@kernel
def _add_metric(metric: Metric, ridge: float, newton: Newton) -> None:
    for k in range(len(metric.rows)):
        if metric.rows[k] >= newton.shared:
            newton.chain[metric.rows[k] - newton.shared, 0] += metric.values[k]
        elif metric.columns[k] <= metric.rows[k]:
            newton.matrix[metric.rows[k], metric.columns[k]] += metric.values[k]
    for i in range(newton.shared):
        newton.matrix[i, i] *= 1.0 + ridge


@inlined
def _shrinkage(values: np.ndarray, change: np.ndarray, first: int, stop: int) -> float:
    """The largest share of a value that a whole step takes away."""
    most = 0.0
    for i in range(first, stop):
        most = max(most, -change[i] / values[i])
    return most


@routine
def _length(groups: Groups, point: Point, overstepped: float, bearable: float) -> float:
    """The longest step that passes a boundary in no more than this many groups.

    A group whose z would have to be raised by more than is `bearable` counts for more.
    """
    worst, blocking = 1.0, point.blocking
    for rung in range(_RUNGS):
        blocking[rung] = 0.0
    for k in range(len(groups.starts) - 1):
        first, stop = groups.starts[k, MEMBERS], groups.starts[k + 1, MEMBERS]
        of_x = _shrinkage(point.x, point.dx, first, stop)
        excess = max(of_x, _shrinkage(point.z, point.dz, first, stop)) / _INSIDE
        if excess > 1.0:
            worst, weight = max(worst, excess), 1.0
            for i in range(first, stop):
                weight = max(weight, -(point.z[i] + point.dz[i]) / bearable)
            blocking[int(min(1.0 - np.log(excess) / np.log(_RUNG), _RUNGS - 1))] += weight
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
        first, stop = groups.starts[k, MEMBERS], groups.starts[k + 1, MEMBERS]
        own, lift, shrinkage = length, 0.0, _shrinkage(x, dx, first, stop)
        if length * shrinkage > 1.0001 * _INSIDE:
            own = (1.0 - _KEPT) / shrinkage
            for i in range(first, stop):
                point.ratio[i] = (own - length) * dx[i]
            subtract(groups, k, point.ratio, point.work, residual)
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
    _subtract_product(groups, dz, point, dy)
    solve(newton, dy)
    for k in range(len(groups.starts) - 1):
        (first, stop, size, vectors), wanted, total = parts(groups, k), 0.0, 0.0
        gather(groups, k, size, dy, work)
        for i in range(first, stop):
            dz[i] = 0.0 if i == first else -dot(work[:size], vectors[(i - first - 1) * size :])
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
    _subtract_product(groups, x, point, point.residual)
    return _progress(groups, metric, point)


@kernel
def _step(
    groups: Groups,
    metric: Metric,
    newton: Newton,
    point: Point,
    overstepped: float,
    bearable: float,
) -> tuple[float, float, float]:
    """Mehrotra's predictor and corrector. If they fail, no gap is left that could be closed."""
    x, z, dx, dz, dy = point.x, point.z, point.dx, point.dz, point.dy
    for i in range(len(x)):
        dx[i] = -x[i]
    _direction(groups, newton, point)
    length, slack, ahead = _length(groups, point, overstepped, bearable), dot(x, z), 0.0
    for i in range(len(x)):
        ahead += max(x[i] + length * dx[i], 0.0) * max(z[i] + length * dz[i], 0.0)
    target = (ahead / slack) ** 2 * slack / max(len(x), 1) if slack > 0.0 else 0.0
    for i in range(len(x)):
        dx[i] = (target - length * dx[i] * dz[i]) / z[i] - x[i]
    _direction(groups, newton, point)
    if not np.isfinite(dot(dy, dy) + dot(dx, dz)):
        return 0.0, 0.0, 0.0
    _advance(groups, point, _length(groups, point, overstepped, bearable))
    return _progress(groups, metric, point)


def _effort(groups: Groups) -> float:
    """About how many products the covariances take."""
    rows = np.diff(groups.starts[:, ROWS])
    return float(rows @ rows)


def maximise(
    groups: Groups,
    rhs: np.ndarray,
    metric: Metric,
    newton: Newton,
    edges: np.ndarray,
    level: float,
    accuracy: float,
    floor: float,
    clock: Clock,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns y and x, once the duality gap is below `floor` or `accuracy` times the gain.

    Each step's shared rows begin at one of the `edges`.
    """
    (x, z, dx, dz, ratio), (y, dy) = np.zeros((5, len(groups.costs))), np.zeros((2, len(rhs)))
    shares = divide(groups, edges, len(rhs), hands(_effort(groups) / _EFFORT))
    work = np.zeros(len(rhs))
    point = Point(x, z, dx, dz, ratio, y, dy, rhs.copy(), work, np.zeros(_RUNGS))
    overstepped = _OVERSTEPPED * len(groups.starts)
    slack, gap, ceiling = _begin(groups, metric, level, point)
    for _ in range(_ITERATIONS):
        if slack + gap <= max(accuracy * ceiling, floor) or clock.expired:
            break
        np.divide(x, z, out=ratio)
        for ridge in _RIDGES:
            share(lambda space: assemble(groups, ratio, space, newton), shares)
            _add_metric(metric, ridge, newton)
            if factorise(newton):
                break
        else:
            break
        before = slack + gap
        bearable = _BEARABLE * before / max(overstepped, 1.0)
        slack, gap, ceiling = _step(groups, metric, newton, point, overstepped, bearable)
        overstepped *= _WARIER if slack + gap > before else 1.0
    return point.y, point.x
