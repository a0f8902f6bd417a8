"""Rounds of cuts, each followed by a few rounds of column generation."""

import logging
from dataclasses import replace

import numpy as np

from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.lifting.form import Cut, set_apart, with_cuts
from l2o.lifting.hour import Hour, Solution
from l2o.runtime.crew import share

_log = logging.getLogger(__name__)

_PRICINGS = 4  # after each round of cuts
_KEPT = 0.15  # a cut stays while its slack is below this times its price, both in typical sizes


class Stakes:
    """A unit's *stake* in an hour is how far its output is from any that it could really have."""

    per_hour = 20  # units
    least = 0.001  # of a typical unit's size
    idle = 0.05  # the weight of its fractional capacity in a stake
    noise = 0.01  # a fraction this near to 0 or 1 is the interior point's


class Lifting:
    """`generation` has the cuts so far, and has solved its master."""

    def __init__(self, search: Search, root: ColumnGeneration) -> None:
        self._search, form = search, set_apart(root.form)
        start = replace(form.coupling.duals(root.duals.rows), expected=root.duals.expected)
        self.generation = root.successor(form, start)
        self._ascend(1)

    def cut(self) -> bool:
        """One round. Returns whether it found any cut."""
        search, last = self._search, self.generation
        solution = Solution(last)
        stakes = _stakes(solution)

        def separate(step: int) -> list[Cut]:
            units = np.argsort(-stakes[:, step], kind="stable")[: Stakes.per_hour]
            units = units[stakes[units, step] > Stakes.least]
            return Hour(solution, step, search.clock).cuts(units) if len(units) else []

        cuts = [cut for found in share(separate, range(last.form.shape[1])) for cut in found]
        if not cuts:
            return False
        self.generation = last.successor(*with_cuts(last.form, last.duals, _needed(solution), cuts))
        self._ascend(_PRICINGS)
        _log.debug("%d cuts lift the bound to %.10g", len(cuts), self.generation.bound)
        return True

    def _ascend(self, pricings: int) -> None:
        search, generation = self._search, self.generation
        try:
            generation.settle(search.cutoff, 0.0, pricings, search.clock)
        finally:  # the rounds before a deadline count
            search.raise_bound(generation.bound)


def _stakes(solution: Solution) -> np.ndarray:
    fraction, power = np.minimum(solution.on, 1.0 - solution.on), solution.power
    stakes = np.maximum(np.minimum(power, solution.low - power), 0.0)
    stakes += Stakes.idle * fraction * solution.size
    return stakes * (fraction > Stakes.noise) / solution.form.scales.mean_size


def _needed(solution: Solution) -> np.ndarray:
    """Of the cuts so far. An interior point leaves a small price even where there is slack."""
    form, rows = solution.form, solution.rows
    cuts = form.coupling.layout.cut_families
    active = solution.families.active[cuts]
    slack = (rows.value - rows.lower)[cuts][active] / form.scales.mean_size
    return slack < _KEPT * rows.dearness[cuts][active] / form.price_scale
