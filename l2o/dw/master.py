"""The restricted master, with its prices held near a centre by a quadratic term."""

import numpy as np

from l2o.dw.interior import Groups, maximise
from l2o.dw.pool import Pool
from l2o.kernel.fleet import Columns
from l2o.kernel.jit import kernel
from l2o.kernel.tables import OUTPUT, REACH, Tables

_ACCURACY = 0.02  # of the gain that the master predicts: the pool is no better a model than that
_ITERATIONS = 40


@kernel
def _differences(
    columns: Columns,
    slots: np.ndarray,
    owner: np.ndarray,
    centre: np.ndarray,
    out: Groups,
    rhs: np.ndarray,
) -> tuple[int, int]:
    """Write each unit's columns relative to its first, which moves to the right-hand side.

    A unit with one column makes no group. Returns the numbers of groups and of columns.
    """
    size, groups, count, first = len(rhs), 0, 0, 0
    while first < len(slots):
        stop = first + 1
        while stop < len(slots) and owner[slots[stop]] == owner[slots[first]]:
            stop += 1
        reference = columns.supply[slots[first]].ravel()
        for j in range(size):
            rhs[j] -= reference[j]
        if stop - first > 1:
            left, right, least = size, 0, 0.0
            for i in range(first, stop):
                supply, vector = columns.supply[slots[i]].ravel(), out.vectors[count]
                cost = columns.cost[slots[i]] - columns.cost[slots[first]]
                for j in range(size):
                    vector[j] = supply[j] - reference[j]
                    cost -= centre[j] * vector[j]
                    if vector[j] != 0.0:
                        left, right = min(left, j), max(right, j + 1)
                out.costs[count], least = cost, min(least, cost)
                count += 1
            for i in range(out.starts[groups], count):
                out.costs[i] -= least
            out.spans[groups, 0], out.spans[groups, 1] = min(left, right), right
            groups += 1
            out.starts[groups] = count
        first = stop
    return groups, count


def _system_groups(tables: Tables) -> tuple[np.ndarray, np.ndarray]:
    """Free supply and spare reach, each hour's as a choice between zero and one vector."""
    periods = tables.instance.periods
    hours = np.arange(periods)
    vectors = np.zeros((2, periods, 2, periods))
    vectors[0, hours, :, hours] = (tables.free_supply[0] - tables.free_supply[1])[:, None]
    vectors[1, hours, REACH, hours] = -tables.units.limits["high"].sum() - 1.0
    spans = np.array([[hours, hours + periods + 1], [hours + periods, hours + periods + 1]])
    flat = vectors.reshape(2 * periods, 2 * periods)
    used = flat.any(axis=1)
    return flat[used], spans.transpose(0, 2, 1).reshape(-1, 2)[used]


class Master:
    def __init__(self, tables: Tables, pool: Pool) -> None:
        self._tables, self._pool = tables, pool
        self._vectors, self._spans = _system_groups(tables)

    def solve(
        self, centre: np.ndarray, step: np.ndarray, expected_gain: float, floor: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The next duals to price at, and the pool's slots with their weights."""
        tables, pool, extra = self._tables, self._pool, len(self._vectors)
        slots = pool.slots()
        room = len(slots) + 2 * extra
        out = Groups(
            np.zeros(pool.units + extra + 1, np.int64),
            np.zeros((pool.units + extra, 2), np.int64),
            np.empty((room, centre.size)),
            np.empty(room),
        )
        rhs = (tables.required - tables.free_supply[1]).ravel()
        groups, count = _differences(pool.columns, slots, pool.owner, centre.ravel(), out, rhs)
        end = count + 2 * extra
        costs = -np.einsum("ij,j->i", self._vectors, centre.ravel())
        out.vectors[count:end:2], out.vectors[count + 1 : end : 2] = 0.0, self._vectors
        out.costs[count:end:2], out.costs[count + 1 : end : 2] = np.maximum([-costs, costs], 0.0)
        out.starts[groups : groups + extra + 1] = np.arange(count, end + 1, 2)
        out.spans[groups : groups + extra] = self._spans
        problem = Groups(
            out.starts, out.spans[: groups + extra], out.vectors[:end], out.costs[:end]
        )
        level = max(expected_gain, floor) / end
        move, x = maximise(problem, rhs, step.ravel(), level, _ACCURACY, floor, _ITERATIONS)

        weights = np.ones(len(slots))
        owners = pool.owner[slots]
        weights[np.bincount(owners)[owners] > 1] = x[:count]
        return self._valid(centre + move.reshape(centre.shape)), slots, weights

    def _valid(self, duals: np.ndarray) -> np.ndarray:
        reach = np.maximum(duals[REACH], 0.0) * (self._tables.instance.reserve > 0)
        energy = duals[OUTPUT] + duals[REACH]
        if self._tables.instance.classic:
            energy = np.maximum(energy, 0.0)
        return np.array([energy - reach, reach])
