"""`solve`: from an instance to a checked schedule and a valid bound."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Literal

import numpy as np

from l2o.advice import Advice, consult
from l2o.clock import Clock
from l2o.diagnosis import evident_infeasibility, least_shortfall
from l2o.dw.generation import ColumnGeneration
from l2o.dw.loop import Heuristic, generate
from l2o.dw.search import Search
from l2o.heuristics.auto import Auto
from l2o.heuristics.combination import Combination
from l2o.heuristics.cover import nearest_commitment, recover
from l2o.heuristics.recovery import Recovery
from l2o.heuristics.rmp import RmpFixing
from l2o.heuristics.subproblem import Subproblem
from l2o.heuristics.threshold import ThresholdFixer
from l2o.kernel.tables import as_prices, tabulate
from l2o.milp.matrix import build
from l2o.options import Options
from l2o.problem import Instance, Predictor, Prices, Result, Round
from l2o.problem.result import Ending, Status
from l2o.warmup import load_kernels

__all__ = ["load_kernels", "solve"]

_TURN = 1.0  # seconds between progress reports of a method with no rounds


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
        solver: a Pyomo solver to run `method="milp"` on, in place of HiGHS.
        on_round: called with each new entry of the trace.
        stop: set it, from a signal handler or another thread, to get the best so far.
    """
    options = Options(
        method, model, gap, time_limit, threads, repair, thresholds, start_prices, warm_start,
        heuristic_floor, solver, seed,
    )  # fmt: skip
    options.validate(instance)
    load_kernels()
    clock = Clock(time_limit, stop)
    search = Search(tabulate(instance), clock, gap, on_round, bounds=method != "fast-fix")
    if cause := evident_infeasibility(search.tables):
        return Result(
            "infeasible", None, None, clock.elapsed, ended_by="infeasible", explanation=cause
        )
    if solver is not None:
        _solve_with_pyomo(search, solver)
        return _result(search, None)
    advice = consult(search, options)
    with closing(Subproblem(search, overlap=threads > 1)) as subproblem:
        prices = _run(search, subproblem, options, advice)
    return _result(search, prices)


def _run(search: Search, subproblem: Subproblem, options: Options, advice: Advice) -> Prices | None:
    tables = search.tables
    if advice.warm_start is not None:
        recover(search, advice.duals, nearest_commitment(tables, advice.duals, advice.warm_start))
    if options.method == "milp":
        settings = {
            "mip_rel_gap": 0.999 * search.gap,
            "mip_abs_gap": 0.0,
            "threads": options.threads,
        }
        subproblem.begin(
            build(tables, tables.fixings), advice.duals, dict(settings), valid_up_to=math.inf
        )
        while subproblem.busy and not search.done:
            subproblem.advance(_TURN)
            search.record()
        return None
    if options.method == "fast-fix":
        fixer = _fixer(search, subproblem, options, advice)
        while not search.done and fixer.work(advice.duals, _TURN):
            search.record()
        return None
    with ThreadPoolExecutor(max(options.threads - 1, 1), "l2o") as helpers:
        generation = ColumnGeneration(tables, advice.duals, helpers, options.threads)
        heuristics: dict[str, Callable[[], Heuristic]] = {
            "auto": lambda: Auto(search, subproblem, options.seed),
            "recovery": lambda: Recovery(search, options.seed),
            "combination": lambda: Combination(search, subproblem),
            "rmp": lambda: RmpFixing(search, subproblem),
            "learned": lambda: _fixer(search, subproblem, options, advice),
        }
        generate(search, generation, heuristics[options.method](), options.heuristic_floor)
    return as_prices(generation.duals) if generation.rounds else None


def _fixer(
    search: Search, subproblem: Subproblem, options: Options, advice: Advice
) -> ThresholdFixer:
    assert advice.probability is not None
    return ThresholdFixer(search, subproblem, advice.probability, advice.thresholds, options.repair)


def _solve_with_pyomo(search: Search, solver: str) -> None:
    from l2o.algebraic.runner import solve_with_pyomo

    clock, tables = search.clock, search.tables
    found = solve_with_pyomo(
        tables.instance, solver, search.gap, lambda: clock.left, lambda: clock.interrupted
    )
    if found.schedule is not None:
        on = np.array(found.schedule.commitment)
        search.offer(on, found.schedule.power)
        if search.schedule is None:  # the solver's tolerances were wider than ours
            search.try_commitment(on, np.zeros(tables.required.shape))
    if found.infeasible or found.lower_bound is not None:
        search.raise_bound(
            math.inf if found.lower_bound is None or found.infeasible else found.lower_bound
        )


def _result(search: Search, prices: Prices | None) -> Result:
    clock = search.clock
    if search.infeasible:
        cause, trace = least_shortfall(search.tables, clock), tuple(search.trace)
        return Result(
            "infeasible", None, None, clock.elapsed, None, None, trace, "infeasible", cause
        )
    search.record()
    last = search.trace[-1]
    status: Status = (
        "optimal" if search.proved else "feasible" if search.schedule else "no_solution"
    )
    ending: Ending = "exhausted"
    if search.proved:
        ending = "gap"
    elif clock.expired:
        ending = "interrupted" if clock.interrupted else "time_limit"
    explanations = {
        "interrupted": "The solve was interrupted before it found a schedule.",
        "time_limit": "No schedule was found within the time limit.",
        "exhausted": "This method found no schedule. The method auto finds one or proves that there is none.",
    }
    return Result(
        status=status,
        objective=last.objective,
        lower_bound=last.lower_bound,
        seconds=clock.elapsed,
        schedule=search.schedule,
        prices=prices,
        trace=tuple(search.trace),
        ended_by=ending,
        explanation="" if search.schedule else explanations[ending],
    )
