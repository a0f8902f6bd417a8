"""The made-up power system on a made-up network, for trying things out with no data files."""

from dataclasses import replace

import numpy as np

from l2o.data.synthetic import synthetic_instance
from l2o.grid.factors import Factors
from l2o.problem import Instance, Network
from l2o.problem.arrays import sum_rows

_ROOM = 2.5  # most lines can carry this many times their flow in merit order
_TIGHT, _TIGHT_LINES = 0.8, 6  # and the busiest few less than it
_EMERGENCY = 1.4
_OVERFLOW_PRICE, _SHED_PRICE = 2000.0, 5000.0


def synthetic_grid(units: int = 300, side: int = 20, hours: int = 36, seed: int = 0) -> Instance:
    """A square mesh of `side` by `side` buses, whose cheap units lie north of its load."""
    day = synthetic_instance(units, hours, seed=seed, formulation="pglib")
    rng, fleet = np.random.default_rng([seed, 2]), day.fleet
    buses = np.arange(side * side).reshape(side, side)
    source = np.r_[buses[:-1].ravel(), buses[:, :-1].ravel()]
    target = np.r_[buses[1:].ravel(), buses[:, 1:].ravel()]
    rank = np.argsort(np.argsort(fleet.average_cost * rng.lognormal(0, 0.5, units)))
    bus = buses[rank * side // units, rng.integers(side, size=units)]
    share = rng.uniform(0.2, 1.0, buses.size)
    network = Network(
        buses=tuple(f"bus-{number}" for number in buses.ravel()),
        load=np.outer(share / share.sum(), day.demand).round(3),
        lines=tuple(f"line-{number}" for number in range(len(source))),
        source=source,
        target=target,
        susceptance=rng.uniform(5, 20, len(source)).round(2),
        overflow_price=np.array(_OVERFLOW_PRICE),
        outages=np.arange(len(source)),
    )

    order = np.argsort(fleet.average_cost)
    size = fleet.max_output[order, None]
    output = np.clip(day.demand - (size.cumsum(axis=0) - size), 0, size)
    injection = sum_rows(bus[order], output, buses.size) - network.load
    busiest = np.abs(Factors(network).flows(injection)).max(axis=1)
    limit = _ROOM * np.maximum(busiest, fleet.max_output.max())
    tight = np.argsort(-busiest)[: min(_TIGHT_LINES, side // 2)]
    limit[tight] = _TIGHT * busiest[tight]
    network = replace(
        network, normal_limit=limit.round(), emergency_limit=(_EMERGENCY * limit).round()
    )
    return replace(
        day,
        formulation="grid",
        fleet=replace(fleet, bus=bus),
        network=network,
        demand=network.load.sum(axis=0),
        shed_price=np.array(_SHED_PRICE),
    )
