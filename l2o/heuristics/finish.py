"""From a good schedule and a converged bound to a proof.

Branching goes first, as it often closes the gap in a few nodes, and now and then a dive starts from
one of them. Once it slows, MILPs get most of the time. They alone are sure to reach any gap.
"""

import time

from l2o.dw.branching import Branching
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.dive import Dive
from l2o.heuristics.growing import GrowingMilps
from l2o.heuristics.restricted import RestrictedMilp


class Pace:
    """Branching is reviewed each time that its nodes have doubled."""

    first_review, first_dense_review = 12, 96  # nodes
    brisk = 0.1  # the share of the way to a proof that a doubling must close
    slow_reviews = 2  # after which it is slow
    share_when_slow = 0.25  # of the MILPs' time


class Finish:
    def __init__(self, search: Search, milp: RestrictedMilp, dive: Dive) -> None:
        self._search, self._dive, self._milps = search, dive, GrowingMilps(search, milp)
        self._branching: Branching | None = None
        self._can_branch, self._slow_reviews, self._credit = True, 0, 0.0
        self._review, self._lacking = 0, 0.0

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        began, slow = time.perf_counter(), self._slow_reviews >= Pace.slow_reviews
        if (
            self._search.schedule is not None
            and self._can_branch
            and (not slow or self._credit > 0)
        ):
            self._branch(generation)
            self._credit -= (time.perf_counter() - began) * slow
            return True
        more = self._milps.run(generation, seconds)
        self._credit += Pace.share_when_slow * (time.perf_counter() - began)
        return more

    def _branch(self, root: ColumnGeneration) -> None:
        search = self._search
        if self._branching is None:
            self._branching = Branching(search, root, self._dive.rounding_costs)
            self._review = Pace.first_dense_review if root.dense else Pace.first_review
            self._lacking = search.cost - search.target
        self._can_branch = self._branching.step()
        if self._branching.nodes >= self._review and not search.done:
            if self._branching.promising.bound < search.cutoff:
                self._dive.attempt(self._branching.promising)
            lacking, self._review = search.cost - search.target, 2 * self._review
            self._slow_reviews += lacking > (1.0 - Pace.brisk) * self._lacking
            self._lacking = lacking
