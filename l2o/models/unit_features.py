"""What the unitwise network reads about one unit in one hour, free of size and currency."""

import numpy as np

from l2o.models.system import System
from l2o.problem import Prices

_WINDOWS = (2, 4, 8)
_SHARPNESS = 20.0  # margins of a few percent of the price scale decide a commitment
_FORCED_MARGIN = 50.0


def unit_features(system: System, prices: Prices, rows: np.ndarray) -> np.ndarray:
    """(periods, units, features) for the units in `rows`."""
    instance, fleet = system.instance, system.instance.fleet
    capacity = np.maximum(fleet.max_output[rows], 1e-9)
    money = capacity * system.scale
    forced = system.forced[rows].T

    # An hour's profit at each point of the cost curve, with the headroom sold as reserve.
    load = (fleet.curve_mw[rows].T / capacity).astype(np.float32)
    cost = (fleet.curve_cost[rows].T / money).astype(np.float32)
    reserve = (prices.reserve / system.scale).astype(np.float32)[:, None]
    spread = (prices.energy / system.scale).astype(np.float32)[:, None] - reserve
    profits = spread * load[:, None] - cost[:, None] + reserve
    margin = profits.max(axis=0)

    hot, cold = (fleet.startup_cost[rows].T[[0, -1]] / money).astype(np.float32)
    was_on = np.where(instance.classic, 0.0, np.where(fleet.initial_on[rows], 1.0, -1.0))
    obliged = np.where(forced < 0, margin, _FORCED_MARGIN * (2 * forced - 1)).astype(np.float32)
    margins = [
        margin,
        profits[0],
        _advantage(obliged, hot, np.where(was_on < 0, -hot, 0)),
        *_window_means(margin),
        margin.max(axis=0),
        margin.mean(axis=0),
        hot,
        cold,
    ]
    hours = np.arange(instance.periods)
    early = np.exp(-hours / 4)[:, None]
    others = [
        load[0],
        np.minimum(fleet.ramp_up[rows] / capacity, 1),
        np.minimum(fleet.ramp_down[rows] / capacity, 1),
        np.minimum(fleet.startup_limit[rows] / capacity, 1),
        np.log1p(fleet.min_up[rows]),
        np.log1p(fleet.min_down[rows]),
        early * was_on,
        early * (np.maximum(was_on, 0) * np.nan_to_num(fleet.initial_output[rows]) / capacity),
        early,
        early[::-1],
        np.arcsinh(reserve),
        np.arcsinh(system.net_demand / max(np.abs(system.net_demand).mean(), 1e-9))[:, None],
    ]
    features = np.empty((len(margins) + len(others), *margin.shape), np.float32)
    for plane, values in zip(features, margins + others, strict=True):
        plane[:] = values
    squashed = features[: len(margins)]
    squashed *= _SHARPNESS
    squashed /= 1 + np.abs(squashed)
    return np.moveaxis(features, 0, -1)


def _advantage(margin: np.ndarray, start_cost: np.ndarray, opening: np.ndarray) -> np.ndarray:
    """Best profit when on in an hour less best profit when off, with start costs alone.

    Up to the hour that is f[t] = margin[t] + clip(f[t-1], -start_cost, 0), and after it
    b[t] = clip(margin[t+1] + b[t+1], 0, start_cost).
    """
    advantage = np.empty_like(margin)
    carried, least = opening, -start_cost
    for hour in range(len(margin)):
        advantage[hour] = margin[hour] + carried
        carried = np.maximum(np.minimum(advantage[hour], 0), least)
    carried = np.zeros_like(start_cost)
    for hour in reversed(range(len(margin))):
        advantage[hour] += carried
        carried = np.minimum(np.maximum(margin[hour] + carried, 0), start_cost)
    return advantage


def _window_means(margin: np.ndarray) -> list[np.ndarray]:
    """The mean margin over the hours up to each hour, and over those from it."""
    hours = np.arange(len(margin))
    lead = hours[None, :] - hours[:, None]
    means = []
    for width in _WINDOWS:
        for direction in (-1, 1):
            inside = (lead * direction >= 0) & (lead * direction < width)
            means.append((inside / inside.sum(axis=1, keepdims=True)).astype(np.float32) @ margin)
    return means
