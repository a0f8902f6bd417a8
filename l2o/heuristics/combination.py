"""Column combination: each unit takes one of its pooled on/off patterns, with dispatch free."""

import math
from dataclasses import replace

import numpy as np

from l2o.coupling.system import Duals
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.restricted import PRICE_BAND, RestrictedMilp, restricted_model
from l2o.kernel.fleet import commit_fleet
from l2o.milp.matrix import Model
from l2o.problem import FREE

_FIRST_RECALL = 100
Patterns = dict[tuple[int, bytes], None]  # a set of (unit, pattern) that keeps its order


def combination_model(
    search: Search, duals: Duals, patterns: Patterns, band: float = math.inf
) -> Model | None:
    owners, on = _unpacked(sorted(patterns))
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    always, ever = np.minimum.reduceat(on, starts), np.maximum.reduceat(on, starts)
    free = always != ever
    if (model := restricted_model(search, np.where(free, FREE, always), duals, band)) is None:
        return None
    choices = np.flatnonzero(free.any(axis=1)[owners])
    choosers, chooser = np.unique(owners[choices], return_inverse=True)
    program, links = model.program, int(free.sum())
    first_row, columns = len(program.row_lower), len(program.cost) + np.arange(len(choices))
    link_row = first_row + free.cumsum().reshape(free.shape) - 1
    choice, hour = np.nonzero(on[choices] & free[owners[choices]])
    sides = np.r_[np.zeros(links), np.ones(len(choosers))]
    program = program.with_columns(np.zeros(len(choices)), 1.0, integer=True).with_rows(
        sides, sides
    )
    program = program.with_entries(
        np.r_[link_row[free], link_row[owners[choices][choice], hour], first_row + links + chooser],
        np.r_[model.thermal.on_columns, columns[choice], columns],
        np.r_[-np.ones(links), np.ones(len(choice) + len(choices))],
    )
    return replace(model, program=program)


class Combination:
    """Uses the patterns that the master still holds. Once it has converged and those are not
    enough, takes back more and more of the patterns that it dropped, cheapest first."""

    def __init__(self, search: Search, milp: RestrictedMilp) -> None:
        self._search, self._milp = search, milp
        self._history: Patterns = {}
        self._final_models, self._used_all = 0, False

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        if not self._final_models:
            self._history |= _patterns(np.arange(generation.pool.units), generation.latest.on)
        if not self._milp.busy or (generation.converged and not self._final_models):
            if self._used_all:
                return False
            self._final_models += generation.converged
            self._begin(generation)
        self._milp.advance(seconds)
        return True

    def _begin(self, generation: ColumnGeneration) -> None:
        pool, slots = generation.pool, generation.pool.slots()
        patterns = _patterns(pool.held.owner[slots], pool.held.on[slots])
        if self._final_models > 1:
            count = _FIRST_RECALL * 2 ** (self._final_models - 2)
            patterns |= self._cheapest(
                [p for p in self._history if p not in patterns], generation, count
            )
            self._used_all = count >= len(self._history)
        band = math.inf if self._used_all else PRICE_BAND
        if (best := self._search.schedule) is not None:
            patterns |= _patterns(np.arange(pool.units), best.commitment)
        if model := combination_model(self._search, generation.duals, patterns, band):
            self._milp.begin(model, generation.duals)

    def _cheapest(
        self, dropped: list[tuple[int, bytes]], generation: ColumnGeneration, count: int
    ) -> Patterns:
        if not dropped:
            return {}
        (owners, on), duals = _unpacked(dropped), generation.duals
        priced = commit_fleet(self._search.form, duals, on, owners).priced(duals, owners)
        penalty = priced - generation.best.priced(duals)[owners]
        return dict.fromkeys(dropped[k] for k in np.argsort(penalty)[:count])


def _unpacked(listed: list[tuple[int, bytes]]) -> tuple[np.ndarray, np.ndarray]:
    on = np.frombuffer(b"".join(pattern for _, pattern in listed), np.int8)
    return np.array([unit for unit, _ in listed]), on.reshape(len(listed), -1)


def _patterns(owners: np.ndarray, on: np.ndarray) -> Patterns:
    return dict.fromkeys(zip(owners.tolist(), (row.tobytes() for row in on), strict=True))
