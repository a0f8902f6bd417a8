"""How good a schedule each method has when its time is up."""

import math

from l2o.evaluation.findings import SMALLEST_GAP, Findings, gap_chart, grouped, profile_chart
from l2o.evaluation.metrics import spread
from l2o.evaluation.study import Contender, Run, Study
from l2o.evaluation.tables import Cell, Measurement, Table


def time_limit(study: Study) -> Findings:
    """A solve for each limit, except that one which ended by itself stands for the longer ones."""
    entries = study.entries(study.contenders())
    latest: dict[tuple[Contender, int], Run] = {}
    runs: dict[float, list[Run]] = {}
    for limit in study.settings.limits:
        cut_short = [
            e for e in entries if e not in latest or latest[e].result.ended_by == "time_limit"
        ]
        latest |= dict(zip(cut_short, study.solve(cut_short, limit), strict=True))
        runs[limit] = list(latest.values())

    measurements: list[Measurement] = []
    rows: list[list[Cell]] = []
    distances: dict[str, dict[str, list[float]]] = {}
    for limit, at_limit in runs.items():
        panel = distances[f"at {limit:g} s"] = {}
        for label, group in grouped(at_limit, lambda run: run.contender.label).items():
            days = [study.measurement(run, limit) for run in group]
            measurements += days
            gaps = [day.gap_to_best_bound for day in days]
            panel[label] = [math.inf if gap is None else max(gap, SMALLEST_GAP) for gap in gaps]
            solved, seconds = sum(day.solved for day in days), spread(day.seconds for day in days)
            rows.append([limit, label, solved, spread(gaps, 100), seconds])
    table = Table(
        "time_limit",
        "Distance from the best known bound",
        f"Mean ± standard deviation over {len(study.days)} days. The distance is over the days "
        "that have a schedule.",
        ["limit s", "method", "days with a schedule", "above bound %", "seconds"],
        rows,
    )
    longest = grouped(latest.values(), lambda run: run.contender.label)
    charts = [gap_chart(longest, study.best_bounds), profile_chart(distances, "distance")]
    return Findings("The best schedule within a time limit", measurements, [table], charts)
