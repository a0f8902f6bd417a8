"""The typical price and sizes by which steps, brackets and penalties are measured.

Stack the units by what a MWh from them costs, up to the peak. A unit beyond that stack is on
*standby* if it is far dearer or far larger than any in it, as one that stands for shed load is.
So is a unit that cannot run. Standby units set no scale. Bounds and MILPs treat them as any other.
"""

from dataclasses import dataclass

import numpy as np

from l2o.problem import Instance

_FAR_DEARER, _FAR_LARGER = 10.0, 4.0
_MOST_PRICE = 2.0  # times the price at the peak, however many dearer units stand idle
_TINY = 0.01  # of the mean size


@dataclass(frozen=True, eq=False)
class Scales:
    standby: np.ndarray
    price: float  # of a MWh: the median by capacity
    median_size: float  # MW, leaving out tiny units
    mean_size: float  # MW, weighted by capacity


def find_scales(instance: Instance, able: np.ndarray) -> Scales:
    """`able` marks the units that can be on in some hour."""
    fleet, cover = instance.fleet, instance.demand + instance.products.amount.sum(axis=0)
    peak = max(float(cover.max()), 1e-9)
    able = able & (fleet.max_output > 0) & (instance.classic | (fleet.min_output <= peak))
    if not able.any():
        return Scales(~able, 1.0, 0.0, 1e-6)
    usable, price = np.minimum(fleet.max_output, peak), _price_in_use(instance, peak)
    order = np.flatnonzero(able)[np.argsort(price[able], kind="stable")]
    load = (cover - instance.renewable_supply).max()
    # Free units may cover the peak, but say nothing of prices: go on to the first that is paid.
    last = max(np.searchsorted(usable[order].cumsum(), load), (price[order] <= 0).sum())
    stack = order[: last + 1]
    below = usable[stack[:-1]]
    largest = max(below.max(initial=0.0), load - below.sum()) or usable[stack[-1]]
    peak_price = price[stack[-1]] if price[stack[-1]] > 0 else np.inf
    standby = ~able | (price > _FAR_DEARER * peak_price) | (usable > _FAR_LARGER * largest)
    standby[stack] = False

    size = np.minimum(fleet.max_output, _FAR_LARGER * largest)[~standby]
    full_price = np.abs(fleet.curve_cost[~standby]).max(axis=1) / fleet.max_output[~standby]
    mean_size = max(float((size**2).sum() / size.sum()), 1e-6)
    return Scales(
        standby=standby,
        price=min(_median_price(full_price, size), _MOST_PRICE * float(peak_price)),
        median_size=float(np.median(size[size >= min(_TINY * mean_size, size.max())])),
        mean_size=mean_size,
    )


def _price_in_use(instance: Instance, peak: float) -> np.ndarray:
    """Each unit's cost of a MWh, with its start, if it gives all that can be used all day."""
    fleet = instance.fleet
    mw, cost, usable = fleet.curve_mw, fleet.curve_cost, np.minimum(fleet.max_output, peak)
    share = np.clip((usable[:, None] - mw[:, :-1]) / np.maximum(np.diff(mw), 1e-12), 0.0, 1.0)
    start = fleet.startup_cost.min(axis=1) * ~(fleet.initial_on | instance.classic)
    hourly = cost[:, 0] + (share * np.diff(cost)).sum(axis=1) + start / instance.periods
    return hourly / np.maximum(usable, 1e-9)


def _median_price(price: np.ndarray, size: np.ndarray) -> float:
    order = np.argsort(price)[(price <= 0).sum() :]
    if not len(order):
        return 1.0
    stack = np.cumsum(size[order])
    return float(price[order[np.searchsorted(stack, stack[-1] / 2)]])
