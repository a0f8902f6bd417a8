"""The adaptive threshold fixer: trust a prediction where it is sure, and solve for the rest."""

import math
import time
from collections.abc import Sequence

import numpy as np

from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.dw.start import merit_order_prices
from l2o.heuristics.cover import nearest_commitment, recover
from l2o.heuristics.local.search import LocalSearch
from l2o.heuristics.restricted import PRICE_BAND, RestrictedMilp, restricted_model, whole_problem
from l2o.kernel.fleet import commit_fleet
from l2o.kernel.form import standard_form
from l2o.problem import FREE, Instance, Prediction, Schedule
from l2o.runtime.clock import Clock

_CHAINS = 3000


def threshold_fixings(
    probability: np.ndarray, threshold: float, incumbent: np.ndarray | None = None
) -> np.ndarray:
    """1 above the threshold, 0 below its complement, and free elsewhere or against `incumbent`."""
    fixings = np.select([probability > threshold, probability < 1 - threshold], [1, 0], FREE)
    if incumbent is not None:
        fixings = np.where(fixings == incumbent, fixings, FREE)
    return fixings.astype(np.int8)


def _repair(search: Search, probability: np.ndarray, duals: np.ndarray, seed: int = 0) -> None:
    """Feasibility recovery, with its local search, from the prediction rounded."""
    form = search.form
    on = nearest_commitment(form, duals, probability)
    response = commit_fleet(form, duals, form.fixings)
    if recover(search, duals, on) is None:
        recover(search, duals, response.on)
    if search.schedule is not None:
        bound = form.dual_value(duals, response.priced(duals))
        LocalSearch(search, seed).attempt(
            np.array(search.schedule.commitment), duals, bound, _CHAINS
        )


def repair_prediction(instance: Instance, prediction: Prediction) -> Schedule | None:
    """The feasible schedule that the fixer starts from, if recovery finds one."""
    search = Search(standard_form(instance), Clock(), gap=1e-3)
    duals = search.form.duals(
        prediction.prices or merit_order_prices(instance, search.form.scales.standby)
    )
    _repair(search, prediction.probability, duals)
    return search.schedule


class ThresholdFixer:
    def __init__(
        self,
        search: Search,
        milp: RestrictedMilp,
        probability: np.ndarray,
        thresholds: Sequence[float],
        repair: bool,
        seed: int,
    ) -> None:
        self._search, self._milp, self._probability = search, milp, probability
        self._thresholds, self._repair, self._repaired = list(thresholds), repair, False
        self._seed = seed
        self._tried: np.ndarray | None = None

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        return self.work(generation.duals, seconds)

    def work(self, duals: np.ndarray, seconds: float) -> bool:
        """Go on through the thresholds. Returns whether any is left."""
        until = time.perf_counter() + seconds
        if self._repair and not self._repaired:
            self._repaired = True
            _repair(self._search, self._probability, duals, self._seed)
        while not self._search.done and (left := until - time.perf_counter()) > 0:
            if self._milp.busy:
                self._milp.advance(left)
            elif self._thresholds:
                self._begin(self._thresholds.pop(0), duals)
            else:
                return False
        return True

    def _begin(self, threshold: float, duals: np.ndarray) -> None:
        search, best = self._search, self._search.schedule
        incumbent = best.commitment if self._repair and best is not None else None
        fixings = threshold_fixings(self._probability, threshold, incumbent)
        whole = bool(((fixings == FREE) | (search.form.fixings != FREE)).all())
        if self._tried is not None and np.array_equal(fixings, self._tried):
            return
        self._tried, width = fixings, math.inf
        if incumbent is not None and search.dispatch_duals is not None and not whole:
            duals, width = search.dispatch_duals, PRICE_BAND
        if (model := restricted_model(search, fixings, duals, width)) is None:
            return
        if whole:
            self._milp.begin(model, duals, whole_problem(search), valid_up_to=math.inf)
        else:
            self._milp.begin(model, duals)
