"""The master's Newton matrix, and its Cholesky factors by LAPACK.

Two kinds of structure keep it cheap. The rows that units share are in order of time, and no group
spans many steps, so over a long horizon they form a band. And a store's rows, which come last, meet
only their neighbours: they are a tridiagonal *chain*, and are eliminated first.
"""

from typing import NamedTuple

import numpy as np

from l2o.runtime.jit import inlined, kernel, routine
from l2o.runtime.lapack import lapack

_NARROW = 0.4  # of the rows: a band wider than this is factorised as a full matrix
BATCH = 8
_COLUMNS = 384  # of a batch, which fit the fastest cache


class Newton(NamedTuple):
    """`matrix` has every row, and a column for each of the first `shared`. Only its lower half is
    used, within `width` of the diagonal. `chain` has the others' diagonal, and the entry to its
    left.
    """

    matrix: np.ndarray
    chain: np.ndarray
    shared: int
    width: int


def new_newton(rows: int, shared: int, width: int) -> Newton:
    banded = rows == shared and width < _NARROW * shared
    return Newton(
        np.empty((rows, shared)), np.empty((rows - shared, 2)), shared, width if banded else shared
    )


class Batch(NamedTuple):
    """Lines as long as a row of the matrix, and for some rows in a row, a factor on each line."""

    lines: np.ndarray
    factors: np.ndarray


def new_batch(rows: int, width: int) -> Batch:
    return Batch(np.zeros((BATCH, width)), np.zeros((rows, BATCH)))


@routine
def add_batch(batch: Batch, count: int, left: int, top: int, end: int, newton: Newton) -> None:
    """Add `count` lines to the rows from `top` up to `end`, from column `left` to the diagonal."""
    lines, matrix = batch.lines, newton.matrix
    for i in range(end - top):
        for b in range(count, BATCH):
            batch.factors[i, b] = 0.0
    for begin in range(left, end, _COLUMNS):
        for i in range(top, end):
            f, row = batch.factors[i - top], matrix[i]
            factors = f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7]
            for m in range(np.uint64(begin), np.uint64(min(begin + _COLUMNS, i + 1))):
                total = row[m]
                for b in range(BATCH):
                    total += factors[b] * lines[b, m]
                row[m] = total


@inlined
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inlined
def add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inlined
def next_offset(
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
def _solve_chain(chain: np.ndarray, x: np.ndarray) -> None:
    """`chain` holds the pivots, and the multipliers to their left."""
    for i in range(1, len(chain)):
        x[i] -= chain[i, 1] * x[i - 1]
    for i in range(len(chain) - 1, -1, -1):
        x[i] = x[i] / chain[i, 0] - (chain[i + 1, 1] * x[i + 1] if i + 1 < len(chain) else 0.0)


@kernel
def _eliminate_chain(newton: Newton) -> None:
    """With C the chain and X its rows' shared part, overwrite X by Y = X / C and subtract X'Y.

    X has about one entry in a column for each store. A lost pivot freezes its price.
    """
    chain, cross, shared = newton.chain, newton.matrix[newton.shared :], newton.shared
    rows, columns = np.nonzero(cross)
    values = np.empty(len(rows))
    for k in range(len(rows)):
        values[k] = cross[rows[k], columns[k]]
    for i in range(len(chain)):
        pivot = chain[i, 0]
        if i and chain[i, 1]:
            pivot -= chain[i, 1] ** 2 / chain[i - 1, 0]
            chain[i, 1] /= chain[i - 1, 0]
            add_multiple(cross[i], -chain[i, 1], cross[i - 1])
        chain[i, 0] = pivot if pivot > 1e-14 * chain[i, 0] else 1e128
    for i in range(len(chain) - 1, -1, -1):
        row, inverse = cross[i], 1.0 / chain[i, 0]
        for j in range(shared):
            row[j] *= inverse
        if i + 1 < len(chain) and chain[i + 1, 1]:
            add_multiple(row, -chain[i + 1, 1], cross[i + 1])
    for k in range(len(rows)):
        add_multiple(newton.matrix[columns[k], : columns[k] + 1], -values[k], cross[rows[k]])


@kernel
def _copy_band(newton: Newton, band: np.ndarray, back: bool) -> None:
    for i in range(newton.shared):
        first = max(i - newton.width, 0)
        full, packed = newton.matrix[i, first : i + 1], band[i, newton.width + first - i :]
        target, source = (full, packed) if back else (packed, full)
        for j in range(len(full)):
            target[j] = source[j]


def factorise(newton: Newton) -> bool:
    """In place. Returns whether the matrix was positive definite."""
    upper = newton.matrix[: newton.shared].T  # as LAPACK sees our lower half
    if len(newton.chain):
        _eliminate_chain(newton)
    if newton.width == newton.shared:
        return bool(lapack.dpotrf(upper, clean=False, overwrite_a=True)[1] == 0)
    band = np.zeros((newton.shared, newton.width + 1))
    _copy_band(newton, band, False)
    failed = lapack.dpbtrf(band.T, overwrite_ab=True)[1]
    _copy_band(newton, band, True)
    return not failed


@routine
def solve(newton: Newton, x: np.ndarray) -> None:
    """Overwrite a right-hand side by the solution, with the matrix factorised."""
    matrix, chain, shared, width = newton
    top, rest = x[:shared], x[shared:]
    for i in range(len(chain)):
        add_multiple(top, -rest[i], matrix[shared + i])
    for i in range(shared):
        first = max(i - width, 0)
        top[i] = (top[i] - dot(matrix[i, first:i], top[first:])) / matrix[i, i]
    for i in range(shared - 1, -1, -1):
        first = max(i - width, 0)
        top[i] /= matrix[i, i]
        add_multiple(top[first:i], -top[i], matrix[i, first:])
    _solve_chain(chain, rest)
    for i in range(len(chain)):
        rest[i] -= dot(top, matrix[shared + i])
