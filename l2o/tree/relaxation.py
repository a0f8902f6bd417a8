"""The LP of a model, seen through its *choices*: the counts, and the yes-or-no decisions."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from l2o.coupling.system import Duals
from l2o.dw.search import Search
from l2o.milp.matrix import Model
from l2o.problem import FREE
from l2o.runtime.clock import Clock
from l2o.simplex.lp import FIRST_ROW, Basis, Lp, Mark
from l2o.simplex.pivoting import OPTIMAL
from l2o.tree.counts import NO_COUNTS, with_counts
from l2o.tree.cuts import Cut, Cutter

_WHOLE = 1e-5
_SINGLE = 0.1  # what a single unit's MW weigh, against a count's


class Place(NamedTuple):
    """The least and the most of each choice, and a basis to solve that LP from."""

    limits: np.ndarray
    basis: Basis


class Relaxation:
    """Each choice has a `weight` in MW, and a `group`, which may be a single unit or store."""

    def __init__(self, model: Model, near: Duals, clock: Clock, counted: bool = True) -> None:
        """The choices are the counts, if `counted`, the free commitments, and the stores' modes."""
        self._clock, form, first = clock, model.form, len(model.program.row_lower)
        program, counts = with_counts(model) if counted else (model.program, NO_COUNTS)
        clock.check()
        self.model = replace(model, program=program).anchored(near)
        unit = np.nonzero(model.thermal.fixings == FREE)[0]
        stores = form.instance.storage
        store, step = np.tile(np.nonzero(stores.discrete), 2)
        modes = np.flatnonzero(program.integer)[int(program.integer.sum()) - len(store) :]
        self._rows = first + np.arange(len(counts.most))
        self._columns = np.r_[model.thermal.on_columns, modes]
        sizes = np.r_[form.units.limits["high"][unit], stores.max_discharge[store, step]]
        self.weight = np.r_[counts.size, _SINGLE * sizes] + 1e-3
        single = np.r_[unit, form.shape[0] + store]
        self.group = np.r_[counts.group, counts.group.max(initial=-1) + 1 + single]
        self.limits = np.zeros((2, len(self.weight)), np.int16)
        self.limits[1] = np.r_[counts.most, np.ones(len(self._columns))]
        self._cuts: dict[int, Cut] = {}
        self._cutter: Cutter | None = None
        self._plain, self._numbers, self._idle = model, itertools.count(), np.zeros(0)
        self._tally = np.zeros(2, np.int64)
        self._begin()
        self.lp.start_without(model.numbers[model.numbers >= 0])

    def _begin(self) -> None:
        program, cuts = self.model.program, list(self._cuts.values())
        names = [np.arange(len(program.cost)), FIRST_ROW + np.arange(len(program.row_lower))]
        names.append(2 * FIRST_ROW + np.array(list(self._cuts), np.int64))
        if cuts:
            columns, values, levels = zip(*cuts, strict=True)
            rows = np.repeat(len(program.row_lower) + np.arange(len(cuts)), list(map(len, columns)))
            program = program.with_rows(np.array(levels), np.full(len(cuts), np.inf))
            program = program.with_entries(rows, np.concatenate(columns), np.concatenate(values))
        self._clock.check()
        self.lp = Lp(program, self._clock, np.concatenate(names), self._tally)
        self._variables = np.r_[self.lp.width + self._rows, self._columns]

    @property
    def work(self) -> int:
        """The entries in the rows and columns of all pivots so far: a clock that is repeatable."""
        return int(self._tally[1])

    def values(self) -> np.ndarray:
        return self.lp.values(self._variables)

    def fractional(self) -> tuple[np.ndarray, np.ndarray]:
        """The choices that are not whole, and their values."""
        values = self.values()
        choices = np.flatnonzero(np.abs(values - values.round()) > _WHOLE)
        return choices, values[choices]

    def place(self) -> Place:
        return Place(self.limits, self.lp.basis())

    def go_to(self, place: Place) -> None:
        self.limits = place.limits
        self.lp.load(place.basis, self._variables, *place.limits)

    def mark(self) -> tuple[np.ndarray, Mark]:
        return self.limits, self.lp.mark()

    def restore(self, mark: tuple[np.ndarray, Mark]) -> None:
        self.limits = mark[0]
        self.lp.restore(mark[1])

    def narrow(self, limits: np.ndarray) -> None:
        changed = np.flatnonzero((limits[0] != self.limits[0]) | (limits[1] != self.limits[1]))
        self.limits = limits
        self.lp.bound(self._variables[changed], *limits[:, changed])

    def rounded(self, choices: np.ndarray | int, values: np.ndarray | float, up: int) -> np.ndarray:
        """The limits that hold these choices above these values, or below."""
        limits = self.limits.copy()
        limits[1 - up, choices] = np.floor(values) + up
        return limits

    def solve(self, cutoff: float = math.inf, complete: bool = True) -> bool:
        """Returns whether there is an optimum below that. A `complete` one breaks no line limit."""
        while self.lp.solve(cutoff) == OPTIMAL:
            first = self.lp.width + len(self.model.program.row_lower)
            self._idle = (self._idle + 1) * self.lp.basic(slice(first, None))
            if not (complete and self.add_broken_limits(self.lp.values(slice(self.lp.width)))):
                return True
        return False

    def add_broken_limits(self, values: np.ndarray) -> bool:
        """Returns whether these values of the columns break any."""
        if not (broken := self.model.overlooked(values)).any():
            return False
        place, self.model = self.place(), self.model.with_rows(broken)
        self._begin()
        self.go_to(place)
        return True

    def cut(self, patience: int) -> bool:
        """Add cuts that the optimum breaks, and drop those that `patience` optima have not needed.

        Returns whether there were any to add.
        """
        lp, columns = self.lp, slice(self.lp.width)
        self._cutter = self._cutter or Cutter(self._plain)
        if found := self._cutter.cuts(lp.values(columns), lp.proof(columns)[1]):
            place, kept = self.place(), self._idle < patience
            self._cuts = dict(itertools.compress(self._cuts.items(), kept))
            self._cuts |= {next(self._numbers): cut for cut in found}
            self._idle = np.r_[self._idle[kept], np.zeros(len(found))]
            self._begin()
            self.go_to(place)
        return bool(found)

    def offer(self, search: Search) -> None:
        """The schedule of an optimum that is whole."""
        found, model = self.lp.solution(), self.model
        if not search.offer(model.schedule(found.values), tentative=True):
            search.try_commitment(model.thermal.commitment(found.values), model.duals(found))

    def tighten(self, cutoff: float) -> float:
        """Rule out what the reduced costs show to cost `cutoff` or more. Returns the bound."""
        bound, rates = self.lp.proof(self._variables)
        if bound < cutoff:
            (lower, upper), room = self.limits, cutoff - bound
            steps = upper - lower
            dear = (np.abs(rates) * steps > room) & ~self.lp.basic(self._variables)
            steps[dear] = room / np.abs(rates[dear])
            self.narrow(np.where(rates > 0, [lower, lower + steps], [upper - steps, upper]))
        return bound
