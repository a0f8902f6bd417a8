"""A partly fixed problem, solved as `auto` solves a whole one, a turn at a time."""

import math
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from l2o.coupling.system import Duals
from l2o.dw.bound import bound_at
from l2o.dw.generation import ColumnGeneration
from l2o.dw.loop import generate
from l2o.dw.search import Search
from l2o.heuristics.auto import Auto
from l2o.heuristics.restricted import RestrictedMilp
from l2o.kernel.form import StandardForm
from l2o.problem import Round

_PATIENCE = 3  # steps at the converged bound that find nothing cheaper
DEAR = 1e-3  # of the bound: what units would gain at its prices by breaking the fixings
_STEP_SECONDS = 0.1  # of a MILP


def are_dear(whole: StandardForm, fixed: ColumnGeneration, share: float) -> bool:
    """Such fixings drive the prices far from the whole problem's, so they are a bad start."""
    return fixed.bound - bound_at(whole, fixed.duals) > share * abs(fixed.bound)


class _TurnOver(Exception):
    """Leaves the loop between two rounds, from where it can go on."""


class _FixedSearch(Search):
    def _require_consistent(self) -> None:
        """The check knows nothing of the fixings, so a schedule may pass it and beat this bound."""


class FixedProblem:
    """Its schedules go to the `whole` search. Its bound is its own, unless it fixes nothing more.

    It is solved to the whole search's gap, but one with fixings gives way once it stalls. Unless it
    is the `last`, it also does so once its own prices show that the fixings are dear.
    It goes on from an `earlier` column generation, unless that one's fixings were dear.
    """

    def __init__(
        self,
        whole: Search,
        fixings: np.ndarray,
        duals: Duals,
        seed: int,
        last: bool,
        earlier: ColumnGeneration | None = None,
    ) -> None:
        self._whole, self.last, self._dear = whole, last, False
        self._exact = np.array_equal(fixings, whole.form.fixings)
        form = replace(whole.form, fixings=fixings)
        self._search = search = _FixedSearch(form, whole.clock, whole.gap, self._pass_on)
        best, search.dispatched = whole.schedule, whole.dispatched
        if best is not None and not (fixings == 1 - best.commitment).any():
            search.schedule, search.verdict, search.cost = best, whole.verdict, whole.cost
            search.dispatch_duals = whole.dispatch_duals
        if earlier is None or are_dear(whole.form, earlier, DEAR):
            self._generation = ColumnGeneration(form, duals)
        else:
            self._generation = earlier.successor(form, earlier.duals)
        self.duals = self._generation.duals  # where a problem with fewer fixings may start
        self._milp = RestrictedMilp(search, overlap=False)
        self._auto = Auto(search, self._milp, seed, True, None)
        self._fruitless, self._until, self._exhausted = 0, 0.0, False

    @property
    def busy(self) -> bool:
        search, whole = self._search, self._whole
        if search.done or self._exhausted or search.bound >= whole.cost:
            return False
        # With a bound to meet, there is no use in fixings that rule out meeting it.
        hopeless = whole.schedule is not None and search.bound > whole.target > -math.inf
        stalled = self._fruitless >= _PATIENCE or (hopeless and self._generation.converged)
        return self._exact or not (stalled or (self._dear and not self.last))

    def advance(self, seconds: float) -> None:
        self._until = time.perf_counter() + seconds
        with suppress(_TurnOver):
            generate(self._search, self._generation, self, _STEP_SECONDS)
            self._exhausted = True
        self._pass_on()

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        search, before = self._search, self._search.cost
        if not (self._exact or self.last):
            self._judge_fixings(generation)
            if self._dear:
                raise _TurnOver
        more = self._auto.run(generation, min(seconds, _STEP_SECONDS))
        self._fruitless += generation.converged and before == search.cost < math.inf
        if more and (self._whole.done or not self.busy or time.perf_counter() >= self._until):
            raise _TurnOver
        return more

    def close(self) -> None:
        self._milp.close()

    def _judge_fixings(self, generation: ColumnGeneration) -> None:
        if generation.duals.rows is self.duals.rows:  # no round has found better prices since
            return
        if are_dear(self._whole.form, generation, DEAR):
            self._dear = self._whole.schedule is not None
        else:
            self.duals = generation.duals

    def _pass_on(self, _: Round | None = None) -> None:
        search, whole = self._search, self._whole
        if search.schedule is not None and search.cost < whole.cost:
            whole.offer(search.schedule)
            whole.dispatch_duals = search.dispatch_duals or whole.dispatch_duals
        if self._exact:
            whole.raise_bound(search.bound)
