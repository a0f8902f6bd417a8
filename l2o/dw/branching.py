"""Raising the bound past the Lagrangian's best, by branching on whether a unit is on in an hour.

Where a few large units are fractional, each branch lifts the bound a long way, and costs only some
rounds of column generation from its parent's prices. The lowest open node bounds the whole problem.
"""

import heapq
import itertools
import logging
import math
from dataclasses import dataclass, field

import numpy as np

from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.dw.simplex import solve_master_lp
from l2o.kernel.fleet import commit_fleet

_log = logging.getLogger(__name__)


_KNOWN_WEIGHT = 2.0  # of what dives have found, against 1 for the capacity in doubt
_MOST_OPEN = 4000  # nodes, which bounds the memory
_MOST_ROUNDS = 20  # at a node
_SETTLED = 0.05  # of what a node lacks: a predicted gain below this ends its rounds


@dataclass(order=True)
class _Node:
    bound: float
    order: int
    fixings: np.ndarray = field(compare=False)
    duals: np.ndarray = field(compare=False)
    cell: tuple[int, int] | None = field(compare=False)  # to branch on, if any is fractional


class Branching:
    """Needs a schedule. `promising` is the column generation of the lower of the last two nodes.

    `rounding_costs` has what dives have found that rounding each unit and hour costs, either way.
    """

    def __init__(self, search: Search, root: ColumnGeneration, rounding_costs: np.ndarray) -> None:
        self._rounding_costs = rounding_costs
        self._search, self._order = search, itertools.count()
        self.promising = self._root = root
        self._open = [self._node(root, root.bound)]
        self.nodes = 0

    def step(self) -> bool:
        """Split the lowest node. Returns whether it could be split."""
        search, parent = self._search, self._open[0]
        if parent.cell is None or len(self._open) >= _MOST_OPEN:
            return False
        children = []
        for value in (0, 1):
            fixings = parent.fixings.copy()
            fixings[parent.cell] = value
            children.append(self._evaluate(fixings, parent))
        (lower, self.promising), (higher, _) = sorted(children, key=lambda child: child[0])
        heapq.heapreplace(self._open, lower)
        heapq.heappush(self._open, higher)
        self.nodes += 2
        _log.debug(
            "unit and hour %s split into %.10g and %.10g", parent.cell, lower.bound, higher.bound
        )
        search.raise_bound(self._open[0].bound)
        return True

    def _evaluate(self, fixings: np.ndarray, parent: _Node) -> tuple[_Node, ColumnGeneration]:
        search = self._search
        generation = self._root.branch(fixings, search.form.coupling.duals(parent.duals))
        cutoff = search.cost - search.gap * abs(search.cost)
        generation.settle(cutoff, _SETTLED * (cutoff - parent.bound), _MOST_ROUNDS, search.clock)
        bound = math.inf if generation.infeasible else max(generation.bound, parent.bound)
        return self._node(generation, bound, closed=bound >= cutoff), generation

    def _node(self, generation: ColumnGeneration, bound: float, closed: bool = False) -> _Node:
        cell = None if closed else self._widest_cell(generation)
        return _Node(bound, next(self._order), generation.form.fixings, generation.duals.rows, cell)

    def _widest_cell(self, generation: ColumnGeneration) -> tuple[int, int] | None:
        """The unit with the most capacity in doubt, in the dearest of its fractional hours."""
        duals = generation.duals
        vertex = None if generation.dense else solve_master_lp(generation, self._search.clock)
        on = vertex.commitment if vertex and vertex.feasible else generation.mixture.on
        doubt = np.minimum(on, 1.0 - on)
        doubt = np.where((doubt > 1e-4) & (generation.form.fixings < 0), doubt, 0.0)
        if not doubt.any():
            whole = commit_fleet(generation.form, duals, on.round())
            if np.isfinite(whole.cost).all():
                self._search.try_commitment(whole.on, duals)
            return None
        stake = (
            np.sqrt(doubt.sum(axis=1) * doubt.max(axis=1))
            * generation.form.instance.fleet.max_output
        )
        known = self._rounding_costs * (doubt > 0.05)
        unit = int(
            (
                stake / stake.max() + _KNOWN_WEIGHT * known.max(axis=1) / max(known.max(), 1e-300)
            ).argmax()
        )
        price = np.abs(duals.zones[duals.zone[unit]].sum(axis=0)) + 1e-9
        dearest = known[unit] == known[unit].max()
        return unit, int((doubt[unit] * price * dearest).argmax())
