"""Rounding the master's large fractions, with every other unit free to answer.

An LP over a neighbourhood overstates what it costs to round a large unit, as the units that would
make up for it are seldom in the neighbourhood. A few rounds of column generation find them.
"""

import logging
import math
from typing import NamedTuple

import numpy as np

from l2o.coupling.system import OUTPUT
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search

_log = logging.getLogger(__name__)


class Plunging:
    """A unit's *stake* is the output of its fractional hours, at a typical price.

    Stakes and doubts are measured in *grains*. A grain is a share of the bound, and gets finer
    with each plunge. On a dense network it stays coarse, as rounds there cost more than LPs.
    """

    first_grain, finest_grain, dense_grain, finer = 4e-3, 2e-4, 1e-2, 0.4
    allowed_grain = 0.2  # of the allowance: no grain is finer
    noise = 0.03  # a fraction this near to 0 or 1 is the interior point's
    plateau = 0.08  # hours whose fractions differ by less are rounded together
    settled = 0.15  # of a grain, or of the first: the doubt at which a rounding's rounds end
    dear = 1.5  # times that: a rounding that costs more is tried the other way
    lag = 0.25  # of a node's predicted gain: what its next rounding gains without being to blame
    most_rounds = 15
    most_together = 8  # units, whose number doubles while their roundings are not dear


def stakes(node: ColumnGeneration) -> np.ndarray:
    return node.fractions(Plunging.noise)[1].sum(axis=1) * node.form.price_scale


class _Spell(NamedTuple):
    unit: int
    hours: np.ndarray
    value: int


class Plunge:
    """`rounding_costs` has the most that rounding each unit and hour has cost, the cheaper way."""

    def __init__(self, search: Search, random: np.random.Generator) -> None:
        self._search, self._random = search, random
        self._plunges, self._grain, self._tolerance = 0, 0.0, 0.0
        self.rounding_costs = np.zeros(search.form.shape)

    def run(self, node: ColumnGeneration) -> ColumnGeneration | None:
        """Round every stake above a grain. None if the outcome cannot beat the best schedule."""
        search, wayward = self._search, self._plunges > 0
        share = max(Plunging.first_grain * Plunging.finer**self._plunges, Plunging.finest_grain)
        share = Plunging.dense_grain if node.dense else share
        allowed = Plunging.allowed_grain * search.gap * abs(node.bound)
        self._plunges, self._grain = self._plunges + 1, max(share * abs(node.bound), allowed)
        self._tolerance = Plunging.settled * min(
            self._grain, Plunging.first_grain * abs(node.bound)
        )
        together = 1
        while spells := self._spells(node, together, wayward):
            dear = node.bound + Plunging.dear * self._tolerance + Plunging.lag * node.predicted_gain
            child = self._rounded(node, spells, dear if len(spells) > 1 else search.cost)
            if child.bound < min(dear, search.cost) and not child.infeasible:
                node, together = child, min(2 * together, Plunging.most_together)
            elif len(spells) > 1:
                together = max(together // 4, 1)
            else:
                child, together = self._cheaper_way(node, spells[0], child), 1
                if child.infeasible or child.bound >= search.cost:
                    return None if search.schedule is not None else node
                node = child
            _log.debug("after %d roundings the bound is %.10g", len(spells), node.bound)
        return node

    def _spells(self, node: ColumnGeneration, count: int, wayward: bool) -> list[_Spell]:
        """One of each of the units with the largest stakes."""
        on, spells, stake = node.mixture.on, [], stakes(node)
        doubt = node.fractions(Plunging.noise)[0]
        stake *= (stake > self._grain) * self._random.uniform(0.3 if wayward else 1, 1, len(stake))
        for unit in np.argsort(-stake)[: min(count, np.count_nonzero(stake))].tolist():
            plateaus = np.r_[0, (np.abs(np.diff(on[unit])) > Plunging.plateau).cumsum()]
            hours = (plateaus == np.bincount(plateaus, doubt[unit]).argmax()) & (doubt[unit] > 0)
            lean = self._random.uniform(0.3, 0.7) if wayward else 0.5
            spells.append(_Spell(unit, hours, int(on[unit, hours].mean() > lean)))
        return spells

    def _rounded(
        self, node: ColumnGeneration, spells: list[_Spell], cutoff: float
    ) -> ColumnGeneration:
        fixings = node.form.fixings.copy()
        for unit, hours, value in spells:
            fixings[unit, hours] = value
        child, tolerance = node.branch(fixings, node.duals), self._tolerance
        child.settle(cutoff, tolerance, Plunging.most_rounds, self._search.clock)
        return child

    def _cheaper_way(
        self, node: ColumnGeneration, spell: _Spell, tried: ColumnGeneration
    ) -> ColumnGeneration:
        """Also notes the cost, most in the hours whose price falls furthest with the unit on."""
        (unit, hours, value), cutoff = spell, min(tried.bound, self._search.cost)
        other = self._rounded(node, [_Spell(unit, hours, 1 - value)], cutoff)
        best, on = min(tried, other, key=lambda way: way.bound), tried if value else other
        fall = (node.duals.zones - on.duals.zones)[node.duals.zone[unit], OUTPUT, hours]
        if math.isfinite(cost := best.bound - node.bound):
            weight = 1.0 + (fall - fall.max()) / (2 * np.ptp(fall) + 1e-9)
            known = self.rounding_costs[unit]
            known[hours] = np.maximum(known[hours], cost * weight)
        return best
