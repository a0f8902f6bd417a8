"""What each threshold fixes, and what that does to feasibility, cost and time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from l2o.evaluation.findings import Findings, gap_chart, grouped
from l2o.evaluation.metrics import Spread, spread
from l2o.evaluation.report import Chart
from l2o.evaluation.study import Contender, Run, Study
from l2o.evaluation.tables import Cell, Measurement, Table
from l2o.plots.curves import Curve, Panel, against_setting

Cells = Mapping[Contender, Sequence[Measurement]]
_MEASURES: dict[str, Callable[[Sequence[Measurement]], Spread | None]] = {
    "fixed %": lambda days: spread((day.fixed_share for day in days), 100),
    "fixed wrongly %": lambda days: spread((day.wrong_share for day in days), 100),
    "days infeasible %": lambda days: spread((day.infeasible for day in days), 100),
    "days with a schedule %": lambda days: spread((day.solved for day in days), 100),
    "above bound %": lambda days: spread((day.gap_to_best_bound for day in days), 100),
    "seconds": lambda days: spread(day.seconds for day in days),
}


def tradeoff(study: Study) -> Findings:
    settings = study.settings
    (limit,) = settings.limits
    contenders = [
        Contender("fast-fix", model, repair, threshold)
        for model in study.models
        for repair in settings.repairs
        for threshold in settings.thresholds
    ]
    contenders += [Contender("auto")] * study.controlled
    runs = grouped(study.solve(study.entries(contenders), limit), lambda run: run.contender)
    cells = {c: [_measurement(study, run, limit) for run in group] for c, group in runs.items()}
    first = {
        f"{_series(c)}, {c.threshold:g}": group
        for c, group in runs.items()
        if c.model is study.models[0] and c.repair == max(settings.repairs)
    } | {_series(c): group for c, group in runs.items() if c.model is None}
    return Findings(
        "From prediction to gap, threshold by threshold",
        [day for days in cells.values() for day in days],
        _tables(cells, limit, len(study.days)),
        [_chart(study, cells), gap_chart(first, study.best_bounds)],
    )


def _measurement(study: Study, run: Run, limit: float) -> Measurement:
    contender, result = run.contender, run.result
    if not (contender.model and contender.threshold):
        return study.measurement(run, limit)
    fixed, wrong = study.fixing_shares(
        contender.model, run.day, contender.threshold, bool(contender.repair)
    )
    infeasible = result.objective is None and result.ended_by in ("exhausted", "infeasible")
    last = study.measurement(run, limit)
    return replace(last, fixed_share=fixed, wrong_share=wrong, infeasible=infeasible)


def _series(contender: Contender) -> str:
    if contender.model is None:
        return "auto, no model"
    return f"{contender.model.label}, {'repaired' if contender.repair else 'plain'}"


def _tables(cells: Cells, limit: float, days: int) -> list[Table]:
    def rows(names: Sequence[str]) -> list[list[Cell]]:
        return [
            [_series(c), c.threshold, *(_cell(name, group) for name in names)]
            for c, group in cells.items()
            if c.model or "seconds" in names
        ]

    fixing, solving = list(_MEASURES)[:3], list(_MEASURES)[3:]
    return [
        Table(
            "fixing",
            "What each threshold fixes",
            f"Shares of all the on/off binaries; mean ± standard deviation over {days} days. "
            "Wrongly means unlike the reference schedule. Infeasible means proved so as fixed.",
            ["model", "threshold", *fixing],
            rows(fixing),
        ),
        Table(
            "tradeoff",
            "What solving the rest gives",
            f"Within {limit:g} s. The distance from the best known bound is over the days that "
            "have a schedule.",
            ["model", "threshold", *solving],
            rows(solving),
        ),
    ]


def _cell(name: str, days: Sequence[Measurement]) -> Cell:
    value = _MEASURES[name](days)
    return value.mean if value and name.startswith("days") else value


def _chart(study: Study, cells: Cells) -> Chart:
    thresholds = study.settings.thresholds
    panels = []
    for name, measure in _MEASURES.items():
        curves = []
        for label, line in grouped(cells, _series).items():
            spreads = [measure(cells[contender]) for contender in line]
            means = np.array([value.mean if value else np.nan for value in spreads])
            colour, plain = [*study.models, None].index(line[0].model), line[0].repair is False
            steps = np.arange(len(thresholds))
            curves.append(Curve(label, steps, np.resize(means, len(steps)), colour, dashed=plain))
        panels.append(Panel(name, curves))
    return Chart(
        "Trade-off curves",
        "Means over the days. Dashed lines fix the plain prediction; solid ones repair it first.",
        partial(against_setting, panels, "threshold", [f"{value:g}" for value in thresholds]),
    )
