"""RMP partial-fixing: fix the binaries that the master leaves integral, and solve for the rest."""

import numpy as np

from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.dw.simplex import solve_master_lp
from l2o.heuristics.restricted import PRICE_BAND, RestrictedMilp, restricted_model, widened
from l2o.problem import FREE

_STUCK_ROUNDS = 3


def integral_fixings(commitment: np.ndarray, spread: int) -> np.ndarray:
    """Fix what is integral, except within `spread` hours of a fractional hour."""
    free = widened(np.abs(commitment - commitment.round()) > 1e-6, spread)
    return np.where(free, FREE, commitment.round()).astype(np.int8)


class RmpFixing:
    def __init__(self, search: Search, milp: RestrictedMilp) -> None:
        self._search, self._milp = search, milp
        self.spread = 0
        self._stuck, self._cost, self._stale = 0, search.cost, False

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        """A MILP keeps its turns until it ends, or until the converged master replaces it."""
        if not self._milp.busy or (generation.converged and self._stale):
            if self.spread > self._search.form.instance.periods:
                return False
            self._begin(generation)
        self._milp.advance(seconds)
        return True

    def _begin(self, generation: ColumnGeneration) -> None:
        search = self._search
        # Once the master stops changing, waiting for three rounds would only repeat the MILP.
        repeat = generation.converged and not self._stale and self._stuck > 0
        self._stale = not generation.converged
        vertex = solve_master_lp(generation, search.clock)
        if vertex is None or not (vertex.feasible or generation.converged):
            self._stuck, self.spread = 0, self.spread + generation.converged
            return
        if search.cost < self._cost:
            self._stuck, self._cost = 0, search.cost
        if self._stuck >= _STUCK_ROUNDS or repeat:
            self._stuck, self.spread = 0, self.spread + 1
        self._stuck += 1
        fixings = integral_fixings(vertex.commitment, self.spread)
        if model := restricted_model(
            search, fixings, generation.duals, PRICE_BAND * 2.0 ** min(self.spread, 20)
        ):
            self._milp.begin(model, generation.duals)
