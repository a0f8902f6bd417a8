"""Mixed-integer rounding of a knapsack. Unlike lifting, it treats like items alike."""

import numpy as np

from l2o.runtime.jit import kernel, routine
from l2o.tree.knapsack import Knapsack

_USED = 1e-6  # share of a state
_VIOLATED = 0.01  # of one divisor
_FINEST = 0.01  # remainder of the need, in divisors


@routine
def _rounded(
    problem: Knapsack, need: float, base: np.ndarray, divisor: float, values: np.ndarray
) -> tuple[float, float, float]:
    """Weights count from each item's `base`. Returns the cut's depth, its level and its rate."""
    weights, shares = problem
    for i in range(len(base)):
        need -= base[i]
    level = np.ceil(need / divisor)
    part, short, norm = need / divisor + 1.0 - level, level, 1e-9
    if not _FINEST < part < 1.0 - 1e-6:
        return 0.0, 0.0, 0.0
    for i in range(len(base)):
        least, most = 0.0, 0.0
        for s in range(weights.shape[1]):
            if not np.isnan(weights[i, s]):
                ratio = (weights[i, s] - base[i]) / divisor
                value = np.floor(ratio) + min((ratio - np.floor(ratio)) / part, 1.0)
                values[i, s], short = value, short - value * shares[i, s]
                least, most = min(least, value), max(most, value)
        norm += (most - least) ** 2
    return short / np.sqrt(norm) * (short > _VIOLATED), level, 1.0 / (divisor * part)


@kernel
def rounding_cut(problem: Knapsack, need: float, values: np.ndarray) -> tuple[float, float]:
    """The weights that are in use are tried as divisors, and then as bases."""
    weights, shares = problem
    items, states = weights.shape
    base, divisors = np.zeros(items), [0.0]
    for i in range(items):
        heaviest = 0
        for s in range(states):
            heaviest = s if shares[i, s] > shares[i, heaviest] else heaviest
        base[i] = weights[i, heaviest]
        for s in range(states if shares[i, heaviest] < 1.0 - _USED else 0):
            for t in range(states if shares[i, s] > _USED else 0):
                step = abs(weights[i, s] - weights[i, t])
                if step > _USED and (shares[i, t] > _USED or t < 2) and step not in divisors:
                    divisors.append(step)
    best, chosen = 0.0, 0.0
    for divisor in divisors[1:]:
        depth = _rounded(problem, need, base, divisor, values)[0]
        if depth > best:
            best, chosen = depth, divisor
    if not best:
        return 0.0, 0.0
    for i in range(items):
        for s in range(states):
            if shares[i, s] > _USED and weights[i, s] != base[i]:
                before, base[i] = base[i], weights[i, s]
                depth = _rounded(problem, need, base, chosen, values)[0]
                best, base[i] = max(best, depth), base[i] if depth > best else before
    _, level, rate = _rounded(problem, need, base, chosen, values)
    for s in range(states):  # so that the level is never 0, which stands for no cut
        values[0, s] += 1.0 - level
    return 1.0, rate
