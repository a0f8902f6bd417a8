"""Where limits make the gap: cuts in the master raise the bound, and flips lower the cost."""

from functools import partial

from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.dive import Dive
from l2o.heuristics.flips import Flips
from l2o.heuristics.sideline import Sideline
from l2o.lifting.rounds import Lifting


class Gains:
    """As shares of what a proof lacks."""

    slow = 0.1  # after a round that gains less, it may be the schedule that lacks
    poor, poor_rounds = 0.03, 2  # so many in a row that gain less end the cuts
    fruitful = 0.1  # flips that gain this much are tried again after the next round


class CutAndFlip:
    """Needs a schedule."""

    def __init__(self, search: Search, root: ColumnGeneration, dive: Dive) -> None:
        self._search, self._dive, self._flips = search, dive, Flips(search)
        self.lifting = Lifting(search, root)
        self._rounds = self._poor_rounds = 0
        self._next_flips, self._dived = 1, False

    def step(self, aside: Sideline) -> bool:
        """One round of cuts. Returns whether another is worthwhile."""
        search, bound = self._search, self._search.bound
        found = not search.done and self.lifting.cut()
        if search.done:
            return False
        root, gain, lacking = self.lifting.generation, search.bound - bound, search.cutoff - bound
        self._rounds += 1
        self._poor_rounds = self._poor_rounds + 1 if gain < Gains.poor * lacking else 0
        if gain + root.predicted_gain < Gains.slow * lacking and not self._dived:
            self._dived = True
            self.dive_from(aside, root)
        elif self._rounds >= self._next_flips and not aside.busy:
            aside.submit(partial(self._flip, root))
        return found and self._poor_rounds < Gains.poor_rounds

    def dive_from(self, aside: Sideline, node: ColumnGeneration) -> None:
        aside.join()
        self._dive.attempt(node)
        self._flip(node)

    def _flip(self, node: ColumnGeneration) -> None:
        search, cost = self._search, self._search.cost
        self._flips.attempt(node.mixture.on)
        fruitful = cost - search.cost > Gains.fruitful * (cost - search.target)
        self._next_flips = self._rounds + 1 if fruitful else 3 * self._rounds
        if fruitful:  # the rounds were measured against too dear a schedule
            self._poor_rounds = 0
