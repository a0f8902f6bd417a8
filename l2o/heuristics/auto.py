"""The default method: at each moment, the cheapest step that could still prove the gap."""

import numpy as np

from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.cover import nearest_commitment, recover
from l2o.heuristics.finish import Finish
from l2o.heuristics.local import LocalSearch
from l2o.heuristics.subproblem import Subproblem
from l2o.kernel.tables import OUTPUT, REACH

_MOST_CHAINS = 24_000
_PATIENCE = 4  # fruitless searches, once the bound has converged
READY, SMALL = 0.5, 0.12


class Auto:
    def __init__(self, search: Search, subproblem: Subproblem, seed: int) -> None:
        self._search = search
        self._local, self._finish = LocalSearch(search, seed), Finish(search, subproblem)
        self._chains, self._fruitless, self._tried_at = 0, 0, np.inf

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        search = self._search
        if generation.converged:
            if self._fruitless >= _PATIENCE:
                return self._finish.run(generation, seconds)
            self._attempt(generation)
        elif self._worth_trying(generation):
            self._attempt(generation)
        elif search.schedule is None and search.clock.left < 2 * search.clock.elapsed:
            recover(search, generation.duals, self._rounded(generation))
        return True

    def _lumpiness(self, generation: ColumnGeneration) -> float:
        """About what it costs that capacity comes in whole units: a share of one, every hour."""
        sizes, duals = self._search.tables.units.limits["high"], generation.duals
        return float(np.median(sizes) * (0.4 * duals[REACH] + 0.002 * np.abs(duals[OUTPUT])).sum())

    def _worth_trying(self, generation: ColumnGeneration) -> bool:
        """Whether the prices are good enough for a schedule that could prove the gap."""
        search, doubt = self._search, generation.predicted_gain
        if (
            generation.rounds < 2
            or search.cost - doubt <= search.target
            or doubt > 0.5 * self._tried_at
        ):
            return False
        allowed = search.target - search.bound
        return doubt <= max(READY * (allowed - self._lumpiness(generation)), SMALL * allowed)

    def _rounded(self, generation: ColumnGeneration) -> np.ndarray:
        return nearest_commitment(
            self._search.tables, generation.duals, generation.mean_commitment()
        )

    def _attempt(self, generation: ColumnGeneration) -> None:
        search, before = self._search, self._search.cost
        allowed = max(search.target - search.bound, 1e-9)
        first = 4000 if self._lumpiness(generation) > 0.4 * allowed else 500
        self._chains = min(max(2 * self._chains, first), _MOST_CHAINS)
        stale = generation.predicted_gain < 0.5 * self._tried_at and self._tried_at > 0.2 * allowed
        if search.schedule is None or stale or self._fruitless % 2:
            on = self._rounded(generation)
        else:
            on = np.array(search.schedule.commitment)
        self._tried_at = generation.predicted_gain
        self._local.attempt(on, generation.duals, generation.bound, self._chains)
        # A search has borne fruit if it closed a fair part of what stood between us and the gap.
        if generation.converged and not before - search.cost > 0.1 * (search.cost - search.target):
            self._fruitless += 1
