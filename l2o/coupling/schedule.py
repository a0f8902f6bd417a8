"""From the values of the boxes back to the instance's renewables, loads, stores and reserves."""

import numpy as np

from l2o.coupling.boxes import Sources, sheddable
from l2o.coupling.sums import readable
from l2o.coupling.system import Coupling
from l2o.problem import Schedule
from l2o.problem.arrays import sum_rows
from l2o.problem.unit_rules import headroom
from l2o.runtime.jit import kernel

_NOISE = 1e-9  # MW


@kernel
def _share_out(
    box: np.ndarray, lower: np.ndarray, upper: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    """Sources that share a box have one node and price, so each gets a like part of its range."""
    above, room = values.copy(), np.zeros(values.shape)
    for k in range(len(box)):
        for step in range(values.shape[1]):
            above[box[k], step] -= lower[k, step]
            room[box[k], step] += upper[k, step] - lower[k, step]
    for k in range(len(box)):
        for step in range(values.shape[1]):
            out[k, step] = lower[k, step]
            if above[box[k], step] > _NOISE:
                share = min(above[box[k], step] / max(room[box[k], step], 1e-12), 1.0)
                out[k, step] += share * (upper[k, step] - lower[k, step])


def _shared_out(sources: Sources, values: np.ndarray) -> np.ndarray:
    box, lower, upper = sources
    given, values = np.empty(lower.shape), values[: box.max(initial=0) + 1]
    _share_out(readable(box, np.int64), readable(lower), readable(upper), readable(values), given)
    return given


def as_schedule(
    coupling: Coupling, on: np.ndarray, power: np.ndarray, values: np.ndarray
) -> Schedule:
    instance, boxes = coupling.instance, coupling.boxes
    given = _shared_out(boxes.sources, values)
    renewable, flexible = np.split(given, [len(instance.renewables.names)])
    shed = np.broadcast_to(0.0, (len(boxes.shed_box), instance.periods))
    if shed.size and values[boxes.kinds["shed"]].max(initial=0.0) > _NOISE:
        shed = _shared_out(Sources(boxes.shed_box, shed, sheddable(instance)), values)
    power, stores = np.maximum(power, 0.0) * on, instance.storage
    fed = (stores.inflow > 0).any(axis=1)
    spill = np.zeros(stores.inflow.shape if fed.any() else (0, 0))
    cycle_level = np.zeros(len(stores.names) if stores.cyclic.any() else 0)
    if spill.size:
        spill[fed] = np.maximum(values[boxes.kinds["spill"]], 0.0)
    cycle_level[coupling.layout.cyclic] = values[boxes.kinds["cycle"], 0]
    return Schedule(
        commitment=on,
        power=power,
        renewable_power=renewable,
        charge=np.maximum(-values[boxes.kinds["charge"]], 0.0),
        discharge=np.maximum(values[boxes.kinds["discharge"]], 0.0),
        flexible_power=0.0 - flexible,
        shed_load=shed,
        reserves=_reserves(coupling, on, power, values[boxes.kinds["share"]]),
        link_flow=values[boxes.kinds["link"]],
        spill=spill,
        cycle_level=cycle_level,
    )


def balancing_values(coupling: Coupling, power: np.ndarray) -> np.ndarray:
    """The cheapest values of a plain coupling's boxes that make up the rest of demand."""
    boxes, placed = coupling.boxes, coupling.boxes.kinds["discharge"].stop
    values = boxes.lower.copy()
    needed = coupling.instance.demand - power.sum(axis=0) - values[:placed].sum(axis=0)
    order = np.argsort(boxes.price[:placed], axis=0, kind="stable")
    room = np.take_along_axis(boxes.upper[:placed] - values[:placed], order, axis=0)
    values[order, np.arange(len(needed))] += np.clip(needed - room.cumsum(axis=0) + room, 0.0, room)
    return values


def _reserves(
    coupling: Coupling, on: np.ndarray, power: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Every unit of a class splits its headroom as the class does."""
    instance, layout = coupling.instance, coupling.layout
    if not instance.reserves.names:
        return np.zeros((0, 0, 0))
    room = headroom(instance, on.astype(bool), power)
    reserves = instance.reserves.eligible[..., None] * room
    group, product = np.nonzero(layout.classes)
    shares = np.maximum(shares, 0.0)
    total = np.maximum(sum_rows(group, shares, len(layout.classes)), 1e-12)
    member_of = layout.zone_reserve[layout.zone] - layout.product_families.stop
    for k, p, share in zip(group, product, shares, strict=True):
        reserves[p, member_of == k] *= share / total[k]
    return reserves
