"""Running HiGHS against a deadline.

HiGHS can overrun its own time limit by minutes, and a second run restarts its search. So it runs
in a child process, which is suspended between turns and killed when time is up.

When HiGHS fails or its process dies, the task ends with no answer and the failure is noted on the
clock: another step may yet succeed, and the solve says at its end what went wrong.
"""

import contextlib
import math
import time

from l2o.errors import SolverError
from l2o.milp.program import Options, Program, Solution, load, optimum, run
from l2o.milp.server import solve_task
from l2o.milp.task import MilpTask, Report
from l2o.runtime.child import Child
from l2o.runtime.clock import POLL_SECONDS, Clock

_SMALL = 150_000  # entries up to which an LP ends well within a deadline's grace


class Worker:
    """One task at a time. The process starts with the first task."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._child = clock, Child("the HiGHS process")

    @property
    def busy(self) -> bool:
        return self._child.busy

    def submit(self, task: MilpTask) -> None:
        """Begin a task, abandoning any that is still running."""
        self._child.resume()
        try:
            self._child.begin(solve_task, task)
        except SolverError as error:
            self._clock.note_failure(str(error))

    def listen(self, until: float) -> Report | None:
        """Let the task run until it reports, or until `time.perf_counter()` passes `until`."""
        self._child.resume()
        while self.busy and not self._clock.expired:
            wait = max(min(until - time.perf_counter(), self._clock.left, POLL_SECONDS), 0.0)
            try:
                report = self._child.receive(wait)
            except (SolverError, MemoryError) as error:
                self._clock.note_failure(
                    str(error) if isinstance(error, SolverError) else "HiGHS ran out of memory"
                )
                return Report(finished=True)
            if report is not None or time.perf_counter() >= until:
                return report
        return None

    def pause(self) -> None:
        self._child.pause()

    def close(self) -> None:
        self._child.close()


def solve_lp(program: Program, clock: Clock, options: Options | None = None) -> Solution | None:
    """The optimum. None if there is none, time runs out, or a failure is noted on the clock."""
    if clock.expired:
        return None
    if len(program.values) <= _SMALL:
        try:
            highs = load(program, {"time_limit": clock.left} | (options or {}))
            run(highs)
        except SolverError as error:
            clock.note_failure(str(error))
            return None
        return optimum(highs, program.cost_unit)
    with contextlib.closing(Worker(clock)) as worker:
        worker.submit(MilpTask(program, options or {}))
        report = worker.listen(math.inf)
    if report is None or report.values is None or report.duals is None:
        return None
    return Solution(report.objective, report.values, report.duals)
