"""Branch and cut on all that the Lagrangian's penalties leave of the problem.

One tree raises the bound. For a share of the time, local searches and descents around its nodes
look for schedules.
"""

import logging
import math
import time
from functools import partial

from l2o.dw.generation import ColumnGeneration
from l2o.dw.penalties import penalties
from l2o.dw.search import Search
from l2o.heuristics.descents import Descents
from l2o.heuristics.restricted import affordable, restricted_model
from l2o.heuristics.sideline import Sideline
from l2o.tree.proof import ProofTree, enough
from l2o.tree.relaxation import Relaxation

_log = logging.getLogger(__name__)


class Sharing:
    """Shares of the tree's time. A search that gains enough is not charged for."""

    descents = 0.5  # once the root has been split
    most_local, least_local = 0.4, 0.05  # for local searches: after a gain, and in the end
    fading = 0.85  # with each fruitless one
    fruitful = 0.1  # of the way to a proof: enough for a descent
    restart = 0.6  # of the room that the tree was planted with: with less, a young one is replanted
    young = 20  # nodes
    turn = 0.3  # seconds for which a helper goes on without looking to the tree


class BranchAndCut:
    """Needs a schedule, and a bound that has converged."""

    def __init__(self, search: Search, root: ColumnGeneration, seed: int) -> None:
        self._search, self._root = search, root
        self._penalties = penalties(search.form, root.duals, search.clock)
        self._descents = Descents(search, root, self._penalties, seed)
        self._node = root.mixture.on, root.duals  # the most promising since the last descent
        self._promise = math.inf
        self._tree: ProofTree | None = None
        self._credit, self._room = 1e-9, 0.0
        self._local_credit, self._local_share = 1e-9, Sharing.most_local

    def step(self, aside: Sideline) -> bool:
        """Returns whether there is more to do. A helper, if there is one, makes every search."""
        search, began, before = self._search, time.perf_counter(), self._search.cost
        if aside.parallel:
            self._credit = self._local_credit = 0.0
            if not aside.busy:
                aside.join()
                aside.submit(partial(self._descend_until, began + Sharing.turn))
        elif self._local_credit > 0:
            self._descents.search_locally(*self._node)
            if search.cost < before:
                self._local_share = Sharing.most_local
            else:
                self._local_share = max(Sharing.fading * self._local_share, Sharing.least_local)
                self._local_credit -= time.perf_counter() - began
            return True
        elif self._credit > 0:
            self._descents.attempt(*self._node)
            self._promise = math.inf
            if before - search.cost <= Sharing.fruitful * (search.cost - search.target):
                self._credit -= time.perf_counter() - began
            return True
        room = enough(search) - self._root.bound
        if self._tree is None or (
            self._tree.nodes < Sharing.young and room < Sharing.restart * self._room
        ):
            self._tree, self._room = self._planted(room), room
        if (seen := self._tree.step()) is not None and seen.promise <= self._promise:
            model, found, self._promise = self._tree.relaxation.model, seen.optimum, seen.promise
            self._node = model.thermal.shares(found.values), model.duals(found)
        self._local_credit += self._local_share * (time.perf_counter() - began)
        self._credit += Sharing.descents * (time.perf_counter() - began) * (self._tree.nodes > 0)
        return self._tree.active

    def _descend_until(self, until: float) -> None:
        while time.perf_counter() < until and not self._search.done:
            self._promise = math.inf
            self._descents.search_locally(*self._node)
            self._descents.attempt(*self._node)

    def _planted(self, room: float) -> ProofTree:
        search, duals = self._search, self._root.duals
        likely = search.form.coupling.likely_limits(duals)
        model = restricted_model(search, affordable(self._penalties, room), duals, limits=likely)
        assert model is not None  # each unit's best answer to the prices has no penalty
        _log.info("a tree begins, with %d free commitments", len(model.thermal.on_columns))
        return ProofTree(search, Relaxation(model, duals, search.clock))
