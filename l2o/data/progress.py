"""How a dataset's build is going."""

from datetime import timedelta

from l2o.data.labelling import Outcome
from l2o.runtime.progress import Meter


class BuildProgress(Meter):
    def __init__(self, samples: int, spent_seconds: float, budget_seconds: float) -> None:
        super().__init__(budget_seconds)
        self._samples_before, self._spent_before = samples, spent_seconds
        self._budget = budget_seconds
        self._new = self._missed = self._skipped = 0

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
        self.update(spent_seconds, line)
