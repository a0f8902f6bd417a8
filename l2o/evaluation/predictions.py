"""How good the models' predictions are, whichever experiment is run."""

from functools import partial

import numpy as np

from l2o.evaluation import metrics
from l2o.evaluation.report import Chart
from l2o.evaluation.study import Study
from l2o.evaluation.tables import Cell, Table
from l2o.plots.commitment import predicted_against_optimal
from l2o.plots.curves import Curve, Panel, against_setting, calibration_curves
from l2o.problem.prediction import THRESHOLDS

_MOST_PICTURED = 3  # models in the picture of one day


def model_table(study: Study) -> Table:
    rows: list[list[Cell]] = []
    for model in study.models:
        losses = [study.log_loss(model, day) for day in study.optimal]
        wrong = [
            float(((study.probability(model, day) > 0.5) != optimal).mean())
            for day, optimal in study.optimal.items()
        ]
        scores = metrics.spread(losses), metrics.spread(wrong, 100)
        rows.append([model.label, model.budget, model.samples, *scores])
    return Table(
        "models",
        "Predictions",
        "Scored on every unit and hour against the reference schedules. Mean ± standard deviation "
        "over the days.",
        ["model", "budget s", "samples", "log-loss", "wrong %"],
        rows,
    )


def prediction_charts(study: Study) -> list[Chart]:
    if not (study.models and study.optimal):
        return []
    fixing = [] if study.settings.experiment == "tradeoff" else [_fixing_chart(study)]
    return [*fixing, _calibration_chart(study), _commitment_chart(study)]


def _fixing_chart(study: Study) -> Chart:
    thresholds = study.settings.thresholds or THRESHOLDS
    steps = np.arange(len(thresholds))
    fixed, wrong = [], []
    for colour, model in enumerate(study.models):
        for repair in (False, True):
            shares = [
                [study.fixing_shares(model, day, threshold, repair) for day in study.optimal]
                for threshold in thresholds
            ]
            means = 100 * np.mean(np.array(shares), axis=1)
            label = f"{model.label}, {'repaired' if repair else 'plain'}"
            fixed.append(Curve(label, steps, means[:, 0], colour, dashed=not repair))
            wrong.append(Curve(label, steps, means[:, 1], colour, dashed=not repair))
    panels = [Panel("binaries fixed, %", fixed), Panel("binaries fixed wrongly, %", wrong)]
    return Chart(
        "Trade-off between fixing more and fixing wrongly",
        "Means over the days, as shares of all the on/off binaries. experiment=tradeoff also "
        "solves at each threshold.",
        partial(against_setting, panels, "threshold", [f"{value:g}" for value in thresholds]),
    )


def _calibration_chart(study: Study) -> Chart:
    observed, counts = [], []
    for colour, model in enumerate(study.models):
        probabilities = [study.probability(model, day) for day in study.optimal]
        predicted, on, count = metrics.calibration(probabilities, list(study.optimal.values()))
        observed.append(Curve(model.label, predicted, on, colour))
        counts.append(Curve(model.label, predicted, count, colour))
    return Chart(
        "Calibration",
        "Of the unit-hours given each probability, the share that are on in the reference "
        "schedule. A calibrated model follows the diagonal.",
        partial(calibration_curves, observed, counts),
    )


def _commitment_chart(study: Study) -> Chart:
    # The last of each kind, which is the one with the most data when budgets are compared.
    models = list({model.kind: model for model in study.models}.values())[:_MOST_PICTURED]
    by_loss = sorted(study.optimal, key=lambda day: study.log_loss(models[0], day) or 0.0)
    day = by_loss[len(by_loss) // 2]
    gap = study.references[day].gap
    proof = "" if gap is None else f", proved within {gap:.3%}"
    return Chart(
        "Predicted against optimal commitment",
        f"{study.days[day].label}, the day of median log-loss for {models[0].label}. Optimal means "
        f"the reference schedule{proof}. Red was predicted on but is off; blue is the reverse.",
        partial(
            predicted_against_optimal,
            {model.label: study.probability(model, day) for model in models},
            study.optimal[day],
        ),
    )
