"""One step's dispatch, by a dense dual simplex method whose variables have convex cost curves.

It has a few rows and many variables. A variable outside the basis sits at a knot of its curve, and
one inside it lies on a piece, whose slope is then its price.
"""

from typing import NamedTuple

import numpy as np

from l2o.kernel.envelope import CEILING, FLOOR
from l2o.runtime.jit import inlined, kernel, routine

# What is known of each variable: its limits, its price, and if it is outside the basis its value
# and the slopes on each side of that.
PRICE, VALUE, BELOW, ABOVE = range(2, 6)
# And of each row: what its basic variable must make up, its price, that variable and its piece.
LEFT, DUAL, BASIC, PIECE = range(4)
NO_VARIABLE = -1  # stands in the first basis for a row whose price is anything
_MW, _PIVOT = 1e-4, 1e-7  # tolerances
_PIVOTS_PER_ROW = 10


class Market(NamedTuple):
    effects: np.ndarray  # (rows, variables)
    curves: np.ndarray  # (steps, variables)
    knots: np.ndarray  # by curve
    slopes: np.ndarray


class Solutions(NamedTuple):
    """Each has a first axis of steps."""

    variables: np.ndarray
    rows: np.ndarray
    inverse: np.ndarray


class Work(NamedTuple):
    speeds: np.ndarray  # by variable
    ratios: np.ndarray
    column: np.ndarray  # by row


@inlined
def _knot(market: Market, own: np.ndarray, curve: int, v: int, k: int) -> float:
    return min(max(market.knots[curve, k], own[FLOOR, v]), own[CEILING, v])


@inlined
def response(
    market: Market, curve: int, floor: float, ceiling: float, price: float
) -> tuple[float, float]:
    """The best value at a price, and its cost less its income."""
    value, cost = floor, -price * floor
    for k in range(market.slopes.shape[1]):
        slope, left = market.slopes[curve, k], market.knots[curve, k]
        right = market.knots[curve, k + 1]
        cost += slope * (min(max(floor, left), right) - left)
        if slope < price and left < right:
            top = min(max(right, floor), ceiling)
            value, cost = top, cost + (slope - price) * (top - value)
    return value, cost


@inlined
def _add(market: Market, rows: np.ndarray, v: int, amount: float) -> None:
    for row in range(rows.shape[1]):
        rows[LEFT, row] -= market.effects[row, v] * amount


@routine
def _rest(market: Market, at: Solutions, step: int, v: int, value: float) -> None:
    """Put a variable that is outside the basis at a knot."""
    own, curve = at.variables[step], market.curves[step, v]
    _add(market, at.rows[step], v, value - own[VALUE, v])
    own[VALUE, v], own[BELOW, v], own[ABOVE, v] = value, -np.inf, np.inf
    for k in range(market.slopes.shape[1]):
        left, right = _knot(market, own, curve, v, k), _knot(market, own, curve, v, k + 1)
        if left < right <= value:
            own[BELOW, v] = market.slopes[curve, k]
        elif left < right:
            own[ABOVE, v] = market.slopes[curve, k]
            return


@routine
def _enter(market: Market, at: Solutions, step: int, v: int, row: int, piece: int) -> None:
    own, rows = at.variables[step], at.rows[step]
    _add(market, rows, v, -own[VALUE, v])
    own[VALUE, v], own[BELOW, v], own[ABOVE, v] = 0.0, -np.inf, np.inf
    rows[BASIC, row], rows[PIECE, row] = v, piece


@routine
def set_limits(
    market: Market, at: Solutions, step: int, v: int, floor: float, ceiling: float
) -> None:
    own = at.variables[step]
    own[FLOOR, v], own[CEILING, v] = floor, ceiling
    for row in range(at.rows.shape[2]):
        if at.rows[step, BASIC, row] == v:
            return
    best = response(market, market.curves[step, v], floor, ceiling, own[PRICE, v])[0]
    _rest(market, at, step, v, best)


@inlined
def _worst_row(market: Market, at: Solutions, step: int) -> tuple[int, float, float]:
    """The row whose variable is furthest off its piece, by how much, and the end that it passed."""
    own, rows, inverse = at.variables[step], at.rows[step], at.inverse[step]
    worst, excess, end, most = -1, 0.0, 0.0, 0.0
    for row in range(len(inverse)):
        value, norm, nearest, v = 0.0, 0.0, 0.0, int(rows[BASIC, row])
        for k in range(len(inverse)):
            value += inverse[row, k] * rows[LEFT, k]
            norm += inverse[row, k] * inverse[row, k]
        if v != NO_VARIABLE:
            curve, piece = market.curves[step, v], int(rows[PIECE, row])
            nearest = max(value, _knot(market, own, curve, v, piece))
            nearest = min(nearest, _knot(market, own, curve, v, piece + 1))
        if abs(value - nearest) > _MW and (value - nearest) ** 2 > most * norm:
            worst, excess, end, most = row, value - nearest, nearest, (value - nearest) ** 2 / norm
    return worst, excess, end


@inlined
def _ratio(own: np.ndarray, v: int, speed: float) -> float:
    """How far the duals can move before this variable would leave its knot."""
    ratio = ((own[ABOVE, v] if speed > 0.0 else own[BELOW, v]) - own[PRICE, v]) / speed
    return max(ratio, 0.0) if abs(speed) > _PIVOT else np.inf


@inlined
def _least(values: np.ndarray) -> int:
    bits = values.view(np.int64)  # which have their order, and whose minimum vectorises
    least = bits[0]
    for v in range(len(bits)):
        least = min(least, bits[v])
    for v in range(len(bits)):
        if bits[v] == least:
            return v
    return 0


@inlined
def _next_piece(market: Market, own: np.ndarray, curve: int, v: int, up: bool) -> tuple[int, float]:
    """The piece beside a variable's knot, and its other end."""
    for k in range(market.slopes.shape[1]):
        left, right = _knot(market, own, curve, v, k), _knot(market, own, curve, v, k + 1)
        if left < right and (right > own[VALUE, v] if up else right >= own[VALUE, v]):
            return k, right if up else left
    return 0, own[VALUE, v]


@inlined
def _pivot(market: Market, inverse: np.ndarray, column: np.ndarray, v: int, row: int) -> None:
    for i in range(len(inverse)):
        column[i] = 0.0
        for k in range(len(inverse)):
            column[i] += inverse[i, k] * market.effects[k, v]
    for k in range(len(inverse)):
        inverse[row, k] /= column[row]
    for i in range(len(inverse)):
        for k in range(len(inverse) if i != row and column[i] != 0.0 else 0):
            inverse[i, k] -= column[i] * inverse[row, k]


@routine
def optimise(market: Market, at: Solutions, step: int, work: Work, room: float) -> float:
    """Returns how far the dual objective rises. It stops past `room`, and is infinite if stuck."""
    own, rows, inverse = at.variables[step], at.rows[step], at.inverse[step]
    speeds, ratios, rise = work.speeds, work.ratios, 0.0
    for _ in range(_PIVOTS_PER_ROW * len(inverse)):
        row, excess, end = _worst_row(market, at, step)
        if row < 0 or rise > room:
            return rise
        sign, slope, move = np.sign(excess), abs(excess), 0.0
        if rows[BASIC, row] != NO_VARIABLE:
            _rest(market, at, step, int(rows[BASIC, row]), end)
        for v in range(len(speeds)):
            speeds[v] = 0.0
        for k in range(len(inverse)):
            weight = sign * inverse[row, k]
            for v in range(len(speeds) if abs(weight) > 1e-12 else 0):
                speeds[v] += weight * market.effects[k, v]
        for v in range(len(speeds)):
            ratios[v] = _ratio(own, v, speeds[v])
        while True:
            v = _least(ratios)
            if not ratios[v] < np.inf:
                return np.inf
            rise, move = rise + slope * (ratios[v] - move), ratios[v]
            piece, end = _next_piece(market, own, market.curves[step, v], v, speeds[v] > 0.0)
            slope -= speeds[v] * (end - own[VALUE, v])
            if not slope > 0.0 or end == own[VALUE, v]:
                break
            _rest(market, at, step, v, end)
            ratios[v] = _ratio(own, v, speeds[v])
        for k in range(len(speeds)):
            own[PRICE, k] += move * speeds[k]
        for k in range(len(inverse)):
            rows[DUAL, k] += move * sign * inverse[row, k]
        _enter(market, at, step, v, row, piece)
        _pivot(market, inverse, work.column, v, row)
    return np.inf


@kernel
def solve_steps(market: Market, at: Solutions) -> float:
    """From limits, prices and needs, with the rows' slacks as the first variables.

    Returns how far the dual objective rises from those prices, which is infinite if it fails.
    """
    (rows, count), rise = market.effects.shape, 0.0
    work = Work(np.empty(count), np.empty(count), np.empty(rows))
    for step in range(len(market.curves)):
        own = at.variables[step]
        for v in range(count):
            if own[FLOOR, v] != 0.0 or own[CEILING, v] != 0.0:
                # A vast value would take the digits of the rest with it.
                low, high = (0.0, 0.0) if v < rows else (own[FLOOR, v], own[CEILING, v])
                best = response(market, market.curves[step, v], low, high, own[PRICE, v])[0]
                _rest(market, at, step, v, best)
        for v in range(rows):
            for piece in range(2):
                if market.slopes[market.curves[step, v], piece] == own[PRICE, v]:
                    _enter(market, at, step, v, v, piece)
        rise += optimise(market, at, step, work, np.inf)
    return rise


def values(at: Solutions) -> np.ndarray:
    """By step and variable."""
    found, basic = at.variables[:, VALUE].copy(), at.rows[:, BASIC].astype(np.int64)
    step, row = np.nonzero(basic != NO_VARIABLE)
    found[step, basic[step, row]] = np.einsum("trk,tk->tr", at.inverse, at.rows[:, LEFT])[step, row]
    return found
