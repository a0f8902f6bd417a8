"""How long each method takes to prove each gap. `budget` and `architecture` vary its models."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from l2o.evaluation import metrics
from l2o.evaluation.checkpoints import duration_text
from l2o.evaluation.findings import Findings, gap_chart, grouped, percent, profile_chart
from l2o.evaluation.report import Chart
from l2o.evaluation.study import Contender, Study
from l2o.evaluation.tables import Cell, Measurement, Table
from l2o.plots.curves import Curve, Panel, against_setting

_TITLES = {
    "time_to_gap": "Time to prove a gap",
    "budget": "Time to prove a gap, by training budget",
    "architecture": "Time to prove a gap, by kind of model",
}
Cells = Mapping[float, Mapping[Contender, Sequence[Measurement]]]


def time_to_gap(study: Study) -> Findings:
    """Each day is solved once, to the tightest gap, and the others are read from its trace."""
    settings, contenders = study.settings, study.contenders()
    (limit,) = settings.limits
    runs = study.solve(study.entries(contenders), limit)
    cells: dict[float, dict[Contender, list[Measurement]]] = {
        gap: {contender: [] for contender in contenders} for gap in settings.gaps
    }
    measurements = []
    for run in runs:
        last = study.measurement(run, limit)
        for gap in settings.gaps:
            arrival = metrics.time_to_gap(run.result, gap, limit)
            measurements.append(replace(last, target_gap=gap, **asdict(arrival)))
            cells[gap][run.contender].append(measurements[-1])
    times = {
        f"to {percent(gap)}": {
            contender.label: [row.seconds if row.solved else math.inf for row in rows]
            for contender, rows in cell.items()
        }
        for gap, cell in cells.items()
    }
    charts = [
        gap_chart(grouped(runs, lambda run: run.contender.label), targets=settings.gaps),
        profile_chart(times, "time"),
    ]
    if settings.experiment == "budget":
        charts.insert(0, _budget_chart(cells))
    table = _table(cells, limit, len(study.days))
    return Findings(_TITLES[settings.experiment], measurements, [table], charts)


def _table(cells: Cells, limit: float, days: int) -> Table:
    rows: list[list[Cell]] = [
        [
            percent(gap),
            contender.label,
            sum(row.solved for row in group),
            metrics.spread(row.seconds for row in group),
            metrics.spread(row.rounds for row in group),
        ]
        for gap, cell in cells.items()
        for contender, group in cell.items()
    ]
    return Table(
        "time_to_gap",
        "Time and rounds to prove each gap",
        f"Mean ± standard deviation over {days} days. An unsolved day counts at the time limit of "
        f"{limit:g} s, with the rounds that it reached.",
        ["gap", "method", "days solved", "seconds", "rounds"],
        rows,
    )


def _budget_chart(cells: Cells) -> Chart:
    models = {c.model for cell in cells.values() for c in cell if c.model}
    budgets = sorted({model.budget for model in models if model.budget})
    panels = []
    for gap, cell in cells.items():
        points = [
            (
                f"{c.method}: {c.model.kind}",
                budgets.index(c.model.budget),
                [r.seconds for r in rows],
            )
            for c, rows in cell.items()
            if c.model and c.model.budget
        ]
        curves = []
        for colour, (label, line) in enumerate(grouped(sorted(points), lambda p: p[0]).items()):
            steps, seconds = np.array([p[1] for p in line]), np.array([p[2] for p in line])
            low, high = np.quantile(seconds, (0.25, 0.75), axis=1)
            curves.append(Curve(label, steps, seconds.mean(axis=1), colour, (low, high)))
        panels.append(Panel(f"seconds to {percent(gap)}", curves))
    return Chart(
        "Time against the training budget",
        "The mean day, and a band that holds the middle half of the days.",
        partial(against_setting, panels, "budget", [duration_text(value) for value in budgets]),
    )
