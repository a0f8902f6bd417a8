"""One way to call any of Pyomo's solvers, whose options and answers all differ."""

import logging
import math
import re
import time
import warnings
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverStatus, TerminationCondition
from pyomo.opt.solver import SystemCallSolver

from l2o.errors import InputError, InputWarning, SolverError

# What each family calls the relative gap, the time limit and the number of threads.
_OPTION_NAMES = {
    "highs": ("mip_rel_gap", "time_limit", "threads"),
    "scip": ("limits/gap", "limits/time", None),
    "gurobi": ("MIPGap", "TimeLimit", "Threads"),
    "cplex": ("mip_tolerances_mipgap", "timelimit", "threads"),
    "xpress": ("miprelstop", "timelimit", "threads"),
    "cbc": ("ratioGap", "seconds", "threads"),
    "glpk": ("mipgap", None, None),
}
_INFEASIBLE = (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded)
_NO_SOLUTION = (
    *_INFEASIBLE,
    TerminationCondition.unbounded,
    TerminationCondition.intermediateNonInteger,
    TerminationCondition.noSolution,
)
_FAILED = (
    TerminationCondition.error,
    TerminationCondition.solverFailure,
    TerminationCondition.internalSolverError,
    TerminationCondition.licensingProblems,
)


@dataclass(frozen=True)
class Answer:
    """`objective` is None unless a solution was loaded. `bound` is on the side of the optimum."""

    objective: float | None
    bound: float | None
    infeasible: bool
    timed_out: bool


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
    if isinstance(solver, SystemCallSolver):
        return  # its program got the signal too, and is writing its answer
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
    family = next((key for key in _OPTION_NAMES if key in spelt), type(solver).__name__)
    arguments = _arguments(family, gap, seconds, threads)
    if "warmstart_discrete_vars" in getattr(solver, "config", ()):
        solver.config.warmstart_discrete_vars = warm_start
    elif warm_start and getattr(solver, "warm_start_capable", bool)():
        arguments["warmstart"] = True
    if hasattr(solver, "has_instance"):  # the older persistent interfaces
        solver.set_instance(model)

    began = time.monotonic()
    results = solver.solve(model, load_solutions=False, **arguments)
    ending, objective = results.solver.termination_condition, the_objective(model)
    log = getattr(solver, "_log", None) or ""
    timed_out = (
        ending == TerminationCondition.maxTimeLimit
        or bool(re.search("TIME LIMIT EXCEEDED|Stopped on time", log))
        # CBC says "infeasible" when its limit cuts its preprocessing short.
        or (family == "cbc" and ending in _INFEASIBLE and time.monotonic() - began >= seconds)
    )
    if ending in _NO_SOLUTION:
        return Answer(None, None, ending in _INFEASIBLE and not timed_out, timed_out)
    bound = (
        results.problem.lower_bound if objective.is_minimizing() else results.problem.upper_bound
    )
    if family == "glpk" and ending != TerminationCondition.optimal:
        bound = _last_number(r"^\+.* [<>]= +(\S+e[-+]\d+)", log)
    elif family == "cbc" and log and objective.is_minimizing():
        bound = _cbc_bound(log)
    bound = float(bound) if isinstance(bound, int | float) and math.isfinite(bound) else None
    if not (len(results.solution) and len(results.solution(0).variable)):
        if ending in _FAILED:
            raise SolverError(f"{family} ended with the status {str(ending)!r}")
        return Answer(None, bound, False, timed_out)
    results.solver.status = SolverStatus.ok  # or Pyomo balks at an interrupted solve's incumbent
    model.solutions.load_from(results)
    return Answer(pyo.value(objective), bound, False, timed_out)


def _arguments(family: str, gap: float, seconds: float, threads: int | None) -> dict[str, Any]:
    gap_name, time_name, threads_name = _OPTION_NAMES.get(family, (None, None, None))
    options: dict[str, Any] = {}
    arguments: dict[str, Any] = {"options": options}
    if gap_name:
        options[gap_name] = gap
    else:
        message = f"the gap cannot be passed to {family}: it uses its own"
        warnings.warn(message, InputWarning, stacklevel=2)
    if threads and threads_name:
        # To CBC, 1 is a parallel search with one worker, and 0 its plain search.
        options[threads_name] = 0 if (family, threads) == ("cbc", 1) else threads
    elif threads and threads > 1:
        message = f"{threads} threads cannot be passed to {family}: it uses its own number"
        warnings.warn(message, InputWarning, stacklevel=2)
    if math.isfinite(seconds):
        if family == "cbc":
            options["timeMode"] = "elapsed"  # or it counts processor time
        if time_name:
            options[time_name] = seconds
        elif family == "glpk":  # as an option, since Pyomo kills a program that overruns its own
            options["tmlim"] = max(math.floor(seconds), 1)
        else:
            arguments["timelimit"] = math.ceil(seconds)
    return arguments


def _last_number(pattern: str, log: str) -> float | None:
    found = re.findall(pattern, log, re.MULTILINE)
    return float(found[-1]) if found else None


def _cbc_bound(log: str) -> float | None:
    """Pyomo gives the first LP's bound, to six figures, which may round it above the optimum."""
    if (bound := _last_number(r"^Lower bound: +(\S+)", log)) is not None:
        return bound - 5e-4  # printed to three decimals
    if (best := _last_number(r"^Result - Optimal.*\s+Objective value: +(\S+)", log)) is not None:
        return best - (_last_number(r"Exiting as integer gap of (\S+)", log) or 0.0)
    return _last_number(r"^Optimal objective (\S+)", log)  # of a model with no integers
