"""Feasibility recovery with local search, after each round of column generation."""

import numpy as np

from l2o.dw.generation import ColumnGeneration
from l2o.dw.loop import rounds_allowed
from l2o.dw.search import Search
from l2o.heuristics.cover import cover, recover
from l2o.heuristics.local.search import LocalSearch

_FIRST_CHAINS, _MOST_CHAINS = 2000, 24_000
_SEARCH_COST = 28  # in pricing rounds
_PATIENCE = 20  # fruitless searches, once the bound has converged


class Recovery:
    """A search cannot be paused, so it sits out rounds until the time rule has paid for it."""

    def __init__(self, search: Search, seed: int) -> None:
        self._search, self._local = search, LocalSearch(search, seed)
        self._chains, self._fruitless, self._credit = _FIRST_CHAINS, 0, 0.0

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        search, before = self._search, self._search.cost
        # Time is counted in pricing rounds, so that the outcome does not depend on the machine.
        self._credit += rounds_allowed(generation)
        if generation.converged:
            self._chains = min(2 * self._chains, _MOST_CHAINS)
        elif self._credit < 0:
            return True
        self._credit -= _SEARCH_COST
        if search.schedule is None:
            recover(search, generation.duals, generation.latest.on)
        # Fresh starts from the prices take turns with going on from the best schedule.
        if search.schedule is not None and (generation.rounds == 1 or self._fruitless % 2):
            on = np.array(search.schedule.commitment)
        else:
            on = cover(search, generation.duals, generation.best.on)
        self._local.attempt(on, generation.duals, generation.bound, self._chains)
        self._fruitless = (
            self._fruitless + 1 if generation.converged and search.cost == before else 0
        )
        return self._fruitless < _PATIENCE
