"""Telling the user how a build is going, on standard error."""

import sys
import time
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from l2o.data.labelling import Outcome

_LOG_SECONDS = 10.0


def say(message: str) -> None:
    print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in message), file=sys.stderr)


class BuildProgress:
    """A live bar on a terminal, and a line every ten seconds in a log."""

    def __init__(self, samples: int, spent_seconds: float, budget_seconds: float) -> None:
        self._samples_before, self._spent_before = samples, spent_seconds
        self._budget = budget_seconds
        self._new = self._missed = self._skipped = 0
        self._logged_at = time.monotonic()
        console = Console(stderr=True)
        self._bar = Progress(
            BarColumn(bar_width=20),
            TextColumn("{task.description}", markup=False),
            console=console,
            transient=True,
            refresh_per_second=4,
            disable=not console.is_terminal,
        )
        self._task = self._bar.add_task("starting workers", total=budget_seconds)

    def __enter__(self) -> "BuildProgress":
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def count(self, outcome: Outcome) -> None:
        self._new += outcome.record is not None
        self._skipped += outcome.record is None
        self._missed += outcome.missed_gap

    def show(self, spent_seconds: float) -> None:
        rate = self._new / max(spent_seconds - self._spent_before, 1e-9)
        left = timedelta(seconds=round(max(self._budget - spent_seconds, 0)))
        line = f"{self._samples_before + self._new:,} samples, {rate:.2f} a second, {left} left"
        line += f", {self._missed:,} short of the gap" if self._missed else ""
        line += f", {self._skipped:,} skipped" if self._skipped else ""
        self._bar.update(self._task, completed=spent_seconds, description=line)
        if self._bar.disable and time.monotonic() - self._logged_at >= _LOG_SECONDS:
            self._logged_at = time.monotonic()
            say(line)
