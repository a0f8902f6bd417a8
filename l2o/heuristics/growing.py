"""MILP neighbourhoods of a good schedule, that grow into the whole problem."""

import math

import numpy as np

from l2o.dw.generation import ColumnGeneration
from l2o.dw.penalties import penalties
from l2o.dw.search import Search
from l2o.heuristics.restricted import (
    PRICE_BAND,
    RestrictedMilp,
    affordable,
    restricted_model,
    whole_problem,
)
from l2o.problem import FREE

_FIRST_SIZE = 200  # binaries freed
_SECONDS_PER_BINARY = 0.01


class GrowingMilps:
    """Needs a converged bound, as it ranks binaries by their Lagrangian penalties."""

    def __init__(self, search: Search, milp: RestrictedMilp) -> None:
        self._search, self._milp = search, milp
        self._penalties: np.ndarray | None = None
        self._size, self._cost_before = _FIRST_SIZE, math.inf
        self._allowed, self._exact = 0.0, False

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        search, milp = self._search, self._milp
        if self._penalties is None:
            self._penalties = penalties(search.form, generation.duals, search.clock)
        if not milp.busy or milp.seconds >= self._allowed:
            if self._exact or search.done:
                return False
            # Growing is no use once a neighbourhood is both too hard to finish and fruitless,
            # or nearly as large as what the penalties leave of the whole problem.
            stalled = milp.busy and search.cost == self._cost_before
            flips = self._penalties.max(axis=1)
            if stalled or 4 * self._size > (flips < search.cost - generation.bound).sum():
                self._begin_exact(generation, self._penalties)
            else:
                self._begin_neighbourhood(generation, self._penalties, self._size)
                self._size, self._cost_before = 2 * self._size, search.cost
        milp.advance(min(seconds, self._allowed - milp.seconds))
        return True

    def _begin_neighbourhood(
        self, generation: ColumnGeneration, penalty: np.ndarray, size: int
    ) -> None:
        """Free what the schedule, the master and the prices disagree on, and the cheapest flips."""
        search, mean = self._search, generation.mixture.on
        on = generation.best.on if search.schedule is None else search.schedule.commitment
        flip = (
            penalty.max(axis=1) / np.maximum(search.form.units.limits["high"], 1e-9)[:, None] ** 0.5
        )
        free = np.abs(mean - on) > 0.01
        free.flat[np.argsort(flip, axis=None)[:size]] = True
        width = math.inf if search.schedule is None else PRICE_BAND
        if model := restricted_model(search, np.where(free, FREE, on), generation.duals, width):
            self._milp.begin(model, generation.duals)
            self._allowed = _SECONDS_PER_BINARY * size

    def _begin_exact(self, generation: ColumnGeneration, penalty: np.ndarray) -> None:
        """Fix every binary whose flip would lift the Lagrangian bound above the cutoff.

        Near the gap, the cutoff is the bound that would prove it: the MILP then either finds a
        schedule that cheap or shows that there is none, and far more binaries can be fixed.
        """
        search, self._exact, self._allowed = self._search, True, math.inf
        cutoff, options = search.cost, whole_problem(search)
        slack = 0.999 * search.gap * abs(search.cost)
        near = search.schedule is not None and search.cost - search.bound < 2 * slack
        if near:
            cutoff = options["objective_bound"] = search.cost - slack
        fixings = affordable(penalty, cutoff + 1e-9 * abs(cutoff) - generation.bound)
        if model := restricted_model(search, fixings, generation.duals):
            self._milp.begin(model, generation.duals, options, valid_up_to=cutoff, warm=not near)
