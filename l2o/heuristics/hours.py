"""A model of what each hour costs beyond the units' priced costs.

At any duals, a schedule's cost is the Lagrangian value plus three things: what each unit loses by
leaving its best response, the reach price times spare reach, and the cost of moving outputs until
they balance. This file estimates the last two, hour by hour.
"""

from typing import NamedTuple

import numpy as np

from l2o.kernel.envelope import CEILING, FLOOR
from l2o.kernel.fleet import Columns
from l2o.kernel.jit import inlined, kernel
from l2o.kernel.tables import OUTPUT, REACH, Tables, Units

LEVELS = 12  # steps of the balancing cost each way, doubling in price
_FINEST = 2.0**-9  # the first step's price, in typical prices
SURCHARGE = 0.03  # on output that needs the hours beside it to move as well


class Hours(NamedTuple):
    """`targets` is (periods, 5): output, reach, most floor, reserve, and the reach price.

    `steps[hour, rising, level]` is a width in MW and its price. The last level has no end.
    """

    targets: np.ndarray
    steps: np.ndarray
    shortfall_price: float


@inlined
def _stack(
    steps: np.ndarray, hour: int, rising: int, width: float, price: float, finest: float
) -> None:
    if width > 0.0:
        level, price = 0, max(price, 0.0)
        while level < LEVELS - 2 and price > finest:
            level, finest = level + 1, 2.0 * finest
        steps[hour, rising, level, 0] += width
        steps[hour, rising, level, 1] += width * price


@kernel
def _stack_units(
    units: Units,
    duals: np.ndarray,
    base: Columns,
    envelopes: np.ndarray,
    finest: float,
    surcharge: float,
    steps: np.ndarray,
) -> None:
    periods = duals.shape[1]
    for i in range(len(base.on)):
        unit, on, output = units.limits[i], base.on[i], base.supply[i, OUTPUT]
        for hour in range(periods):
            if not on[hour]:
                continue
            floor, ceiling, at = (
                envelopes[i, FLOOR, hour],
                envelopes[i, CEILING, hour],
                output[hour],
            )
            least, most = floor, ceiling
            if hour and on[hour - 1]:
                least = max(least, output[hour - 1] - unit["down"])
                most = min(most, output[hour - 1] + unit["up"])
            if hour + 1 < periods and on[hour + 1]:
                least = max(least, output[hour + 1] - unit["up"])
                most = min(most, output[hour + 1] + unit["down"])
            for piece in range(unit["pieces"]):
                left, right = (
                    max(units.knots[i, piece], floor),
                    min(units.knots[i, piece + 1], ceiling),
                )
                price = units.slopes[i, piece] - duals[OUTPUT, hour]
                if right > at:
                    _stack(steps, hour, 1, min(right, most) - max(left, at), price, finest)
                    _stack(
                        steps, hour, 1, right - max(left, most), max(price, 0.0) + surcharge, finest
                    )
                if left < at:
                    _stack(steps, hour, 0, min(right, at) - max(left, least), -price, finest)
                    _stack(
                        steps,
                        hour,
                        0,
                        min(right, least) - left,
                        max(-price, 0.0) + surcharge,
                        finest,
                    )


def model_hours(
    tables: Tables, duals: np.ndarray, base: Columns, envelopes: np.ndarray, limits: np.ndarray
) -> Hours:
    """The model around `base`. `limits` are as `system_limits` gives them."""
    scale, periods = tables.price_scale, tables.instance.periods
    steps = np.zeros((periods, 2, LEVELS, 2))
    _stack_units(tables.units, duals, base, envelopes, _FINEST * scale, SURCHARGE * scale, steps)
    # Free supply starts at its most, and is curtailed at the output price.
    price = np.maximum(duals[OUTPUT], 0.0)
    level = np.clip(np.ceil(np.log2(price / (_FINEST * scale) + 1e-9)), 0, LEVELS - 2).astype(int)
    room = tables.free_supply[1] - tables.free_supply[0]
    steps[np.arange(periods), 0, level] += np.column_stack([room, room * price])
    steps[..., 1] /= np.maximum(steps[..., 0], 1e-12)
    steps[:, :, -1, 0] = np.inf
    steps[:, :, -1, 1] = np.maximum(steps[..., 1].max(axis=2), scale)
    output = tables.required[OUTPUT] - tables.free_supply[1]
    targets = np.column_stack(
        [output, limits[2], limits[FLOOR], tables.instance.reserve, duals[REACH]]
    )
    return Hours(targets, steps, 0.05 * scale)


@inlined
def violation(hours: Hours, hour: int, floor: float, most_reach: float) -> float:
    """The MW by which no dispatch could meet this hour."""
    target = hours.targets[hour]
    return max(max(target[1], floor + target[3]) - most_reach, 0.0) + max(floor - target[2], 0.0)


@inlined
def reach_cost(hours: Hours, hour: int, reach: float) -> float:
    spare, price = reach - hours.targets[hour, 1], hours.targets[hour, 4]
    return max(price * spare, -(price + hours.shortfall_price) * spare)


@inlined
def balancing_cost(hours: Hours, hour: int, output: float) -> float:
    needed = hours.targets[hour, 0] - output
    rising, left, cost = int(needed > 0.0), abs(needed), 0.0
    for level in range(LEVELS):
        width, price = hours.steps[hour, rising, level, 0], hours.steps[hour, rising, level, 1]
        if left <= width:
            return cost + left * price
        left, cost = left - width, cost + width * price
    return cost
