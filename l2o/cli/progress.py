"""Showing a solve as it runs, and its outcome."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from typing import TYPE_CHECKING

from l2o.cli.terminal import report

if TYPE_CHECKING:
    from l2o.problem import Instance, Result, Round, Schedule, Verdict

_LOG_INTERVAL = 1.0  # seconds between the lines of a log
_STILL_SECONDS = 15.0
_MOVED = 0.01  # of the gap: a schedule that gains less has stood still
_ENDINGS = {
    "time_limit": "stopped at the time limit",
    "interrupted": "interrupted",
    "exhausted": "the method had nothing left to try",
    "solver_failed": "a solver failed",
}


@contextmanager
def showing_progress(endless: bool) -> Iterator[Callable[[Round], None]]:
    """Yield an `on_round`. A solve that is `endless` also says when its schedule stands still."""
    with _display() as show, closing(_Standstill()) if endless else nullcontext(None) as watch:

        def on_round(latest: Round) -> None:
            show(latest)
            if watch:
                watch.see(latest)

        yield on_round


class _Standstill:
    """It has a thread of its own, as one step of a long solve may report nothing for minutes."""

    def __init__(self) -> None:
        self._latest: Round | None = None
        self._cost, self._since, self._patience = math.inf, math.inf, _STILL_SECONDS
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def see(self, latest: Round) -> None:
        self._latest, cost = latest, latest.objective
        if cost is not None and self._cost - cost > _MOVED * (latest.gap or 0.0) * abs(cost):
            self._cost, self._since, self._patience = cost, time.monotonic(), _STILL_SECONDS

    def close(self) -> None:
        self._over.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._over.wait(_STILL_SECONDS / 20):
            latest, still = self._latest, time.monotonic() - self._since
            if latest is not None and still >= self._patience:
                self._patience = 4 * still
                gap = "no bound" if latest.gap is None else f"a gap of {latest.gap:.3%}"
                report(
                    f"the schedule has stood still for {still:,.0f} s, with {gap} so far. "
                    "The rest may take hours: Ctrl-C stops and keeps it"
                )


@contextmanager
def _display() -> Iterator[Callable[[Round], None]]:
    """One live line on a terminal, and plain lines anywhere else."""
    if not sys.stderr.isatty():
        yield _Log()
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as display:
        task = display.add_task("solving", total=None)
        yield lambda latest: display.update(task, description=_describe(latest))


def summary(instance: Instance, result: Result) -> str:
    from l2o.problem.outcome import binding_limits, verdict_of

    ending = _ENDINGS.get(result.ended_by)
    rows = {"status": result.status + (f" ({ending})" if ending else "")}
    if result.objective is not None:
        rows["cost"] = _money(result.objective)
    if result.lower_bound is not None:
        rows["lower bound"] = _money(result.lower_bound)
    if result.gap is not None:
        rows["gap"] = f"{result.gap:.4%}"
    if result.schedule is not None:
        running = result.schedule.commitment.sum(axis=0)
        rows["units on"] = f"{running.min()} to {running.max()} of {len(result.schedule.power)}"
        if instance.on_grid:
            rows |= _penalty_rows(instance, result.schedule, verdict_of(instance, result))
        if instance.grid.limited:
            full = {limit.line for limit in binding_limits(instance, result)}
            rows["congestion"] = (
                f"{len(full):,} of {len(instance.grid.lines):,} lines reach a limit"
            )
    if prices := result.marginal_prices:
        low, high = (
            price / instance.step_hours for price in (prices.energy.min(), prices.energy.max())
        )
        rows["marginal prices"] = f"{_money(low)} to {_money(high)} per MWh"
    rows["seconds"] = f"{result.seconds:.2f}"
    width = max(12, *map(len, rows))
    return "\n".join(f"{name:<{width}} {value}" for name, value in rows.items())


def _penalty_rows(instance: Instance, schedule: Schedule, verdict: Verdict) -> dict[str, str]:
    from l2o.problem.outcome import penalties

    return {
        key.replace("_", " "): f"{mwh:,.3f} MWh, costing {_money(cost)}"
        if round(mwh, 3) or round(cost, 2)
        else "none"
        for key, (mwh, cost) in penalties(instance, schedule, verdict).items()
    }


class _Log:
    def __init__(self) -> None:
        self._due = -math.inf

    def __call__(self, latest: Round) -> None:
        if latest.seconds >= self._due:
            self._due = latest.seconds + max(_LOG_INTERVAL, latest.seconds / 20)
            report(f"{latest.seconds:7.1f} s  {_describe(latest)}")


def _describe(latest: Round) -> str:
    gap = "-" if latest.gap is None else f"{latest.gap:.3%}"
    return (
        f"round {latest.number}  cost {_money(latest.objective)}  "
        f"bound {_money(latest.lower_bound)}  gap {gap}"
    )


def _money(value: float | None) -> str:
    return "-" if value is None else f"{value:,.2f}"
