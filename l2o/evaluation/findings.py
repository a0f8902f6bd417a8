"""What an experiment hands to the report, and the parts that several experiments share."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from l2o.evaluation import metrics
from l2o.evaluation.report import Chart
from l2o.evaluation.study import Run
from l2o.evaluation.tables import Measurement, Table
from l2o.plots.curves import Curve, Panel, gap_against_time, performance_profile

SMALLEST_GAP = 1e-5  # a logarithmic axis cannot show zero, nor can a ratio divide by it
Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")


@dataclass(frozen=True)
class Findings:
    title: str
    measurements: Sequence[Measurement]
    tables: Sequence[Table]
    charts: Sequence[Chart]


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def percent(fraction: float) -> str:
    return f"{100 * fraction:g}%"


def gap_chart(
    runs: Mapping[str, Sequence[Run]],
    bounds: Sequence[float | None] | None = None,
    targets: Sequence[float] = (),
) -> Chart:
    """Gaps to `bounds`, which has one for each day, or else to each run's own bound."""
    results = [run.result for group in runs.values() for run in group]
    found = [e.seconds for r in results for e in metrics.history(r) if e.objective is not None]
    end = 1.1 * max(max(result.seconds for result in results), 0.002)
    seconds = np.geomspace(max(0.8 * min(found, default=0.0), 0.001), end, 300)
    curves = []
    for colour, (label, group) in enumerate(runs.items()):
        gaps = [
            metrics.gaps_over_time(run.result, seconds, bounds[run.day] if bounds else None)
            for run in group
        ]
        shown = 100 * np.maximum(gaps, SMALLEST_GAP)
        low, median, high = np.quantile(shown, (0.25, 0.5, 0.75), axis=0, method="higher")
        curves.append(Curve(label, seconds, median, colour, (low, high)))
    measure = "above the best known bound" if bounds else "proved gap"
    return Chart(
        "Gap against time",
        "The median day, in a band that holds the middle half of the days. A line starts once most "
        "days have a schedule, and stays level after the solves have stopped.",
        partial(gap_against_time, curves, [100 * gap for gap in targets], f"{measure}, %"),
    )


def profile_chart(costs: Mapping[str, Mapping[str, Sequence[float]]], measure: str) -> Chart:
    """`costs[panel][contender]` has a value for each day, infinite where the contender failed."""
    panels = []
    for title, table in costs.items():
        ratios = metrics.performance_ratios(np.array(list(table.values())))
        rows = enumerate(zip(table, ratios, strict=True))
        panels.append(Panel(title, [Curve(label, x, x, colour) for colour, (label, x) in rows]))
    return Chart(
        "Performance profile",
        f"The share of days on which a method's {measure} was within a factor of the best "
        "method's that day. Higher is better. A line that ends below 100% failed on the rest.",
        partial(performance_profile, panels, f"{measure} ÷ the day's best"),
    )
