"""The program that `runner` starts: build the Pyomo model, solve it, and send the answer back."""

import logging
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable

from l2o.algebraic.runner import SOLVING, PyomoOutcome, PyomoRequest
from l2o.errors import InputError
from l2o.runtime.child import die_with_parent

# A solver's own limit leaves out Pyomo's passing of the model and reading of the solution,
# which together take about this multiple of the time to build it.
_HANDOVER_FACTOR = 4.0


def _solve(request: PyomoRequest, send: Callable[[object], None]) -> PyomoOutcome:
    from l2o.algebraic.backends import find_solver, interrupt, run_solver
    from l2o.algebraic.model import build_model, read_schedule

    solver = find_solver(request.solver)
    began = time.time()
    model = build_model(request.instance)
    built = time.time()
    left = request.deadline - built
    seconds = max(left - _HANDOVER_FACTOR * (built - began), left / 4, 0.01)
    signal.signal(signal.SIGINT, lambda *_: interrupt(solver))
    send(SOLVING)
    try:
        answer = run_solver(solver, model, request.gap, seconds, threads=1)
    except Exception as error:  # a licence, a size limit, or a solver that takes no integers
        raise InputError(f"solver {request.solver!r} failed: {error}") from error
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    schedule = None if answer.objective is None else read_schedule(model)
    return PyomoOutcome(schedule, answer.bound, answer.infeasible)


def _main() -> None:
    die_with_parent()
    logging.disable(logging.WARNING)  # Pyomo warns of every solve that is cut short
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # solvers print

    def send(message: object) -> None:
        pickle.dump(message, replies)
        replies.flush()

    reply: PyomoOutcome | InputError
    try:
        reply = _solve(pickle.load(sys.stdin.buffer), send)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    except InputError as error:
        reply = error
    except KeyboardInterrupt:
        reply = PyomoOutcome()
    send(reply)
    os._exit(0)  # freeing a large model is slow


if __name__ == "__main__":
    _main()
