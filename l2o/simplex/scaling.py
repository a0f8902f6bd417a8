"""A programme in the form that the simplex method takes: scaled, with a slack for each row, and
with a finite bound on everything."""

from typing import NamedTuple

import numpy as np

from l2o.milp.program import Program
from l2o.runtime.jit import inlined, kernel
from l2o.simplex.sparse import Lines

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


@inlined
def _append(lines: Lines, ends: np.ndarray, line: int, place: int, value: float) -> None:
    lines.places[ends[line]], lines.values[ends[line]] = place, value
    ends[line] += 1


@kernel
def _rescaled(matrix: _Matrix, scale: np.ndarray, norm: np.ndarray) -> tuple[Lines, Lines]:
    """By row and by column, with the slacks. Each column is multiplied by its `scale`, and each
    row divided by the `norm` that it then has."""
    width, height, size = len(scale), len(norm), len(matrix.values) + len(norm)
    rows = Lines(np.zeros(height + 1, np.uint32), np.empty(size, np.uint32), np.empty(size))
    columns = Lines(
        np.zeros(width + height + 1, np.uint32), np.empty_like(rows.places), np.empty(size)
    )
    for k in range(len(matrix.values)):
        i, j = matrix.rows[k], matrix.columns[k]
        norm[i] = max(norm[i], abs(matrix.values[k] * scale[j]))
        rows.starts[i + 1] += 1
        columns.starts[j + 1] += 1
    for i in range(height):
        norm[i], columns.starts[width + i + 1] = norm[i] or 1.0, 1
        rows.starts[i + 1] += rows.starts[i] + 1
    for j in range(width + height):
        columns.starts[j + 1] += columns.starts[j]
    row_ends, column_ends = rows.starts.copy(), columns.starts.copy()
    for k in range(len(matrix.values)):
        i, j = matrix.rows[k], matrix.columns[k]
        value = matrix.values[k] * scale[j] / norm[i]
        _append(rows, row_ends, i, j, value)
        _append(columns, column_ends, j, i, value)
    for i in range(height):
        _append(rows, row_ends, i, width + i, -1.0)
        _append(columns, column_ends, width + i, i, -1.0)
    return rows, columns


def scaled(program: Program) -> Scaled:
    width, norm = len(program.cost), np.zeros(len(program.row_lower))
    rows, columns = (
        np.require(places, np.int32, ["C", "W"]).view(np.uint32)
        for places in (program.rows, program.columns)
    )
    matrix = _Matrix(rows, columns, np.require(program.values, float, ["C", "W"]))
    lower, upper = _box(program, matrix)
    spans, real = (upper - lower)[:width], ~program.integer
    widest = _quantile(spans[real], _WIDEST_QUANTILE)
    scale = np.where(real, np.maximum(np.minimum(spans, widest), _NARROWEST), 1.0)
    by_row, by_column = _rescaled(matrix, scale, norm)
    cost, scale = np.concatenate([program.cost * scale, 0.0 * norm]), np.concatenate([scale, norm])
    unit = _quantile(np.abs(cost[cost != 0]), 0.5)
    return Scaled(by_row, by_column, cost / unit, lower / scale, upper / scale, scale, unit)


def _quantile(values: np.ndarray, share: float) -> float:
    """1 if there are none. Quicker than NumPy's, which interpolates."""
    place = int(share * len(values))
    return float(np.partition(values, place)[place]) if len(values) else 1.0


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
    unbounded = np.isinf(upper)
    upper[unbounded] = lower[unbounded]
    activity = rest = _activity(matrix, lower, upper, height)
    if unbounded.any():
        sides = np.abs([program.row_lower, program.row_upper])
        sides = np.where(np.isinf(sides), 0.0, sides).max(axis=0) + 1.0
        own = np.flatnonzero(unbounded.take(program.columns))
        slacks = _Matrix(*(part[own[program.values[own] != 0]] for part in matrix))
        for _ in range(2):  # one row's slack may have to take up an overflow that another needs
            span = np.abs(activity).max(axis=0) + sides
            np.maximum.at(upper, slacks.columns, span[slacks.rows] / np.abs(slacks.values))
            activity = rest + _activity(slacks, 0.0 * lower, upper - lower, height)
    least, most = activity
    spare, low, high = 1.0 + most - least, program.row_lower, program.row_upper
    low = np.where(np.isinf(low), np.minimum(least, high) - spare, low)
    high = np.where(np.isinf(high), np.maximum(most, low) + spare, high)
    return np.concatenate([lower, low]), np.concatenate([upper, high])
