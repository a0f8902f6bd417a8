"""An interior-point method for the regularised master.

    maximise over y:   rhs . y - |y|^2 / (2 step) + sum over groups of min over i of (c_i - a_i . y)

Its dual puts weights x on each group's columns, summing to one. Eliminating them from the Newton
system leaves one dense matrix with a row per price, however many groups there are:

    I / step + sum over groups of the covariance of the a_i, weighted by x_i / z_i.
"""

from typing import NamedTuple

import numpy as np

from l2o.runtime.jit import inlined, kernel, routine


class Groups(NamedTuple):
    """Group k has the columns from `starts[k]` to `starts[k + 1]`, as rows of `vectors`.

    They are packed: they hold only the `sizes[k]` prices listed in `rows[k]`, the rest being zero.
    """

    starts: np.ndarray
    sizes: np.ndarray
    rows: np.ndarray
    vectors: np.ndarray
    costs: np.ndarray


@inlined
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inlined
def _add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@routine
def _subtract_product(
    groups: Groups, weights: np.ndarray, packed: np.ndarray, out: np.ndarray
) -> None:
    for k in range(len(groups.sizes)):
        size = groups.sizes[k]
        for j in range(size):
            packed[j] = 0.0
        for i in range(groups.starts[k] + 1, groups.starts[k + 1]):
            _add_multiple(packed[:size], weights[i], groups.vectors[i])
        for j in range(size):
            out[groups.rows[k, j]] -= packed[j]


@routine
def _add_covariances(
    groups: Groups, x: np.ndarray, z: np.ndarray, work: np.ndarray, matrix: np.ndarray
) -> None:
    """Welford's update, which stays accurate when one weight dwarfs the rest. Lower half only.

    A group of n columns gives n - 1 offsets, which are applied three at a time.
    """
    mean, a, b, c = work[0], work[1], work[2], work[3]
    for k in range(len(groups.starts) - 1):
        first, stop, size = groups.starts[k], groups.starts[k + 1], groups.sizes[k]
        rows, total = groups.rows[k], x[first] / z[first]
        for j in range(size):
            mean[j] = 0.0
        for batch in range(first + 1, stop, 3):
            for i in range(batch, batch + 3):
                offset, weight = work[1 + i - batch], x[i] / z[i] if i < stop else 0.0
                share, vector = weight / (total + weight), groups.vectors[min(i, stop - 1)]
                root = np.sqrt(total * share)
                for j in range(size):
                    offset[j] = root * (vector[j] - mean[j])
                    mean[j] += share * (vector[j] - mean[j])
                total += weight
            for j in range(size):
                row, aj, bj, cj = matrix[rows[j]], a[j], b[j], c[j]
                for m in range(j + 1):
                    row[rows[m]] += aj * a[m] + bj * b[m] + cj * c[m]


@routine
def _factorise(matrix: np.ndarray) -> None:
    """Cholesky, in place. A pivot lost to rounding freezes its price for this step."""
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = (matrix[i, j] - _dot(matrix[i, :j], matrix[j])) / matrix[j, j]
        pivot = matrix[i, i] - _dot(matrix[i, :i], matrix[i])
        matrix[i, i] = np.sqrt(pivot) if pivot > 1e-14 * matrix[i, i] else 1e64


@routine
def _direction(
    groups: Groups,
    factor: np.ndarray,
    x: np.ndarray,
    z: np.ndarray,
    residual: np.ndarray,
    dx: np.ndarray,
    dz: np.ndarray,
    dy: np.ndarray,
    packed: np.ndarray,
) -> float:
    """The Newton step. `dx` comes in as the wanted change of x z, over z. Returns its length."""
    for j in range(len(dy)):
        dy[j] = residual[j]
    for k in range(len(groups.sizes)):
        wanted = total = 0.0
        for i in range(groups.starts[k], groups.starts[k + 1]):
            wanted, total = wanted + dx[i], total + x[i] / z[i]
        for i in range(groups.starts[k], groups.starts[k + 1]):
            dz[i] = dx[i] - x[i] / z[i] * wanted / total
    _subtract_product(groups, dz, packed, dy)
    for j in range(len(dy)):
        dy[j] = (dy[j] - _dot(factor[j, :j], dy)) / factor[j, j]
    for j in range(len(dy) - 1, -1, -1):
        dy[j] /= factor[j, j]
        _add_multiple(dy[:j], -dy[j], factor[j])
    shrink = 0.0
    for k in range(len(groups.sizes)):
        size, wanted, total = groups.sizes[k], 0.0, 0.0
        for j in range(size):
            packed[j] = dy[groups.rows[k, j]]
        for i in range(groups.starts[k], groups.starts[k + 1]):
            dz[i] = 0.0 if i == groups.starts[k] else -_dot(packed[:size], groups.vectors[i])
            wanted, total = wanted + dx[i] - x[i] / z[i] * dz[i], total + x[i] / z[i]
        for i in range(groups.starts[k], groups.starts[k + 1]):
            dz[i] += wanted / total
            dx[i] -= x[i] / z[i] * dz[i]
            shrink = max(shrink, -dx[i] / x[i], -dz[i] / z[i])
    return 1.0 / max(shrink / 0.995, 1.0)


@routine
def _centre(groups: Groups, level: float, x: np.ndarray, z: np.ndarray) -> None:
    """A start at y = 0 with every x z near `level`."""
    for k in range(len(groups.sizes)):
        first, stop, least, total = groups.starts[k], groups.starts[k + 1], np.inf, 0.0
        for i in range(first, stop):
            least = min(least, groups.costs[i])
        for i in range(first, stop):
            z[i] = groups.costs[i] - least + level * (stop - first)
            total += 1.0 / z[i]
        for i in range(first, stop):
            x[i] = 1.0 / (z[i] * total)


@kernel
def maximise(
    groups: Groups,
    rhs: np.ndarray,
    step: np.ndarray,
    level: float,
    accuracy: float,
    floor: float,
    iterations: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Mehrotra's predictor-corrector. Each group's first vector is zero, and its least cost too.

    Stops when the duality gap is below `floor`, or `accuracy` times the gain. Returns y and x.
    """
    count, size = groups.vectors.shape
    by_column, by_price = np.zeros((4, count)), np.zeros((3, size))
    x, z, dx, dz = by_column[0], by_column[1], by_column[2], by_column[3]
    y, dy, residual = by_price[0], by_price[1], by_price[2]
    matrix, work = np.zeros((size, size)), np.zeros((4, size))
    _centre(groups, level, x, z)
    for j in range(size):
        residual[j] = rhs[j]
    _subtract_product(groups, x, work[0], residual)
    for _ in range(iterations):
        slack, gap, ceiling = _dot(x, z), 0.0, _dot(x, groups.costs)
        for j in range(size):
            gap += 0.5 * step[j] * residual[j] ** 2
            ceiling += 0.5 * step[j] * (residual[j] + y[j] / step[j]) ** 2
        if slack + gap <= max(accuracy * ceiling, floor):
            break
        for i in range(size):
            for j in range(size):
                matrix[i, j] = 1.0 / step[i] if i == j else 0.0
        _add_covariances(groups, x, z, work, matrix)
        _factorise(matrix)
        for i in range(count):
            dx[i] = -x[i]
        length, ahead = _direction(groups, matrix, x, z, residual, dx, dz, dy, work[0]), 0.0
        for i in range(count):
            ahead += (x[i] + length * dx[i]) * (z[i] + length * dz[i])
        target = (ahead / slack) ** 2 * slack / count
        for i in range(count):
            dx[i] = (target - length * dx[i] * dz[i]) / z[i] - x[i]
        length = _direction(groups, matrix, x, z, residual, dx, dz, dy, work[0])
        if not np.isfinite(_dot(dy, dy) + _dot(dx, dz)):
            break
        _add_multiple(x, length, dx)
        _add_multiple(z, length, dz)
        _add_multiple(y, length, dy)
        for j in range(size):
            residual[j] *= 1.0 - length
    return y, x
