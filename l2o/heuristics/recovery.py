"""Feasibility recovery with local search, after each round of column generation."""

import numpy as np

from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.cover import cover, recover
from l2o.heuristics.local import LocalSearch

_FIRST_CHAINS, _MOST_CHAINS = 1500, 24_000
_PATIENCE = 20  # fruitless searches, once the bound has converged


class Recovery:
    def __init__(self, search: Search, seed: int) -> None:
        self._search, self._local = search, LocalSearch(search, seed)
        self._chains, self._fruitless = _FIRST_CHAINS, 0

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        search, duals, before = self._search, generation.duals, self._search.cost
        if search.schedule is None:
            recover(search, duals, generation.latest.on)
        if search.done:
            return False
        if generation.converged:
            self._chains = min(2 * self._chains, _MOST_CHAINS)
        # Fresh starts from the prices take turns with going on from the best schedule.
        turn = self._fruitless if generation.converged else generation.rounds
        if search.schedule is None or turn % 2:
            on = cover(search, duals, generation.best.on)
        else:
            on = np.array(search.schedule.commitment)
        self._local.attempt(on, duals, generation.bound, self._chains)
        self._fruitless = (
            self._fruitless + 1 if generation.converged and search.cost == before else 0
        )
        return self._fruitless < _PATIENCE
