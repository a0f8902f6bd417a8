"""From a model's raw log-odds to probabilities that mean what they say."""

from dataclasses import dataclass

import numpy as np

_LOG_ODDS_LIMIT = 14.0  # keeps a probability clear of 0 and 1, even in single precision


@dataclass(frozen=True)
class Calibration:
    """Platt scaling. Infinite log-odds, which a model gives where it has never seen the other
    outcome, become `doubt`: how often that certainty was wrong on validation days."""

    slope: float = 1.0
    offset: float = 0.0
    doubt: float = 1e-4

    def probability(self, log_odds: np.ndarray) -> np.ndarray:
        scaled = np.clip(self.slope * log_odds + self.offset, -_LOG_ODDS_LIMIT, _LOG_ODDS_LIMIT)
        probability = (1 / (1 + np.exp(-scaled))).astype(np.float64)
        probability[log_odds == np.inf] = 1 - self.doubt
        probability[log_odds == -np.inf] = self.doubt
        return probability
