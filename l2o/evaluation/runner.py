"""Hands workers the queries that have no record yet, and checks every schedule that comes back."""

import math
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

from l2o.errors import InputWarning, InternalError
from l2o.evaluation.checkpoints import Checkpoint
from l2o.evaluation.cores import usable_cores
from l2o.evaluation.records import Record, RecordStore, decode, digest, solver_digest
from l2o.evaluation.worker import PackedModel, Request, Task, perform
from l2o.problem import Instance, Result
from l2o.problem.check import check
from l2o.runtime.progress import Meter, say
from l2o.runtime.workers import Workers, open_workers
from l2o.solver.warmup import compiling_notice, load_kernels


@dataclass(frozen=True)
class Query:
    """A solve of one day or, with no `request`, a forecast for it.

    `code` is None for a reference, whose bound holds whichever solver proved it.
    """

    day: int
    request: Request | None
    model: Checkpoint | None = None
    code: str | None = field(default_factory=solver_digest)


class Runner(ExitStack):
    """A context manager. Workers start only when there is something left for them to do."""

    def __init__(self, days: Sequence[Instance], workers: int | None, cluster: str | None) -> None:
        super().__init__()
        self._days, self._cluster = days, cluster
        self._digests = [digest(day) for day in days]
        self._workers: Workers | None = None
        cores = len(usable_cores())
        self._count = min(workers or cores, cores)
        if cluster is None and workers and workers > cores:
            message = f"workers={workers}: using {cores}, so that no two timed runs share a core"
            warnings.warn(message, InputWarning, stacklevel=2)

    def key(self, query: Query) -> str:
        model = query.model.digest if query.model else None
        return digest(self._digests[query.day], query.request, model, query.code)

    def run(
        self, title: str, queries: Sequence[Query], store: RecordStore, schedules: bool = True
    ) -> list[Record]:
        """A record for each query. Without `schedules` they are dropped once checked and stored."""
        keys = [self.key(query) for query in queries]
        wanted = dict(zip(keys, queries, strict=True))
        done: dict[str, Record] = {}

        def accept(key: str, record: Record, source: str) -> None:
            if isinstance(record, Result):
                verify(self._days[wanted[key].day], record, source)
                record = record if schedules else replace(record, schedule=None)
            done[key] = record

        for key in wanted:
            if (record := store.load(key)) is not None:
                accept(key, record, str(store.path(key)))
        missing = {key: query for key, query in wanted.items() if key not in done}
        if missing:
            workers, resumed, began = self._open(), len(done), time.monotonic()
            say(f"{title}: {resumed} of {len(wanted)}")
            with Meter(len(wanted)) as meter:
                for key, content in self._measure(workers, missing):
                    query = wanted[key]
                    accept(key, decode(content), f"day {query.day}, {query.request}")
                    store.save(key, content)
                    pace = (time.monotonic() - began) / (len(done) - resumed)
                    outlook = f"about {pace * (len(wanted) - len(done)):.0f} s left"
                    meter.update(len(done), f"{title}: {len(done)} of {len(wanted)}, {outlook}")
            say(f"{title}: {len(done)} of {len(wanted)}, took {time.monotonic() - began:.0f} s")
        elif queries:
            say(f"{title}: all {len(done)} were already measured")
        return [done[key] for key in keys]

    def _open(self) -> Workers:
        if self._workers is None:
            if self._cluster is None:
                load_kernels(lambda: say(compiling_notice()), grid=self._days[0].on_grid)
            self._workers = self.enter_context(open_workers(self._count, self._cluster))
        return self._workers

    def _measure(self, workers: Workers, queries: dict[str, Query]) -> Iterator[tuple[str, bytes]]:
        checkpoints = {query.model.digest: query.model for query in queries.values() if query.model}
        models = {
            key: PackedModel(str(c.folder), c.content, c.network) for key, c in checkpoints.items()
        }
        tasks = (
            Task(
                key,
                self._days[query.day],
                query.request,
                query.model.digest if query.model else None,
            )
            for key, query in queries.items()
        )
        warned: set[Checkpoint | None] = set()
        for reply in workers.run(perform, models, tasks):
            query = queries[reply.key]
            # A model's solves would only repeat what its forecasts have said.
            if reply.warnings and query.model not in warned and not (query.model and query.request):
                warned.add(query.model)
                message = f"day {query.day}, and perhaps others: {reply.warnings[0]}"
                warnings.warn(message, InputWarning, stacklevel=2)
            yield reply.key, reply.record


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
        raise InternalError(f"{source}: the schedule fails the check: {faults[0]}")
