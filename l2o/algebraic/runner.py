"""Solving the Pyomo model in a child process, so that a deadline holds whatever it is doing."""

import os
import pickle
import queue
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from l2o.errors import InputError
from l2o.problem import Instance, Schedule
from l2o.runtime.child import start_child

SOLVING = "solving"  # sent when an interrupt can first be answered with a schedule
_POLL_SECONDS = 0.02
_GRACE_SECONDS = 0.6


@dataclass(frozen=True, eq=False)
class PyomoRequest:
    instance: Instance
    solver: str
    gap: float
    deadline: float  # by time.time(), which both processes share


@dataclass(frozen=True, eq=False)
class PyomoOutcome:
    schedule: Schedule | None = None
    lower_bound: float | None = None
    infeasible: bool = False


def solve_with_pyomo(
    instance: Instance,
    solver: str,
    gap: float,
    seconds_left: Callable[[], float],
    should_stop: Callable[[], bool],
) -> PyomoOutcome:
    """What the solver has when it ends, or at most 0.6 s after the deadline or a stop."""
    request = PyomoRequest(instance, solver, gap, time.time() + seconds_left())
    child = start_child("l2o.algebraic.child")
    messages: queue.SimpleQueue[object] = queue.SimpleQueue()
    courier = threading.Thread(target=_exchange, args=(child, request, messages), daemon=True)
    try:
        courier.start()
        solving, give_up = False, None
        while give_up is None or time.monotonic() < give_up:
            if give_up is None and (should_stop() or seconds_left() <= 0):
                if not solving or os.name != "posix":
                    break
                # Most solvers answer an interrupt with their incumbent.
                child.send_signal(signal.SIGINT)
                give_up = time.monotonic() + _GRACE_SECONDS
            try:
                message = messages.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if isinstance(message, PyomoOutcome):
                return message
            if isinstance(message, InputError):
                raise message
            if message is None and give_up is None:
                raise ChildProcessError(f"solver {solver!r} ended with status {child.wait()}")
            solving = True
        return PyomoOutcome()
    finally:
        _end(child)
        courier.join()
        with suppress(OSError), child:  # closes its pipes
            pass
        child.wait()


def _exchange(
    child: subprocess.Popen[bytes], request: PyomoRequest, messages: queue.SimpleQueue[object]
) -> None:
    assert child.stdin and child.stdout
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        pickle.dump(request, child.stdin)
        child.stdin.flush()
        while True:
            messages.put(pickle.load(child.stdout))
    messages.put(None)


def _end(child: subprocess.Popen[bytes]) -> None:
    if os.name == "posix" and child.returncode is None:
        with suppress(OSError):
            os.killpg(child.pid, signal.SIGKILL)  # with any solver program that it started
    child.kill()
