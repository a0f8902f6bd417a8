"""The LPs of a dispatch. Line limits and shed load enter them as they turn out to be needed."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from l2o.coupling.system import Duals
from l2o.dispatch.bracket import MISS, Bracket
from l2o.dispatch.start import Start, stepwise_start
from l2o.dispatch.warm import WarmLp
from l2o.errors import SolverError
from l2o.kernel.fleet import least_cost
from l2o.kernel.form import StandardForm
from l2o.milp.matrix import UNSTORED, Model, build
from l2o.milp.program import Solution
from l2o.milp.storage import settle_modes
from l2o.problem import Schedule, Verdict
from l2o.problem.check import check
from l2o.runtime.clock import Clock, OutOfTime
from l2o.stepwise.dispatch import Stepwise

if TYPE_CHECKING:
    from l2o.dispatch.quick import QuickLp

_log = logging.getLogger(__name__)

_RESTING = 0.15  # typical prices by which a source must gain or lose to be left out of an LP
_STALLED = 20.0  # times the tolerance: beyond that, a fruitless widening may come before a good one
_PERTURBED = 1e-6  # the least tolerance that our own simplex can prove


@dataclass(frozen=True, eq=False)
class Dispatch:
    """`misses` is in MW, by step, for each kind of miss that `l2o.milp.matrix` names.

    It has a `verdict` if its schedule has passed the check already.
    """

    schedule: Schedule
    cost: float
    duals: Duals
    misses: np.ndarray
    verdict: Verdict | None = None

    @property
    def feasible(self) -> bool:
        return bool(self.misses.max() <= MISS)


@dataclass(frozen=True, eq=False)
class Cutoff:
    """What a dispatch must cost less than, and the duals of `recent` ones, the latest first.

    Any duals bound the cost of any commitment, and closely that of one like their own.
    """

    cost: float = np.inf
    recent: deque[Duals] = field(default_factory=lambda: deque(maxlen=0))

    def least(self, tolerance: float) -> float:
        """The bound from which a dispatch is not worth making."""
        return self.cost - tolerance * abs(self.cost) if self.cost < np.inf else np.inf

    def rules_out(self, form: StandardForm, on: np.ndarray, tolerance: float) -> bool:
        if self.cost == np.inf:
            return False
        least, recent = self.least(tolerance), self.recent.copy()  # for threads
        return any(least_cost(form, on, duals) >= least for duals in recent)


_NO_CUTOFF = Cutoff()


def resting_sources(form: StandardForm, duals: Duals) -> np.ndarray:
    return form.coupling.resting(duals, _RESTING * form.price_scale)


def dispatch(
    form: StandardForm,
    on: np.ndarray,
    near: Duals,
    clock: Clock,
    tolerance: float = 0.0,
    enough: Callable[[], float] = lambda: -np.inf,
    modes: np.ndarray | None = None,
    cutoff: Cutoff = _NO_CUTOFF,
    steps: Stepwise | None = None,
) -> Dispatch | None:
    """Dispatch a commitment that each unit can follow, given duals `near` the optimal ones.

    Stops once widening could gain less than the relative `tolerance`, or seems to, or the cost is
    at most `enough()`. Returns None if an LP fails, time runs out, or no dispatch can cost less
    than `cutoff`. Stores with yes-or-no decisions keep those of the box values `modes`; without
    them, they are rounded from the LP. `steps` are the commitment's, if they are known.
    """
    if cutoff.rules_out(form, on, tolerance):
        return None
    start = Start(near)
    if tolerance:  # with none, it is the LP's own duals that are wanted
        start = stepwise_start(form, on, near, tolerance, cutoff.least(tolerance), steps)
    if start.solved is not None:
        schedule, verdict = start.solved
        misses = np.zeros((UNSTORED + 1, form.shape[1]))
        return Dispatch(schedule, verdict.cost, start.near, misses, verdict)
    if start.least >= cutoff.least(tolerance):
        cutoff.recent.appendleft(start.near)
        return None
    good = start.least + tolerance * abs(start.least) if start.least > -np.inf else -np.inf
    return _by_lps(form, on, start, clock, tolerance, lambda: max(enough(), good), modes, cutoff)


def _by_lps(
    form: StandardForm,
    on: np.ndarray,
    start: Start,
    clock: Clock,
    tolerance: float,
    enough: Callable[[], float],
    modes: np.ndarray | None,
    cutoff: Cutoff,
) -> Dispatch | None:
    coupling, boxes, stores = form.coupling, form.coupling.boxes, form.instance.storage
    near = start.near
    bracket, shedding = Bracket(form, on, near, start.calm), boxes.near_shedding(near.nodes, 0.5)
    limits, full_penalty = (boxes.lower, boxes.upper), form.miss_price(on.max(axis=1) > 0)
    if stores.names:  # their modes are settled in these
        limits = boxes.lower.copy(), boxes.upper.copy()
    if modes is not None:
        settle_modes(stores, boxes, modes, limits, everywhere=True)
    best: Dispatch | None = None
    lines, resting = coupling.limits_to_dispatch(near), resting_sources(form, near)
    while True:
        penalty = form.miss_price(bracket.band.ceiling.max(axis=1) > 0)
        model = build(
            form,
            on,
            bracket.band,
            clock,
            shedding=shedding,
            box_limits=limits,
            miss_price=penalty,
            limits=lines,
            resting=resting,
        )
        try:
            solved = _solve(model.anchored(near), clock, tolerance, enough, cutoff)
        except SolverError as error:
            clock.note_failure(str(error))
            return best
        except OutOfTime:
            return best
        if solved is None:
            return None
        model, found, latest = solved
        cost, misses = latest.cost, latest.misses
        rows = coupling.rows  # once, as another thread may add to them
        lines = rows.padded(lines) | rows.padded(model.numbers >= 0)
        _log.debug("a dispatch of %d columns costs %.10g", len(found.values), cost)

        rounded = latest.feasible and bool(stores.names)
        rounded = rounded and settle_modes(stores, boxes, model.boxes(found.values), limits)
        if latest.feasible and not rounded and cost <= enough():
            return latest
        duals = _true_duals(model, found, latest)
        wanted = boxes.near_shedding(duals.nodes, 1.0) & ~shedding
        roused = resting.any() and (resting * coupling.resting(duals, 0.0) < 0).any()
        if roused:
            resting = resting * (resting == resting_sources(form, duals))
        if latest.feasible and not rounded:
            gain, best = np.inf if best is None else best.cost - cost, latest
            stalled = abs(gain) < tolerance * abs(cost) and not (wanted.any() or roused)
            allowed = tolerance * (_STALLED if stalled else 1.0)
            if tolerance and cost - least_cost(form.unfolded(), on, duals) < allowed * abs(cost):
                return best
        if bracket.widen(duals, (misses.max(axis=0) > MISS) & (penalty < full_penalty)):
            continue
        if not (rounded or roused or wanted.any()):
            return best or latest
        shedding = shedding | wanted


def _read(model: Model, found: Solution) -> Dispatch:
    misses, charge = model.missed(found.values)
    return Dispatch(
        model.schedule(found.values), found.objective - charge, model.duals(found), misses
    )


def _true_duals(model: Model, found: Solution, read: Dispatch) -> Duals:
    """Those that were `read` price a pocket's line at no more than half its penalty."""
    if model.form.units is model.form.exact_units:
        return read.duals
    return replace(model, form=model.form.unfolded()).duals(found)


def _overlooks_nothing(model: Model, found: Solution, verdict: Verdict) -> bool:
    known = found.values[list(model.overflow_columns.values())].sum()
    return verdict.feasible and verdict.overflow.sum() <= known + MISS


def _solve(
    model: Model, clock: Clock, tolerance: float, enough: Callable[[], float], cutoff: Cutoff
) -> tuple[Model, Solution, Dispatch] | None:
    """On a grid our own simplex goes first, unless its perturbed costs would matter."""
    if model.form.instance.on_grid and tolerance >= _PERTURBED:
        from l2o.dispatch.quick import QuickLp  # with the simplex: see `warmup`

        try:
            return _within_limits(model, QuickLp(model.program, clock, tolerance), enough, cutoff)
        except SolverError as error:
            _log.debug("%s: the dispatch goes to HiGHS", error)
    return _within_limits(model, WarmLp(model.program, clock), enough, cutoff)


def _within_limits(
    model: Model, lp: "QuickLp | WarmLp", enough: Callable[[], float], cutoff: Cutoff
) -> tuple[Model, Solution, Dispatch] | None:
    """Solve an elastic model, adding line limits until it breaks none. None past `cutoff`.

    The check screens too, so a first solution that is cheap `enough` goes straight to it.
    """
    form, on = model.form, model.thermal.fixings
    trusted = form.instance.grid.limited and not form.instance.storage.names
    while (found := lp.solve()) is not None:
        latest = None
        if found.objective >= cutoff.cost:
            # A commitment that misses a row is kept, as what it misses shows how to mend it.
            latest = _read(model, found)
            if latest.feasible and least_cost(form, on, latest.duals) >= cutoff.cost:
                cutoff.recent.appendleft(latest.duals)
                return None
        elif trusted and found.objective <= enough() and (latest := _read(model, found)).feasible:
            verdict = check(form.instance, latest.schedule)
            if _overlooks_nothing(model, found, verdict):
                return model, found, replace(latest, verdict=verdict)
        if not (broken := model.overlooked(found.values)).any():
            return model, found, latest or _read(model, found)
        model, trusted = model.with_rows(broken), False
        lp.extend(model.program)
    raise SolverError("no dispatch was found, though every row may be missed")
