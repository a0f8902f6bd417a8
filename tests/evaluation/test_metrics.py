import math
import statistics

import numpy as np
import pytest
from sklearn.metrics import log_loss

from l2o.evaluation import metrics
from l2o.problem import Result, Round

TRACE = (
    Round(1, 0.1, None, 90.0),
    Round(2, 0.2, 110.0, 99.0),
    Round(3, 0.5, 100.0, 99.6),
    Round(3, 1.0, 100.0, 99.8),
    Round(7, 2.5, 100.0, 99.95),
)
RESULT = Result("optimal", 100.0, 99.99, 2.6, trace=TRACE)


@pytest.mark.parametrize(
    ("gap", "limit", "expected"),
    [
        (0.005, 5, (True, 0.5, 3)),
        (0.0025, 5, (True, 1.0, 3)),
        (0.001, 5, (True, 2.5, 7)),
        (0.0002, 5, (True, 2.6, 7)),  # only the result itself has this one
        (0.00001, 5, (False, 5, 7)),
        (0.001, 2, (False, 2, 3)),  # proved, but after the deadline
    ],
)
def test_time_to_gap(gap, limit, expected):
    assert metrics.time_to_gap(RESULT, gap, limit) == metrics.Arrival(*expected)


def test_a_method_that_gives_up_early_counts_at_the_limit():
    result = Result("no_solution", None, None, 0.01, ended_by="exhausted")
    assert metrics.time_to_gap(result, 0.5, 9.0) == metrics.Arrival(False, 9.0, 0)


def test_gaps_over_time_use_only_what_was_known():
    moments = np.array([0.0, 0.15, 0.2, 0.49, 99.0])
    own = metrics.gaps_over_time(RESULT, moments)
    assert own == pytest.approx([math.inf, math.inf, 0.1, 0.1, 0.0001])
    assert metrics.gaps_over_time(RESULT, moments, 88.0)[2:] == pytest.approx([0.2, 0.2, 0.12])


def test_spread_skips_what_is_missing():
    found = metrics.spread([0.01, None, 0.02, 0.06], 100)
    assert (found.mean, found.median, found.worst) == pytest.approx((3, 2, 6))
    assert found.sd == pytest.approx(statistics.stdev([1, 2, 6]))
    assert metrics.spread([4.0]).sd is None
    assert metrics.spread([None]) is None


def test_performance_ratios_keep_failures_infinite():
    costs = np.array([[1.0, 6.0, math.inf], [2.0, math.inf, math.inf]])
    assert metrics.performance_ratios(costs).tolist() == [[1, 1, math.inf], [2, math.inf, math.inf]]


def test_log_loss_and_calibration_of_a_calibrated_model():
    random = np.random.default_rng(0)
    probability = random.uniform(0.001, 0.999, (1000, 200))
    on = (random.random(probability.shape) < probability).astype(np.int8)
    expected = log_loss(on.ravel(), probability.ravel())
    assert metrics.log_loss(probability, on) == pytest.approx(expected)
    predicted, observed, counts = metrics.calibration([probability], [on])
    assert observed == pytest.approx(predicted, abs=0.015)
    assert counts.sum() == on.size
    predicted, observed, _ = metrics.calibration([probability**3], [on])
    assert np.abs(observed - predicted).max() > 0.3


def test_a_confident_mistake_has_a_finite_loss():
    assert 5 < metrics.log_loss(np.array([0, 1], np.float32), np.array([1, 0])) < 20


def test_fixing_shares_are_of_all_binaries():
    fixings, optimal = np.array([[1, 1, 0, -1]]), np.array([[1, 0, 0, 1]])
    assert metrics.fixing_shares(fixings, optimal) == (0.75, 0.25)
