"""An LP in our own simplex, which starts far sooner than HiGHS, and whose answers are checked."""

import numpy as np

from l2o.errors import SolverError
from l2o.milp.program import Program, Solution
from l2o.runtime.clock import Clock
from l2o.simplex.lp import FIRST_ROW, Basis, Lp
from l2o.simplex.pivoting import OPTIMAL

_OUTSIDE = 1e-6  # MW by which a bound or a row may be missed


class QuickLp:
    def __init__(self, program: Program, clock: Clock, tolerance: float) -> None:
        self._clock, self._tolerance = clock, tolerance
        self._begin(program)

    def solve(self) -> Solution | None:
        """None if there is no optimum. Raises SolverError if the duals do not prove it one."""
        lp, program = self._lp, self._program
        if lp.solve() != OPTIMAL:
            return None
        found = lp.solution()
        cost = float(program.cost @ found.values) + program.offset
        if lp.infeasibility > _OUTSIDE or cost - lp.proof()[0] > self._tolerance * abs(cost):
            raise SolverError("the simplex method is not exact enough")
        return Solution(cost, found.values, found.duals)

    def extend(self, longer: Program) -> None:
        """Take on the rows and columns that have been appended to the programme."""
        self._begin(longer, self._lp.basis())

    def _begin(self, program: Program, basis: Basis | None = None) -> None:
        names = np.arange(len(program.cost) + len(program.row_lower))
        names[len(program.cost) :] += FIRST_ROW - len(program.cost)
        self._program, self._lp = (
            program,
            Lp(program, self._clock, names, np.zeros(2, np.int64), basis),
        )
