"""Cost curves as convex pieces between a unit's limits: one for the unit, or one for each step.

Two other costs are carried by the curves. A pocket's penalty is a kink. And a unit stops as often
as it starts, once more if it begins on, and once less if it ends on: so its shut-down cost is added
to each start, and given back for being on in the last step.
"""

from typing import NamedTuple

import numpy as np

from l2o.coupling.pockets import Pockets
from l2o.problem import Instance


class Curves(NamedTuple):
    """The first four have a row for each curve, and the rest one for each unit."""

    knots: np.ndarray
    slopes: np.ndarray
    base_cost: np.ndarray
    opening_cost: np.ndarray
    pieces: np.ndarray
    first: np.ndarray
    stride: np.ndarray


def curve_pieces(instance: Instance) -> Curves:
    fleet, periods, given = instance.fleet, instance.periods, instance.step_curves
    varies = fleet.shutdown_cost != 0
    varies[given.units] = True
    first = np.arange(len(fleet))
    mw, cost, low, high = fleet.curve_mw, fleet.curve_cost, fleet.min_output, fleet.max_output
    if not varies.any():
        knots, slopes, base_cost, count = _cut(mw, cost, low, high)
        return Curves(knots, slopes, base_cost, np.zeros(len(fleet)), count, first, varies)

    # The units' own curves come first, and after them a block for each unit that varies.
    owner = np.r_[first, np.flatnonzero(varies).repeat(periods)]
    first[varies] = len(fleet) + periods * np.arange(varies.sum())
    steps = first[:, None] + np.arange(periods)
    points = max(mw.shape[1], given.mw.shape[2])
    mw, cost = (_widened(table, points)[owner] for table in (mw, cost))
    low, high = low[owner], high[owner]
    if len(given.units):
        own = steps[given.units]
        mw[own], cost[own] = _widened(given.mw, points), _widened(given.cost, points)
        low[own], high[own] = given.mw[..., 0], given.mw[..., -1]
    cost[steps[varies, -1]] -= fleet.shutdown_cost[varies, None]
    opening = np.zeros(len(mw))
    if given.switching.size:  # a stop is a start, less being on, plus having been on
        own, stop = steps[given.units], given.switching[..., 1]
        opening[own] = given.switching.sum(axis=2)
        cost[own] += np.diff(stop, append=0.0)[..., None]
    knots, slopes, base_cost, count = _cut(mw, cost, low, high)
    most = np.ones(len(fleet), np.int64)
    np.maximum.at(most, owner, count)
    return Curves(knots, slopes, base_cost, opening, most, first, varies)


def kinked(curves: Curves, pockets: Pockets) -> Curves:
    """With a block of curves more for each unit in a pocket, whose piece at the cap is split."""
    unit, periods = pockets.unit, pockets.cap.shape[1]
    own = (curves.first[unit, None] + curves.stride[unit, None] * np.arange(periods)).ravel()
    knots, cap, kink = curves.knots[own], pockets.cap.reshape(-1, 1), pockets.kink.reshape(-1, 1)
    splits = (knots != cap).all(axis=1, keepdims=True) & (knots[:, :1] < cap)
    extra = np.where(splits, np.minimum(cap, knots[:, -1:]), knots[:, -1:])
    places, at = np.arange(knots.shape[1]), (knots < extra).sum(axis=1, keepdims=True)
    slopes = curves.slopes[own[:, None], np.minimum(places - (places >= at), len(places) - 2)]
    knots = np.sort(np.column_stack([knots, extra]))
    slopes += kink * (knots[:, :-1] >= cap)
    base_cost = curves.base_cost[own] + (kink * np.maximum(knots[:, :1] - cap, 0.0)).ravel()
    pieces, first, stride = curves.pieces.copy(), curves.first.copy(), curves.stride.copy()
    pieces[unit] = (np.diff(knots) > 0).sum(axis=1).reshape(-1, periods).max(axis=1, initial=1)
    first[unit], stride[unit] = len(curves.knots) + periods * np.arange(len(unit)), 1
    pairs = (
        (_widened(curves.knots, len(places) + 1), knots),
        (_widened(curves.slopes, len(places)), slopes),
        (curves.base_cost, base_cost),
        (curves.opening_cost, curves.opening_cost[own]),
    )
    # Kernels would be compiled afresh for another layout.
    knots, slopes, base_cost, opening = (np.ascontiguousarray(np.concatenate(p)) for p in pairs)
    return Curves(knots, slopes, base_cost, opening, pieces, first, stride)


def _widened(table: np.ndarray, points: int) -> np.ndarray:
    return table[..., np.minimum(np.arange(points), table.shape[-1] - 1)]


def _cut(
    mw: np.ndarray, cost: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each curve between its limits: knots, slopes, the cost at the first knot, and the pieces."""
    mw, cost = np.column_stack([mw, mw[:, -1]]), np.column_stack([cost, cost[:, -1]])
    low, high, width = low[:, None], high[:, None], np.diff(mw)
    slopes = np.divide(np.diff(cost), width, out=np.zeros_like(width), where=width > 0)
    base_cost = cost[:, 0] + (slopes * np.clip(low - mw[:, :-1], 0, width)).sum(axis=1)
    clipped = np.clip(mw, low, high)
    used = np.diff(clipped) > 0
    order, count = np.argsort(~used, axis=1, kind="stable"), np.maximum(used.sum(axis=1), 1)
    knots = np.column_stack([low, np.take_along_axis(clipped[:, 1:], order, axis=1)])
    knots = np.where(np.arange(knots.shape[1]) >= count[:, None], high, knots)
    slopes, widths = np.take_along_axis(slopes, order, axis=1), np.diff(knots)
    falls = np.diff(slopes) < -1e-12 * np.abs(slopes[:, 1:])
    for row in np.flatnonzero((falls & (widths[:, 1:] > 0)).any(axis=1)):
        slopes[row, : count[row]] = _convexified(
            slopes[row, : count[row]].tolist(), widths[row].tolist()
        )
    return np.ascontiguousarray(knots), np.ascontiguousarray(slopes), base_cost, count


def _convexified(slopes: list[float], widths: list[float]) -> list[float]:
    """The slopes of the lower convex hull. Rounded data is only nearly convex, and a bound stays
    valid only if no cost is overstated."""
    blocks: list[tuple[float, float, int]] = []
    for slope, width in zip(slopes, widths, strict=False):
        rise, count = slope * width, 1
        while blocks and blocks[-1][0] / blocks[-1][1] > rise / width:
            before = blocks.pop()
            rise, width, count = rise + before[0], width + before[1], count + before[2]
        blocks.append((rise, width, count))
    return [rise / width for rise, width, count in blocks for _ in range(count)]
