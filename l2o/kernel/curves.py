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


def curve_pieces(instance: Instance, pockets: Pockets | None) -> Curves:
    fleet, periods, given = instance.fleet, instance.periods, instance.step_curves
    varies = fleet.shutdown_cost != 0
    varies[given.units] = True
    if pockets is not None:
        varies[pockets.unit] = True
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
    if pockets is not None:
        cap, kink = mw[:, -1].copy(), np.zeros(len(mw))
        cap[steps[pockets.unit]], kink[steps[pockets.unit]] = pockets.cap, pockets.kink
        mw, cost = _kinked(mw, cost, cap[:, None], kink[:, None])
    knots, slopes, base_cost, count = _cut(mw, cost, low, high)
    most = np.ones(len(fleet), np.int64)
    np.maximum.at(most, owner, count)
    return Curves(knots, slopes, base_cost, opening, most, first, varies)


def _widened(table: np.ndarray, points: int) -> np.ndarray:
    return table[..., np.minimum(np.arange(points), table.shape[-1] - 1)]


def _kinked(
    mw: np.ndarray, cost: np.ndarray, cap: np.ndarray, kink: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    share = np.clip((cap - mw[:, :-1]) / np.maximum(np.diff(mw), 1e-300), 0.0, 1.0)
    cost = np.column_stack([cost, cost[:, 0] + (share * np.diff(cost)).sum(axis=1)])
    mw = np.column_stack([mw, np.clip(cap, mw[:, :1], mw[:, -1:])])
    order = np.argsort(mw, axis=1, kind="stable")
    mw, cost = np.take_along_axis(mw, order, axis=1), np.take_along_axis(cost, order, axis=1)
    return mw, cost + kink * np.maximum(mw - cap, 0.0)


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
