"""A programme as plain arrays, and handing it to HiGHS."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import highspy
import numpy as np

from l2o.errors import SolverError

_Status = highspy.HighsModelStatus
_FAILURES = (_Status.kUnknown, _Status.kMemoryLimit)  # for which `run` returns only a warning


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost . x + offset. The matrix is in coordinate form."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    offset: float = 0.0
    cost_unit: float = 1.0  # HiGHS sees costs divided by this, as its tolerances are absolute

    def with_columns(
        self,
        cost: np.ndarray,
        upper: np.ndarray | float,
        integer: bool = False,
        lower: np.ndarray | float = 0.0,
    ) -> Program:
        """The programme with more columns at its end."""
        return replace(
            self,
            cost=np.concatenate([self.cost, cost]),
            lower=np.concatenate([self.lower, np.full(len(cost), lower)]),
            upper=np.concatenate([self.upper, np.full(len(cost), upper)]),
            integer=np.concatenate([self.integer, np.full(len(cost), integer)]),
        )

    def with_rows(self, lower: np.ndarray, upper: np.ndarray) -> Program:
        return replace(
            self,
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
        )

    def with_entries(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> Program:
        return self.with_entries_of([(rows, columns, values)])

    def with_entries_of(self, parts: Sequence[tuple[np.ndarray, ...]]) -> Program:
        """Each part has rows, columns and values. Every call copies the whole matrix."""
        rows, columns, values = zip((self.rows, self.columns, self.values), *parts, strict=True)
        return replace(
            self,
            rows=np.concatenate(rows, dtype=np.int32),
            columns=np.concatenate(columns, dtype=np.int32),
            values=np.concatenate(values),
        )

    def relaxed(self) -> Program:
        return replace(self, integer=np.zeros_like(self.integer))


@dataclass(frozen=True, eq=False)
class Solution:
    objective: float
    values: np.ndarray
    duals: np.ndarray


Options = dict[str, bool | int | float | str]


def load(program: Program, options: Options) -> highspy.Highs:
    highs = highspy.Highs()
    defaults: Options = {"output_flag": False, "threads": 1}
    for name, value in (defaults | options).items():
        if name == "objective_bound":
            value = float(value) / program.cost_unit
        plain = value.item() if isinstance(value, np.generic) else value
        if highs.setOptionValue(name, plain) == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS refused the option {name}={plain!r}")
    order = np.argsort(program.columns, kind="stable")
    sizes = np.bincount(program.columns, minlength=len(program.cost))
    status = highs.passModel(
        len(program.cost),
        len(program.row_lower),
        len(order),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        program.offset / program.cost_unit,
        program.cost / program.cost_unit,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        (np.cumsum(sizes) - sizes).astype(np.int32),
        program.rows[order].astype(np.int32),
        program.values[order],
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model: a number in it may be too large")
    return highs


def run(highs: highspy.Highs) -> None:
    """Raises SolverError unless HiGHS reaches an answer or one of its limits."""
    failed = highs.run() == highspy.HighsStatus.kError
    if failed and highs.getModelStatus() == _Status.kNotset:
        # The caller's own use of HiGHS has already fixed this thread's pool at another size.
        highs.setOptionValue("threads", 0)
        failed = highs.run() == highspy.HighsStatus.kError
    if failed or highs.getModelStatus() in _FAILURES:
        status = highs.modelStatusToString(highs.getModelStatus())
        raise SolverError(f"HiGHS failed with the status {status!r}")


def optimum(highs: highspy.Highs, cost_unit: float = 1.0) -> Solution | None:
    if highs.getModelStatus() != _Status.kOptimal:
        return None
    found = highs.getSolution()
    duals = cost_unit * np.array(found.row_dual)
    return Solution(cost_unit * highs.getObjectiveValue(), np.array(found.col_value), duals)
