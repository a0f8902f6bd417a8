"""The days, models and reference solutions of one experiment, and the solves made on them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from l2o.data.scenarios import Day
from l2o.errors import InputWarning, InternalError
from l2o.evaluation import metrics
from l2o.evaluation.checkpoints import Checkpoint
from l2o.evaluation.records import Forecast, RecordStore
from l2o.evaluation.runner import Query, Runner
from l2o.evaluation.settings import MODEL_METHODS, EvaluationSettings
from l2o.evaluation.tables import Measurement
from l2o.evaluation.worker import Request
from l2o.formats import write_instance, write_solution
from l2o.problem import Result
from l2o.problem.prediction import threshold_fixings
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
    """`result` has no schedule: that stays on disk, in the record of `query`."""

    contender: Contender
    query: Query
    result: Result

    @property
    def day(self) -> int:
        return self.query.day


def best_bound(day: int, results: Sequence[Result]) -> float | None:
    """The highest bound among a day's solves, none of which may contradict another."""
    bound = max((r.lower_bound for r in results if r.lower_bound is not None), default=None)
    cost = min((r.objective for r in results if r.objective is not None), default=None)
    if cost is not None and any(result.status == "infeasible" for result in results):
        raise InternalError(f"day {day}: it has a schedule, and was also proved infeasible")
    if cost is not None and bound is not None and bound - cost > _BOUND_TOLERANCE * abs(cost):
        raise InternalError(f"day {day}: a schedule costs {cost}, below the bound {bound}")
    return bound


class Study:
    def __init__(
        self,
        settings: EvaluationSettings,
        days: Sequence[Day],
        models: Sequence[Checkpoint],
        runner: Runner,
    ) -> None:
        self.settings, self.days, self.models, self._runner = settings, days, models, runner
        self._store = RecordStore(settings.records)
        self._kept: set[str] = set()
        # Forecasts come first, because they find a model that does not fit these days.
        queries = [Query(day, None, model) for model in models for day in range(len(days))]
        records = runner.run("Predictions", queries, self._store)
        self.forecasts = {
            (query.model, query.day): cast(Forecast, record)
            for query, record in zip(queries, records, strict=True)
        }
        request = Request("auto", settings.reference_gap, settings.reference_time_limit)
        queries = [Query(day, request, code=None) for day in range(len(days))]
        records = runner.run("References", queries, RecordStore(settings.reference_dir))
        self.references = cast(list[Result], records)
        self._results = [[reference] for reference in self.references]
        self.best_bounds = [best_bound(day, found) for day, found in enumerate(self._results)]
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

    @property
    def controlled(self) -> bool:
        """Whether `auto` with no model runs beside the models."""
        return self.settings.controls and bool(self.models)

    def contenders(self) -> list[Contender]:
        return [
            Contender(method, model, self.settings.repairs[0] if model else None)
            for method in dict.fromkeys([*self.settings.methods, *["auto"] * self.controlled])
            for model in (self.models if method in MODEL_METHODS else [None])
        ]

    def entries(self, contenders: Sequence[Contender]) -> list[tuple[Contender, int]]:
        """Day by day, so that a machine that slows down for a while slows every method alike."""
        return [(contender, day) for day in range(len(self.days)) for contender in contenders]

    def solve(self, entries: Sequence[tuple[Contender, int]], time_limit: float) -> list[Run]:
        queries = [Query(day, self._request(c, time_limit), c.model) for c, day in entries]
        title = f"Solves of up to {time_limit:g} s"
        results = cast(list[Result], self._runner.run(title, queries, self._store, schedules=False))
        for query, result in zip(queries, results, strict=True):
            self._results[query.day].append(result)
            self.best_bounds[query.day] = best_bound(query.day, self._results[query.day])
        return [
            Run(contender, query, result)
            for (contender, _), query, result in zip(entries, queries, results, strict=True)
        ]

    def measurement(self, run: Run, time_limit: float) -> Measurement:
        """The run's last state. Call it after every solve, when the best bounds are final."""
        result, model, bound = run.result, run.contender.model, self.best_bounds[run.day]
        cost = result.objective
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
            thresholds=tuple(thresholds) if thresholds and fixes else None,
            start_prices=None
            if contender.method in ("fast-fix", "milp")
            else settings.start_prices,
            seed=settings.seed,
            solver=settings.solver if fixes else None,
        )

    def _keep(self, run: Run) -> tuple[str, str]:
        """Write the day and the solution as the files that `l2o check` takes."""
        key, instance = self._runner.key(run.query), self.days[run.day].instance
        instance_file = f"files/day-{run.day:03}.json"
        solution_file = f"files/day-{run.day:03}-{run.contender.method}-{key[:8]}.json"
        if instance_file not in self._kept:
            write_instance(self.settings.output / instance_file, instance)
        if solution_file not in self._kept:
            result = cast(Result, self._store.load(key))
            write_solution(self.settings.output / solution_file, instance, result)
        self._kept |= {instance_file, solution_file}
        return instance_file, solution_file
