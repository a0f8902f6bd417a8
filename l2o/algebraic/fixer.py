"""The adaptive threshold fixer, for any Pyomo model with binaries whose values were predicted."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.common.modeling import unique_component_name

from l2o.algebraic.backends import find_solver, run_solver, the_objective
from l2o.errors import InputError, SolverError
from l2o.problem import FREE
from l2o.problem.prediction import THRESHOLDS, threshold_fixings
from l2o.problem.result import Status
from l2o.runtime.clock import Clock


@dataclass(frozen=True)
class Attempt:
    """One threshold: how many binaries it fixed, and what came of that."""

    threshold: float
    fixed: int
    objective: float | None
    infeasible: bool


@dataclass(frozen=True)
class FixerResult:
    """`bound`, and the statuses "optimal" and "infeasible", come only from fixing nothing."""

    status: Status
    objective: float | None
    bound: float | None
    seconds: float
    attempts: tuple[Attempt, ...]


def solve_by_thresholds(
    model: Any,
    binaries: Iterable[Any],
    probabilities: ArrayLike,
    solver: Any = "highs",
    *,
    thresholds: Sequence[float] = THRESHOLDS,
    gap: float = 1e-3,
    time_limit: float | None = None,
) -> FixerResult:
    """At each threshold, fix the binaries that are surer than it and solve for the rest.

    `binaries` is an indexed variable or a list of single ones, and `probabilities` gives the
    chance that each is 1, in that order. `solver` is a name, or a solver from `SolverFactory`.
    The best solution is left in the model's variables, and nothing else in it changes.
    """
    clock = Clock(time_limit)
    chosen = list(binaries.values() if isinstance(binaries, pyo.Var) else binaries)
    probability = np.asarray(probabilities, dtype=np.float64).reshape(1, -1)
    _validate(chosen, probability, thresholds, gap, time_limit)
    sign = 1 if the_objective(model).is_minimizing() else -1
    engine = find_solver(solver) if isinstance(solver, str) else solver
    already_fixed = np.array([[binary.fixed for binary in chosen]], dtype=bool)

    variables = list(model.component_data_objects(pyo.Var))
    kept = [variable.value for variable in variables]
    best = bound = incumbent = previous = None
    attempts: list[Attempt] = []
    try:
        for threshold in thresholds:
            fixings = np.where(
                already_fixed, FREE, threshold_fixings(probability, threshold, incumbent)
            )
            if clock.expired:
                break
            if previous is not None and np.array_equal(fixings, previous):
                continue
            previous, count = fixings, int((fixings != FREE).sum())
            _assign(variables, kept)
            with _fixed(model, chosen, fixings.ravel().tolist()):
                answer = run_solver(engine, model, gap, clock.left, warm_start=best is not None)
            attempts.append(Attempt(threshold, count, answer.objective, answer.infeasible))
            if not count:
                bound = answer.bound
            if answer.objective is not None and (
                best is None or sign * answer.objective < sign * best
            ):
                best, kept = answer.objective, [variable.value for variable in variables]
                incumbent = np.array([[round(binary.value or 0) for binary in chosen]], np.int8)
    except SolverError as error:
        if best is None:
            raise
        warnings.warn(f"{error}: keeping the best solution so far", RuntimeWarning, stacklevel=2)
    finally:
        _assign(variables, kept)

    status: Status
    if best is None:
        proved = any(attempt.infeasible and not attempt.fixed for attempt in attempts)
        status = "infeasible" if proved else "no_solution"
    else:
        proved = bound is not None and sign * (best - bound) <= (gap + 1e-9) * abs(best) + 1e-6
        status = "optimal" if proved else "feasible"
    return FixerResult(status, best, bound, clock.elapsed, tuple(attempts))


def _validate(
    binaries: list[Any],
    probability: np.ndarray,
    thresholds: Sequence[float],
    gap: float,
    time_limit: float | None,
) -> None:
    if probability.size != len(binaries):
        raise InputError(
            f"{probability.size} probabilities were given for {len(binaries)} binaries"
        )
    for binary, chance in zip(binaries, probability.ravel().tolist(), strict=True):
        if not getattr(binary, "is_binary", bool)():
            raise InputError(f"{binary} is not a single binary variable")
        if not 0 <= chance <= 1:
            raise InputError(f"the probability of {binary} is {chance}, not between 0 and 1")
    rising = all(low < high for low, high in itertools.pairwise(thresholds))
    if not (len(thresholds) and rising and thresholds[0] >= 0.5 and thresholds[-1] <= 1):
        raise InputError(f"thresholds must rise from 0.5 or more to 1 at most, not {thresholds}")
    if not gap >= 0:
        raise InputError(f"gap must be 0 or more, not {gap}")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"time_limit must be above 0, not {time_limit}")


@contextmanager
def _fixed(model: Any, binaries: list[Any], fixings: list[int]) -> Iterator[None]:
    """Constraints, because `fix()` would override bounds, and can leave a row with no variable."""
    rows = pyo.ConstraintList()
    model.add_component(unique_component_name(model, "threshold_fixings"), rows)
    try:
        for binary, value in zip(binaries, fixings, strict=True):
            if value != FREE:
                rows.add(binary == value)
        yield
    finally:
        model.del_component(rows)


def _assign(variables: list[Any], values: list[float | None]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)
