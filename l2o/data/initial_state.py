"""A plausible state for a fleet to be in just before a day's first hour."""

from dataclasses import replace

import numpy as np

from l2o.problem import Fleet, Instance

_CAPACITY_MARGIN = 1.1
_MOST_HOURS = np.iinfo(np.int16).max


def merit_order_state(
    instance: Instance, rng: np.random.Generator | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Hours on (or off, if negative) and output, with the cheapest units covering hour 1.

    Each reserve product has enough of its own units on. Every unit is past its minimum time.
    With `rng` the order is jittered, and some are not.
    """
    fleet, first = instance.fleet, instance.fixed[:, 0]
    price = fleet.average_cost
    if rng is not None:
        price = price * rng.lognormal(0, 0.1, len(fleet))
    forced = (fleet.must_run | (first == 1)) & (first != 0)
    order = np.argsort(np.where(forced, -np.inf, price), kind="stable")
    order = order[first[order] != 0]
    load = instance.demand[0] - instance.renewables.maximum[:, 0].sum()
    before = np.cumsum(fleet.max_output[order]) - fleet.max_output[order]
    on = forced.copy()
    on[order[before < _CAPACITY_MARGIN * (load + instance.reserve[0])]] = True
    # A unit that starts holds little reserve, so a product with none on would fall short at once.
    room = fleet.max_output - fleet.min_output
    for amount, eligible in zip(instance.reserves.amount, instance.reserves.eligible, strict=True):
        able = order[eligible[order]]
        spare = np.minimum(room, fleet.ramp_up)[able]
        on[able[np.cumsum(spare) - spare < _CAPACITY_MARGIN * amount[0]]] = True

    room = room * on
    loading = np.clip((load - fleet.min_output @ on) / max(room.sum(), 1e-9), 0, 1)
    held = np.maximum(np.where(on, fleet.min_up, fleet.min_down), 1)
    if rng is not None:
        constrained = forced | (instance.fixed >= 0).any(axis=1)
        held = np.where(constrained, held, rng.integers(1, 4 * held, endpoint=True))
    held = np.minimum(held, _MOST_HOURS)
    return np.where(on, held, -held).astype(np.int16), fleet.min_output * on + loading * room


def with_state(fleet: Fleet, hours: np.ndarray, output: np.ndarray) -> Fleet:
    on = hours > 0
    # Rounding for storage must not carry an output past a limit.
    inside = np.clip(output, fleet.min_output, fleet.max_output) * on
    return replace(fleet, initial_on=on, initial_hours=np.abs(hours), initial_output=inside)
