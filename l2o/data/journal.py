"""The builder's accounts: which days are out, which are done, and how much budget is spent."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from l2o.data.labelling import Outcome
from l2o.data.store import Store

_COMMIT_SECONDS = 1.0


@dataclass(frozen=True)
class _Page:
    """A committed store, and the outcomes since, each with the budget spent when it came."""

    store: Store
    entries: list[tuple[float, Outcome]] = field(default_factory=list)


class Journal:
    """Every change is a single step, so `commit` is right wherever Ctrl-C interrupted another."""

    def __init__(self, store: Store) -> None:
        self._page = _Page(store)
        self._spent_before = store.manifest.spent_seconds
        self._issued = store.manifest.next_index
        self._began: float | None = None
        self._committed_at = time.monotonic()

    @property
    def store(self) -> Store:
        return self._page.store

    @property
    def spent_seconds(self) -> float:
        running = 0.0 if self._began is None else time.monotonic() - self._began
        return self._spent_before + running

    def indices(self) -> Iterator[int]:
        """The days that an earlier run left unfinished, and then new ones without end."""
        yield from self.store.manifest.unfinished
        for index in itertools.count(self._issued):
            self._issued = index + 1
            yield index

    def add(self, outcome: Outcome) -> None:
        if self._began is None:  # starting workers, or queueing for them, costs no budget
            self._began = time.monotonic() - outcome.seconds
        self._page.entries.append((self.spent_seconds, outcome))

    def commit_if_due(self) -> None:
        if self._began is not None and time.monotonic() - self._committed_at >= _COMMIT_SECONDS:
            self.commit()

    def commit(self) -> None:
        store, entries = self._page.store, self._page.entries
        manifest = store.manifest
        kept = [(at, outcome.record) for at, outcome in entries if outcome.record is not None]
        skipped = [outcome for _, outcome in entries if outcome.record is None]
        times = [manifest.spent_seconds - manifest.open_seconds, *(at for at, _ in kept)]
        records = np.concatenate([np.zeros(0, store.record_type), *(record for _, record in kept)])
        records["budget_seconds"] = np.diff(times)
        outstanding = {*manifest.unfinished, *range(manifest.next_index, self._issued)}
        self._page = _Page(
            store.append(
                records,
                next_index=self._issued,
                unfinished=sorted(outstanding - {outcome.index for _, outcome in entries}),
                open_seconds=self.spent_seconds - times[-1],
                infeasible=manifest.infeasible + sum(day.infeasible for day in skipped),
                unsolved=manifest.unsolved + sum(not day.infeasible for day in skipped),
            )
        )
        self._committed_at = time.monotonic()
