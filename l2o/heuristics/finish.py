"""From a good schedule and a converged bound to a proof.

Where the whole LP is small, branch and cut does it. Elsewhere the nodes are solved by column
generation, and now and then a dive starts from one. On a network that is hemmed in or overloaded,
the master gets cuts first. Once branching is slow, HiGHS gets a share of the time for MILPs. They
alone are sure to reach any gap.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING

from l2o.dw.branching import Branching
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.errors import SolverError
from l2o.heuristics.dive import Dive
from l2o.heuristics.growing import GrowingMilps
from l2o.heuristics.restricted import RestrictedMilp
from l2o.heuristics.sideline import Sideline
from l2o.heuristics.split_and_round import split_and_round

if TYPE_CHECKING:
    from l2o.heuristics.branch_and_cut import BranchAndCut
    from l2o.heuristics.cut_and_flip import CutAndFlip


class Cutting:
    """When branch and cut suits, and when cuts in the master suit a larger network."""

    finest_gap = 1e-5  # below it, the perturbation of the LP's costs stands in the way of a proof
    least_spread = 1.0  # of that network's prices by place: with less, branching gains as much


class Pace:
    """Branching is reviewed each time that its nodes have doubled."""

    first_review, first_dense_review = 12, 96  # nodes
    brisk = 0.1  # the share of the way to a proof that a doubling must close
    slow_reviews = 2  # after which it is slow
    share_when_slow = 0.25  # of the MILPs' time
    cutting_alone = 40.0  # seconds, after which branch and cut is slow
    cutting_share = 4.0  # times the MILPs' time, from then on


class Finish:
    def __init__(
        self, search: Search, milp: RestrictedMilp, dive: Dive, seed: int, helpers: Executor | None
    ) -> None:
        self._aside = Sideline(search, helpers)
        self._search, self._dive, self._milps = search, dive, GrowingMilps(search, milp)
        self._branching: Branching | None = None
        self._cutting: BranchAndCut | CutAndFlip | None = None
        self._lifted: CutAndFlip | None = None
        self._can_branch = self._can_cut = True
        self._slow_reviews, self._seed = 0, seed
        self._cutting_credit = self._branching_credit = 0.0  # seconds
        self._review, self._lacking = 0, 0.0

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        scheduled, began = self._search.schedule is not None, time.perf_counter()
        if scheduled and self._can_cut and self._cutting is None:
            self._choose_cuts(generation)
        slow = self._slow_reviews >= Pace.slow_reviews
        if self._cutting is not None and self._can_cut and self._cutting_credit > 0:
            self._can_cut = self._cut(self._cutting)
            self._cutting_credit -= time.perf_counter() - began
        elif scheduled and self._can_branch and (not slow or self._branching_credit > 0):
            self._branch(generation)
            self._branching_credit -= (time.perf_counter() - began) * slow
        else:
            self.close()
            more, spent = self._milps.run(generation, seconds), time.perf_counter() - began
            self._cutting_credit += Pace.cutting_share * spent * scheduled
            self._branching_credit += Pace.share_when_slow * spent * scheduled
            return more
        return True

    def split_first(self, root: ColumnGeneration) -> None:
        """Before any dive. Branching goes on in the same tree, unless cuts give it a new root."""
        self._branching = split_and_round(self._search, root, self._dive.rounding_costs, self._seed)

    def lifts(self, root: ColumnGeneration) -> bool:
        """Whether it goes on with cuts in the master, which need no converged bound."""
        search = self._search
        if search.schedule is None:
            return False
        if self._lifted is not None or root.hemmed_in:
            return True
        if root.small or root.dense or not self._can_cut:
            return False
        ready = root.converged or (self._dive.attempts > 0 and search.stuck(root.doubt))
        return ready and search.form.coupling.price_spread(root.duals) > Cutting.least_spread

    def close(self) -> None:
        """Release the helper, whose core HiGHS takes."""
        aside, self._aside = self._aside, Sideline(self._search, None)
        aside.join()

    def _choose_cuts(self, root: ColumnGeneration) -> None:
        """Each kind is imported only if it is needed: see `warmup`."""
        search = self._search
        if self.lifts(root):
            from l2o.heuristics.cut_and_flip import CutAndFlip

            self._cutting = self._lifted = CutAndFlip(search, root, self._dive)
            self._branching, self._cutting_credit = None, math.inf
        elif root.small and search.gap >= Cutting.finest_gap:
            from l2o.heuristics.branch_and_cut import BranchAndCut

            self._cutting = BranchAndCut(search, root, self._seed)
            self._can_branch, self._cutting_credit = False, Pace.cutting_alone
        else:
            self._can_cut = False

    def _cut(self, cutting: "BranchAndCut | CutAndFlip") -> bool:
        try:
            return cutting.step(self._aside)
        except SolverError as error:
            self._search.clock.note_failure(str(error))
            return False

    def _branch(self, root: ColumnGeneration) -> None:
        search = self._search
        dive_from: Callable[[ColumnGeneration], None] = self._dive.attempt
        if lifted := self._lifted:
            root, dive_from = lifted.lifting.generation, partial(lifted.dive_from, self._aside)
        if self._branching is None:
            self._branching = Branching(search, root, self._dive.rounding_costs)
        if not self._review:
            self._review = Pace.first_dense_review if root.dense else Pace.first_review
            self._review += self._branching.nodes
            self._lacking = search.cost - search.target
        self._can_branch = self._branching.step()
        if self._branching.nodes >= self._review and not search.done:
            if (promising := self._branching.sides[0]).bound < search.cutoff:
                dive_from(promising)
            lacking, self._review = search.cost - search.target, 2 * self._review
            self._slow_reviews += lacking > (1.0 - Pace.brisk) * self._lacking
            self._lacking = lacking
