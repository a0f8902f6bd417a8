"""From a model's raw log-odds to probabilities that mean what they say."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_LOG_ODDS_LIMIT = 14.0  # keeps a probability clear of 0 and 1, even in single precision
_SUREST_INPUT = 6.0


@dataclass(frozen=True)
class Calibration:
    """A logistic regression. With `weights`, it is on the units' answers and the raw log-odds.

    Without, it is Platt scaling. Infinite log-odds, which a model gives where it has never seen the
    other outcome, then become `doubt`: how often that certainty was wrong on validation days.
    """

    slope: float = 1.0
    offset: float = 0.0
    doubt: float = 1e-4
    weights: Sequence[float] = ()

    def probability(self, log_odds: np.ndarray, answers: np.ndarray | None = None) -> np.ndarray:
        if self.weights and answers is not None:
            scaled = np.tensordot(
                np.array(self.weights, np.float32), regressors(log_odds, answers), 1
            )
            return _logistic(scaled + self.offset)
        probability = _logistic(self.slope * log_odds + self.offset)
        probability[log_odds == np.inf] = 1 - self.doubt
        probability[log_odds == -np.inf] = self.doubt
        return probability


def regressors(log_odds: np.ndarray, answers: np.ndarray) -> np.ndarray:
    """`answers` has a first axis of features, and so has the result."""
    bounded = log_odds.clip(-_SUREST_INPUT, _SUREST_INPUT)
    beyond = np.tanh((log_odds - bounded) / _SUREST_INPUT)
    return np.concatenate([[bounded, beyond], answers], dtype=np.float32)


def _logistic(log_odds: np.ndarray) -> np.ndarray:
    limited = np.clip(log_odds, -_LOG_ODDS_LIMIT, _LOG_ODDS_LIMIT)
    return (1 / (1 + np.exp(-limited))).astype(np.float64)
