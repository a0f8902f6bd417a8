"""Mending a rounded commitment that pays a penalty which the master did not foresee.

Units that share a line may each be half on, and their least outputs overload it once all are
rounded up. The dispatch's prices show which units could relieve it, and the master's what that
would cost them. One unit is moved at a time.
"""

import numpy as np

from l2o.coupling.system import OUTPUT
from l2o.dispatch.outputs import Dispatch
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.cover import recover
from l2o.heuristics.restricted import widened
from l2o.kernel.fleet import commit_fleet, operate_fleet
from l2o.problem import FREE


class Relief:
    """Fitted on validation days."""

    moves = 3
    units = 16  # that are considered for a move
    spread = 8  # steps on each side of the strain, in which a unit may adjust
    realised = 0.5  # of what the dispatch's prices promise
    upheaval = 0.05  # typical prices, on each MWh of capacity that leaves the master's mixture


def relieve(search: Search, node: ColumnGeneration, found: Dispatch | None, enough: float) -> None:
    """From the dispatch `found` for the node's rounding, until a schedule costs `enough`."""
    for _ in range(Relief.moves):
        if found is None or search.done or search.cost <= enough:
            return
        if (on := _relieved(search, node, found)) is None:
            return
        before, found = found.cost, recover(search, node.duals, on)
        if found is not None and found.cost >= before:
            return


def _relieved(search: Search, node: ColumnGeneration, found: Dispatch) -> np.ndarray | None:
    """The commitment with one unit turned over in the worst run of strained steps."""
    assert found.verdict is not None
    form, duals, on = search.form, node.duals, np.array(found.schedule.commitment)
    penalty = min(sum(found.verdict.penalties.values()), found.cost - node.bound)
    rise = (found.duals.zones - duals.zones)[duals.zone, OUTPUT]
    strained = form.strain(found.duals, duals)[:, OUTPUT].any(axis=0)
    size, free = form.units.limits["high"][:, None], form.fixings == FREE
    promise = np.maximum(rise * np.where(on, -found.schedule.power, size), 0.0) * free * strained
    if penalty <= 0 or not promise.any():
        return None

    runs = np.r_[0, np.diff(strained).cumsum()]
    worst = runs == np.bincount(runs, promise.sum(axis=0)).argmax()
    promised = promise[:, worst].sum(axis=1)
    units = np.argsort(-promised)[: min(Relief.units, np.count_nonzero(promised))]
    wanted = rise[units][:, worst].sum(axis=1, keepdims=True) > 0
    # Each unit is tried three times: holding its other steps, the distant ones, and none.
    kept = on[units], np.where(widened(worst[None], Relief.spread), FREE, on[units]), FREE
    ways = [np.where(free[units], np.where(worst, wanted, rest), on[units]) for rest in kept]
    units = np.tile(units, len(ways))
    moved = commit_fleet(form, duals, np.concatenate(ways).astype(np.int8), units)

    loss = moved.priced(duals, units) - operate_fleet(form, duals, on).priced(duals)[units]
    away = size[units] * (moved.on != on[units]) * np.abs(moved.on - node.mixture.on[units])
    loss += Relief.upheaval * form.price_scale * away.sum(axis=1)
    gain = np.minimum(Relief.realised * promised[units], penalty) - loss
    best = int(gain.argmax())
    if gain[best] <= 0:
        return None
    on[units[best]] = moved.on[best]
    return on
