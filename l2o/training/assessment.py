"""Judging a fitted model on validation days, and calibrating it there."""

from contextlib import suppress
from dataclasses import dataclass
from time import monotonic

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score, brier_score_loss, log_loss

from l2o.data.splits import spread as scattered
from l2o.dw.bound import bound_at
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.exchange import recover_prediction
from l2o.kernel.form import StandardForm, standard_form
from l2o.models import Model
from l2o.models.calibration import Calibration, regressors
from l2o.models.system import System
from l2o.problem import FREE, Instance, Prediction, prediction
from l2o.problem.prediction import threshold_fixings
from l2o.problem.result import relative_gap
from l2o.runtime.clock import Clock, OutOfTime
from l2o.solver.named_rows import duals_from
from l2o.training.samples import Samples, spread

THRESHOLDS = prediction.THRESHOLDS[:-1]  # the last fixes nothing
TOLERATED_WRONG_SHARE = 0.01  # of all the binaries; repair frees the worst of them
_MOST_CELLS, _FEWEST_DAYS, _HURRIED_DAYS = 2_000_000, 40, 12
_BOUND_DAYS, _BOUND_ROUNDS = 12, 20
_MOST_DAYS, _LEAST_DISPATCH_SECONDS = 0.7, 0.5  # a share of them, and for each
_MOST_CALIBRATION_CELLS = 300_000


@dataclass(frozen=True)
class Fixings:
    """The shares of the binaries that a threshold fixes, and fixes against the label."""

    threshold: float
    fixed: float
    wrong: float


@dataclass(frozen=True)
class Assessment:
    """Losses are per binary that the instance leaves free. A bound gap is the mean share by
    which one pricing round falls short of the bound that column generation goes on to reach.

    `schedule_gap` is None unless lines have limits: see `l2o.Prediction`. `rough_gap` is the same
    for the commitments before they are corrected and calibrated.
    """

    calibration: Calibration
    first_threshold: float
    validation_log_loss: float
    uncalibrated_log_loss: float
    validation_brier_score: float
    validation_accuracy: float
    fixings: list[Fixings]
    price_bound_gap: float
    merit_bound_gap: float
    schedule_gap: float | None
    rough_gap: float | None


def assess(model: Model, samples: Samples, seconds: float) -> Assessment:
    """Past `seconds`, it makes do with the days that it has."""
    most, until = max(_MOST_CELLS // samples.base.fixed.size, _FEWEST_DAYS), monotonic() + seconds
    outputs, labels, answered, gaps = [], [], [], list[np.ndarray]()
    tried: list[tuple[Instance, Prediction, np.ndarray, np.ndarray, np.ndarray]] = []
    for day in scattered(spread(samples.validation, most).tolist()):
        system = samples.system(day)
        form, free = standard_form(system.instance), system.forced == FREE
        priced, raw = model.raw(system)
        assert priced.prices is not None
        duals = duals_from(form, priced.prices, priced.row_prices)
        log_odds, features = model.evidence(form, duals, raw)
        outputs.append(np.stack([raw[free], log_odds[free]]))
        labels.append(samples.commitment(day)[free])
        answered.append(features[:, free])
        if not gaps or (len(gaps) < _BOUND_DAYS and until - monotonic() > seconds / 2):
            gaps.append(_bound_gaps(form, system, priced, samples.bound[day]))
            if form.instance.grid.limited:
                tried.append((system.instance, priced, raw, log_odds, features))
        if monotonic() > until and len(labels) >= _HURRIED_DAYS:
            break
    (raw, log_odds), on = np.concatenate(outputs, axis=1), np.concatenate(labels).astype(bool)
    answers: np.ndarray | None = np.concatenate(answered, axis=1)
    if not on.size:  # every unit was forced in every hour, so there was nothing to get wrong
        raw = log_odds = np.array([np.inf])
        on, answers = np.array([True]), None

    calibration = calibrate(log_odds, on, answers)
    probability = calibration.probability(log_odds, answers)
    fixings = [count_fixings(probability, on, threshold) for threshold in THRESHOLDS]
    safe = [entry.threshold for entry in fixings if entry.wrong <= TOLERATED_WRONG_SHARE]
    price_gap, merit_gap = np.mean(gaps, axis=0).tolist()
    rounded = [
        [
            _schedule_gap(instance, priced, chance, seconds / 8 / len(tried))
            for chance in (calibration.probability(*inputs), Calibration().probability(rough))
        ]
        for instance, priced, rough, *inputs in tried
    ]
    schedule_gap, rough_gap = (
        np.quantile(rounded, _MOST_DAYS, axis=0, method="higher").tolist() if tried else [None] * 2
    )
    return Assessment(
        calibration=calibration,
        first_threshold=min(safe, default=THRESHOLDS[-1]),
        validation_log_loss=_log_loss(on, probability),
        uncalibrated_log_loss=_log_loss(on, Calibration().probability(raw)),
        validation_brier_score=float(brier_score_loss(on, probability, pos_label=True)),
        validation_accuracy=float(accuracy_score(on, probability > 0.5)),
        fixings=fixings,
        price_bound_gap=price_gap,
        merit_bound_gap=merit_gap,
        schedule_gap=schedule_gap,
        rough_gap=rough_gap,
    )


def _schedule_gap(
    instance: Instance, priced: Prediction, probability: np.ndarray, seconds: float
) -> float:
    """Of the first bound and the first schedule. It is 1 if there is none in the time."""
    assert priced.prices is not None
    form = standard_form(instance)
    search = Search(form, Clock(max(seconds, _LEAST_DISPATCH_SECONDS)), 1e-3)
    duals = duals_from(form, priced.prices, priced.row_prices)
    with suppress(OutOfTime):
        recover_prediction(search, duals, probability, -np.inf)
    gap = relative_gap(search.cost, bound_at(form, duals))
    return 1.0 if search.schedule is None or gap is None else min(gap, 1.0)


def _bound_gaps(
    form: StandardForm, system: System, priced: Prediction, dataset_bound: float
) -> np.ndarray:
    """From predicted and from merit-order prices. The dataset's own bound is too loose to judge
    by, since its solve stopped at the dataset's gap."""
    assert priced.prices is not None
    starts = duals_from(form, priced.prices, priced.row_prices), form.duals(system.merit)
    first = np.array([bound_at(form, duals) for duals in starts])
    generation = ColumnGeneration(form, starts[0])
    while generation.rounds < _BOUND_ROUNDS and not generation.converged:
        generation.price()
        generation.solve_master(Clock())
    best = max(generation.bound, dataset_bound, *first)
    return (best - first) / max(abs(best), 1e-9)


def calibrate(
    log_odds: np.ndarray, on: np.ndarray, answers: np.ndarray | None = None
) -> Calibration:
    random = np.random.default_rng(0)
    some = random.permutation(len(on))[:_MOST_CALIBRATION_CELLS]
    if answers is not None and on[some].any() and not on[some].all():
        inputs = regressors(log_odds[some], answers[:, some]).T.astype(np.float64)
        fitted = LogisticRegression(solver="newton-cholesky").fit(inputs, on[some])
        return Calibration(offset=float(fitted.intercept_[0]), weights=fitted.coef_[0].tolist())
    certain = np.isinf(log_odds)
    mistaken = np.count_nonzero((log_odds[certain] > 0) != on[certain])
    doubt = min((mistaken + 0.5) / (np.count_nonzero(certain) + 1), 0.5)
    if not certain.any():
        doubt = Calibration.doubt
    scores, outcomes = log_odds[~certain], on[~certain]
    some = random.permutation(len(scores))[:_MOST_CALIBRATION_CELLS]
    scores, outcomes = scores[some].astype(np.float64), outcomes[some]
    if outcomes.all() or not outcomes.any():
        return Calibration(doubt=doubt)
    fitted = LogisticRegression(tol=1e-6).fit(scores[:, None], outcomes)
    slope = max(float(fitted.coef_[0, 0]), 1e-3)  # a useless model is muted, never reversed
    return Calibration(slope, float(fitted.intercept_[0]), doubt)


def count_fixings(probability: np.ndarray, on: np.ndarray, threshold: float) -> Fixings:
    fixings = threshold_fixings(probability, threshold)
    fixed = fixings != FREE
    return Fixings(threshold, float(fixed.mean()), float(np.mean(fixed & (fixings != on))))


def _log_loss(on: np.ndarray, probability: np.ndarray) -> float:
    return float(log_loss(on, probability, labels=[False, True]))
