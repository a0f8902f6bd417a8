"""The default method: the cheapest step that could still prove the gap, at every moment."""

import numpy as np

from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.cover import nearest_commitment, recover
from l2o.heuristics.finish import Finish
from l2o.heuristics.recovery import Recovery
from l2o.heuristics.subproblem import Subproblem


class Auto:
    def __init__(self, search: Search, subproblem: Subproblem, seed: int) -> None:
        self._search = search
        self._recovery, self._finish = Recovery(search, seed), Finish(search, subproblem)
        self._searching = True

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        search = self._search
        if not generation.converged:
            if (
                generation.rounds > 2
                and generation.predicted_gain < 0.3 * search.gap * abs(search.bound)
                and search.schedule is None
            ):
                recover(
                    search,
                    generation.duals,
                    nearest_commitment(
                        search.tables, generation.duals, generation.mean_commitment()
                    ),
                )
            return True
        if self._searching:
            self._searching = self._recovery.run(generation, seconds)
            return True
        return self._finish.run(generation, seconds)
