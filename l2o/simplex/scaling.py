"""A programme in the form that the simplex method takes: scaled, with a slack for each row, and
with a finite bound on everything."""

from typing import NamedTuple

import numpy as np

from l2o.milp.program import Program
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


def scaled(program: Program) -> Scaled:
    width, height = len(program.cost), len(program.row_lower)
    lower, upper = _box(program)
    spans, real = (upper - lower)[:width], ~program.integer
    widest = np.quantile(spans[real], _WIDEST_QUANTILE) if real.any() else 1.0
    scale = np.where(real, np.maximum(np.minimum(spans, widest), _NARROWEST), 1.0)
    values, norm = program.values * scale[program.columns], np.zeros(height)
    np.maximum.at(norm, program.rows, np.abs(values))
    norm[norm == 0] = 1.0
    values = np.r_[values / norm[program.rows], -np.ones(height)]
    rows = np.r_[program.rows, np.arange(height)].astype(np.uint32)
    columns = np.r_[program.columns, width + np.arange(height)].astype(np.uint32)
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


def _box(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Bounds that cut off no optimum, given that a column with no upper bound is a slack: it has
    a cost of zero or more, and only serves to meet its rows."""
    rows, columns, values = program.rows, program.columns, program.values
    height, (lower, upper) = len(program.row_lower), _narrowed(program)

    def activity() -> tuple[np.ndarray, np.ndarray]:
        ends = values * lower[columns], values * upper[columns]
        return (
            np.bincount(rows, np.minimum(*ends), height),
            np.bincount(rows, np.maximum(*ends), height),
        )

    if (unbounded := np.isinf(upper)).any():
        upper[unbounded] = lower[unbounded]
        sides = np.nan_to_num([program.row_lower, program.row_upper], posinf=0, neginf=0)
        own = unbounded[columns] & (values != 0)
        for _ in range(2):  # one row's slack may have to take up an overflow that another needs
            span = np.abs(activity()).max(axis=0) + np.abs(sides).max(axis=0) + 1.0
            np.maximum.at(upper, columns[own], span[rows[own]] / np.abs(values[own]))
    least, most = activity()
    spare, low, high = 1.0 + most - least, program.row_lower, program.row_upper
    low = np.where(np.isinf(low), np.minimum(least, high) - spare, low)
    high = np.where(np.isinf(high), np.maximum(most, low) + spare, high)
    return np.r_[lower, low], np.r_[upper, high]
