"""Rounding the master's large fractions, with every other unit free to answer.

An LP over a neighbourhood overstates what it costs to round a large unit, as the units that would
make up for it are seldom in the neighbourhood. A few rounds of column generation find them.
"""

import logging
import math

import numpy as np

from l2o.coupling.system import OUTPUT
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.problem import FREE

_log = logging.getLogger(__name__)


class Plunging:
    """A unit's *stake* is its capacity times its fractional hours, at a typical price.

    Stakes and doubts are measured in *grains*. A grain is a share of the bound, and gets finer
    with each plunge. It begins finer on a dense network, where there may be time for only one.
    """

    first_grain, dense_grain, finest_grain, finer = 4e-3, 5e-4, 2e-4, 0.4
    allowed_grain = 0.2  # of the allowance: no grain is finer
    noise = 0.03  # a fraction this near to 0 or 1 is the interior point's
    plateau = 0.08  # hours whose fractions differ by less are rounded together
    settled = 0.3  # grains of doubt, at which a rounding's rounds end
    dear = 0.3  # grains: a rounding that costs more is tried the other way
    most_rounds = 15


class Plunge:
    """`rounding_costs` has the most that rounding each unit and hour has cost, the cheaper way."""

    def __init__(self, search: Search, random: np.random.Generator) -> None:
        self._search, self._random = search, random
        self._plunges, self._grain = 0, 0.0
        self.rounding_costs = np.zeros(search.form.shape)

    def run(self, node: ColumnGeneration) -> ColumnGeneration | None:
        """Round every stake above a grain. None if the outcome cannot beat the best schedule."""
        search, wayward = self._search, self._plunges > 0
        share = Plunging.dense_grain if node.dense else Plunging.first_grain
        share = max(share * Plunging.finer**self._plunges, Plunging.finest_grain)
        allowed = Plunging.allowed_grain * (search.target - search.bound)
        self._plunges, self._grain = self._plunges + 1, max(share * abs(node.bound), allowed)
        while (spell := self._spell(node, wayward)) is not None:
            unit, hours = spell
            lean = self._random.uniform(0.3, 0.7) if wayward else 0.5
            value = int(node.mixture.on[unit, hours].mean() > lean)
            ways = {value: self._rounded(node, unit, hours, value, self._search.cost)}
            if (rise := ways[value].bound - node.bound) > Plunging.dear * self._grain:
                cutoff = min(ways[value].bound, self._search.cost)
                ways[1 - value] = self._rounded(node, unit, hours, 1 - value, cutoff)
            best = min(ways.values(), key=lambda way: way.bound)
            _log.debug("rounding unit %d leaves a bound of %.10g", unit, best.bound)
            if best.infeasible or best.bound >= self._search.cost:
                return None if self._search.schedule is not None else node
            self._note(unit, hours, min(rise, best.bound - node.bound), node, ways.get(1, node))
            node = best
        return node

    def _spell(self, node: ColumnGeneration, wayward: bool) -> tuple[int, np.ndarray] | None:
        search, on = self._search, node.mixture.on
        doubt = np.minimum(on, 1.0 - on)
        doubt *= (doubt > Plunging.noise) & (node.form.fixings == FREE)
        stake = doubt.sum(axis=1) * search.form.units.limits["high"] * search.form.price_scale
        stake *= stake > self._grain
        if not stake.any():
            return None
        unit = int((stake * self._random.uniform(0.3 if wayward else 1, 1, len(stake))).argmax())
        plateaus = np.r_[0, (np.abs(np.diff(on[unit])) > Plunging.plateau).cumsum()]
        return unit, (plateaus == np.bincount(plateaus, doubt[unit]).argmax()) & (doubt[unit] > 0)

    def _rounded(
        self, node: ColumnGeneration, unit: int, hours: np.ndarray, value: int, cutoff: float
    ) -> ColumnGeneration:
        fixings = node.form.fixings.copy()
        fixings[unit, hours] = value
        child, tolerance = node.branch(fixings, node.duals), Plunging.settled * self._grain
        child.settle(cutoff, tolerance, Plunging.most_rounds, self._search.clock)
        return child

    def _note(
        self,
        unit: int,
        hours: np.ndarray,
        cost: float,
        node: ColumnGeneration,
        on: ColumnGeneration,
    ) -> None:
        """The hours that matter most are those whose price falls furthest with the unit on."""
        zone = node.duals.zone[unit]
        fall = (node.duals.zones[zone, OUTPUT] - on.duals.zones[zone, OUTPUT])[hours]
        weight = 1.0 + (fall - fall.max()) / (2 * np.ptp(fall) + 1e-9)
        if math.isfinite(cost):
            known = self.rounding_costs[unit]
            known[hours] = np.maximum(known[hours], cost * weight)
