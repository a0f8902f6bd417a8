"""Hands workers the jobs that have no record yet, and checks every schedule that comes back."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeRemainingColumn

from l2o.errors import InputWarning
from l2o.evaluation.checkpoints import Checkpoint
from l2o.evaluation.cores import usable_cores
from l2o.evaluation.records import Record, RecordStore, decode, digest, solver_digest
from l2o.evaluation.worker import PackedModel, Request, Task, perform
from l2o.problem import Instance, Result
from l2o.problem.check import check
from l2o.runtime.workers import Workers, open_workers
from l2o.solver import load_kernels

_LOG_SECONDS = 15  # between lines of progress, where there is no terminal to draw a bar in


@dataclass(frozen=True)
class Job:
    """`code` is None for a reference, whose bound holds whichever solver proved it."""

    day: int
    request: Request | None
    model: Checkpoint | None = None
    code: str | None = field(default_factory=solver_digest)


class Runner(ExitStack):
    """A context manager. Workers start only when there is something left for them to do."""

    def __init__(
        self, days: Sequence[Instance], workers: int | None, cluster: str | None, console: Console
    ) -> None:
        super().__init__()
        self._days, self._cluster, self._console = days, cluster, console
        self._digests = [digest(day) for day in days]
        self._workers: Workers | None = None
        cores = len(usable_cores())
        self._count = min(workers or cores, cores)
        if cluster is None and workers and workers > cores:
            message = f"workers={workers}: using {cores}, so that no two timed runs share a core"
            warnings.warn(message, InputWarning, stacklevel=2)

    def key(self, job: Job) -> str:
        model = job.model.digest if job.model else None
        return digest(self._digests[job.day], job.request, model, job.code)

    def run(
        self, title: str, jobs: Sequence[Job], store: RecordStore, schedules: bool = True
    ) -> list[Record]:
        """A record for each job. Without `schedules` they are dropped once checked and stored."""
        keys = [self.key(job) for job in jobs]
        wanted = dict(zip(keys, jobs, strict=True))
        done: dict[str, Record] = {}

        def accept(key: str, record: Record, source: str) -> None:
            if isinstance(record, Result):
                verify(self._days[wanted[key].day], record, source)
                record = record if schedules else replace(record, schedule=None)
            done[key] = record

        for key in wanted:
            if (record := store.load(key)) is not None:
                accept(key, record, str(store.path(key)))
        missing = {key: job for key, job in wanted.items() if key not in done}
        if missing:
            workers = self._open()
            with self._progress(title, len(done), len(wanted)) as advance:
                for key, content in self._measure(workers, missing):
                    job = wanted[key]
                    accept(key, decode(content), f"day {job.day}, {job.request}")
                    store.save(key, content)
                    advance()
        elif jobs:
            self._console.print(f"{title}: all {len(done)} were already measured")
        return [done[key] for key in keys]

    def _open(self) -> Workers:
        if self._workers is None:
            if self._cluster is None:
                load_kernels(lambda: self._console.print("Compiling the solver, once"))
            self._workers = self.enter_context(open_workers(self._count, self._cluster))
        return self._workers

    def _measure(self, workers: Workers, jobs: dict[str, Job]) -> Iterator[tuple[str, bytes]]:
        checkpoints = {job.model.digest: job.model for job in jobs.values() if job.model}
        models = {key: PackedModel(str(c.folder), c.content) for key, c in checkpoints.items()}
        tasks = (
            Task(key, self._days[job.day], job.request, job.model.digest if job.model else None)
            for key, job in jobs.items()
        )
        warned: set[Checkpoint | None] = set()
        for reply in workers.run(perform, models, tasks):
            job = jobs[reply.key]
            # A model's solves would only repeat what its forecasts have said.
            if reply.warnings and job.model not in warned and not (job.model and job.request):
                warned.add(job.model)
                message = f"day {job.day}, and perhaps others: {reply.warnings[0]}"
                warnings.warn(message, InputWarning, stacklevel=2)
            yield reply.key, reply.record

    @contextmanager
    def _progress(self, title: str, done: int, total: int) -> Iterator[Callable[[], None]]:
        live = self._console.is_terminal
        columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeRemainingColumn())
        bar = Progress(*columns, console=self._console, refresh_per_second=1, disable=not live)
        task = bar.add_task(title, total=total, completed=done)
        resumed, started = done, time.monotonic()
        logged = started

        def advance() -> None:
            nonlocal done, logged
            done += 1
            bar.advance(task)
            now = time.monotonic()
            if not live and (now - logged > _LOG_SECONDS or done == total):
                logged, left = now, (now - started) / (done - resumed) * (total - done)
                outlook = f"about {left:.0f} s left" if left else f"took {now - started:.0f} s"
                self._console.print(f"{title}: {done} of {total}, {outlook}")

        if not live:
            self._console.print(f"{title}: {done} of {total}")
            yield advance
            return
        with bar:
            yield advance


def verify(instance: Instance, result: Result, source: str) -> None:
    """A wrong answer must stop the experiment, and never be averaged into it."""
    if result.schedule is None:
        faults = [] if result.objective is None else ["it has a cost but no schedule"]
    else:
        verdict = check(instance, result.schedule)
        faults = list(verdict.violations)
        if result.objective is None or not math.isclose(
            verdict.cost, result.objective, rel_tol=1e-7, abs_tol=1e-6
        ):
            faults.append(f"it costs {verdict.cost}, not {result.objective}")
    if faults:
        raise RuntimeError(f"{source}: the schedule fails the check: {faults[0]}")
