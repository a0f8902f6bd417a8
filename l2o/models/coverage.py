"""Whether a day resembles those that a model was trained on."""

from collections.abc import Mapping, Sequence

import numpy as np

from l2o.models.system import System

_MARGIN = 0.05  # of the largest value seen: a new day may be a little beyond every old one
_FAMILIAR = 0.01  # likewise, for one on which it will do as well as in validation
_RATINGS = "sum of line ratings (MW)"  # one line's is a small part of it, so this has no margin


def day_measures(system: System, *, any_fleet: bool) -> dict[str, float]:
    """The figures whose range over the training days a checkpoint records."""
    instance, net = system.instance, system.net_demand
    capacity = max(float(instance.fleet.max_output.sum()), 1e-9)
    unit, size = ("% of capacity", capacity / 100) if any_fleet else ("MW", 1.0)
    measures = {
        f"peak net demand ({unit})": float(net.max()) / size,
        f"lowest net demand ({unit})": float(net.min()) / size,
        f"peak reserve ({unit})": float(system.reserve.max()) / size,
    }
    if instance.grid.limited:
        least = np.concatenate([limits.min(axis=1) for limits in instance.grid.ratings])
        measures[_RATINGS] = float(least[np.isfinite(least)].sum())
    if any_fleet:
        return measures | {"horizon (hours)": instance.periods}
    available = float(instance.fleet.max_output @ (instance.fixed != 0).mean(axis=1))
    return measures | {"available capacity (MW)": available, "price level": system.scale}


def departures(
    measures: Mapping[str, float], seen: Mapping[str, Sequence[float]], margin: float = _MARGIN
) -> list[str]:
    """A phrase for each measure that lies outside the range seen."""
    return [
        f"{name} is {measures[name]:,.6g}, against {low:,.6g} to {high:,.6g} in training"
        for name, (low, high) in seen.items()
        if name != _RATINGS
        and max(low - measures[name], measures[name] - high) > margin * max(abs(low), abs(high))
    ]


def is_familiar(measures: Mapping[str, float], seen: Mapping[str, Sequence[float]]) -> bool:
    low, high = seen.get(_RATINGS, (0.0, np.inf))
    rated_alike = low * (1 - 1e-9) <= measures.get(_RATINGS, 0.0) <= high * (1 + 1e-9)
    return rated_alike and not departures(measures, seen, _FAMILIAR)
