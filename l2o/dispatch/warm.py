"""An LP that stays in HiGHS between solves, so that each begins from the last one's basis."""

import logging

import numpy as np

from l2o.errors import SolverError
from l2o.milp.program import Program, Solution, load, optimum, run
from l2o.runtime.clock import Clock

_log = logging.getLogger(__name__)

_DEVEX = 1  # steepest edge costs more than it saves on dense rows
_DUAL, _PRIMAL = 1, 4
_LARGE = 100_000  # entries from which a solve may take long enough to need interrupting


class WarmLp:
    """It runs in this process: simplex with no presolve, unlike a MILP, stops when told to."""

    def __init__(self, program: Program, clock: Clock) -> None:
        self._program, self._clock = program, clock
        self._highs = load(
            program.relaxed(), {"presolve": "off", "simplex_dual_edge_weight_strategy": _DEVEX}
        )
        if len(program.values) > _LARGE:
            self._highs.cbSimplexInterrupt.subscribe(
                lambda event: event.interrupt() if clock.expired else None
            )

    def solve(self) -> Solution | None:
        """The optimum, or None if there is none. Raises OutOfTime or SolverError."""
        highs, unit = self._highs, self._program.cost_unit
        highs.setOptionValue("time_limit", highs.getRunTime() + self._clock.left)
        self._clock.check()
        # Rounding builds up over many changes, and a fresh factorisation is usually enough.
        # If not, it is vast penalties that defeat the dual method's ratio test.
        for strategy in (_DUAL, _PRIMAL):
            try:
                run(highs)
                break
            except SolverError as error:
                _log.info("%s: solving again", error)
                basis = highs.getBasis()
                highs.clearSolver()
                highs.setBasis(basis)
                highs.setOptionValue("simplex_strategy", strategy)
        else:
            run(highs)
        if (found := optimum(highs, unit)) is None:
            self._clock.check()
        return found

    def extend(self, longer: Program) -> None:
        """Take on the rows, and the columns in them, that have been appended to the programme."""
        old, self._program = self._program, longer
        columns, rows, entries = (
            slice(len(a), None) for a in (old.cost, old.row_lower, old.values)
        )
        cost, none = longer.cost[columns] / old.cost_unit, np.zeros(0, np.int32)
        starts = np.zeros(len(cost), np.int32)
        self._highs.addCols(
            len(cost),
            cost,
            longer.lower[columns],
            longer.upper[columns],
            0,
            starts,
            none,
            np.zeros(0),
        )
        row, lower = longer.rows[entries] - rows.start, longer.row_lower[rows]
        order, sizes = np.argsort(row, kind="stable"), np.bincount(row, minlength=len(lower))
        self._highs.addRows(
            len(lower),
            lower,
            longer.row_upper[rows],
            len(row),
            (sizes.cumsum() - sizes).astype(np.int32),
            longer.columns[entries][order].astype(np.int32),
            longer.values[entries][order],
        )
