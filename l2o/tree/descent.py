"""The tree that finds schedules: it goes down the cheaper side until every choice is whole."""

import heapq
import itertools
import math

import numpy as np

from l2o.dw.search import Search
from l2o.simplex.pivoting import OPTIMAL
from l2o.tree.relaxation import Place, Relaxation


class Descending:
    negligible = 0.02  # of the allowance: a rounding that costs no more is not tried the other way
    untried = 5  # times that: what the other way is then taken to cost
    lean = 0.5  # how much sooner a choice that is nearly whole is rounded
    luck = 0.5  # the least that chance multiplies a choice's turn by
    overrun = 3  # times its work: when a descent under way is given up


class Descent:
    """From a dead end it goes on at the lowest of the nodes that it has passed by."""

    def __init__(self, search: Search, relaxation: Relaxation, random: np.random.Generator) -> None:
        self._search, self._relaxation, self._random = search, relaxation, random
        self._open: list[tuple[float, int, Place]] = []
        self._order = itertools.count()

    def run(self, cut_rounds: int, work: float) -> None:
        relaxation = self._relaxation
        for _ in range(cut_rounds):
            if not relaxation.solve(self._cutoff):
                return
            relaxation.cut(patience=1)
        self._keep(-math.inf, relaxation.place())
        while self._open and self._open[0][0] < self._cutoff and not self._search.done:
            relaxation.go_to(heapq.heappop(self._open)[2])
            self._descend(Descending.overrun * work)
            if relaxation.work > work:
                return

    @property
    def _negligible(self) -> float:
        return Descending.negligible * (self._search.target - self._search.bound)

    @property
    def _cutoff(self) -> float:
        return self._search.cost - self._negligible

    def _descend(self, work: float) -> None:
        relaxation = self._relaxation
        while relaxation.work < work and relaxation.solve(self._cutoff):
            relaxation.tighten(self._cutoff)
            choices, values = relaxation.fractional()
            if not len(choices):
                relaxation.offer(self._search)
                return
            turn = relaxation.weight[choices] * (0.5 + Descending.lean * np.abs(values % 1 - 0.5))
            k = int((turn * self._random.uniform(Descending.luck, 1.0, len(turn))).argmax())
            if not self._round(choices[k], values[k]):
                return

    def _round(self, choice: int, value: float) -> bool:
        """Go the cheaper way, and keep the other. Returns whether either is below the cutoff."""
        relaxation, lp = self._relaxation, self._relaxation.lp
        up, parent, mark, basis = int(value % 1 > 0.5), lp.objective, relaxation.mark(), lp.basis()
        near, far = (relaxation.rounded(choice, value, way) for way in (up, 1 - up))
        relaxation.narrow(near)
        solved = lp.solve(self._cutoff) == OPTIMAL
        if solved and lp.objective - parent <= self._negligible:
            self._keep(parent + Descending.untried * self._negligible, Place(far, basis))
            return True
        cost, place = min(lp.objective, self._cutoff), relaxation.place()
        relaxation.restore(mark)
        relaxation.narrow(far)
        if lp.solve(cost) == OPTIMAL:
            self._keep(cost, place)
            return True
        if solved:
            self._keep(cost, relaxation.place())
            relaxation.go_to(place)
        return solved

    def _keep(self, estimate: float, place: Place) -> None:
        if estimate < self._cutoff:
            heapq.heappush(self._open, (estimate, next(self._order), place))
