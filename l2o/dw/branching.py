"""Raising the bound past the Lagrangian's best, by branching on whether a unit is on in an hour.

Where a few large units are fractional, each branch lifts the bound a long way, and costs only some
rounds of column generation from its parent's prices. The lowest open node bounds the whole problem.
"""

import heapq
import itertools
import logging
import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.kernel.fleet import commit_fleet
from l2o.runtime.crew import share

_log = logging.getLogger(__name__)


class Choosing:
    """A split's *gain* is the geometric mean of its two rises. A unit's *stake* is its output in
    doubt, and its *yield* the gain for each of that. Units that have none yet are tried out."""

    trials = 4  # at a node
    hope = 0.5  # of the best yield so far, for a unit that has not been tried
    dense_hope = 0.2  # the weight of the largest stake, against 1 for the dearest rounding
    enough = 0.3  # of its earlier yield: a unit that achieves this ends the trials
    memory = 0.5  # the weight of a unit's earlier yield against its latest
    least_rise = 0.1  # of the larger of two: what the smaller counts for at least
    noise = 1e-3  # a fraction this near to 0 or 1 is whole
    most_open = 4000  # nodes, which bounds the memory
    most_rounds = 20  # at a node
    # Of what a node lacks: a doubt below this ends its rounds.
    settled, dense_settled, hastily_settled = 0.025, 0.06, 0.2


@dataclass(order=True)
class _Node:
    """For each unit: its stake, what rounding it may still cost, and the hour to branch on."""

    bound: float
    order: int
    fixings: np.ndarray = field(compare=False)
    duals: np.ndarray = field(compare=False)
    stakes: np.ndarray = field(compare=False)
    at_risk: np.ndarray = field(compare=False)
    hours: np.ndarray = field(compare=False)


_Split = list[tuple[_Node, ColumnGeneration]]


class Branching:
    """Needs a schedule. The last split had this `gain`, and these `sides`, the lower first.

    `rounding_costs` has what dives have found that rounding each unit and hour costs, either way.
    """

    def __init__(self, search: Search, root: ColumnGeneration, rounding_costs: np.ndarray) -> None:
        self._rounding_costs = rounding_costs
        self._search, self._order = search, itertools.count()
        self._root, self.sides, self.gain = root, [root], 0.0
        self._open = [self._node(root, root.bound)]
        self._yields = np.full(len(rounding_costs), np.nan)
        self.nodes = 0

    def step(self, hasty: bool = False) -> bool:
        """Split the lowest node, if `hasty` on its largest stake. Returns whether it could."""
        parent = self._open[0]
        if not parent.stakes.any() or len(self._open) >= Choosing.most_open:
            return False
        if hasty:
            largest = int(parent.stakes.argmax())
            self.gain, split = self._split(parent, largest, Choosing.hastily_settled)
        else:
            self.gain, split = self._best_split(parent)
        (lower, higher), self.sides = [node for node, _ in split], [side for _, side in split]
        heapq.heapreplace(self._open, lower)
        heapq.heappush(self._open, higher)
        self._search.raise_bound(self._open[0].bound)
        return True

    def _best_split(self, parent: _Node) -> tuple[float, _Split]:
        """Split on the unit that promises most, until that is one that has been split here."""
        dived = parent.at_risk / max(parent.at_risk.max(), 1e-300)
        if self._root.dense:  # trials cost too much, so it goes by what the dives have found
            hope = Choosing.dense_hope * parent.stakes / parent.stakes.max()
            return self._split(parent, int((dived + hope).argmax()), Choosing.dense_settled)
        tried: dict[int, tuple[float, _Split]] = {}
        for _ in range(Choosing.trials):
            best = np.nanmax(self._yields, initial=1e-12)
            hope = best * (Choosing.hope * parent.stakes + dived * parent.stakes.max())
            promise = np.where(np.isnan(self._yields), hope, self._yields * parent.stakes)
            if (unit := int(np.where(parent.stakes > 0, promise, -1.0).argmax())) in tried:
                break
            known = not np.isnan(self._yields[unit])
            gain, split = tried[unit] = self._split(parent, unit, Choosing.settled)
            latest, before = gain / parent.stakes[unit], self._yields[unit]
            self._yields[unit] = latest + Choosing.memory * (before - latest) if known else latest
            if split[0][0].bound >= self._search.cutoff or (
                known and latest > Choosing.enough * before
            ):
                break
        return max(tried.values(), key=lambda trial: trial[0])

    def _split(self, parent: _Node, unit: int, settled: float) -> tuple[float, _Split]:
        ways = [parent.fixings.copy() for _ in range(2)]
        for value, fixings in enumerate(ways):
            fixings[unit, parent.hours[unit]] = value
        split = share(partial(self._evaluate, parent, settled), ways)
        split.sort(key=lambda child: child[0])
        self.nodes += 2
        bounds = [node.bound for node, _ in split]
        _log.debug(
            "unit %d in hour %d splits into %.10g and %.10g", unit, parent.hours[unit], *bounds
        )
        low, high = (max(min(bound, self._search.cutoff) - parent.bound, 0.0) for bound in bounds)
        return math.sqrt(max(low, Choosing.least_rise * high) * high), split

    def _evaluate(
        self, parent: _Node, settled: float, fixings: np.ndarray
    ) -> tuple[_Node, ColumnGeneration]:
        search, cutoff = self._search, self._search.cutoff
        generation = self._root.branch(fixings, self._root.form.coupling.duals(parent.duals))
        tolerance = settled * (cutoff - parent.bound)
        generation.settle(cutoff, tolerance, Choosing.most_rounds, search.clock)
        bound = math.inf if generation.infeasible else max(generation.bound, parent.bound)
        return self._node(generation, bound), generation

    def _node(self, generation: ColumnGeneration, bound: float) -> _Node:
        """A unit is split in the middle of its fractional hours, weighted by what they cost."""
        form, duals, costs = generation.form, generation.duals, self._rounding_costs
        fraction = mw = np.zeros(form.shape)
        if bound < self._search.cutoff:
            fraction, mw = generation.fractions(Choosing.noise)
            if not fraction.any():
                whole = commit_fleet(form, duals, generation.mixture.on.round())
                if np.isfinite(whole.cost).all():
                    self._search.try_commitment(whole.on, self._search.without_cuts(form, duals))
        stakes = np.sqrt(mw.sum(axis=1) * mw.max(axis=1))
        at_risk = (costs * fraction).sum(axis=1) / np.maximum(np.count_nonzero(costs, axis=1), 1)
        dearness = 1.0 + costs / (costs.max(axis=1, keepdims=True) + 1e-300)
        weight = (fraction * mw * dearness).cumsum(axis=1)
        hours = (weight >= 0.5 * weight[:, -1:]).argmax(axis=1)
        return _Node(bound, next(self._order), form.fixings, duals.rows, stakes, at_risk, hours)
