"""The loop of the method: price, bound, master, heuristic."""

import math
from typing import Protocol

from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search

_LONG_TURN = 1.0  # seconds between reports once the bound has converged


class Heuristic(Protocol):
    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        """Work for about this long. Returns whether there is more to try without new columns."""


def time_allowed(generation: ColumnGeneration, floor: float) -> float:
    """The paper's rule, with a floor because our pricing takes only milliseconds."""
    return max(generation.pricing_seconds * (generation.rounds / 10 + 2), floor)


def generate(
    search: Search, generation: ColumnGeneration, heuristic: Heuristic, floor: float
) -> None:
    """Run until the search is done, or the bound has converged and the heuristic gives up."""
    while not search.done and not generation.converged:
        generation.price()
        search.rounds, search.duals = generation.rounds, generation.duals
        search.raise_bound(math.inf if generation.infeasible else generation.bound)
        if not search.done:
            generation.solve_master(search.clock)
        search.record(generation.pricing_seconds, generation.master_seconds)
        if not search.done:
            heuristic.run(generation, time_allowed(generation, floor))
    while not search.done and heuristic.run(generation, _LONG_TURN):
        search.record()
