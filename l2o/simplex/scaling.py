"""A programme in the form that the simplex method takes: scaled, with a slack for each row, and
with a finite bound on everything."""

from typing import NamedTuple

import numpy as np

from l2o.milp.program import Program
from l2o.runtime.jit import kernel
from l2o.simplex.sparse import Lines, as_lines

_NARROWEST, _WIDEST_QUANTILE = 1e-3, 0.95  # of the widths that are scaled to 1
_VAST = 1e4  # MW


class Scaled(NamedTuple):
    """The variables are the columns and then the rows. One's true value is `scale` times this."""

    rows: Lines
    columns: Lines
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    scale: np.ndarray
    cost_unit: float


class _Matrix(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


@kernel
def _activity(matrix: _Matrix, lower: np.ndarray, upper: np.ndarray, height: int) -> np.ndarray:
    """The least and the most of each row."""
    out = np.zeros((2, height))
    for k in range(len(matrix.values)):
        i, j, value = matrix.rows[k], matrix.columns[k], matrix.values[k]
        out[0, i] += min(value * lower[j], value * upper[j])
        out[1, i] += max(value * lower[j], value * upper[j])
    return out


@kernel
def _rescale(matrix: _Matrix, scale: np.ndarray, norm: np.ndarray) -> None:
    """Multiply each column by its `scale`, and divide each row by the `norm` that it then has."""
    rows, values = matrix.rows, matrix.values
    for k in range(len(values)):
        values[k] *= scale[matrix.columns[k]]
        norm[rows[k]] = max(norm[rows[k]], abs(values[k]))
    for i in range(len(norm)):
        norm[i] = norm[i] or 1.0
    for k in range(len(values)):
        values[k] /= norm[rows[k]]


def scaled(program: Program) -> Scaled:
    width, height = len(program.cost), len(program.row_lower)
    rows, columns = (
        np.concatenate([places, first + np.arange(height)], dtype=np.uint32, casting="unsafe")
        for places, first in ((program.rows, 0), (program.columns, width))
    )
    values, norm = np.concatenate([program.values, -np.ones(height)]), np.zeros(height)
    matrix = _Matrix(*(part[: len(program.values)] for part in (rows, columns, values)))
    lower, upper = _box(program, matrix)
    spans, real = (upper - lower)[:width], ~program.integer
    widest = np.quantile(spans[real], _WIDEST_QUANTILE) if real.any() else 1.0
    scale = np.where(real, np.maximum(np.minimum(spans, widest), _NARROWEST), 1.0)
    _rescale(matrix, scale, norm)
    cost, scale = np.r_[program.cost * scale, np.zeros(height)], np.r_[scale, norm]
    unit = float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 1.0
    by_row = as_lines(rows, columns, values, height)
    by_column = as_lines(columns, rows, values, width + height)
    return Scaled(by_row, by_column, cost / unit, lower / scale, upper / scale, scale, unit)


def _narrowed(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """The columns' bounds, with vast ones brought near to what one row allows.

    A proof loses the perturbation of a cost times the width of its column.
    """
    lower, upper = program.lower.copy(), program.upper.copy()
    vast = np.isfinite(upper) & (upper - lower > _VAST)
    if not vast.any():
        return lower, upper
    used = program.values != 0
    rows, columns = program.rows[used], program.columns[used]
    for sign, side in ((1.0, program.row_upper), (-1.0, -program.row_lower)):
        values = sign * program.values[used]
        lightest = np.where(values > 0, lower[columns], upper[columns])
        room = side - np.bincount(rows, values * lightest, len(side))
        width = 2.0 * np.maximum(room[rows], 0.0) / np.abs(values) + 1.0
        rises, falls = vast[columns] & (values > 0), vast[columns] & (values < 0)
        np.minimum.at(upper, columns[rises], lightest[rises] + width[rises])
        np.maximum.at(lower, columns[falls], lightest[falls] - width[falls])
    return lower, upper


def _box(program: Program, matrix: _Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Bounds that cut off no optimum, given that a column with no upper bound is a slack: it has
    a cost of zero or more, and only serves to meet its rows."""
    height, (lower, upper) = len(program.row_lower), _narrowed(program)
    if (unbounded := np.isinf(upper)).any():
        upper[unbounded] = lower[unbounded]
        sides = np.nan_to_num([program.row_lower, program.row_upper], posinf=0, neginf=0)
        own = np.flatnonzero(unbounded[program.columns] & (program.values != 0))
        rows, columns, values = (part[own] for part in matrix)
        for _ in range(2):  # one row's slack may have to take up an overflow that another needs
            span = np.abs(_activity(matrix, lower, upper, height)).max(axis=0)
            span = span + np.abs(sides).max(axis=0) + 1.0
            np.maximum.at(upper, columns, span[rows] / np.abs(values))
    least, most = _activity(matrix, lower, upper, height)
    spare, low, high = 1.0 + most - least, program.row_lower, program.row_upper
    low = np.where(np.isinf(low), np.minimum(least, high) - spare, low)
    high = np.where(np.isinf(high), np.maximum(most, low) + spare, high)
    return np.r_[lower, low], np.r_[upper, high]
