"""The default method: at each moment, the cheapest step that could still prove the gap."""

import math
from concurrent.futures import Executor, Future

import numpy as np

from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.cover import nearest_commitment, recover
from l2o.heuristics.finish import Finish
from l2o.heuristics.local.search import LocalSearch
from l2o.heuristics.restricted import RestrictedMilp
from l2o.kernel.form import OUTPUT, REACH

_LIGHT, _HEAVY, _MOST_CHAINS = 1000, 3000, 24_000
_MOST_PATIENCE = 8  # fruitless searches, once the bound has converged
# The constants of the forecast in `_worth_trying`, fitted on validation days.
_ROUNDING = 0.015  # rounding loses this times the master's relative imbalance to the power 0.35
_TRUST = 2e-4  # how near the converged bound a model's prices are taken to be


def _doubt(generation: ColumnGeneration) -> float:
    """About how far the bound is from where it will converge."""
    return max(generation.predicted_gain, generation.imbalance)


class Auto:
    """With `helpers`, a search runs on one of them while the bound goes on rising."""

    def __init__(
        self,
        search: Search,
        milp: RestrictedMilp,
        seed: int,
        informed: bool,
        helpers: Executor | None,
    ) -> None:
        self._search, self._informed, self._helpers = search, informed, helpers
        self._local, self._finish = (
            LocalSearch(search, seed),
            Finish(search, milp),
        )
        self._typical_size = float(np.median(search.form.units.limits["high"]))
        self._chains, self._fruitless, self._tried_at = 0, 0, math.inf
        self._patience = min(search.form.fixings.size // 300, _MOST_PATIENCE)
        self._elsewhere: Future[None] | None = None

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        search = self._search
        if self._elsewhere is not None:
            settled = generation.converged or _doubt(generation) < 0.3 * (
                search.target - search.bound
            )
            if not (self._elsewhere.done() or settled):
                return True
            self._elsewhere.result()
            self._elsewhere = None
        elif (
            search.schedule is None
            and search.clock.left < 2 * search.clock.elapsed
            and not generation.converged
        ):
            recover(search, generation.duals, self._rounded(generation))  # any schedule beats none
        elif generation.converged and self._fruitless >= self._patience:
            return self._finish.run(generation, seconds)
        elif generation.converged or self._worth_trying(generation):
            self._attempt(generation)
        return True

    def _lumpiness(self, generation: ColumnGeneration) -> float:
        """About what it costs that capacity comes in whole units: part of one, every hour."""
        duals = generation.duals
        return self._typical_size * float((0.4 * duals[REACH] + 0.002 * abs(duals[OUTPUT])).sum())

    def _worth_trying(self, generation: ColumnGeneration) -> bool:
        """Whether the prices are good enough for a schedule that could prove the gap."""
        search, doubt = self._search, _doubt(generation)
        if doubt > 0.5 * self._tried_at or search.cost - 1.5 * doubt <= search.target:
            return False  # nothing much has changed, or the bound may yet get there by itself
        size, allowed = abs(search.bound), search.target - search.bound
        rounding = _ROUNDING * generation.imbalance**0.35 * size**0.65
        bounding = min(doubt, _TRUST * size) if self._informed and not self._chains else doubt
        forecast = math.hypot(self._lumpiness(generation), rounding) + bounding
        return forecast <= allowed or doubt <= 0.15 * allowed

    def _rounded(self, generation: ColumnGeneration) -> np.ndarray:
        mean = generation.mean_commitment()
        return nearest_commitment(self._search.form, generation.duals, mean)

    def _attempt(self, generation: ColumnGeneration) -> None:
        search, before = self._search, self._search.cost
        allowed = search.target - search.bound
        least = _HEAVY if self._lumpiness(generation) > 0.4 * allowed else _LIGHT
        outdated = self._tried_at > max(2 * _doubt(generation), 0.2 * allowed)
        self._chains = min(max(self._chains * (1 if outdated else 2), least), _MOST_CHAINS)
        if search.schedule is None or outdated or self._fruitless % 2:
            on = self._rounded(generation)
        else:
            on = np.array(search.schedule.commitment)
        self._tried_at = _doubt(generation)
        task = (on, generation.duals, generation.bound, self._chains, not generation.converged)
        if self._helpers is not None:
            self._elsewhere = self._helpers.submit(self._local.attempt, *task)
        if self._helpers is None or generation.converged:
            self._local.attempt(*task)
        # A search has borne fruit if it closed a fair part of what stood between us and the gap.
        if generation.converged and not before - search.cost > 0.1 * (search.cost - search.target):
            self._fruitless += 1
