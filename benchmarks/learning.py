"""What a model is worth, on test days and one core. Keep the machine idle.

python benchmarks/learning.py --shared DIR --models DIR [--budget 15min] [--write] [TABLE...]

It trains the models that --models lacks, and keeps them and their datasets there.
"""

import argparse
import json
import math
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from statistics import mean, median
from types import SimpleNamespace
from typing import Any

import numpy as np
from harness import Bench, command_line, percent, run_tables, table

import l2o
from l2o.config import compose
from l2o.data.scenarios import load_scenarios
from l2o.data.solving import solve_sample
from l2o.evaluation.experiment import evaluate
from l2o.evaluation.metrics import history, log_loss
from l2o.models.answers import Answers
from l2o.problem import Predictor
from l2o.problem.span import span
from l2o.solver.named_rows import row_name

_GRIDS = ("case1888rte", "case2383wp", "case3375wp")
_STRESS = ("data.test.outages=0.05", "data.test.repriced=0.4", "data.test.price_factor=1.15")
_VARIED = ("outages=[0,0.1]", "repriced=[0,0.6]", "price_factor=[0.8,1.3]")
_GAPS = (0.0025, 0.001)
_SECONDS = 10.0  # at which an unsolved day counts
_SAME = 2e-6  # as a gap: costs that differ by no more count as equal
_RTS_GAP, _RTS_SECONDS = 0.01, 5
Solver = Callable[..., l2o.Result]


@dataclass(frozen=True)
class Study:
    bench: Bench
    arguments: argparse.Namespace
    files: dict[l2o.Instance, Path] = field(default_factory=dict)

    def keys(self, data: str) -> list[str]:
        root, year = self.bench.shared / "data", self.arguments.models / "rts.json"
        if data in _GRIDS:
            return ["data=grid", f"data.instance={root}/ucjl/matpower/{data}.json.gz"]
        if data == "rts":
            if not year.exists():
                year.parent.mkdir(parents=True, exist_ok=True)
                command = self.bench.referee("make_rts.py", "2020-01-01", 8784, year)
                subprocess.run(command, check=True)
            return ["data=grid", f"data.instance={year}", f"data.gap={_RTS_GAP}"]
        return [f"data={data}", f"data.root={root}"]

    def days(self, data: str, *keys: str) -> list[l2o.Instance]:
        scenarios = load_scenarios(compose("train", [*self.keys(data), *keys]).data)
        indices, split = range(self.arguments.days), self.arguments.split
        seed = int(split == "validation")  # other days than those that calibrated the model
        days = [scenarios.day(split, index, seed).instance for index in indices]
        l2o.solve(days[0], gap=0.5)  # a network is factorised once, and not for each solver
        return days

    def checkpoint(self, data: str, model: str = "shallow", *keys: str) -> Path:
        home, varied = self.arguments.models, "-varied" * bool(keys)
        if not (folder := home / f"{data}-{model}").joinpath("summary.json").exists():
            words = [*self.keys(data), *keys, f"data.dir={home / 'datasets' / (data + varied)}"]
            words += [f"model={model}", f"budget={self.arguments.budget}", f"checkpoint={folder}"]
            command = [sys.executable, "-m", "l2o", "train", *words, "wandb.mode=disabled"]
            subprocess.run([*command, "workers=1"], check=True, stdout=sys.stderr)
        return folder

    def load(self, data: str, model: str = "shallow") -> Predictor:
        return l2o.load_model(self.checkpoint(data, model))

    def judged(self, day: l2o.Instance, result: l2o.Result) -> l2o.Result:
        if self.arguments.referee:
            if day not in self.files:
                self.files[day] = self.bench.store(day, "day")
            self.bench.judge(self.files[day], day, result)
        return result

    def times(self, days: list[l2o.Instance], solvers: list[Solver], gap: float) -> np.ndarray:
        """(solvers, days): seconds to prove the gap. They take turns, so drift hits all alike."""

        def seconds(day: l2o.Instance, solver: Solver) -> float:
            result = self.judged(day, solver(day, gap=gap, time_limit=_SECONDS))
            return result.seconds if result.status == "optimal" else _SECONDS

        return np.array([[seconds(day, solver) for solver in solvers] for day in days]).T

    def race(self, days: list[l2o.Instance], solvers: list[Solver], gap: float) -> np.ndarray:
        return self.times(days, solvers, gap).mean(axis=1)


def _with(model: Predictor) -> Solver:
    return lambda day, **options: l2o.solve(day, model=model, **options)


def _change(before: float, after: float) -> str:
    return f"{before:.3f} → {after:.3f} s, {before / after:.2f}×"


def _payback(checkpoint: Path, saved: float) -> str:
    summary = json.loads((checkpoint / "summary.json").read_text())
    spent = summary["build_core_seconds"] + summary["fit_seconds"]
    return f"{round(spent / saved, -2):,.0f}" if saved > 0 else "never"


def _derated(days: list[l2o.Instance]) -> list[l2o.Instance]:
    """With a fifth off the ten lines that are nearest to their limits on the first day."""
    verdict, network = l2o.solve(days[0], gap=0.01).verdict, days[0].network
    loading = (np.abs(verdict.flows) / network.normal_limit).max(axis=1)
    factor = np.where(np.argsort(np.argsort(-loading)) < 10, 0.8, 1.0)[:, None]
    limits = {key: factor * getattr(network, key) for key in ("normal_limit", "emergency_limit")}
    return [replace(day, network=replace(day.network, **limits)) for day in days]


def _grids(study: Study, days_of: Callable[[str], list[l2o.Instance]]) -> str:
    rows, kinds = [], study.arguments.kinds
    for case in _GRIDS:
        solvers = [l2o.solve, *(_with(study.load(case, kind)) for kind in kinds)]
        plain, *others = study.times(days_of(case), solvers, 0.001)
        for kind, times in zip(kinds, others, strict=True):
            changes = [_change(middle(plain), middle(times)) for middle in (np.mean, np.median)]
            proved = " → ".join(str((each < _SECONDS).sum()) for each in (plain, times))
            payback = _payback(study.checkpoint(case, kind), plain.mean() - times.mean())
            rows.append([case, f"`{kind}`", *changes, proved, payback])
    return table(("grid", "model", "mean", "median", "days proved", "solves to pay back"), rows)


def learned_grids(study: Study) -> str:
    return _grids(study, study.days)


def _changed_days(study: Study, case: str) -> list[l2o.Instance]:
    outages = f"data.{'test' if study.arguments.split == 'test' else 'train'}.outages=0.05"
    return _derated(study.days(case, outages))


def changed_grids(study: Study) -> str:
    return _grids(study, partial(_changed_days, study))


def hindsight(study: Study) -> str:
    """A model that is told each day's own labels, and takes no time to predict them."""
    rows = []
    for case in _GRIDS:
        days = study.days(case)
        told = {day: _labels(day) for day in days}
        plain, helped = study.times(
            days, [l2o.solve, _with(SimpleNamespace(predict=told.get))], 0.001
        )
        rows.append([case, *(_change(mid(plain), mid(helped)) for mid in (np.mean, np.median))])
    return table(("grid", "mean", "median"), rows)


def _labels(day: l2o.Instance, gap: float = 0.001) -> l2o.Prediction:
    """What a dataset would store for the day."""
    result, rows = solve_sample(day, gap, _SECONDS, effort=0.0)
    named = {row_name(day, row.tolist()): series for row, series in zip(*rows, strict=True)}
    return l2o.Prediction(
        result.schedule.commitment, result.prices, row_prices=named, schedule_gap=0.0
    )


def first_schedule(study: Study) -> str:
    return _first_schedules(study, (*_GRIDS, "orlib1000"), study.days)


def changed_schedule(study: Study) -> str:
    return _first_schedules(study, _GRIDS, partial(_changed_days, study))


def _first_schedules(
    study: Study, names: tuple[str, ...], days_of: Callable[[str], list[l2o.Instance]]
) -> str:
    """The seconds until a schedule is within 0.25% of the bound that `auto` proves at 0.1%."""
    rows = []
    for data in names:
        fixers = [{"method": "fast-fix", "model": m} for m in (study.load(data), Answers())]
        seconds = []
        for day in days_of(data):
            plain = study.judged(day, l2o.solve(day, time_limit=_SECONDS))
            found = [plain, *(_until(study, day, plain.lower_bound / 0.9975, o) for o in fixers)]
            seconds.append([_arrival(result, plain.lower_bound / 0.9975) for result in found])
        means, medians = np.mean(seconds, axis=0), np.median(seconds, axis=0)
        rows.append([data, _change(*means[:2]), _change(*medians[:2]), f"{means[2]:.3f} s"])
    return table(("days", "mean: `auto` → `fast-fix`", "median", "mean, untrained guess"), rows)


def _until(study: Study, day: l2o.Instance, cost: float, options: dict[str, Any]) -> l2o.Result:
    stop = threading.Event()

    def watch(entry: Any) -> None:
        if entry.objective is not None and entry.objective <= cost:
            stop.set()

    result = l2o.solve(day, time_limit=_SECONDS, on_round=watch, stop=stop, **options)
    return study.judged(day, result)


def _arrival(result: l2o.Result, cost: float) -> float:
    good = (e.seconds for e in history(result) if e.objective is not None and e.objective <= cost)
    return next(good, _SECONDS)


def _fixer_gap(
    study: Study, day: l2o.Instance, guess: Predictor, seconds: float, bound: float
) -> float:
    """The fixer has one threshold, so that what it reaches is owed to the prediction."""
    options = {"method": "fast-fix", "model": guess, "thresholds": [0.95], "gap": 0}
    cost = study.judged(day, l2o.solve(day, time_limit=seconds, **options)).objective
    return 1 - bound / cost if cost else 1.0


def commitments(study: Study) -> str:
    rows = []
    for data, limit in (*((case, 0.5) for case in _GRIDS), ("orlib200", 0.2), ("orlib1000", 0.5)):
        model, limits, scores = study.load(data), (limit / 5, limit), []
        for day in study.days(data):
            best = study.judged(day, l2o.solve(day, gap=2e-4, time_limit=2))
            for guess in (model, Answers(model), Answers()):
                gaps = [_fixer_gap(study, day, guess, s, best.lower_bound) for s in limits]
                loss = log_loss(guess.predict(day).probability, best.schedule.commitment)
                scores.append([loss, *gaps])
        losses, *by_limit = np.reshape(scores, (-1, 3, 3)).T
        rows.append([data, " / ".join(f"{loss.mean():.4f}" for loss in losses)])
        for seconds, by_guess in zip(limits, by_limit, strict=True):
            rows[-1].append(f"{seconds:g} s: " + " / ".join(map(percent, np.median(by_guess, 1))))
    return table(("days", "mean log-loss", "the fixer's median gap", "and later"), rows)


def close_commitments(study: Study) -> str:
    """Day by day, where `commitments` is too coarse to tell the two guesses apart."""
    rows = []
    for case in _GRIDS[:2]:
        model, gaps = study.load(case), {0.1: [], 0.5: []}
        for day in study.days(case):
            best = study.judged(day, l2o.solve(day, gap=_SAME / 2, time_limit=_SECONDS))
            for guess in (model, Answers(model)):
                for seconds, found in gaps.items():
                    found.append(_fixer_gap(study, day, guess, seconds, best.lower_bound))
        for seconds, found in gaps.items():
            trained, answers = pair = np.reshape(found, (-1, 2)).T
            lead = answers - trained
            counts = [(lead > _SAME).sum(), (abs(lead) <= _SAME).sum(), (lead < -_SAME).sum()]
            cells = [[f"{mid(each):.4%}" for each in pair] for mid in (np.median, np.mean)]
            cells += [counts, (pair <= _SAME).sum(axis=1)]
            rows.append([case, f"{seconds:g} s", *(" / ".join(map(str, cell)) for cell in cells)])
    header = ("median gap", "mean gap", "days ahead / level / behind", "days proved optimal")
    return table(("grid", "time", *header), rows)


def thresholds(study: Study) -> str:
    """`l2o evaluate experiment=tradeoff`, with its defaults."""
    home, work, arguments = study.arguments.models, study.bench.work, study.arguments
    keys = [f"instances={arguments.days}", f"split={arguments.split}", "wandb.mode=disabled"]
    keys += [f"data.dir={home / 'datasets/synthetic'}", f"fit.dir={home}", "workers=1"]
    keys += [f"output={work}", f"reference.dir={work}", "keep_files=true"]
    cells: dict[tuple[str, str], dict[float | None, list[Any]]] = {}
    for row in evaluate(["experiment=tradeoff", *keys]).measurements:
        if row.solved and arguments.referee:
            study.bench.judge_file(work / row.instance_file, work / row.solution_file)
        if row.model:
            line = cells.setdefault((row.model, "repaired" if row.repair else "plain"), {})
            line.setdefault(row.threshold, []).append(row)

    def cell(days: list[Any]) -> str:
        gaps = [day.gap_to_best_bound for day in days if day.solved]
        count = f" ({len(gaps)})" * (len(gaps) < len(days))
        seconds = mean(day.seconds for day in days)
        return f"{percent(mean(gaps) if gaps else None)}, {seconds:.2f} s{count}"

    rows = [[", ".join(key), *map(cell, line.values())] for key, line in cells.items()]
    return table(("guess", *(f"{level:g}" for level in next(iter(cells.values())))), rows)


@dataclass
class _Told:
    """Solves each window to predict it, and notes the seconds, which are then taken off."""

    commitments: bool
    seconds: list[float] = field(default_factory=list)

    def predict(self, window: l2o.Instance) -> l2o.Prediction:
        began, labels = time.perf_counter(), _labels(window, _RTS_GAP)
        self.seconds.append(time.perf_counter() - began)
        return labels if self.commitments else replace(labels, schedule_gap=None)


def learned_simulation(study: Study) -> str:
    """The first days of each month that training never saw."""
    guesses = {"": None, **{f"`{kind}`": study.load("rts", kind) for kind in study.arguments.kinds}}
    guesses |= {"told its prices": _Told(False), "told its prices and commitments": _Told(True)}
    year = l2o.read(study.arguments.models / "rts.json")
    length = 24 * min(-(-study.arguments.days // 6) + 1, 30)  # more would reach a trained month
    windows: dict[str, list[Any]] = {name: [] for name in guesses}
    for month in range(study.arguments.split == "test", 12, 2):
        start = 24 * math.ceil(30.5 * month)
        part = span(year, start, start + length)
        for name, guess in guesses.items():
            limit = _RTS_SECONDS + _SECONDS * isinstance(guess, _Told)
            done = l2o.simulate(part, model=guess, gap=_RTS_GAP, time_limit=limit)
            windows[name] += study.judged(part, done).windows
    times, rows = {}, []
    for name, found in windows.items():
        seconds = np.array([w.seconds if w.status == "optimal" else np.inf for w in found])
        times[name] = np.minimum(seconds - getattr(guesses[name], "seconds", 0), _RTS_SECONDS)
        pair = times[""], times[name]
        proved = " → ".join(str((each < _RTS_SECONDS).sum()) for each in pair)
        rows.append([name, *(_change(*map(mid, pair)) for mid in (mean, median)), proved])
    return table(("model", "mean", "median", f"proved, of {len(times[''])}"), rows[1:])


def speedup(study: Study) -> str:
    unitwise = study.checkpoint("orlib200", "unitwise", *(f"data.train.{key}" for key in _VARIED))
    rows = []
    for name, data, keys in (
        ("200 units", "orlib200", ()),
        ("1000 units", "orlib1000", ()),
        ("200, stressed", "orlib200", _STRESS),
        ("1000, stressed", "orlib1000", _STRESS),
    ):
        days, models = study.days(data, *keys), [study.checkpoint(data), unitwise]
        solvers = [l2o.solve, *(_with(l2o.load_model(folder)) for folder in models)]
        by_gap = [study.race(days, solvers, gap) for gap in _GAPS]
        for k, folder in enumerate(models, start=1):
            cells = [_change(seconds[0], seconds[k]) for seconds in by_gap]
            payback = _payback(folder, by_gap[1][0] - by_gap[1][k])
            rows.append([name, f"`{folder.name.partition('-')[2]}`", *cells, payback])
    return table(("test days", "model", "to 0.25%", "to 0.1%", "solves to pay back"), rows)


def study_line(description: str) -> argparse.ArgumentParser:
    parser = command_line(description)
    parser.add_argument("--models", type=Path, required=True, help="holds the checkpoints")
    parser.add_argument("--budget", default="15min", help="of each dataset that must be built")
    return parser


if __name__ == "__main__":
    warnings.simplefilter("ignore", l2o.InputWarning)  # stressed days are meant to be unfamiliar
    parser = study_line(__doc__)
    parser.add_argument("--days", type=int, default=20, help="for each line")
    parser.add_argument("--kinds", nargs="+", default=["shallow"], help="of model, on grids")
    parser.add_argument("--split", choices=("test", "validation"), default="test")
    parser.add_argument("--no-referee", dest="referee", action="store_false")
    arguments = parser.parse_args()
    makers = [learned_grids, changed_grids, hindsight, first_schedule, changed_schedule]
    makers += [commitments, close_commitments, thresholds, learned_simulation, speedup]
    run_tables(makers, arguments, partial(Study, arguments=arguments))
