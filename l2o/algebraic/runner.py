"""Solving the Pyomo model in a child process, so that a deadline holds whatever it is doing."""

import logging
import math
import signal
import time
import warnings
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from l2o.errors import InputError, SolverError
from l2o.problem import Instance, Schedule
from l2o.runtime.child import Child
from l2o.runtime.clock import POLL_SECONDS, Clock
from l2o.runtime.serving import tell

_SOLVING = "solving"  # sent when an interrupt can first be answered with a schedule
_GRACE_SECONDS = 0.6  # for a solver to answer an interrupt, at the time limit
_STOP_GRACE_SECONDS = 2.0  # and on a stop, of which it had no warning
# A solver's own limit leaves out Pyomo's passing of the model and reading of the solution,
# which together take about this multiple of the time to build it.
_HANDOVER_FACTOR = 4.0


@dataclass(frozen=True, eq=False)
class PyomoRequest:
    """`start` is the commitment of a known schedule."""

    instance: Instance
    solver: str
    gap: float
    threads: int = 1
    start: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class PyomoOutcome:
    """`timed_out` says that the solver stopped at its own limit, a little ahead of the clock's."""

    schedule: Schedule | None = None
    lower_bound: float | None = None
    infeasible: bool = False
    timed_out: bool = False


def solve_with_pyomo(request: PyomoRequest, clock: Clock) -> PyomoOutcome:
    """What the solver has when it ends, or at most a grace after the clock does.

    A failure of the solver is noted on the clock.
    """
    solving, give_up = False, math.inf
    with closing(Child(f"the process of solver {request.solver!r}", scratch=True)) as child:
        try:
            child.begin(_solve, request, time.time() + clock.left)
            while time.monotonic() < give_up:
                if clock.expired and give_up == math.inf:
                    # Most solvers answer an interrupt with their incumbent.
                    if not (solving and child.interrupt()):
                        break
                    grace = _STOP_GRACE_SECONDS if clock.interrupted else _GRACE_SECONDS
                    give_up = time.monotonic() + grace
                message = child.receive(POLL_SECONDS)
                if isinstance(message, PyomoOutcome):
                    # A solver that was cut short has proved no infeasibility, whatever it says.
                    return message if give_up == math.inf else replace(message, infeasible=False)
                if isinstance(message, Warning):
                    warnings.warn(message, stacklevel=2)
                solving |= message == _SOLVING
        except SolverError as error:
            if give_up == math.inf:  # others, such as GLPK, die of the interrupt
                clock.note_failure(str(error))
    return PyomoOutcome()


def _solve(request: PyomoRequest, deadline: float) -> PyomoOutcome:
    """Runs in the child. `deadline` is by `time.time()`, which both processes share."""
    from l2o.algebraic.backends import find_solver, interrupt, run_solver
    from l2o.algebraic.model import build_model, read_schedule

    logging.disable(logging.ERROR)  # Pyomo complains of every solve that is cut short
    warnings.showwarning = lambda message, *_, **__: tell(message)
    solver = find_solver(request.solver)
    began = time.time()
    model = build_model(request.instance)
    built = time.time()
    if request.start is not None:
        _set_commitment(model, request.instance, request.start)
    left = deadline - built
    seconds = max(left - _HANDOVER_FACTOR * (built - began), left / 4, 0.01)
    signal.signal(signal.SIGINT, lambda *_: interrupt(solver))
    try:
        tell(_SOLVING)
        warm = request.start is not None
        answer = run_solver(
            solver, model, request.gap, seconds, threads=request.threads, warm_start=warm
        )
    except KeyboardInterrupt:
        return PyomoOutcome()
    except InputError:
        raise
    except Exception as error:  # a crash, a licence, a size limit, or no integers
        raise SolverError(f"solver {request.solver!r} failed: {error}") from error
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    schedule = None if answer.objective is None else read_schedule(model)
    return PyomoOutcome(schedule, answer.bound, answer.infeasible, answer.timed_out)


def _set_commitment(model: Any, instance: Instance, commitment: np.ndarray) -> None:
    """Give every binary a value, as some solvers read a missing one as 0."""
    before = commitment[:, 0] if instance.starts_free else instance.fleet.initial_on
    switches = np.diff(np.column_stack([before, commitment]).astype(int))
    for name, on, switch in zip(model.units, commitment.tolist(), switches.tolist(), strict=True):
        unit = model.unit[name]
        for hour, state, change in zip(model.hours, on, switch, strict=True):
            unit.on[hour].value = int(state)
            unit.start[hour].value, unit.stop[hour].value = int(change > 0), int(change < 0)
