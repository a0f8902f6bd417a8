"""The days, models and reference solutions of one experiment, and the solves made on them."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from l2o.data.scenarios import Day
from l2o.errors import InputWarning
from l2o.evaluation import metrics
from l2o.evaluation.checkpoints import Checkpoint
from l2o.evaluation.records import Forecast, RecordStore
from l2o.evaluation.runner import Job, Runner
from l2o.evaluation.settings import MODEL_METHODS, Settings
from l2o.evaluation.tables import Measurement
from l2o.evaluation.worker import Request
from l2o.formats import write_instance, write_solution
from l2o.heuristics.threshold import threshold_fixings
from l2o.problem import Result
from l2o.problem.result import relative_gap

_BOUND_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Contender:
    """A method with its model. `threshold` is set when the fixer tries that one alone."""

    method: str
    model: Checkpoint | None = None
    repair: bool | None = None
    threshold: float | None = None

    @property
    def label(self) -> str:
        return self.method if self.model is None else f"{self.method}: {self.model.label}"


@dataclass(frozen=True, eq=False)
class Run:
    """`result` has no schedule: that stays on disk, in the record of `job`."""

    contender: Contender
    job: Job
    result: Result

    @property
    def day(self) -> int:
        return self.job.day


class Study:
    def __init__(
        self, settings: Settings, days: Sequence[Day], models: Sequence[Checkpoint], runner: Runner
    ) -> None:
        self.settings, self.days, self.models, self._runner = settings, days, models, runner
        self._store = RecordStore(settings.records)
        self._kept: set[str] = set()
        # Forecasts come first, because they find a model that does not fit these days.
        jobs = [Job(day, None, model) for model in models for day in range(len(days))]
        records = runner.run("Predictions", jobs, self._store)
        self.forecasts = {
            (job.model, job.day): cast(Forecast, record)
            for job, record in zip(jobs, records, strict=True)
        }
        request = Request("auto", settings.reference_gap, settings.reference_time_limit)
        jobs = [Job(day, request, code=None) for day in range(len(days))]
        records = runner.run("References", jobs, RecordStore(settings.reference_dir))
        self.references = cast(list[Result], records)
        self.best_bounds = [reference.lower_bound for reference in self.references]
        self.optimal = {
            day: reference.schedule.commitment
            for day, reference in enumerate(self.references)
            if reference.schedule is not None
        }
        if unsolved := len(days) - len(self.optimal):
            warnings.warn(
                f"{unsolved} of {len(days)} days have no reference schedule, so no prediction is "
                "scored on them: they are infeasible, or reference.time_limit is too short",
                InputWarning,
                stacklevel=2,
            )

    def contenders(self) -> list[Contender]:
        return [
            Contender(method, model, self.settings.repairs[0] if model else None)
            for method in self.settings.methods
            for model in (self.models if method in MODEL_METHODS else [None])
        ]

    def entries(self, contenders: Sequence[Contender]) -> list[tuple[Contender, int]]:
        """Day by day, so that a machine that slows down for a while slows every method alike."""
        return [(contender, day) for day in range(len(self.days)) for contender in contenders]

    def solve(self, entries: Sequence[tuple[Contender, int]], time_limit: float) -> list[Run]:
        jobs = [Job(day, self._request(c, time_limit), c.model) for c, day in entries]
        title = f"Solves of up to {time_limit:g} s"
        results = cast(list[Result], self._runner.run(title, jobs, self._store, schedules=False))
        for job, result in zip(jobs, results, strict=True):
            bounds = (self.best_bounds[job.day], result.lower_bound)
            self.best_bounds[job.day] = max((b for b in bounds if b is not None), default=None)
        return [
            Run(contender, job, result)
            for (contender, _), job, result in zip(entries, jobs, results, strict=True)
        ]

    def measurement(self, run: Run, time_limit: float) -> Measurement:
        """The run's last state. Call it after every solve, when the best bounds are final."""
        result, model, bound = run.result, run.contender.model, self.best_bounds[run.day]
        cost = result.objective
        if cost is not None and bound is not None and bound - cost > _BOUND_TOLERANCE * abs(cost):
            raise RuntimeError(f"day {run.day}: a schedule costs {cost}, below the bound {bound}")
        instance_file, solution_file = self._keep(run) if self.settings.keep_files else (None, None)
        return Measurement(
            experiment=self.settings.experiment,
            day=run.day,
            day_label=self.days[run.day].label,
            method=run.contender.method,
            model=model.label if model else None,
            budget_seconds=model.budget if model else None,
            samples=model.samples if model else None,
            time_limit=time_limit,
            target_gap=self.settings.gaps[-1],
            threshold=run.contender.threshold,
            repair=run.contender.repair,
            status=result.status,
            solved=cost is not None,
            seconds=result.seconds,
            rounds=metrics.history(result)[-1].number,
            objective=cost,
            lower_bound=result.lower_bound,
            best_bound=bound,
            gap_to_best_bound=relative_gap(cost, bound),
            log_loss=self.log_loss(model, run.day) if model else None,
            instance_file=instance_file,
            solution_file=solution_file,
        )

    def probability(self, model: Checkpoint, day: int) -> np.ndarray:
        return self.forecasts[model, day].probability

    def log_loss(self, model: Checkpoint, day: int) -> float | None:
        if day not in self.optimal:
            return None
        return metrics.log_loss(self.probability(model, day), self.optimal[day])

    def fixing_shares(
        self, model: Checkpoint, day: int, threshold: float, repair: bool
    ) -> tuple[float, float | None]:
        forecast = self.forecasts[model, day]
        incumbent = forecast.repaired if repair else None
        fixings = threshold_fixings(forecast.probability, threshold, incumbent)
        return metrics.fixing_shares(fixings, self.optimal.get(day))

    def _request(self, contender: Contender, time_limit: float) -> Request:
        settings, fixes = self.settings, contender.method in ("learned", "fast-fix")
        thresholds = (contender.threshold,) if contender.threshold else settings.thresholds
        return Request(
            method=contender.method.removesuffix("+model"),
            gap=settings.gaps[-1],
            time_limit=time_limit,
            repair=contender.repair is not False,
            thresholds=thresholds if thresholds and fixes else None,
            start_prices=None
            if contender.method in ("fast-fix", "milp")
            else settings.start_prices,
            seed=settings.seed,
        )

    def _keep(self, run: Run) -> tuple[str, str]:
        """Write the day and the solution as the files that `l2o check` takes."""
        key, instance = self._runner.key(run.job), self.days[run.day].instance
        instance_file = f"files/day-{run.day:03}.json"
        solution_file = f"files/day-{run.day:03}-{run.contender.method}-{key[:8]}.json"
        if instance_file not in self._kept:
            write_instance(self.settings.output / instance_file, instance)
        if solution_file not in self._kept:
            result = cast(Result, self._store.load(key))
            write_solution(self.settings.output / solution_file, instance, result)
        self._kept |= {instance_file, solution_file}
        return instance_file, solution_file
