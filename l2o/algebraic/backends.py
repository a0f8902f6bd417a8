"""One way to call any of Pyomo's solvers, whose options and answers all differ."""

import logging
import math
import warnings
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverStatus, TerminationCondition

from l2o.errors import InputError, InputWarning

# What each family calls the relative gap, the time limit and the number of threads.
_OPTION_NAMES = {
    "highs": ("mip_rel_gap", "time_limit", "threads"),
    "scip": ("limits/gap", "limits/time", None),
    "gurobi": ("MIPGap", "TimeLimit", "Threads"),
    "cplex": ("mip_tolerances_mipgap", "timelimit", "threads"),
    "xpress": ("miprelstop", "timelimit", "threads"),
    "cbc": ("ratioGap", "seconds", None),
    "glpk": ("mipgap", None, None),
}
_INFEASIBLE = (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded)
_NO_SOLUTION = (
    *_INFEASIBLE,
    TerminationCondition.unbounded,
    TerminationCondition.intermediateNonInteger,
    TerminationCondition.noSolution,
)


@dataclass(frozen=True)
class Answer:
    """`objective` is None unless a solution was loaded. `bound` is on the side of the optimum."""

    objective: float | None
    bound: float | None
    infeasible: bool


def find_solver(name: str) -> Any:
    """The solver of this name. Where its program is missing, its Python package serves."""
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        for spelling in (name.lower(), f"{name.lower()}_direct"):
            if spelling in pyo.SolverFactory:
                solver = pyo.SolverFactory(spelling)
                if solver.available(exception_flag=False):
                    return solver
    if name.lower() in pyo.SolverFactory:
        raise InputError(
            f"solver {name!r} is not installed, or Pyomo cannot find it or its licence"
        )
    raise InputError(f"Pyomo has no solver {name!r}: try one of {', '.join(_OPTION_NAMES)}")


def interrupt(solver: Any) -> None:
    """Handle SIGINT during a solve. Most solvers catch it themselves; HiGHS must be asked."""
    cancel = getattr(getattr(solver, "_solver_model", None), "cancelSolve", None)
    if cancel is None:
        raise KeyboardInterrupt
    cancel()


def the_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"the model needs one active objective, and has {len(objectives)}")
    return objectives[0]


def run_solver(
    solver: Any,
    model: Any,
    gap: float,
    seconds: float,
    *,
    threads: int | None = None,
    warm_start: bool = False,
) -> Answer:
    """Solve, and load the solution into `model` if there is one."""
    spelt = f"{type(solver).__module__} {[kind.__name__ for kind in type(solver).__mro__]}".lower()
    names = next((names for key, names in _OPTION_NAMES.items() if key in spelt), (None,) * 3)
    values = (gap, seconds if math.isfinite(seconds) else None, threads)
    options = {
        key: value for key, value in zip(names, values, strict=True) if key and value is not None
    }
    arguments: dict[str, Any] = {"load_solutions": False, "options": options}
    if names[0] is None:
        message = f"the gap cannot be passed to {type(solver).__name__}: it uses its own"
        warnings.warn(message, InputWarning, stacklevel=2)
    if names[1] is None and math.isfinite(seconds):
        arguments["timelimit"] = math.ceil(seconds)
    if "warmstart_discrete_vars" in getattr(solver, "config", ()):
        solver.config.warmstart_discrete_vars = warm_start
    elif warm_start and getattr(solver, "warm_start_capable", bool)():
        arguments["warmstart"] = True
    if hasattr(solver, "has_instance"):  # the older persistent interfaces
        solver.set_instance(model)

    results = solver.solve(model, **arguments)
    ending, objective = results.solver.termination_condition, the_objective(model)
    if ending in _NO_SOLUTION:
        return Answer(None, None, ending in _INFEASIBLE)
    bound = (
        results.problem.lower_bound if objective.is_minimizing() else results.problem.upper_bound
    )
    bound = float(bound) if isinstance(bound, int | float) and math.isfinite(bound) else None
    if not (len(results.solution) and len(results.solution(0).variable)):
        return Answer(None, bound, False)
    results.solver.status = SolverStatus.ok  # or Pyomo balks at an interrupted solve's incumbent
    model.solutions.load_from(results)
    return Answer(pyo.value(objective), bound, False)
