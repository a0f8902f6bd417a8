"""A model of what each hour costs beyond the units' priced costs.

At any duals, a schedule's cost is the Lagrangian value plus three things: what each unit loses by
leaving its best response, the reach price times spare reach, and the cost of moving outputs until
they balance. This file estimates the last two, hour by hour. For the last, the room that running
units have to move is stacked by price, as a supply curve each way. Each curve is then fitted by two
slopes: a gentle one for the first unit's worth of MW, and a steeper one beyond.
"""

from typing import NamedTuple

import numpy as np

from l2o.heuristics.local.margins import ABOVE, BELOW, HARD_LANES, LANES, SPARE_OUTPUT, SPARE_REACH
from l2o.heuristics.local.tuning import TUNING
from l2o.kernel.envelope import CEILING, FLOOR, MOST_REACH
from l2o.kernel.fleet import Columns
from l2o.kernel.form import OUTPUT, REACH, StandardForm, Units
from l2o.runtime.jit import inlined, kernel

_LEVELS = 12  # steps of the balancing cost each way, doubling in price
_FINEST = 2.0**-9  # the first step's price, in typical prices


class HourlyCosts(NamedTuple):
    """`margins` is (periods, lanes) and `slopes` is (periods, 2, lanes): see `margins.py`."""

    margins: np.ndarray
    slopes: np.ndarray

    def cost(self) -> float:
        """Leaving out the penalties for infeasibility."""
        return float((self.slopes * self.margins[:, None]).max(axis=1)[:, HARD_LANES:].sum())


@inlined
def _stack(
    steps: np.ndarray, hour: int, rising: int, width: float, price: float, finest: float
) -> None:
    """Add MW and their cost to the step of the curve that holds this price."""
    if width > 0.0:
        level, price = 0, max(price, 0.0)
        while level < _LEVELS - 2 and price > finest:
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
            floor, ceiling = envelopes[i, FLOOR, hour], envelopes[i, CEILING, hour]
            # Between `least` and `most`, output can move without the hours beside it.
            least, most = floor, ceiling
            if hour and on[hour - 1]:
                least = max(least, output[hour - 1] - unit["down"])
                most = min(most, output[hour - 1] + unit["up"])
            if hour + 1 < periods and on[hour + 1]:
                least = max(least, output[hour + 1] - unit["up"])
                most = min(most, output[hour + 1] + unit["down"])
            for piece in range(unit["pieces"]):
                left = max(units.knots[i, piece], floor)
                right = min(units.knots[i, piece + 1], ceiling)
                price, at = units.slopes[i, piece] - duals[OUTPUT, hour], output[hour]
                if right > at:
                    dragging = max(price, 0.0) + surcharge
                    _stack(steps, hour, 1, min(right, most) - max(left, at), price, finest)
                    _stack(steps, hour, 1, right - max(left, most), dragging, finest)
                if left < at:
                    dragging = max(-price, 0.0) + surcharge
                    _stack(steps, hour, 0, min(right, at) - max(left, least), -price, finest)
                    _stack(steps, hour, 0, min(right, least) - left, dragging, finest)


def _balancing_costs(
    form: StandardForm, duals: np.ndarray, base: Columns, envelopes: np.ndarray, amounts: np.ndarray
) -> np.ndarray:
    """What lowering and raising each hour's supply by these MW costs: (amounts, periods, 2)."""
    scale, periods = form.price_scale, form.instance.periods
    steps = np.zeros((periods, 2, _LEVELS, 2))
    _stack_units(
        form.units, duals, base, envelopes, _FINEST * scale, TUNING.ramp_surcharge * scale, steps
    )
    # Free supply starts at its most, and is curtailed at the output price.
    price = np.maximum(duals[OUTPUT], 0.0)
    level = np.clip(np.ceil(np.log2(price / (_FINEST * scale) + 1e-9)), 0, _LEVELS - 2).astype(int)
    room = form.free_supply[1] - form.free_supply[0]
    steps[np.arange(periods), 0, level] += np.column_stack([room, room * price])
    widths = steps[..., 0]
    prices = steps[..., 1] / np.maximum(widths, 1e-12)
    # Past the last step a move brings its own room, or a hard margin objects.
    widths[..., -1], prices[..., -1] = amounts.max(), prices.max(axis=2)
    below = widths.cumsum(axis=2) - widths
    return (np.clip(amounts[:, None, None, None] - below, 0.0, widths) * prices).sum(axis=-1)


def model_hours(
    form: StandardForm, duals: np.ndarray, base: Columns, envelopes: np.ndarray, limits: np.ndarray
) -> HourlyCosts:
    """The model around `base`. `limits` are as `system_limits` gives them."""
    supply, extremes, size = base.supply.sum(axis=0), envelopes.sum(axis=0), form.scales.mean_size
    small, large = _balancing_costs(form, duals, base, envelopes, np.array([size, 3 * size]))
    gentle = small / size
    steep = np.maximum((large - small) / (2 * size) - gentle, 0.0)
    spare = supply[OUTPUT] - limits[CEILING]
    margins = np.column_stack(
        [
            limits[FLOOR] - extremes[FLOOR],
            extremes[CEILING] - limits[CEILING],
            extremes[MOST_REACH] - limits[MOST_REACH],
            extremes[MOST_REACH] - extremes[FLOOR] - form.instance.reserve,
            supply[REACH] - limits[MOST_REACH],
            spare,
            spare - size,
            spare + size,
        ]
    )
    slopes = np.zeros((len(spare), 2, LANES), np.float32)
    slopes[:, BELOW, :HARD_LANES] = -TUNING.first_penalty * form.price_scale
    slopes[:, ABOVE, SPARE_REACH] = duals[REACH]
    slopes[:, BELOW, SPARE_REACH] = -duals[REACH] - TUNING.reach_surcharge * form.price_scale
    slopes[:, :, SPARE_OUTPUT] = gentle * [1, -1]
    slopes[:, ABOVE, SPARE_OUTPUT + 1] = steep[:, 0]
    slopes[:, BELOW, SPARE_OUTPUT + 2] = -steep[:, 1]
    return HourlyCosts(margins, slopes)
