"""What a model reads about line limits: how hard the day presses on each.

It is worked out on the day's own network and fleet, so it follows outages, ratings and new units.
"""

from collections.abc import Sequence

import numpy as np

from l2o.problem import Instance
from l2o.problem.prediction import RowName
from l2o.solver.named_rows import SIDES, numbered_limits

_SOFTNESS = 0.08  # of the price scale: units this near the price are partly in
_SHARPNESS = 10.0  # overloads of a few percent decide a price
_NO_LIMIT = -1.0


def pressures(
    instance: Instance, names: Sequence[RowName], able: np.ndarray, price: np.ndarray, scale: float
) -> np.ndarray:
    """(steps, 2 for each limit): its overload in merit order, and with all units relieving it."""
    names = [name for name in names if name[0] in SIDES]
    overloads = np.full((2, len(names), instance.periods), _NO_LIMIT)
    network, fleet, sources = instance.grid, instance.fleet, instance.renewables
    if limits := numbered_limits(network, names):
        from l2o.grid.screening import screen_of

        line, lost, side = np.array(list(limits.values())).T
        shifts = side[:, None] * screen_of(network).factors.shifts(line, lost)
        capacity = able * instance.output_limits()[1]
        margin = (price - fleet.average_cost[:, None]) / (_SOFTNESS * scale)
        thermal = capacity * (1 + np.tanh(margin / 2, dtype=np.float32)) + 1e-9
        free = sources.maximum * ~instance.last_resorts[:, None]
        free = free * np.minimum(instance.demand / np.maximum(free.sum(axis=0), 1e-9), 1.0)
        thermal *= (instance.demand - free.sum(axis=0)) / thermal.sum(axis=0)
        given, leverage = (
            shifts[:, sources.bus] @ free - shifts @ network.load,
            shifts[:, fleet.bus],
        )
        middle = [(len(fleet) - 1) // 2, len(fleet) // 2]  # quicker than `np.median`
        usual = np.sort(leverage)[:, middle].mean(axis=1, keepdims=True)
        relieved = usual * thermal.sum(axis=0) + np.minimum(leverage - usual, 0.0) @ capacity
        flows = given + np.array([leverage @ thermal, relieved])
        limit = np.where(
            lost[:, None] < 0, network.normal_limit[line], network.emergency_limit[line]
        )
        overloads[:, list(limits)] = np.clip(flows / np.maximum(limit, 1e-9) - 1, _NO_LIMIT, 10.0)
    return _SHARPNESS * overloads.reshape(-1, instance.periods).T
