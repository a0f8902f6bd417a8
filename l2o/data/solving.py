"""Solving a day for its labels: a commitment, and prices that are worth starting from."""

from dataclasses import replace

import numpy as np

from l2o.coupling.precedent import Precedent
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.kernel.form import standard_form
from l2o.problem import Instance, Result
from l2o.runtime.blas import one_blas_thread
from l2o.runtime.clock import Clock
from l2o.solver.named_rows import numbered_prices, typical_prices
from l2o.solver.options import Options
from l2o.solver.run import solve_with

_TIGHTER = 0.1  # of the gap: what spare time aims at, and how near a grid's prices converge
_MOST_ROUNDS = 20

Rows = tuple[np.ndarray, np.ndarray]


def solve_sample(
    instance: Instance, gap: float, time_limit: float, effort: float
) -> tuple[Result, Rows | None]:
    """Solve to the gap, and go on for `effort` times as long. A grid also gives its rows."""
    method = "auto" if instance.on_grid else "recovery"
    options = Options(method, None, gap, time_limit, 1, True, None, None, None, 0.1, None, 0)
    result, precedent = solve_with(instance, options)
    if result.schedule is None or result.lower_bound is None or precedent is None:
        return result, None
    if (spare := min(effort * result.seconds, time_limit - result.seconds)) > result.seconds / 2:
        tighter = replace(options, method="auto", gap=_TIGHTER * gap, time_limit=spare)
        tighter = replace(tighter, warm_start=result.schedule.commitment)
        again, later = solve_with(instance, tighter, precedent=precedent)
        if later and again.gap is not None and again.gap < (result.gap or 0.0):
            result, precedent = again, later
    if not instance.on_grid:
        return result, None
    with one_blas_thread():
        return _with_converged_prices(instance, result, precedent, gap)


def _with_converged_prices(
    instance: Instance, result: Result, precedent: Precedent, gap: float
) -> tuple[Result, Rows]:
    """A solve stops as soon as it can, when the prices of limits are still rough."""
    form = standard_form(instance)
    generation = ColumnGeneration(form, precedent.adopt(form.coupling))
    generation.price()
    while generation.rounds < _MOST_ROUNDS and not generation.converged:
        generation.solve_master(Clock())
        generation.price()
        if generation.rounds > 3 and generation.doubt < _TIGHTER * gap * abs(generation.bound):
            break
    assert result.objective is not None and result.lower_bound is not None
    assert result.schedule is not None
    search = Search(form, Clock(), gap)
    search.duals = generation.duals
    search.offer(result.schedule)
    search.raise_bound(max(generation.bound, result.lower_bound))  # objects to more than rounding
    bound = min(search.bound, result.objective)
    result = replace(
        result, lower_bound=bound, prices=typical_prices(form.coupling, generation.duals)
    )
    return result, numbered_prices(form.coupling, generation.duals)
