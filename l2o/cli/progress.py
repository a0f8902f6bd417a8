"""Showing a solve as it runs, and its outcome."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from l2o.cli.terminal import report

if TYPE_CHECKING:
    from l2o.problem import Result, Round

_LOG_INTERVAL = 1.0  # seconds between the lines of a log
_ENDINGS = {
    "time_limit": "stopped at the time limit",
    "interrupted": "interrupted",
    "exhausted": "the method had nothing left to try",
    "solver_failed": "a solver failed",
}


@contextmanager
def showing_progress() -> Iterator[Callable[[Round], None]]:
    """Yield an `on_round`: one live line on a terminal, and plain lines anywhere else."""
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


def summary(result: Result) -> str:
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
    rows["seconds"] = f"{result.seconds:.2f}"
    return "\n".join(f"{name:<12} {value}" for name, value in rows.items())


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
