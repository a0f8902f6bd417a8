"""Running HiGHS against a deadline.

HiGHS can overrun its own time limit by minutes, and a second run restarts its search. So it runs
in a child process, which is suspended between turns and killed when time is up.
"""

import contextlib
import pickle
import queue
import subprocess
import threading
import time
import warnings

import psutil

from l2o.milp.program import Options, Program, Solution, load, optimum, run
from l2o.milp.task import MilpTask, Report
from l2o.runtime.child import start_child
from l2o.runtime.clock import Clock

_DIED = "the HiGHS process ended unexpectedly, perhaps for want of memory"
_POLL = 0.02  # seconds between looks at the clock
_SMALL = 150_000  # entries up to which an LP ends well within a deadline's grace


class Worker:
    """One task at a time. The process starts with the first task."""

    def __init__(self, clock: Clock) -> None:
        self.busy = False
        self._clock = clock
        self._child: subprocess.Popen[bytes] | None = None
        self._paused = False

    def submit(self, task: MilpTask) -> None:
        """Begin a task, abandoning any that is still running."""
        if self.busy:
            self.close()
        if self._child is None:
            self._child = start_child("l2o.milp.server")
            self._tasks: queue.SimpleQueue[MilpTask | None] = queue.SimpleQueue()
            self._reports: queue.SimpleQueue[Report | None] = queue.SimpleQueue()
            self._courier = threading.Thread(target=self._carry, args=(self._child,), daemon=True)
            self._courier.start()
        self._tasks.put(task)
        self.busy = True

    def listen(self, until: float) -> Report | None:
        """Let the task run until it reports, or until `time.perf_counter()` passes `until`."""
        if self._paused and self._child is not None:
            psutil.Process(self._child.pid).resume()
            self._paused = False
        while self.busy and not self._clock.expired:
            wait = max(min(until - time.perf_counter(), self._clock.left, _POLL), 0.0)
            try:
                report = self._reports.get(timeout=wait)
            except queue.Empty:
                if time.perf_counter() >= until:
                    break
                continue
            if report is None:
                self.close()
                warnings.warn(_DIED, RuntimeWarning, stacklevel=1)
                return Report(finished=True)
            self.busy = not report.finished
            return report
        return None

    def pause(self) -> None:
        if self.busy and self._child is not None:
            psutil.Process(self._child.pid).suspend()
            self._paused = True

    def close(self) -> None:
        if self._child is None:
            return
        child, self._child, self.busy, self._paused = self._child, None, False, False
        child.kill()
        self._tasks.put(None)
        self._courier.join()
        with contextlib.suppress(OSError), child:  # closes the pipes and reaps the process
            pass
        child.wait()

    def _carry(self, child: subprocess.Popen[bytes]) -> None:
        """Do the blocking reads and writes, so that the solver's own thread never has to."""
        assert child.stdin and child.stdout
        try:
            while task := self._tasks.get():
                pickle.dump(task, child.stdin, pickle.HIGHEST_PROTOCOL)
                child.stdin.flush()
                report = Report()
                while not report.finished:
                    self._reports.put(report := pickle.load(child.stdout))
        except (OSError, EOFError, pickle.UnpicklingError):
            self._reports.put(None)


def solve_lp(program: Program, clock: Clock, options: Options | None = None) -> Solution | None:
    """The optimum, or None if there is none or time runs out."""
    if clock.expired:
        return None
    if len(program.values) <= _SMALL:
        highs = load(program, {"time_limit": clock.left} | (options or {}))
        run(highs)
        return optimum(highs, program.cost_unit)
    with contextlib.closing(Worker(clock)) as worker:
        worker.submit(MilpTask(program, options or {}))
        report = worker.listen(float("inf"))
    if report is None or report.values is None or report.duals is None:
        return None
    return Solution(report.objective, report.values, report.duals)
