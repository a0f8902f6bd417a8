"""Feasibility recovery with local search, after each round of column generation."""

import numpy as np

from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.cover import nearest_commitment, recover
from l2o.heuristics.local import LocalSearch

_FIRST_STEPS, _MOST_STEPS = 20_000, 640_000
_PATIENCE = 12  # fruitless searches, once the bound has converged


class Recovery:
    def __init__(self, search: Search, seed: int) -> None:
        self._search, self._local = search, LocalSearch(search, seed)
        self._steps, self._fruitless = _FIRST_STEPS, 0

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        search, before = self._search, self._search.cost
        on = generation.latest.on
        if generation.converged:
            self._steps = min(2 * self._steps, _MOST_STEPS)
            on = nearest_commitment(search.tables, generation.duals, generation.mean_commitment())
            if search.schedule is not None and self._fruitless % 3 != 2:
                on = np.array(search.schedule.commitment)
        estimate = self._local.improve(on, generation.duals, generation.bound, self._steps)
        if estimate.cost < search.cost * 1.0002:
            recover(search, generation.duals, estimate.on)
        self._fruitless = (
            self._fruitless + 1 if generation.converged and search.cost == before else 0
        )
        return self._fruitless < _PATIENCE
