"""The numbers that experiments report, as plain functions of results and arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from l2o.problem import FREE, Result, Round
from l2o.problem.result import relative_gap

SUREST = 1e-7  # keeps the log-loss of a confident mistake finite
# Narrow at the ends, where nearly all the predictions and all the thresholds lie.
CALIBRATION_EDGES = np.array([0, 0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.99, 1])


@dataclass(frozen=True)
class Spread:
    """`sd` is the sample standard deviation, which one value does not have."""

    mean: float
    sd: float | None
    median: float
    worst: float


def spread(values: Iterable[float | None], scale: float = 1.0) -> Spread | None:
    """The spread of the values that exist, each multiplied by `scale`."""
    known = scale * np.array([value for value in values if value is not None], dtype=float)
    if not len(known):
        return None
    sd = float(known.std(ddof=1)) if len(known) > 1 else None
    return Spread(float(known.mean()), sd, float(np.median(known)), float(known.max()))


@dataclass(frozen=True)
class Arrival:
    solved: bool
    seconds: float
    rounds: int


def history(result: Result) -> list[Round]:
    """The trace, closed by the result itself."""
    rounds = result.trace[-1].number if result.trace else 0
    return [*result.trace, Round(rounds, result.seconds, result.objective, result.lower_bound)]


def time_to_gap(result: Result, gap: float, time_limit: float) -> Arrival:
    """When `gap` was first proved. A day that missed it counts at the time limit."""
    rounds = 0
    for entry in history(result):
        if entry.seconds > time_limit:
            break
        rounds = entry.number
        if entry.gap is not None and entry.gap <= gap:
            return Arrival(True, entry.seconds, rounds)
    return Arrival(False, time_limit, rounds)


def gaps_over_time(result: Result, seconds: np.ndarray, bound: float | None = None) -> np.ndarray:
    """The gap at each moment, to `bound` or else to the run's own. Infinite until there is one."""
    entries = history(result)
    gaps = [relative_gap(e.objective, e.lower_bound if bound is None else bound) for e in entries]
    steps = np.array([np.inf, *(np.inf if gap is None else gap for gap in gaps)])
    return steps[np.searchsorted([entry.seconds for entry in entries], seconds, side="right")]


def performance_ratios(costs: np.ndarray) -> np.ndarray:
    """Each of (contenders, days) over the day's best (Dolan and Moré). Failures stay infinite."""
    best = costs.min(axis=0)
    return costs / np.where(np.isfinite(best), best, 1.0)


def log_loss(probability: np.ndarray, commitment: np.ndarray) -> float:
    on = probability.astype(float)
    return float(-np.log(np.maximum(np.where(commitment, on, 1 - on), SUREST)).mean())


def fixing_shares(fixings: np.ndarray, commitment: np.ndarray | None) -> tuple[float, float | None]:
    """Of all the binaries: the share fixed, and the share fixed unlike `commitment`."""
    fixed = fixings != FREE
    wrong = None if commitment is None else float((fixed & (fixings != commitment)).mean())
    return float(fixed.mean()), wrong


def calibration(
    probabilities: Sequence[np.ndarray], commitments: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each bin that has any: the mean prediction, the share really on, and the count."""
    predicted = np.concatenate([day.ravel() for day in probabilities]).astype(float)
    on = np.concatenate([day.ravel() for day in commitments])
    bins = np.digitize(predicted, CALIBRATION_EDGES[1:-1])
    counts = np.bincount(bins)
    used = counts > 0
    mean_predicted, share_on = (np.bincount(bins, v)[used] / counts[used] for v in (predicted, on))
    return mean_predicted, share_on, counts[used]
