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
from l2o.coupling.sums import add_rows, readable
from l2o.problem import Instance
from l2o.runtime.clock import Clock
from l2o.runtime.jit import inlined, kernel

FOLDED = 0.5  # the share of a line's penalty
_HARD = 100.0  # the kink for a hard limit, in typical prices: any would be valid
_BATCH = 32  # lines examined together
_LEAST_WEIGHT = 1e-3


class Pockets(NamedTuple):
    """Each MW of a unit above its `cap` overloads the row of `family` by `weight` MW or more."""

    unit: np.ndarray
    family: np.ndarray
    weight: np.ndarray
    cap: np.ndarray  # (pockets, steps)
    kink: np.ndarray  # likewise: the rise in the slope of the cost


class _Buses(NamedTuple):
    """The least and the most that each can put in by step, and the worst of each over the steps."""

    extremes: np.ndarray
    highest_least: np.ndarray
    lowest_most: np.ndarray


class _Plants(NamedTuple):
    """For each unit: the tightest `cap` so far, and the suspect that sets it with this `weight`."""

    bus: np.ndarray
    high: np.ndarray
    largest: np.ndarray
    cap: np.ndarray
    weight: np.ndarray
    suspect: np.ndarray


@kernel
def _net(load: np.ndarray, buses: _Buses, least_load: np.ndarray) -> None:
    """`extremes` come in without the load."""
    for bus in range(len(load)):
        least, most = buses.extremes[0, bus], buses.extremes[1, bus]
        highest, lowest, lightest = -np.inf, np.inf, np.inf
        for step, own in enumerate(load[bus]):
            least[step] -= own
            most[step] -= own
            highest, lowest = max(highest, least[step]), min(lowest, most[step])
            lightest = min(lightest, own)
        buses.highest_least[bus], buses.lowest_most[bus] = highest, lowest
        least_load[bus] = lightest


@inlined
def _add_relief(shift: np.ndarray, extremes: np.ndarray, room: np.ndarray) -> None:
    for bus in range(len(shift)):
        if shift[bus]:
            relief = extremes[1 if shift[bus] > 0.0 else 0, bus]
            for step in range(len(room)):
                room[step] += shift[bus] * relief[step]


@inlined
def _tighten(plants: _Plants, i: int, room: np.ndarray, weight: float, suspect: int) -> None:
    gain, high, cap = 0.0, plants.high[i], plants.cap[i]
    for step in range(len(room)):
        gain += cap[step] - min(max(room[step] / weight, 0.0), high[step])
    if gain > 0.0:
        plants.weight[i], plants.suspect[i] = weight, suspect
        for step in range(len(room)):
            cap[step] = min(max(room[step] / weight, 0.0), high[step])


@kernel
def _try_suspects(
    shifts: np.ndarray, rooms: np.ndarray, first: int, buses: _Buses, plants: _Plants
) -> None:
    """`rooms` come in as the limits. Most suspects are cleared by their worst case alone."""
    for k in range(len(shifts)):
        shift, least, strongest = shifts[k], rooms[k].min(), 0.0
        for bus in range(len(shift)):
            least += max(shift[bus], 0.0) * buses.lowest_most[bus]
            least += min(shift[bus], 0.0) * buses.highest_least[bus]
        for i, bus in enumerate(plants.bus):
            strongest = max(strongest, -shift[bus] * plants.largest[i])
        if strongest > least:
            _add_relief(shift, buses.extremes, rooms[k])
            for i, bus in enumerate(plants.bus):
                if -shift[bus] > _LEAST_WEIGHT and -shift[bus] * plants.largest[i] > least:
                    _tighten(plants, i, rooms[k], -shift[bus], first + k)


def find_pockets(
    instance: Instance, limits: Limits, boxes: Boxes, price_scale: float, clock: Clock
) -> Pockets:
    """Also makes their rows active, as a MILP has no kinks and would break them at once."""
    fleet, network = instance.fleet, instance.grid
    high = np.broadcast_to(instance.output_limits()[1], instance.fixed.shape).copy()
    largest, weight, (count, _) = high.max(axis=1), np.zeros(len(fleet)), network.load.shape
    plants = _Plants(fleet.bus.copy(), high, largest, high.copy(), weight, 0 * fleet.bus)
    buses, least_load = _Buses(boxes.injection_range(count), *np.empty((2, count))), np.empty(count)
    add_rows(fleet.bus, high, buses.extremes[1])
    _net(readable(network.load), buses, least_load)
    assert limits.screen is not None
    suspects = limits.screen.overloaded_outlets(np.bincount(fleet.bus, largest, count) - least_load)
    for first in range(0, len(suspects), _BATCH):
        clock.check()
        line, lost, side = suspects[first : first + _BATCH].T
        rooms = np.ascontiguousarray(limits.limit(line, lost))
        _try_suspects(limits.shifts(line, lost, side), rooms, first, buses, plants)
    unit = np.flatnonzero(plants.weight)
    key, weight, cap = suspects[plants.suspect[unit]], plants.weight[unit], plants.cap[unit]
    family = limits.add(key, cap < high[unit])
    penalty = network.overflow_price[key[:, 0]]
    kink = np.where(np.isinf(penalty), _HARD * price_scale, FOLDED * penalty * weight[:, None])
    return Pockets(unit, family, weight, cap, kink)
