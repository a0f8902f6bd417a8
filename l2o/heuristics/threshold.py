"""The adaptive threshold fixer: trust a prediction where it is sure, and solve for the rest."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from l2o.coupling.system import Duals
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.cover import nearest_commitment, recover
from l2o.heuristics.fixed import FixedProblem
from l2o.heuristics.local.search import LocalSearch
from l2o.heuristics.restricted import PRICE_BAND, RestrictedMilp, restricted_model, whole_problem
from l2o.heuristics.round_up import round_up
from l2o.kernel.fleet import commit_fleet
from l2o.problem import FREE

_CHAINS = 700
_CROWDED = 4  # priced limits in a step, from which a local search breaks more than it mends
_SURE, _ROUNDS = 0.99, 2  # what is fixed then, for the rounds that take its place


def threshold_fixings(
    probability: np.ndarray, threshold: float, incumbent: np.ndarray | None = None
) -> np.ndarray:
    """1 above the threshold, 0 below its complement, and free elsewhere or against `incumbent`."""
    fixings = np.select([probability > threshold, probability < 1 - threshold], [1, 0], FREE)
    if incumbent is not None:
        fixings = np.where(fixings == incumbent, fixings, FREE)
    return fixings.astype(np.int8)


def repair_rounded(search: Search, probability: np.ndarray, duals: Duals, seed: int = 0) -> None:
    """Round the prediction into a schedule: by local search, unless lines are in its way."""
    form = search.form
    if form.coupling.priced_limits(duals) > _CROWDED * form.shape[1]:
        _round_the_doubtful(search, probability, duals)
        if search.schedule is not None:
            return
    on = nearest_commitment(form, duals, probability)
    response = commit_fleet(form, duals, form.fixings)
    bound = duals.value(response.priced(duals))
    LocalSearch(search, seed).attempt(on, duals, bound, _CHAINS, hasty=True)
    for start in (on, response.on):
        if search.schedule is None:
            recover(search, duals, start)


def _round_the_doubtful(search: Search, probability: np.ndarray, duals: Duals) -> None:
    form, sure = search.form, threshold_fixings(probability, _SURE)
    fixings = np.where(form.fixings == FREE, sure, form.fixings)
    generation = ColumnGeneration(replace(form, fixings=fixings), duals)
    generation.settle(math.inf, 0.0, _ROUNDS, search.clock)
    if not generation.infeasible:
        round_up(search, generation)


class ThresholdFixer:
    """Each fixed problem goes to our own engine or, given a `milp`, to HiGHS as in the paper."""

    def __init__(
        self,
        search: Search,
        milp: RestrictedMilp | None,
        probability: np.ndarray,
        thresholds: Sequence[float],
        repair: bool,
        seed: int,
    ) -> None:
        self._search, self._milp, self._probability = search, milp, probability
        self._thresholds, self._repair, self._repaired = list(thresholds), repair, False
        self._seed = seed
        self._tried: np.ndarray | None = None
        self._fixed: FixedProblem | None = None

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        return self.work(generation.duals, seconds)

    def work(self, duals: Duals, seconds: float) -> bool:
        """Go on through the thresholds. Returns whether any is left."""
        until = time.perf_counter() + seconds
        if self._repair and not self._repaired:
            self._repaired = True
            repair_rounded(self._search, self._probability, duals, self._seed)
        while not self._search.done and (left := until - time.perf_counter()) > 0:
            if (current := self._milp or self._fixed) and current.busy:
                current.advance(left)
            elif self._thresholds:
                self._begin(self._thresholds.pop(0), duals)
            else:
                return False
        return True

    def close(self) -> None:
        if self._fixed is not None:
            self._fixed.close()

    def _begin(self, threshold: float, duals: Duals) -> None:
        search, form, best = self._search, self._search.form, self._search.schedule
        incumbent = best.commitment if self._repair and best is not None else None
        fixings = threshold_fixings(self._probability, threshold, incumbent)
        fixings = np.where(form.fixings == FREE, fixings, form.fixings)
        if self._tried is not None and np.array_equal(fixings, self._tried):
            return
        self._tried = fixings
        if self._milp is not None:
            self._begin_milp(self._milp, fixings, duals, banded=incumbent is not None)
        elif incumbent is not None or np.isfinite(commit_fleet(form, duals, fixings).cost).all():
            self.close()
            duals = (self._fixed and self._fixed.duals) or duals
            self._fixed = FixedProblem(search, fixings, duals, self._seed)

    def _begin_milp(
        self, milp: RestrictedMilp, fixings: np.ndarray, duals: Duals, banded: bool
    ) -> None:
        search, width = self._search, math.inf
        whole = np.array_equal(fixings, search.form.fixings)
        if banded and search.dispatch_duals is not None and not whole:
            duals, width = search.dispatch_duals, PRICE_BAND
        if (model := restricted_model(search, fixings, duals, width)) is None:
            return
        if whole:
            milp.begin(model, duals, whole_problem(search), valid_up_to=math.inf)
        else:
            milp.begin(model, duals)
