"""The tree that raises the bound: it always cuts or splits its lowest node."""

import heapq
import itertools
import logging
import math
from typing import NamedTuple

import numpy as np

from l2o.dw.search import Search
from l2o.milp.program import Solution
from l2o.tree.choosing import Child, Chooser
from l2o.tree.relaxation import Relaxation

_log = logging.getLogger(__name__)

_MARGIN = 0.01  # of the gap: how far past the cutoff an LP goes, to make up for its perturbation
_MOST_BYTES = 200e6  # in open nodes


class Cutting:
    """Rises are measured against what the node lacks of the cutoff."""

    worthwhile = 0.02  # a round that gains less is poor
    poor_rounds = 2  # after which the root is split
    root_patience, patience = 2, 30  # optima for which a cut may be idle
    node_worth = 0.15  # a round in the tree that gains less doubles the wait for the next,
    most_wait = 64  # up to this many nodes
    overtaken = 0.1  # a node that has risen this far past the next one waits its turn


class Visit(NamedTuple):
    """A node's optimum, and about what a schedule below it would cost."""

    optimum: Solution
    promise: float


def enough(search: Search) -> float:
    """A cost that the tree need not look above. It never rises."""
    return search.cost - (1 - _MARGIN) * search.gap * abs(search.cost)


class ProofTree:
    """The relaxation must hold every schedule that costs less than `enough` is now."""

    def __init__(self, search: Search, relaxation: Relaxation) -> None:
        self._search, self.relaxation, self._chooser = search, relaxation, Chooser(relaxation)
        self._open: list[tuple[float, int, Child]] = []
        self._order, self.nodes, self._poor_rounds = itertools.count(), 0, 0
        self._closed = math.inf  # the lowest bound of all that has left the tree
        self._wait, self._next_cut, self._root = 1, 2, (0.0, 1.0)
        root = relaxation.place()
        self._most_open = _MOST_BYTES / (root.limits.nbytes + root.basis.bits.nbytes)
        self._push(Child(search.bound, search.bound, root))

    @property
    def active(self) -> bool:
        return 0 < len(self._open) < self._most_open

    def step(self) -> Visit | None:
        """Returns the optimum of the node that it worked on, unless that has been closed."""
        if not self._open:  # a helper proved the gap while the tree was being planted
            return None
        node, cutoff = heapq.heappop(self._open)[2], enough(self._search)
        self._closed, found = min(self._closed, cutoff), None
        self.relaxation.go_to(node.place)
        solved = self.relaxation.solve(cutoff)
        if solved and (not self.nodes or self.nodes >= self._next_cut):
            solved = self._cut(cutoff)
        if solved:
            found = self._visit()
            self._expand(node, cutoff)
        else:
            self._closed = min(self._closed, max(self.relaxation.lp.proof()[0], node.bound))
        lowest = min((node.bound for _, _, node in self._open), default=math.inf)
        self._search.raise_bound(min(lowest, self._closed))
        return found

    def _visit(self) -> Visit:
        """Rounding is taken to cost as much for each fractional MW as the root's gap suggests."""
        found, (choices, values) = self.relaxation.lp.solution(), self.relaxation.fractional()
        stake = float(self.relaxation.weight[choices] @ np.abs(values - values.round()))
        if not self.nodes:
            self._root = found.objective, stake + 1e-9
            return Visit(found, math.inf)
        rate = (self._search.cost - self._root[0]) / self._root[1]
        return Visit(found, found.objective + rate * stake)

    def _cut(self, cutoff: float) -> bool:
        """One round. The less that they gain in the tree, the rarer they become."""
        relaxation, before = self.relaxation, self.relaxation.lp.objective
        patience = Cutting.patience if self.nodes else Cutting.root_patience
        added = relaxation.cut(patience)
        solved = relaxation.solve(cutoff)
        gain = (min(relaxation.lp.objective, cutoff) - before) / (
            cutoff - min(before, self._search.bound)
        )
        self._poor_rounds += gain < Cutting.worthwhile if added else Cutting.poor_rounds
        if self.nodes:
            self._wait = 1 if gain > Cutting.node_worth else min(2 * self._wait, Cutting.most_wait)
            self._next_cut = self.nodes + self._wait
        _log.debug("cuts lift a node from %.10g to %.10g", before, relaxation.lp.objective)
        return solved

    def _expand(self, node: Child, cutoff: float) -> None:
        relaxation = self.relaxation
        bound, objective = max(relaxation.tighten(cutoff), node.bound), relaxation.lp.objective
        if self._open:
            lead = objective - max(self._open[0][0], node.estimate)
            waits = lead > max(Cutting.overtaken * (cutoff - self._search.bound), 0.0)
        else:
            waits = self._poor_rounds < Cutting.poor_rounds and not self.nodes
        if waits:
            return self._push(Child(objective, bound, relaxation.place()))
        self.nodes += 1
        choices, values = relaxation.fractional()
        if not len(choices):
            relaxation.offer(self._search)
            self._closed = min(self._closed, bound)
            return None
        for child in self._chooser.split(choices, values, cutoff):
            self._push(child._replace(bound=max(child.bound, bound)))
        return None

    def _push(self, node: Child) -> None:
        if node.bound >= self._search.cutoff:
            self._closed = min(self._closed, node.bound)
        else:
            heapq.heappush(self._open, (node.estimate, next(self._order), node))
