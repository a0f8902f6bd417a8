"""Rounding the master's fractions up, where lines have limits.

Behind a line, a unit too few pays a penalty, and a unit too many only its own cost. The first try
rounds all at once. Later ones go in stages, with rounds between them in which other units give way.
"""

import numpy as np

from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.cover import nearest_commitment, recover
from l2o.problem import FREE


class Rounding:
    """Doubts are shares of the allowance. Fitted on validation days."""

    tries = (0.5, ()), (0.2, (0.65, 0.45, 0.3))  # the doubt at which each is due, and its stages
    hope = 1.5  # none is, while a rise of this many doubts would prove the gap by itself
    on = 0.3  # the fraction that counts as on in the end
    whole = 0.97  # a unit that is on by more than this may still give way
    rounds = 2  # after each stage


def round_up(search: Search, node: ColumnGeneration, stages: tuple[float, ...] = ()) -> None:
    """Each stage fixes on what is fractional and above it."""
    for level in stages:
        on, fixings = node.mixture.on, node.form.fixings
        if (chosen := (on > level) & (on < Rounding.whole) & (fixings == FREE)).any():
            child = node.branch(np.where(chosen, 1, fixings).astype(np.int8), node.duals)
            child.settle(search.cost, 0.0, Rounding.rounds, search.clock)
            if child.infeasible or child.bound >= search.cost:
                break
            node = child
    on = nearest_commitment(search.form, node.duals, node.mixture.on > Rounding.on)
    recover(search, node.duals, on)


class RoundingUp:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._tries = list(Rounding.tries) if search.form.instance.grid.limited else []

    def pending(self, generation: ColumnGeneration) -> bool:
        return bool(self._tries) and not self._search.form.coupling.congested(generation.duals)

    def attempt(self, generation: ColumnGeneration) -> None:
        """Make the next try, if it is due."""
        search, doubt, (share, stages) = self._search, generation.doubt, self._tries[0]
        due = doubt <= share * (search.target - search.bound)
        if generation.converged or (due and search.cost - Rounding.hope * doubt > search.target):
            del self._tries[0]
            round_up(search, generation, stages)
