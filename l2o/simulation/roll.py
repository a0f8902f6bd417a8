"""One instance's way from window to window."""

import logging
import math
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from l2o.errors import InputError, InternalError
from l2o.problem import BindingLimit, Instance, Result, limits
from l2o.problem.check import check
from l2o.problem.span import span
from l2o.simulation.store import Store, digest
from l2o.simulation.subject import Subject
from l2o.simulation.task import Answer, Task
from l2o.simulation.window import Record, Simulation, Window, following, parts_of, record
from l2o.solver.options import Options

_log = logging.getLogger(__name__)

_FREE_TO_CHANGE = ("threads", "warm_start")  # between the runs of one simulation


@dataclass(frozen=True)
class Stride:
    """How long a window is and how much of it is kept, in steps."""

    window: int
    step: int

    @classmethod
    def of(cls, subject: Subject, window: float, step: float) -> "Stride":
        stride = cls(_steps(subject, "window", window), _steps(subject, "step", step))
        if stride.step > stride.window:
            raise InputError(f"a step of {step:g} hours is longer than the window of {window:g}")
        if min(stride.window, subject.instance.periods) > limits.MAX_PERIODS:
            raise InputError(
                f"a window of {stride.window:,} periods: the limit is {limits.MAX_PERIODS:,}"
            )
        return stride


class Roll:
    """Ask for the `task`, and `accept` its answer, until it has `ended`.

    What was kept can leave a later window infeasible. That window is then solved without its
    pacing, and then together with the one before it, or the 2, 4, 8... before, and replaces them.
    """

    def __init__(
        self, name: str, subject: Subject, output: Path, stride: Stride, options: Options
    ) -> None:
        self.name, self.subject, self.output, self._stride = name, subject, output, stride
        self.instance, self.settings = subject.instance, _settings(subject, stride, options)
        self.store = Store(output, self.settings)
        self.failure: tuple[Window, str] | None = None
        self._modelled, self._stopped = options.model is not None, False
        self._reopened, self._wasted_seconds, self._paced = 0, 0.0, True

    @property
    def ended(self) -> bool:
        return self._stopped or self.store.done == self.instance.periods

    def task(self) -> Task:
        (start, _, end), last = self._steps(), self._last()
        instance = following(self.instance, start, end, last, self._paced)
        precedent, day = None, max(round(24 / self.subject.step_hours), 1)
        if last and last.precedent:
            precedent = last.precedent.shifted(start - last.window.start, end - start, day)
        self._pending = instance, last
        return Task(self.name, instance, precedent, self._views(instance, start))

    def accept(self, answer: Answer) -> None:
        result = answer.result
        window = Window.of(*self._steps(), result)
        if result.schedule is None:
            self._fail(window, result)
            return
        window = replace(window, seconds=window.seconds + self._wasted_seconds)
        instance, last = self._pending
        self.store.add(record(instance, window, result, answer.precedent, last))
        self.failure, self._reopened, self._wasted_seconds, self._paced = None, 0, 0.0, True

    def outcome(self) -> Simulation:
        """The whole schedule, or why there is none."""
        if self.store.done == self.instance.periods:
            whole = self.kept()
            assert whole.verdict is not None
            if faults := whole.verdict.violations:
                raise InternalError(f"the windows do not join into a schedule: {faults[0]}")
            return whole
        done, ending = tuple(self.store.windows), "The simulation was interrupted."
        seconds = sum(window.seconds for window in done)
        stopped = Simulation("no_solution", None, None, seconds, windows=done)
        if not (self.failure and self._stopped):
            return replace(stopped, ended_by="interrupted", explanation=ending)
        window, why = self.failure
        return replace(stopped, status=window.status, ended_by=window.ended_by, explanation=why)

    def kept(self) -> Simulation:
        """The steps that are done, as one result."""
        windows = tuple(self.store.windows)
        series, binding = [], list[BindingLimit]()
        for window in windows:
            stored = self.store.read(window.start)
            series.append(stored.series)
            binding += stored.binding_limits
        parts = parts_of(series)
        del series
        parts["schedule"] = replace(parts["schedule"], cycle_level=stored.state["cycle_level"])
        if prices := parts.get("marginal_prices"):
            parts["marginal_prices"] = replace(prices, binding_limits=tuple(binding))
        verdict = check(self.covered(), parts["schedule"])
        seconds = sum(window.seconds for window in windows)
        ending = next((w for w in windows if w.ended_by != "gap"), windows[-1]).ended_by
        parts |= {"ended_by": ending, "verdict": verdict, "windows": windows}
        return Simulation("feasible", verdict.cost, None, seconds, **parts)

    def covered(self) -> Instance:
        done = self.store.done
        return self.instance if done == self.instance.periods else span(self.instance, 0, done)

    def _steps(self) -> tuple[int, int, int]:
        """Where the next window starts, is kept until, and ends."""
        done, periods = self.store.done, self.instance.periods
        start = self.store.windows[-self._reopened].start if self._reopened else done
        return (
            start,
            min(done + self._stride.step, periods),
            min(done + self._stride.window, periods),
        )

    def _last(self) -> Record | None:
        before = len(self.store.windows) - self._reopened
        return self.store.read(self.store.windows[before - 1].start) if before else None

    def _views(self, window: Instance, start: int) -> tuple[tuple[int, Instance], ...]:
        usual, periods = self._stride.window, self.instance.periods
        if not self._modelled or window.periods == usual or periods < usual:
            return ()
        firsts = [min(at, periods - usual) for at in range(start, start + window.periods, usual)]
        return tuple(
            (first - start, replace(span(self.instance, first, first + usual), fleet=window.fleet))
            for first in firsts
        )

    def _fail(self, window: Window, result: Result) -> None:
        done, hours = self.store.windows, self.subject.edges
        self._wasted_seconds += result.seconds
        if self.failure is None:
            self.failure = (
                window,
                f"Window {len(done) + 1}, hours {math.floor(hours[window.start]) + 1} to "
                f"{math.ceil(hours[window.end])}, has no schedule. Counting from its start: "
                f"{result.explanation}",
            )
        has_pace = self.instance.budgets.names or self.instance.storage.cyclic.any()
        if result.status == "infeasible" and has_pace and self._paced:
            self._paced = False
            return
        reach = sum(window.end - earlier.start <= limits.MAX_PERIODS for earlier in done)
        if result.status == "infeasible" and self._reopened < reach:
            self._reopened = min(max(2 * self._reopened, 1), reach)
            _log.info("%s Trying it with the %d before.", self.failure[1], self._reopened)
            return
        self._stopped = True
        if self._reopened:
            found = "is infeasible too" if result.status == "infeasible" else "found none either"
            first = math.floor(hours[window.start]) + 1
            more = f" Planning again from hour {first} {found}."
            self.failure = self.failure[0], self.failure[1] + more
        if result.ended_by == "time_limit":
            self.store.describe(out_of_time=True)
            self.failure = self.failure[0], f"{self.failure[1]} A longer time limit carries on."


def _steps(subject: Subject, name: str, hours: float) -> int:
    steps = hours / subject.step_hours if isinstance(hours, Real) else math.nan
    if not 0.5 < steps < math.inf or abs(steps - round(steps)) > 1e-3:
        raise InputError(
            f"the {name} is {hours!r} hours: give a whole number of the instance's "
            f"{60 * subject.step_hours:g}-minute periods, one or more"
        )
    return round(steps)


def _settings(subject: Subject, stride: Stride, options: Options) -> dict[str, Any]:
    """All that the windows depend on, as JSON would give it back."""
    settings = {key: value for key, value in vars(options).items() if key not in _FREE_TO_CHANGE}
    if (model := options.model) is not None:
        settings["model"] = getattr(model, "checksum", type(model).__qualname__)
    hours = {key: steps * subject.step_hours for key, steps in vars(stride).items()}
    plain = {key: np.asarray(value).tolist() for key, value in (hours | settings).items()}
    return {"instance": digest(subject.instance)} | plain
