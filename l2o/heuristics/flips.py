"""A local search where line limits bind, in which an LP judges every move.

A move turns one unit over for one spell. What it would gain at the dispatch's prices is the most
that it can gain, so few are worth trying. The dual simplex then drops a bad one as soon as its cost
passes the best.
"""

import logging
from typing import NamedTuple

import numpy as np

from l2o.coupling.system import Duals
from l2o.dw.search import Search
from l2o.errors import SolverError
from l2o.heuristics.restricted import restricted_model, widened
from l2o.kernel.fleet import commit_fleet, operate_fleet
from l2o.milp.matrix import Model
from l2o.problem import FREE, Schedule
from l2o.tree.relaxation import Relaxation

_log = logging.getLogger(__name__)


class Flipping:
    noise = 0.03  # by which the master must differ from the schedule
    levels = 0.1, 0.3, 0.5, 0.7, 0.9  # at which its fractions are rounded into moves
    least_hope = 1e-3  # of the allowance
    band = 0.5  # typical prices: how far the LP lets units answer, and sources
    shedding = 0.1  # of its price: from here on, shed load is in the LP


class _Move(NamedTuple):
    unit: int
    pattern: np.ndarray


class Flips:
    """Remembers the moves that it has tried, and tries none twice."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._tried: set[tuple[int, bytes]] = set()

    def attempt(self, mean: np.ndarray) -> None:
        """From the best schedule, by moves towards the prices and a master's `mean` commitment."""
        best, duals = self._search.schedule, self._search.dispatch_duals
        if best is None or duals is None:
            return
        try:
            self._improve(best, duals, mean)
        except SolverError as error:
            self._search.clock.note_failure(str(error))

    def _improve(self, best: Schedule, duals: Duals, mean: np.ndarray) -> None:
        search, form, on = self._search, self._search.form, np.array(best.commitment)
        wanted = commit_fleet(form, duals, form.fixings).on
        free = widened((np.abs(mean - on) > Flipping.noise) | (wanted != on), 1)
        fixings = form.with_forced(np.where(free, FREE, on))
        if not (moves := self._moves(on, mean, fixings, duals)):
            return
        relaxation = Relaxation(self._model(fixings, duals), duals, search.clock, False)
        if not self._hold(relaxation, on):
            return
        while not search.done and self._sweep(relaxation, on, moves):
            moves = self._moves(on, mean, fixings, relaxation.model.duals(relaxation.lp.solution()))
        if (on != best.commitment).any():
            _log.debug("flips end at %.10g", relaxation.lp.objective)
            search.try_commitment(on, relaxation.model.duals(relaxation.lp.solution()))

    def _model(self, fixings: np.ndarray, duals: Duals) -> Model:
        form, coupling = self._search.form, self._search.form.coupling
        model = restricted_model(
            self._search,
            fixings,
            duals,
            Flipping.band,
            elastic=True,
            limits=coupling.likely_limits(duals),
            shedding=coupling.boxes.near_shedding(duals.nodes, Flipping.shedding),
            resting=coupling.resting(duals, Flipping.band * form.price_scale),
        )
        assert model is not None  # the best schedule obeys the fixings
        return model

    def _sweep(self, relaxation: Relaxation, on: np.ndarray, moves: list[_Move]) -> bool:
        """Move each unit of `on` at most once. Returns whether any moved."""
        moved = set()
        for unit, pattern in moves:
            if unit not in moved and not self._search.done:
                self._tried.add((unit, pattern.tobytes()))
                trial = on.copy()
                trial[unit] = pattern
                if self._cheaper(relaxation, trial):
                    on[unit] = pattern
                    moved.add(unit)
        return bool(moved)

    def _cheaper(self, relaxation: Relaxation, on: np.ndarray) -> bool:
        """If not, the LP is put back as it was."""
        mark, model, cost = relaxation.mark(), relaxation.model, relaxation.lp.objective
        before = relaxation.place()
        if self._hold(relaxation, on, cost - 1e-7 * abs(cost)):
            return True
        if relaxation.model is model:
            relaxation.restore(mark)
        else:
            relaxation.go_to(before)
            relaxation.solve()
        return False

    def _hold(self, relaxation: Relaxation, on: np.ndarray, cutoff: float = np.inf) -> bool:
        limits, held = relaxation.limits.copy(), on[relaxation.model.thermal.fixings == FREE]
        limits[:, : len(held)] = held
        relaxation.narrow(limits)
        return relaxation.solve(cutoff)

    def _moves(
        self, on: np.ndarray, mean: np.ndarray, fixings: np.ndarray, duals: Duals
    ) -> list[_Move]:
        """The likeliest first. Prices that promise more than the whole gap say only that the unit
        sets them, so such a move needs the master's support."""
        search, form = self._search, self._search.form
        targets = [commit_fleet(form, duals, fixings).on, *(mean > at for at in Flipping.levels)]
        moves = {
            (move.unit, move.pattern.tobytes()): move
            for target in targets
            for move in _spells(on, (target != on) & (fixings == FREE))
        }
        if not (fresh := [move for key, move in moves.items() if key not in self._tried]):
            return []
        units, patterns = map(np.array, zip(*fresh, strict=True))
        hope = operate_fleet(form, duals, on).priced(duals)[units]
        hope -= commit_fleet(form, duals, patterns, units).priced(duals, units)
        flipped = patterns != on[units]
        support = (np.abs(mean - on)[units] * flipped).sum(axis=1) / flipped.sum(axis=1)
        likely = hope > Flipping.least_hope * search.gap * abs(search.cost)
        likely &= (hope < search.cost - search.cutoff) | (support > 0.5)
        order = np.argsort(-np.where(likely, hope, 0.0) * (support + Flipping.noise), kind="stable")
        return [fresh[k] for k in order[: np.count_nonzero(likely)]]


def _spells(on: np.ndarray, marked: np.ndarray) -> list[_Move]:
    """Each run of marked hours turned over: all of it, its first hour, and its last."""
    units, edges = np.nonzero(np.diff(marked, prepend=False, append=False))
    moves = []
    for unit, begin, end in zip(units[::2].tolist(), edges[::2], edges[1::2], strict=True):
        for hours in slice(begin, end), slice(begin, begin + 1), slice(end - 1, end):
            pattern = on[unit].copy()
            pattern[hours] ^= 1
            moves.append(_Move(unit, pattern))
    return moves
