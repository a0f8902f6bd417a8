"""Units that sit behind a line smaller than they are.

As a coupling row, such a limit lets the master run the unit flat out for a share of the time, and
the bound is weak. But past some output, its *cap*, the unit overloads the line whatever the others
do. So part of the line's penalty is *folded* into the unit's cost curve as a kink at the cap, and
the line's rows keep the rest. No schedule is charged more than it really pays.
"""

from typing import NamedTuple

import numpy as np

from l2o.coupling.boxes import Boxes
from l2o.coupling.limits import Limits
from l2o.problem import Instance
from l2o.problem.arrays import sum_rows
from l2o.runtime.clock import Clock

FOLDED = 0.5  # the share of a line's penalty
_HARD = 100.0  # the kink for a hard limit, in typical prices: any would be valid
_BATCH = 32  # lines examined together


class Pockets(NamedTuple):
    """Each MW of a unit above its `cap` overloads the row of `family` by `weight` MW or more."""

    unit: np.ndarray
    family: np.ndarray
    weight: np.ndarray
    cap: np.ndarray  # (pockets, steps)
    kink: np.ndarray  # likewise: the rise in the slope of the cost


def find_pockets(
    instance: Instance, limits: Limits, boxes: Boxes, price_scale: float, clock: Clock
) -> Pockets:
    """Also makes their rows active, as a MILP has no kinks and would break them at once."""
    fleet, network = instance.fleet, instance.grid
    high = np.broadcast_to(instance.output_limits()[1], instance.fixed.shape)
    weight, cap = np.zeros(len(fleet)), high.copy()
    key = np.zeros((len(fleet), 3), np.int64)
    least, most = boxes.injection_range(limits.rows.shift.shape[1])
    most = most + sum_rows(fleet.bus, high, len(least))
    suspects = _suspects(instance, limits, high)
    for first in range(0, len(suspects), _BATCH):
        clock.check()
        keys = suspects[first : first + _BATCH]
        rows = limits.as_rows(*keys.T)
        room = np.maximum(rows.shift, 0) @ most + np.minimum(rows.shift, 0) @ least - rows.required
        room[np.isinf(limits.limit(rows.line, rows.lost))] = np.inf
        weights = -rows.shift[:, fleet.bus]
        overloads = weights * high.max(axis=1) > np.maximum(room.min(axis=1), 0.0)[:, None]
        for row, i in np.argwhere(overloads & (weights > 1e-3)).tolist():
            tighter = np.clip(room[row] / weights[row, i], 0.0, high[i])
            if tighter.sum() < cap[i].sum():
                cap[i], weight[i], key[i] = tighter, weights[row, i], keys[row]
    unit = np.flatnonzero(weight)
    family = limits.add(key[unit], cap[unit] < high[unit])
    penalty = network.overflow_price[key[unit, 0]]
    kink = np.where(np.isinf(penalty), _HARD * price_scale, FOLDED * penalty * weight[unit, None])
    return Pockets(unit, family, weight[unit], cap[unit], kink)


def _suspects(instance: Instance, limits: Limits, high: np.ndarray) -> np.ndarray:
    """(line, lost line, side) for each line that is overloaded with every unit flat out, and that
    may be the only way out of somewhere: it has no listed outage, a twin, or all of a lost line's
    flow.
    """
    screen, network = limits.screen, instance.grid
    assert screen is not None
    injection = sum_rows(instance.fleet.bus, high, len(network.buses)) - network.load
    flows = screen.factors.flows(injection)
    found = screen.worst_excess(flows, small_shares=False)
    step = found.excess.argmax(axis=1)
    line = np.flatnonzero(found.excess.max(axis=1) > 0)
    at = line, step[line]
    lost, after = found.lost[at], found.flow[at]
    ends = np.sort([network.source, network.target], axis=0)
    _, pair, count = np.unique(
        ends[0] * len(network.buses) + ends[1], return_inverse=True, return_counts=True
    )
    takes_all = np.abs(after - flows[at]) > 0.99 * np.abs(flows[lost, step[line]])
    only_way = ~np.isin(line, network.outages) | (count[pair[line]] > 1) | takes_all
    return np.column_stack([line, lost, np.where(after > 0, 1, -1)])[only_way]
