"""The loop of the method: price, bound, master, heuristic."""

import logging
import math
from typing import Protocol

from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search

_log = logging.getLogger(__name__)

_LONG_TURN = 1.0  # seconds between reports once the bound has converged


class Heuristic(Protocol):
    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        """Work for about this long. Returns whether there is more to try without new columns."""


def rounds_allowed(generation: ColumnGeneration) -> float:
    """The paper's rule: a heuristic's turn, as a multiple of the time that pricing takes."""
    return generation.rounds / 10 + 2


def time_allowed(generation: ColumnGeneration, floor: float) -> float:
    """That turn in seconds, with a floor because our pricing takes only milliseconds."""
    return max(generation.pricing_seconds * rounds_allowed(generation), floor)


def generate(
    search: Search, generation: ColumnGeneration, heuristic: Heuristic, floor: float
) -> None:
    """Run until the search is done, or the bound has converged and the heuristic gives up."""
    while not search.done and not generation.converged:
        generation.price()
        search.rounds, search.duals = generation.rounds, generation.duals
        _log.debug("round %d: the Lagrangian bound is %.10g", generation.rounds, generation.bound)
        unmeetable = generation.infeasible and search.schedule is None
        search.raise_bound(math.inf if unmeetable else generation.bound)
        if not search.done:
            generation.solve_master(search.clock)
        search.record(generation.pricing_seconds, generation.master_seconds)
        if not search.done:
            heuristic.run(generation, time_allowed(generation, floor))
    if generation.converged:
        _log.info("the bound stopped rising after %d rounds", generation.rounds)
    while not search.done and heuristic.run(generation, _LONG_TURN):
        search.record()
