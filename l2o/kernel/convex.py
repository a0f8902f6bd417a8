"""A convex piecewise-linear function of output, edited in place.

It lives in a (2, capacity) array: `n` pieces, with their n + 1 knots in row 0 and their slopes in
row 1. The caller keeps `n` and the value at the first knot.
"""

import numpy as np

from l2o.runtime.jit import inlined

ROUNDING = 1e-7  # MW by which limits that are meant to be equal may differ


@inlined
def minimum(f: np.ndarray, n: int, value: float, cap: float) -> tuple[float, float]:
    """The least value at or below `cap`, and where it is."""
    at = f[0, 0]
    for i in range(n):
        if f[1, i] >= 0.0 or at >= cap:
            break
        end = min(f[0, i + 1], cap)
        value += f[1, i] * (end - at)
        at = end
    return value, at


@inlined
def value_at(f: np.ndarray, n: int, value: float, at: float) -> float:
    for i in range(n):
        value += f[1, i] * max(min(f[0, i + 1], at) - f[0, i], 0.0)
    return value


@inlined
def reward_reach(
    f: np.ndarray, n: int, value: float, price: float, ramp: float, cap: float
) -> tuple[int, float]:
    """Subtract price * min(cap, output + ramp)."""
    kink = cap - ramp
    value -= price * min(cap, f[0, 0] + ramp)
    for i in range(n):
        if f[0, i] >= kink:
            break
        if f[0, i + 1] > kink:
            for j in range(n, i, -1):
                f[0, j + 1], f[1, j] = f[0, j], f[1, j - 1]
            f[0, i + 1] = kink
            f[1, i] -= price
            return n + 1, value
        f[1, i] -= price
    return n, value


@inlined
def advance(
    f: np.ndarray,
    n: int,
    value: float,
    g: np.ndarray,
    up: float,
    down: float,
    knots: np.ndarray,
    slopes: np.ndarray,
    pieces: int,
    price: float,
) -> tuple[int, float, float]:
    """Write g(p) = cost(p) - cost(low) - price * p + min of f(q) over -down <= p - q <= up.

    The minimisation splits f at its lowest point, moves the falling half left by `down` and the
    rising half right by `up`, and joins them with a flat piece. Returns the size and first value
    of g, and that lowest point of f. The value is infinite if no output is within the ramps.
    """
    low, high = knots[0], knots[pieces]
    if f[0, 0] - down > high + ROUNDING or f[0, n] + up < low - ROUNDING:
        g[0, 0] = low
        return 0, np.inf, low
    split = 0
    while split < n and f[1, split] < 0.0:
        split += 1
    begin = f[0, 0] - down
    at = min(max(begin, low), high)
    piece = 0
    while piece < pieces - 1 and knots[piece + 1] <= at:
        value += slopes[piece] * (knots[piece + 1] - knots[piece])
        piece += 1
    value += slopes[piece] * (at - knots[piece]) - price * at
    g[0, 0] = at
    size = 0
    for i in range(n + 1):
        if i < split:
            end, slope = f[0, i + 1] - down, f[1, i]
        else:
            end, slope = f[0, i] + up, 0.0 if i == split else f[1, i - 1]
        if begin < low:
            value += slope * (min(end, low) - begin)
            begin = end
        end = min(end, high)
        while at < end:
            g[1, size] = slope + slopes[piece] - price
            if piece < pieces - 1 and knots[piece + 1] <= end:
                piece += 1
                at = knots[piece]
            else:
                at = end
            size += 1
            g[0, size] = at
        if at >= high and begin >= low:
            break
    return size, value, f[0, split]


@inlined
def covers(f: np.ndarray, n: int, value: float, g: np.ndarray, m: int, other: float) -> bool:
    """Whether f is defined wherever g is, and nowhere above it. Only g's knots need a look."""
    if f[0, 0] > g[0, 0] or f[0, n] < g[0, m]:
        return False
    piece = 0
    for i in range(m + 1):
        while piece < n and f[0, piece + 1] <= g[0, i]:
            value += f[1, piece] * (f[0, piece + 1] - f[0, piece])
            piece += 1
        if value + (f[1, piece] * (g[0, i] - f[0, piece]) if piece < n else 0.0) > other:
            return False
        other += g[1, i] * (g[0, i + 1] - g[0, i]) if i < m else 0.0
    return True
