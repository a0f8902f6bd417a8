"""What a model is worth, on test days and one core. Keep the machine idle.

python benchmarks/learning.py --shared DIR --models DIR [--write] [TABLE...]

docs/performance.md has the commands that train the checkpoints in --models.
"""

import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from statistics import mean, median
from time import perf_counter
from typing import Any

from harness import Bench, command_line, percent, run_tables, table

import l2o
from l2o.config import compose
from l2o.data.scenarios import load_scenarios
from l2o.problem import Predictor

_STRESS = ("data.test.outages=0.05", "data.test.repriced=0.4", "data.test.price_factor=1.15")
_GAPS = (0.0025, 0.001)
Solver = Callable[..., l2o.Result]


@dataclass(frozen=True)
class Study:
    bench: Bench
    models: Path
    files: dict[l2o.Instance, Path] = field(default_factory=dict)

    def days(self, data: str, count: int, *keys: str) -> list[l2o.Instance]:
        root = [] if data == "pglib" else [f"data.root={self.bench.shared / 'data'}"]
        scenarios = load_scenarios(compose("train", [f"data={data}", *root, *keys]).data)
        return [scenarios.day("test", index, 0).instance for index in range(count)]

    def judged(self, day: l2o.Instance, result: l2o.Result) -> l2o.Result:
        if day not in self.files:
            self.files[day] = self.bench.store(day, f"day-{len(self.files)}")
        self.bench.judge(self.files[day], day, result)
        return result

    def race(self, days: list[l2o.Instance], solvers: list[Solver], gap: float) -> list[float]:
        """Mean seconds to prove the gap. The solvers take turns, so that drift hits all alike."""
        seconds: list[list[float]] = [[] for _ in solvers]
        for day in days:
            for times, solver in zip(seconds, solvers, strict=True):
                result = self.judged(day, solver(day, gap=gap, time_limit=30))
                times.append(result.seconds if result.status == "optimal" else 30.0)
        return [mean(times) for times in seconds]

    def load(self, name: str) -> Predictor:
        return l2o.load_model(self.models / name)


def _with(model: Predictor) -> Solver:
    return lambda day, **options: l2o.solve(day, model=model, **options)


def speedup(study: Study) -> str:
    cases = [
        ("200 units", study.days("orlib200", 20), ("shallow200",)),
        ("1000 units", study.days("orlib1000", 10), ("shallow1000", "unitwise")),
        ("200, stressed", study.days("orlib200", 20, *_STRESS), ("shallow200", "unitwise")),
        ("1000, stressed", study.days("orlib1000", 10, *_STRESS), ("shallow1000", "unitwise")),
        ("pglib-uc `ca`", study.days("pglib", 4), ("shallowca",)),
    ]
    rows = []
    for name, days, models in cases:
        solvers = [l2o.solve, *(_with(study.load(model)) for model in models)]
        by_gap = [study.race(days, solvers, gap) for gap in _GAPS]
        for k, model in enumerate(models, start=1):
            cells = [f"{s[0]:.3f} → {s[k]:.3f} s, {s[0] / s[k]:.2f}×" for s in by_gap]
            summary = json.loads((study.models / model / "summary.json").read_text())
            spent, saved = (
                summary["build_core_seconds"] + summary["fit_seconds"],
                by_gap[1][0] - by_gap[1][k],
            )
            payback = f"{round(spent / saved, -2):,.0f}" if saved > 0 else "never"
            rows.append([name, len(days), f"`{model}`", *cells, payback])
    return table(("test days", "count", "model", "to 0.25%", "to 0.1%", "solves to pay back"), rows)


def ablation(study: Study) -> str:
    """Predicted commitments reach `auto` as a warm start, with their prediction on the clock."""
    rows = []
    for units, count in ((200, 12), (1000, 6)):
        model = study.load(f"shallow{units}")

        def commitments(
            day: l2o.Instance, model: Predictor = model, prices: bool = False, **options: Any
        ) -> l2o.Result:
            began = perf_counter()
            guess = model.predict(day)
            start = {
                "warm_start": guess.probability.round(),
                "start_prices": guess.prices if prices else None,
            }
            return replace(l2o.solve(day, **start, **options), seconds=perf_counter() - began)

        solvers = [l2o.solve, _with(model), commitments, partial(commitments, prices=True)]
        days = study.days(f"orlib{units}", count)
        rows += [
            [units, f"{gap:.2%}", *(f"{s:.3f}" for s in study.race(days, solvers, gap))]
            for gap in _GAPS
        ]
    return table(("units", "gap", "no model", "prices alone", "commitments alone", "both"), rows)


def fixer(study: Study) -> str:
    days, rows = study.days("orlib200", 10), []
    bounds = [l2o.solve(day, gap=0, time_limit=0.5).lower_bound for day in days]

    def above_bound(**options: Any) -> str:
        costs = [study.judged(day, l2o.solve(day, **options)).objective for day in days]
        gaps = [1 - bound / cost for bound, cost in zip(bounds, costs, strict=True)]
        return f"{percent(mean(gaps))}, worst {percent(max(gaps))}"

    for name in ("shallow", "deep", "knn"):
        model = study.load(f"{name}200")
        options = {"method": "learned", "model": model, "gap": 0.0025, "time_limit": 60}
        results = [study.judged(day, l2o.solve(day, **options)) for day in days]
        seconds, proved = [r.seconds for r in results], sum(r.status == "optimal" for r in results)
        rows.append(
            [
                f"`{name}`",
                f"{proved} proved; {median(seconds):.2f} s, worst {max(seconds):.2f}",
                above_bound(method="fast-fix", model=model, time_limit=10),
                above_bound(model=model, gap=0, time_limit=1),
            ]
        )
    return table(("model", "`learned` to 0.25%", "`fast-fix` at 10 s", "`auto` at 1 s"), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", l2o.InputWarning)  # stressed days are meant to be unfamiliar
    parser = command_line(__doc__)
    parser.add_argument("--models", type=Path, required=True, help="holds the checkpoints")
    arguments = parser.parse_args()
    run_tables([speedup, ablation, fixer], arguments, lambda bench: Study(bench, arguments.models))
