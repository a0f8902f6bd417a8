"""The depth-first search of a dive, over the LP of one neighbourhood."""

import logging
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from l2o.coupling.system import Duals
from l2o.dw.search import Search
from l2o.heuristics.sideline import Sideline
from l2o.milp.matrix import Model
from l2o.milp.program import Solution
from l2o.problem import FREE
from l2o.simplex.lp import Basis
from l2o.tree.relaxation import Place, Relaxation

_log = logging.getLogger(__name__)


class Depth:
    negligible = 0.02  # of the allowance: a rounding that costs no more is not tried the other way
    window = 10  # hours freed by a later dive
    spare_solves = 12  # for backing up in each of those


class _Node(NamedTuple):
    """A value or FREE for each free commitment, and a basis to go on from: its own, if `found`."""

    held: np.ndarray
    basis: Basis
    found: Solution | None = None


class DiveTree:
    def __init__(
        self, search: Search, model: Model, near: Duals, random: np.random.Generator, wayward: bool
    ) -> None:
        relaxation = Relaxation(model, near, search.clock, counted=False)
        self._search, self._relaxation, self._random = search, relaxation, random
        thermal, self._open = relaxation.model.thermal, relaxation.limits
        self._columns, self._wayward = thermal.on_columns, wayward
        self._units, self._hours = np.nonzero(thermal.fixings == FREE)
        self._weight = search.form.units.limits["high"][self._units]
        self._loaded: Basis | None = relaxation.lp.basis()
        self._best: Solution | None = None
        self._best_basis = self._loaded
        self._dispatched: Solution | None = None
        self._congested = search.duals is not None and search.form.coupling.congested(search.duals)
        self._solves, self.rounding_costs = 0, np.zeros(search.form.shape)

    @property
    def _cutoff(self) -> float:
        """What a node must cost less than."""
        return (
            math.inf
            if self._best is None
            else self._best.objective - 1e-6 * abs(self._best.objective)
        )

    def dive(self, held: np.ndarray | int = FREE, spare: int = 0) -> None:
        """Down to a whole commitment, and then on for `spare` more solves."""
        stack = [_Node(np.full(len(self._hours), held, np.int8), self._best_basis)]
        last, first = math.inf, True
        while stack and self._solves < last and not self._search.done:
            node = stack.pop()
            node, first = node if node.found else self._solve(node, complete=first), False
            if (found := node.found) is not None and found.objective < self._cutoff:
                if (spell := self._spell(found.values[self._columns])) is not None:
                    stack += self._children(node, found, spell)
                    continue
                if self._relaxation.add_broken_limits(found.values):
                    stack.append(node._replace(found=None))
                    continue
                self._keep(found, node.basis)
            searching = len(node.held) if self._best is None else 0
            last = min(last, self._solves + spare + searching)

    def polish(self) -> None:
        """Dive again in one window of time after another, while that pays."""
        search, self._wayward = self._search, True
        while self._best is not None and not search.done:
            before, offset = self._best.objective, self._random.integers(Depth.window)
            for begin in range(-offset, search.form.shape[1], Depth.window // 2):
                inside = (begin <= self._hours) & (self._hours < begin + Depth.window)
                if inside.any() and not search.done:
                    held = self._best.values[self._columns].round()
                    self.dive(np.where(inside, FREE, held), Depth.spare_solves)
            if before - self._best.objective <= 0.1 * max(
                self._best.objective - search.target, 0.0
            ):
                return

    def dispatch(self, aside: Sideline) -> None:
        """The best commitment, with no limit on the other units' outputs."""
        search, best = self._search, self._best
        if best is not None and best is not self._dispatched and not search.done:
            self._dispatched, model = best, self._relaxation.model
            on = model.thermal.commitment(best.values)
            aside.submit(partial(search.try_commitment, on, model.duals(best)))

    def _solve(self, node: _Node, complete: bool = False, cutoff: float = math.inf) -> _Node:
        relaxation, limits = self._relaxation, self._open.copy()
        limits[:, : len(node.held)] = node.held == 1, node.held != 0
        if node.basis is self._loaded:
            relaxation.narrow(limits)
        else:
            relaxation.go_to(Place(limits, node.basis))
        self._loaded, self._solves = None, self._solves + 1
        if not relaxation.solve(min(cutoff, self._cutoff), complete or self._congested):
            return node
        self._loaded = relaxation.lp.basis()
        return _Node(node.held, self._loaded, relaxation.lp.solution())

    def _spell(self, on: np.ndarray) -> np.ndarray | None:
        """The hours in a row that share the fraction of a large unit that is nearly decided."""
        fractional = np.abs(on - on.round()) > 1e-5
        if not fractional.any():
            return None
        score = self._weight * (0.5 + np.abs(on - 0.5)) + 1e-9
        if self._wayward:
            score *= self._random.uniform(0.3, 1.0, len(on))
        breaks = (
            (np.diff(self._units) != 0) | (np.diff(self._hours) != 1) | (np.abs(np.diff(on)) > 1e-3)
        )
        spells = np.r_[0, breaks.cumsum()]
        return (spells == spells[(score * fractional).argmax()]) & fractional

    def _children(self, node: _Node, parent: Solution, spell: np.ndarray) -> list[_Node]:
        """The spell rounded each way, with the better way last."""
        value = int(parent.values[self._columns[spell.argmax()]] > 0.5)
        near, far = (
            _Node(np.where(spell, v, node.held).astype(np.int8), node.basis)
            for v in (value, 1 - value)
        )
        if (found := (near := self._solve(near)).found) is None:
            return [far]
        allowance = self._search.target - self._search.bound
        if found.objective - parent.objective > Depth.negligible * allowance:
            far = self._solve(far, cutoff=found.objective)
        cells = self._units[spell], self._hours[spell]
        rise = (far.found or found).objective - parent.objective
        self.rounding_costs[cells] = np.maximum(self.rounding_costs[cells], rise)
        return [near, far] if far.found else [far, near]

    def _keep(self, found: Solution, basis: Basis) -> None:
        self._best, self._best_basis = found, basis
        _log.debug("a dive ends at %.10g after %d solves", found.objective, self._solves)
        if found.objective < self._search.cost:
            self._search.offer(self._relaxation.model.schedule(found.values), tentative=True)
