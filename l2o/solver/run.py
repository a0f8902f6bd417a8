"""`solve`: from an instance to a checked schedule and a valid bound."""

import logging
import math
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from l2o.coupling.precedent import Precedent
from l2o.coupling.system import Duals
from l2o.dw.generation import ColumnGeneration
from l2o.dw.loop import Heuristic, generate
from l2o.dw.search import Search
from l2o.errors import SolverError
from l2o.heuristics.auto import Auto
from l2o.heuristics.combination import Combination
from l2o.heuristics.recovery import Recovery
from l2o.heuristics.restricted import RestrictedMilp, whole_problem
from l2o.heuristics.rmp import RmpFixing
from l2o.heuristics.threshold import ThresholdFixer
from l2o.kernel.form import standard_form
from l2o.milp.matrix import build
from l2o.milp.relaxation import relaxation_duals
from l2o.problem import Instance, Predictor, Prices, Result, Round
from l2o.problem.result import Ending, Status
from l2o.runtime.blas import one_blas_thread
from l2o.runtime.clock import Clock, OutOfTime
from l2o.runtime.crew import crew, helpers
from l2o.solver import settlement
from l2o.solver.advice import Advice, consult, take_advice
from l2o.solver.diagnosis import evident_infeasibility
from l2o.solver.head_start import head_start
from l2o.solver.options import Options
from l2o.solver.shortfall import least_shortfall
from l2o.solver.warmup import load_kernels_for

_log = logging.getLogger(__name__)

_TURN = 1.0  # seconds between progress reports of a method with no rounds
_NO_SCHEDULE = {
    "interrupted": "The solve was interrupted before it found a schedule.",
    "time_limit": "No schedule was found within the time limit.",
    "exhausted": "This method ran out of things to try before it found a schedule.",
}


def solve(
    instance: Instance,
    *,
    method: str = "auto",
    model: Predictor | None = None,
    gap: float = 1e-3,
    time_limit: float | None = None,
    threads: int = 1,
    repair: bool = True,
    thresholds: Sequence[float] | None = None,
    start_prices: Prices | Literal["merit", "lp"] | None = None,
    warm_start: np.ndarray | None = None,
    heuristic_floor: float = 0.1,
    solver: str | None = None,
    seed: int = 0,
    on_round: Callable[[Round], None] | None = None,
    stop: threading.Event | None = None,
    marginal_prices: bool = False,
    deadline: float | None = None,
) -> Result:
    """Find a schedule, and prove that it is within the relative `gap` of the cheapest.

    Args:
        method: auto, recovery, combination, rmp, learned, fast-fix or milp.
        model: from `load_model`. A wrong one costs time, never feasibility or the bound.
        time_limit: seconds after which the best schedule so far is returned.
        threads: how many cores may work at once.
        repair: whether the threshold fixer first turns its prediction into a schedule.
        thresholds: those that the fixer goes through.
        start_prices: the first round's. By default the model's, or else merit order.
        warm_start: a commitment to try first, (units, periods) of 1, 0 or -1 for unknown.
        heuristic_floor: the least time, in seconds, that a MILP heuristic gets each round.
        solver: a Pyomo solver to run `method="milp"` on, in place of HiGHS. With the threshold
            fixer, "highs" solves the fixed problems as MILPs, as the paper does.
        on_round: called with each new entry of the trace.
        stop: set it, from a signal handler or another thread, to get the best so far.
        marginal_prices: whether to price the schedule by bus, which the time limit does not cover.
        deadline: like `time_limit`, but it covers marginal prices too.

    Raises:
        SolverError: if a solver or its process failed, and no schedule was found without it.
    """
    options = Options(
        method, model, gap, time_limit, threads, repair, thresholds, start_prices, warm_start,
        heuristic_floor, solver, seed, marginal_prices, deadline,
    )  # fmt: skip
    return solve_with(instance, options, on_round, stop)[0]


def solve_with(
    instance: Instance,
    options: Options,
    on_round: Callable[[Round], None] | None = None,
    stop: threading.Event | None = None,
    precedent: Precedent | None = None,
) -> tuple[Result, Precedent | None]:
    """`solve`, which may start from what another solve learnt, and passes on what it learns."""
    options.validate(instance)
    load_kernels_for(instance.on_grid, instance.fixed.size)
    # With the other methods HiGHS works on through the rounds, on one of the cores.
    threads = options.threads - (options.method not in ("auto", "recovery"))
    with one_blas_thread(), crew(max(threads, 1)):
        clock = Clock(options.search_limit, stop)
        unadvised = options.model is None and options.start_prices is None and precedent is None
        try:
            first = head_start(instance, clock) if unadvised and options.method != "milp" else None
            form = standard_form(instance, clock)
        except OutOfTime:
            ending: Ending = "interrupted" if clock.interrupted else "time_limit"
            return Result(
                "no_solution",
                None,
                None,
                clock.elapsed,
                ended_by=ending,
                explanation=_NO_SCHEDULE[ending],
            ), None
        search = Search(form, clock, options.gap, on_round, bounds=options.method != "fast-fix")
        result = _solve(search, options, precedent, first)
        duals = search.duals or search.dispatch_duals
        return result, Precedent.of(form.coupling, duals) if duals else None


def _solve(
    search: Search, options: Options, precedent: Precedent | None, first: Prices | None
) -> Result:
    instance, method, threads, solver = (
        search.form.instance,
        options.method,
        options.threads,
        options.solver,
    )
    _log.info(
        "%s on %d units (%d on standby) and %d hours; a typical price is %.4g",
        method, len(instance.fleet), search.form.scales.standby.sum(), instance.periods,
        search.form.price_scale,
    )  # fmt: skip
    if cause := evident_infeasibility(search.form):
        return _infeasible(search, cause)
    timed_out = False
    with suppress(OutOfTime), closing(RestrictedMilp(search, overlap=threads > 1)) as milp:
        advice = take_advice(search, options, consult(search, options, precedent, first))
        if solver is not None and method == "milp":
            timed_out = _run_pyomo(search, solver, threads, advice.duals)
        elif not search.proved:
            _run(search, milp, options, advice)
    timed_out |= search.clock.expired
    if options.marginal_prices and search.schedule is not None:
        left = None if options.deadline is None else options.deadline - search.clock.elapsed
        prices = settlement.marginal_prices(search, search.schedule, Clock(left))
        result = _result(search, timed_out)
        late = "" if prices else "The deadline left no time for marginal prices."
        explanation = f"{result.explanation} {late}".strip()
        return replace(result, marginal_prices=prices, explanation=explanation)
    return _result(search, timed_out)


def _run(search: Search, milp: RestrictedMilp, options: Options, advice: Advice) -> None:
    form, method, threads = search.form, options.method, options.threads
    if method == "milp":
        if form.instance.grid.limited:
            relaxation_duals(form, search.clock)  # finds most limits far sooner than a MILP would
        model = build(form, form.fixings, clock=search.clock)
        settings = whole_problem(search) | {"threads": threads}
        milp.begin(model, advice.duals, settings, valid_up_to=math.inf)
        while milp.busy and not search.done:
            milp.advance(_TURN)
            search.record()
    elif method == "fast-fix":
        with _fixer(search, milp, options, advice) as fixer:
            while not search.done and fixer.work(advice.duals, _TURN):
                search.record()
    else:
        with ExitStack() as stack:
            heuristics: dict[str, Callable[[], Heuristic]] = {
                "auto": lambda: stack.enter_context(
                    closing(Auto(search, milp, options.seed, advice.informed, helpers()))
                ),
                "recovery": lambda: Recovery(search, options.seed),
                "combination": lambda: Combination(search, milp),
                "rmp": lambda: RmpFixing(search, milp),
                "learned": lambda: stack.enter_context(_fixer(search, milp, options, advice)),
            }
            whole = method in ("rmp", "combination")
            generation = ColumnGeneration(
                form, advice.duals, whole_columns=whole, informed=advice.informed
            )
            generate(search, generation, heuristics[method](), options.heuristic_floor)


def _fixer(
    search: Search, milp: RestrictedMilp, options: Options, advice: Advice
) -> closing[ThresholdFixer]:
    assert advice.guess is not None
    highs, levels = milp if options.solver else None, advice.thresholds
    return closing(
        ThresholdFixer(search, highs, advice.guess, levels, options.repair, options.seed)
    )


def _run_pyomo(search: Search, solver: str, threads: int, duals: Duals) -> bool:
    """Returns whether the solver ran to its limit, which leaves time to hand a schedule over."""
    from l2o.algebraic.runner import PyomoRequest, solve_with_pyomo

    clock, known = search.clock, search.schedule
    start = None if known is None else np.array(known.commitment)
    request = PyomoRequest(search.form.instance, solver, search.gap, threads, start)
    found = solve_with_pyomo(request, clock)
    if found.schedule is not None:
        on = np.array(found.schedule.commitment)
        # Its tolerances may be wider than ours.
        if not search.offer(found.schedule, tentative=True):
            search.try_commitment(on, duals)
        if search.schedule is None:
            clock.note_failure(f"the schedule from solver {solver!r} fails the check")
    if found.infeasible and known is not None:
        clock.note_failure(f"solver {solver!r} calls the instance infeasible, but it is not")
    elif found.infeasible:
        search.raise_bound(math.inf)
    elif found.lower_bound is not None:
        search.raise_bound(found.lower_bound)
    return found.timed_out


def _result(search: Search, timed_out: bool) -> Result:
    clock = search.clock
    if search.infeasible:
        return _infeasible(search, least_shortfall(search.form, clock))
    search.record()
    status: Status = "feasible" if search.schedule else "no_solution"
    ending: Ending = "exhausted"
    if search.proved:
        status, ending = "optimal", "gap"
    elif timed_out:
        ending = "interrupted" if clock.interrupted else "time_limit"
    elif clock.failures:
        ending = "solver_failed"
    explanation = ""
    if clock.failures and not search.proved:
        causes = "; ".join(dict.fromkeys(clock.failures))
        if search.schedule is None and not clock.interrupted:
            raise SolverError(f"no schedule was found, as a solver failed: {causes}")
        explanation = f"A solver failed on the way: {causes}."
    if search.schedule is None:
        explanation = f"{_NO_SCHEDULE[ending]} {explanation}".strip()
        if search.rejected:
            explanation += f" One was found, but failed the check: {search.rejected}."
    return Result(
        status=status,
        objective=search.trace[-1].objective,
        lower_bound=search.trace[-1].lower_bound,
        seconds=clock.elapsed,
        schedule=search.schedule,
        prices=None if search.duals is None else search.duals.as_prices(),
        trace=tuple(search.trace),
        ended_by=ending,
        explanation=explanation,
        verdict=search.verdict,
    )


def _infeasible(search: Search, cause: str) -> Result:
    seconds, trace = search.clock.elapsed, tuple(search.trace)
    return Result(
        "infeasible", None, None, seconds, trace=trace, ended_by="infeasible", explanation=cause
    )
