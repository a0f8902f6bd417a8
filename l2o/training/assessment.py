"""Judging a fitted model on validation days, and calibrating it there."""

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score, brier_score_loss, log_loss

from l2o.dw.bound import lagrangian_bound
from l2o.dw.generation import ColumnGeneration
from l2o.heuristics.threshold import threshold_fixings
from l2o.kernel.form import standard_form
from l2o.models import Model
from l2o.models.calibration import Calibration
from l2o.models.system import System
from l2o.problem import FREE, Prices, prediction
from l2o.runtime.clock import Clock
from l2o.training.samples import Samples, spread

THRESHOLDS = prediction.THRESHOLDS[:-1]  # the last fixes nothing
TOLERATED_WRONG_SHARE = 0.01  # of all the binaries; repair frees the worst of them
_MOST_CELLS, _FEWEST_DAYS = 2_000_000, 40
_BOUND_DAYS, _BOUND_ROUNDS = 12, 20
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
    which one pricing round falls short of the bound that column generation goes on to reach."""

    calibration: Calibration
    first_threshold: float
    validation_log_loss: float
    uncalibrated_log_loss: float
    validation_brier_score: float
    validation_accuracy: float
    fixings: list[Fixings]
    price_bound_gap: float
    merit_bound_gap: float


def assess(model: Model, samples: Samples) -> Assessment:
    days = spread(samples.validation, max(_MOST_CELLS // samples.base.fixed.size, _FEWEST_DAYS))
    priced_days = spread(days, _BOUND_DAYS)
    outputs, labels, gaps = [], [], []
    for day in days:
        system = samples.system(day)
        prices, log_odds = model.raw(system)
        outputs.append(log_odds[system.forced == FREE])
        labels.append(samples.commitment(day)[system.forced == FREE])
        if day in priced_days:
            gaps.append(_bound_gaps(system, prices, samples.bound[day]))
    log_odds, on = np.concatenate(outputs), np.concatenate(labels).astype(bool)
    if not on.size:  # every unit was forced in every hour, so there was nothing to get wrong
        log_odds, on = np.array([np.inf]), np.array([True])

    calibration = calibrate(log_odds, on)
    probability = calibration.probability(log_odds)
    fixings = [count_fixings(probability, on, threshold) for threshold in THRESHOLDS]
    safe = [entry.threshold for entry in fixings if entry.wrong <= TOLERATED_WRONG_SHARE]
    price_gap, merit_gap = np.mean(gaps, axis=0).tolist()
    return Assessment(
        calibration=calibration,
        first_threshold=min(safe, default=THRESHOLDS[-1]),
        validation_log_loss=_log_loss(on, probability),
        uncalibrated_log_loss=_log_loss(on, Calibration().probability(log_odds)),
        validation_brier_score=float(brier_score_loss(on, probability, pos_label=True)),
        validation_accuracy=float(accuracy_score(on, probability > 0.5)),
        fixings=fixings,
        price_bound_gap=price_gap,
        merit_bound_gap=merit_gap,
    )


def _bound_gaps(system: System, predicted: Prices, dataset_bound: float) -> np.ndarray:
    """From predicted and from merit-order prices. The dataset's own bound is too loose to judge
    by, since its solve stopped at the dataset's gap."""
    first = np.array([lagrangian_bound(system.instance, p) for p in (predicted, system.merit)])
    form = standard_form(system.instance)
    generation = ColumnGeneration(form, form.duals(predicted))
    while generation.rounds < _BOUND_ROUNDS and not generation.converged:
        generation.price()
        generation.solve_master(Clock())
    best = max(generation.bound, dataset_bound, *first)
    return (best - first) / max(abs(best), 1e-9)


def calibrate(log_odds: np.ndarray, on: np.ndarray) -> Calibration:
    certain = np.isinf(log_odds)
    mistaken = np.count_nonzero((log_odds[certain] > 0) != on[certain])
    doubt = min((mistaken + 0.5) / (np.count_nonzero(certain) + 1), 0.5)
    if not certain.any():
        doubt = Calibration.doubt
    scores, outcomes = log_odds[~certain], on[~certain]
    some = np.random.default_rng(0).permutation(len(scores))[:_MOST_CALIBRATION_CELLS]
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
