"""What one solve knows so far: its best schedule, its best bound, and whether it is done."""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from l2o.coupling.precedent import Precedent
from l2o.coupling.system import Duals
from l2o.dispatch.outputs import Cutoff, Dispatch, dispatch
from l2o.errors import InternalError
from l2o.kernel.form import StandardForm
from l2o.problem import Round, Schedule, Verdict
from l2o.problem.check import SYSTEM_TOLERANCE, check
from l2o.runtime.clock import Clock
from l2o.stepwise.dispatch import Stepwise

_log = logging.getLogger(__name__)

_EXACT = 1e-9  # a gap that only rounding separates from zero
_ROUNDING = 1e-6  # of a cost: how far off a solver's tolerances can put a bound
_FIRST_LOOSER = 10.0  # times the tolerance, for the first dispatch of a search with no bound
_REMEMBERED = 4  # dispatches, where lines have limits: elsewhere an LP is too quick to be spared
_HOPE = 1.5  # doubts by which a bound may yet rise


class Search:
    """Every schedule is checked on its way in, and every bound is held against the best of them.

    `rejected` is the fault of the last schedule that should have passed the check and did not.
    """

    def __init__(
        self,
        form: StandardForm,
        clock: Clock,
        gap: float,
        on_round: Callable[[Round], None] | None = None,
        bounds: bool = True,
    ) -> None:
        self.form, self.clock, self.gap = form, clock, gap
        self.schedule: Schedule | None = None
        self.verdict: Verdict | None = None
        self.cost, self.bound = math.inf, -math.inf
        self.duals: Duals | None = None  # of the best Lagrangian bound
        self.dispatch_duals: Duals | None = None  # of the best schedule
        self.dispatched: deque[Duals] = deque(maxlen=_REMEMBERED * form.instance.grid.limited)
        self.rounds, self.rejected = 0, ""
        self.trace: list[Round] = []
        self._on_round, self._bounds = on_round, bounds
        self._lock, self._owner, self._reported = threading.Lock(), threading.current_thread(), 0

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf and self.schedule is None

    @property
    def proved(self) -> bool:
        cost = self.cost  # once, as a helper may bring the first schedule meanwhile
        allowed = max(self.gap, _EXACT) * max(abs(cost), 1e-9)
        return cost < math.inf and cost - self.bound <= allowed

    @property
    def done(self) -> bool:
        return self.proved or self.infeasible or self.clock.expired

    @property
    def penalised(self) -> bool:
        """Whether the best schedule pays for shed load, overflow or a shortfall of reserve."""
        return self.verdict is not None and any(self.verdict.penalties.values())

    @property
    def target(self) -> float:
        """The cost at or below which a schedule would prove the gap."""
        if self.bound < 0:
            return self.bound / (1.0 + self.gap)
        return self.bound / (1.0 - self.gap)

    @property
    def cutoff(self) -> float:
        """The bound at or above which the best schedule would be proved."""
        return self.cost - self.gap * abs(self.cost)

    def stuck(self, doubt: float) -> bool:
        """Whether more rounds are unlikely to prove the gap by themselves."""
        return self.cost - _HOPE * doubt > self.target

    def raise_bound(self, bound: float) -> None:
        """Take a bound that holds for the whole instance. Without `bounds`, only infeasibility."""
        if math.isnan(bound):
            raise InternalError("a lower bound is not a number")
        with self._lock:
            if self._bounds or bound == math.inf:
                self.bound = max(self.bound, bound)
                self._require_consistent()

    def offer(self, schedule: Schedule, *, tentative: bool = False, ties: bool = False) -> bool:
        """Keep a schedule if it is feasible and the cheapest yet. A `tentative` one may fail.

        With `ties`, it also replaces one that only rounding makes cheaper.
        """
        verdict = self._checked(schedule, tentative)
        return verdict is not None and self._keep(schedule, verdict, ties=ties)

    def try_commitment(
        self, on: np.ndarray, near: Duals, steps: Stepwise | None = None
    ) -> Dispatch | None:
        """Dispatch a commitment and offer the result.

        None if that or the check fails, or if it is seen to be no cheaper than the best.
        """
        hasty = self.schedule is None and not self._bounds  # what counts is to have one soon
        tolerance = min(0.02 * max(self.gap, _EXACT), 2e-5) * (_FIRST_LOOSER if hasty else 1.0)

        def enough() -> float:
            """Where lines have limits the first LP is wide, and a second seldom saves much."""
            return math.inf if hasty and self.form.instance.grid.limited else self.target

        cutoff = Cutoff(self.cost, self.dispatched)
        found = dispatch(
            self.form, on, near, self.clock, tolerance, enough, cutoff=cutoff, steps=steps
        )
        if found is not None and found.feasible:
            self.dispatched.appendleft(found.duals)
            if not (verdict := found.verdict or self._checked(found.schedule, tentative=False)):
                return None
            self._keep(found.schedule, verdict, found.duals)
            return replace(found, verdict=verdict)
        return found

    def without_cuts(self, form: StandardForm, duals: Duals) -> Duals:
        """Another form's duals as those of our own, which gains the limits that they price."""
        ours, theirs = self.form.coupling, form.coupling
        return duals if theirs is ours else Precedent.of(theirs, duals).adopt(ours)

    def _checked(self, schedule: Schedule, tentative: bool) -> Verdict | None:
        verdict = check(self.form.instance, schedule)
        if verdict.feasible:
            return verdict
        if tentative:
            _log.debug("a rough schedule failed the check: %s", verdict.violations[0])
        else:
            self.rejected = verdict.violations[0]
            _log.warning("a schedule failed the check and was dropped: %s", self.rejected)
        return None

    def _keep(
        self, schedule: Schedule, verdict: Verdict, duals: Duals | None = None, ties: bool = False
    ) -> bool:
        with self._lock:
            if not verdict.cost - ties * 0.1 * _EXACT * abs(verdict.cost) < self.cost:
                return False
            self.schedule, self.verdict, self.cost = schedule, verdict, verdict.cost
            if duals is not None:
                self.dispatch_duals = duals
            self._require_consistent()
        _log.info("a schedule costs %.10g", verdict.cost)
        self.record()
        return True

    def _require_consistent(self) -> None:
        """A bound may pass a cost only by rounding, and by what the check's tolerance is worth."""
        if self.bound <= self.cost:
            return
        prices = self.form.price_scale * self.form.instance.periods
        if self.duals is not None:
            prices = max(prices, float(np.abs(self.duals.rows).sum()))
        if self.bound - self.cost > _ROUNDING * abs(self.cost) + SYSTEM_TOLERANCE * prices:
            claim = f"the lower bound is {self.bound:.10g}"
            if self.bound == math.inf:
                claim = "the instance was found infeasible"
            raise InternalError(f"{claim}, but a checked schedule costs {self.cost:.10g}")

    def record(self, pricing: float = 0.0, master: float = 0.0) -> None:
        """Add to the trace. Time since the last entry that is not named here is the heuristic's."""
        with self._lock:
            now = self.clock.elapsed
            since = now - (self.trace[-1].seconds if self.trace else 0.0)
            objective = None if self.schedule is None else self.cost
            # Any excess is known to be rounding, which is not worth a negative gap.
            bound = min(self.bound, self.cost) if math.isfinite(self.bound) else None
            heuristic = max(since - pricing - master, 0.0)
            self.trace.append(Round(self.rounds, now, objective, bound, pricing, master, heuristic))
        # The callback runs only on the caller's thread, which catches up on what helpers added.
        while (
            self._on_round
            and threading.current_thread() is self._owner
            and self._reported < len(self.trace)
        ):
            self._reported += 1
            self._on_round(self.trace[self._reported - 1])
