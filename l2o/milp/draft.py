"""A sparse programme under construction. Fixed columns and idle rows vanish as it is written."""

from typing import NamedTuple

import numpy as np

from l2o.runtime.jit import inlined, routine

COLUMN = np.dtype(
    [
        ("lower", "f8"),
        ("upper", "f8"),
        ("cost", "f8"),
        ("output", "f8"),
        ("reach", "f8"),
        ("cell", "i4"),
        ("reach_cell", "i4"),
        ("kind", "i4"),
    ]
)
ENTRY = np.dtype([("row", "i4"), ("column", "i4"), ("value", "f8")])
CURSOR = np.dtype(
    [
        ("columns", "i8"),
        ("rows", "i8"),
        ("entries", "i8"),
        ("row_start", "i8"),
        ("constant", "f8"),  # of the open row, and below it the range of its other terms
        ("least", "f8"),
        ("most", "f8"),
        ("offset", "f8"),  # of the objective
    ]
)
CONTINUOUS, ON, START, STOP = range(4)
_IDLE = 1e-9


class Draft(NamedTuple):
    """Per unit of its value, a column adds `output` MW to `cell` and `reach` MW to `reach_cell`.

    A cell is a flat (unit, hour) index. `reach` holds, by cell, what decided units have in any
    case.
    """

    columns: np.ndarray
    rows: np.ndarray
    entries: np.ndarray
    cursor: np.ndarray
    reach: np.ndarray


@routine
def add_column(
    draft: Draft, lower: float, upper: float, cost: float, kind: int, cell: int, output: float
) -> int:
    cursor = draft.cursor[0]
    column = draft.columns[cursor["columns"]]
    column["lower"], column["upper"], column["cost"] = lower, upper, cost
    column["kind"], column["cell"], column["output"] = kind, cell, output
    column["reach_cell"], column["reach"] = cell, 0.0
    cursor["columns"] += 1
    return cursor["columns"] - 1


@inlined
def _enter(draft: Draft, row: int, column: int, value: float) -> None:
    cursor = draft.cursor[0]
    entry = draft.entries[cursor["entries"]]
    entry["row"], entry["column"], entry["value"] = row, column, value
    cursor["entries"] += 1


@inlined
def set_reach(draft: Draft, column: int, cell: int, reach: float) -> None:
    draft.columns[column]["reach_cell"], draft.columns[column]["reach"] = cell, reach


@routine
def add_terms(draft: Draft, first: int, stop: int, value: float) -> None:
    """Add the columns from `first` up to `stop` to the open row."""
    cursor = draft.cursor[0]
    for column in range(first, stop):
        lower, upper = draft.columns[column]["lower"], draft.columns[column]["upper"]
        if lower == upper:
            cursor["constant"] += value * lower
        elif abs(value) > _IDLE:
            cursor["least"] += min(value * lower, value * upper)
            cursor["most"] += max(value * lower, value * upper)
            _enter(draft, cursor["rows"], column, value)


@inlined
def add_term(draft: Draft, column: int, value: float) -> None:
    add_terms(draft, column, column + 1, value)


@routine
def close_row(draft: Draft, lower: float, upper: float) -> None:
    cursor = draft.cursor[0]
    lower, upper = lower - cursor["constant"], upper - cursor["constant"]
    if cursor["least"] >= lower - _IDLE and cursor["most"] <= upper + _IDLE:
        cursor["entries"] = cursor["row_start"]
    else:
        draft.rows[cursor["rows"], 0], draft.rows[cursor["rows"], 1] = lower, upper
        cursor["rows"] += 1
    cursor["row_start"] = cursor["entries"]
    cursor["constant"] = cursor["least"] = cursor["most"] = 0.0
