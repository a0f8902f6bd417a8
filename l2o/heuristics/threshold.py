"""The adaptive threshold fixer: trust a prediction where it is sure, and solve for the rest."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from l2o.coupling.system import Duals
from l2o.dw.bound import bound_at
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.cover import nearest_commitment, recover
from l2o.heuristics.fixed import FixedProblem
from l2o.heuristics.local.search import LocalSearch
from l2o.heuristics.plunge import Plunge
from l2o.heuristics.relief import relieve
from l2o.heuristics.restricted import PRICE_BAND, RestrictedMilp, restricted_model, whole_problem
from l2o.heuristics.round_up import round_up
from l2o.kernel.fleet import commit_fleet
from l2o.problem import FREE
from l2o.problem.prediction import Guess

_CHAINS, _NETWORK_CHAINS = 300, 1100
_SURE = 0.998  # a repair begins by leaving alone what is as likely as this
_AGREES = 0.05  # a fraction this near to a fixing does not speak against it
_GOOD_REPAIR = 0.0025  # as a gap
ROUNDS_WELL = _GOOD_REPAIR / 2  # a `schedule_gap` at which even rough commitments are worth a try
_MORE_ROUNDS = 5  # before each try at rounding,
_SETTLED = 1e-3, 2e-4  # until the doubt is this share of the bound


def threshold_fixings(
    probability: np.ndarray, threshold: float, incumbent: np.ndarray | None = None
) -> np.ndarray:
    """1 above the threshold, 0 below its complement, and free elsewhere or against `incumbent`."""
    fixings = np.select([probability > threshold, probability < 1 - threshold], [1, 0], FREE)
    if incumbent is not None:
        fixings = np.where(fixings == incumbent, fixings, FREE)
    return fixings.astype(np.int8)


def repair_rounded(
    search: Search, probability: np.ndarray, duals: Duals, seed: int = 0
) -> ColumnGeneration | None:
    """Round the prediction into a schedule: by local search, unless lines are in its way.

    Returns the column generation that led to the schedule, if one did.
    """
    form = search.form
    if form.instance.grid.limited:
        fixings = form.with_forced(threshold_fixings(probability, _SURE))
        node = ColumnGeneration(replace(form, fixings=fixings), duals, informed=True)
        _round_the_doubtful(search, node, seed)
        if search.schedule is not None:
            return None if node.infeasible else node
    on = nearest_commitment(form, duals, probability)
    bound = search.bound if math.isfinite(search.bound) else None
    sure = form.with_forced(threshold_fixings(probability, _SURE, on))
    LocalSearch(search, seed, sure).attempt(on, duals, bound, _CHAINS, hasty=True)
    if not search.done and (sure != form.fixings).any():
        bound = bound_at(form, duals) if bound is None else bound
        if search.cost - bound > _GOOD_REPAIR * abs(bound):
            LocalSearch(search, seed).attempt(on, duals, bound, _CHAINS, hasty=True)
    if search.schedule is None:
        recover(search, duals, on)
    if search.schedule is None:
        recover(search, duals, commit_fleet(form, duals, form.fixings).on)
    return None


def _round_the_doubtful(search: Search, node: ColumnGeneration, seed: int) -> None:
    node.settle(math.inf, 0.0, 1, search.clock)
    for share in _SETTLED:
        if not node.infeasible and node.doubt > (settled := share * abs(node.bound)):
            node.settle(math.inf, settled, _MORE_ROUNDS, search.clock)
        elif search.schedule is not None and share < _SETTLED[0]:
            break  # the same fractions would round the same way
        if node.infeasible:
            return
        if _rounds_well(search, node, node.bound):
            return
    plunged = None if node.dense else Plunge(search, np.random.default_rng(seed)).run(node)
    if plunged and plunged is not node and _rounds_well(search, plunged, node.bound):
        return
    if search.form.coupling.priced_alike(node.duals):
        on = nearest_commitment(search.form, node.duals, node.mixture.on)
        LocalSearch(search, seed).attempt(on, node.duals, node.bound, _NETWORK_CHAINS)


def _rounds_well(search: Search, node: ColumnGeneration, bound: float) -> bool:
    good, found = bound + _GOOD_REPAIR * abs(bound), round_up(search, node)
    if not node.dense:  # where a dispatch costs too much to try one unit at a time
        relieve(search, node, found, good)
    return search.done or search.cost <= good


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
        self._thresholds, self._repair, self._repaired = list(thresholds), repair, False
        self._seed = seed
        self._tried: np.ndarray | None = None
        self._fixed: FixedProblem | None = None
        self._earlier: ColumnGeneration | None = None  # the repair's
        self._fractions: np.ndarray | None = None  # of its master

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        return self.work(generation.duals, seconds)

    def work(self, duals: Duals, seconds: float) -> bool:
        """Go on through the thresholds. Returns whether any is left."""
        until = time.perf_counter() + seconds
        if self._repair and not self._repaired:
            self._repaired = True
            self._earlier = repair_rounded(self._search, self._guess.rough(), duals, self._seed)
            self._fractions = self._earlier.mixture.on if self._earlier else None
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
        fixings = threshold_fixings(self._guess.fine(), threshold, incumbent)
        if self._fractions is not None:
            fixings[np.abs(fixings - self._fractions) > _AGREES] = FREE
        fixings = form.with_forced(fixings)
        if self._tried is not None and np.array_equal(fixings, self._tried):
            if self._fixed is not None:
                self._fixed.last = not self._thresholds  # if it gave way, it may have to go on
            return
        self._tried = fixings
        if self._milp is not None:
            self._begin_milp(self._milp, fixings, duals, banded=incumbent is not None)
        elif incumbent is not None or np.isfinite(commit_fleet(form, duals, fixings).cost).all():
            self.close()
            duals = self._fixed.duals if self._fixed else duals
            last, earlier, self._earlier = not self._thresholds, self._earlier, None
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
