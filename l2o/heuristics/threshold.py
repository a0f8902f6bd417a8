"""The adaptive threshold fixer: trust a prediction where it is sure, and solve for the rest."""

import math
import time
from collections.abc import Sequence

import numpy as np

from l2o.coupling.system import Duals
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.fixed import FixedProblem
from l2o.heuristics.repair import SURE, Repair, polish, repair_rounded
from l2o.heuristics.restricted import PRICE_BAND, RestrictedMilp, restricted_model, whole_problem
from l2o.kernel.fleet import commit_fleet
from l2o.problem.prediction import Guess, threshold_fixings


class ThresholdFixer:
    """Each fixed problem goes to our own engine or, given a `milp`, to HiGHS as in the paper."""

    def __init__(
        self,
        search: Search,
        milp: RestrictedMilp | None,
        guess: Guess,
        thresholds: Sequence[float],
        repair: bool,
        seed: int,
    ) -> None:
        self._search, self._milp, self._guess = search, milp, guess
        self._thresholds, self._repairs, self._seed = list(thresholds), repair, seed
        self._repair: Repair | None = None
        self._tried: np.ndarray | None = None
        self._fixed: FixedProblem | None = None

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        return self.work(generation.duals, seconds)

    def work(self, duals: Duals, seconds: float) -> bool:
        """Go on through the thresholds. Returns whether any is left."""
        until = time.perf_counter() + seconds
        if self._repairs and self._repair is None:
            self._make_repair(duals)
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

    def _make_repair(self, duals: Duals) -> None:
        polish(self._search, duals)
        self._repair = repair_rounded(self._search, self._guess.rough(), duals, self._seed)
        if self._repair.generation is not None:
            polish(self._search, self._repair.generation.duals)
        if self._repair.misled and self._milp is None:  # what fixes still more gives way at once
            earlier, last = self._thresholds[:-1], self._thresholds[-1:]
            self._thresholds = [level for level in earlier if level > SURE] + last

    def _begin(self, threshold: float, duals: Duals) -> None:
        search, form, best = self._search, self._search.form, self._search.schedule
        incumbent = self._repair.agreed(best) if self._repair and best else None
        fixings = form.with_forced(threshold_fixings(self._guess.fine(), threshold, incumbent))
        if self._tried is not None and np.array_equal(fixings, self._tried):
            if self._fixed is not None:
                self._fixed.last = not self._thresholds  # if it gave way, it may have to go on
            return
        self._tried = fixings
        if self._milp is not None:
            self._begin_milp(self._milp, fixings, duals, banded=incumbent is not None)
        elif incumbent is not None or np.isfinite(commit_fleet(form, duals, fixings).cost).all():
            self.close()
            duals, last = self._fixed.duals if self._fixed else duals, not self._thresholds
            earlier = self._repair.generation if self._repair and not self._fixed else None
            self._fixed = FixedProblem(search, fixings, duals, self._seed, last, earlier)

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
