"""The restricted master, with its prices held near a centre by a quadratic term."""

from functools import cache, partial

import numpy as np

from l2o.dw.interior import Groups, maximise
from l2o.dw.pool import Pool
from l2o.kernel.fleet import Columns
from l2o.kernel.form import StandardForm, as_duals, as_prices, free_supply, with_valid_signs
from l2o.runtime.jit import kernel

_ACCURACY = 0.1  # of the gain that the master predicts: the pool is no better a model than that
_ITERATIONS = 40
_OPERATIONS_A_SECOND = 1e9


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
    differs = np.empty(size, np.bool_)
    while first < len(slots):
        stop = first + 1
        while stop < len(slots) and owner[slots[stop]] == owner[slots[first]]:
            stop += 1
        reference = columns.supply[slots[first]].ravel()
        for j in range(size):
            rhs[j] -= reference[j]
        if stop - first > 1:
            least = 0.0
            for j in range(size):
                differs[j] = False
            for i in range(first + 1, stop):
                supply = columns.supply[slots[i]].ravel()
                for j in range(size):
                    differs[j] |= supply[j] != reference[j]
            rows, used = out.rows[groups], 0
            for j in range(size):
                rows[used] = j
                used += differs[j]
            for i in range(first, stop):
                supply, vector = columns.supply[slots[i]].ravel(), out.vectors[count]
                cost = columns.cost[slots[i]] - columns.cost[slots[first]]
                for j in range(used):
                    vector[j] = supply[rows[j]] - reference[rows[j]]
                    cost -= centre[rows[j]] * vector[j]
                out.costs[count], least = cost, min(least, cost)
                count += 1
            for i in range(out.starts[groups], count):
                out.costs[i] -= least
            out.sizes[groups] = used
            groups += 1
            out.starts[groups] = count
        first = stop
    return groups, count


def _system_groups(form: StandardForm, capacity: float) -> tuple[np.ndarray, np.ndarray]:
    """Free supply and spare reach, each hour's as a choice between zero and one vector."""
    periods = form.instance.periods
    hours = np.arange(periods)
    least, most = free_supply(form.instance, capacity)
    supply, spare = least - most, capacity + 1.0
    rows = np.column_stack([np.tile(hours, 2), np.tile(hours + periods, 2)])
    vectors = np.column_stack(
        [np.r_[supply, np.zeros(periods)], np.r_[supply, np.full(periods, -spare)]]
    )
    used = vectors.any(axis=1)
    return vectors[used], rows[used]


class Master:
    def __init__(self, form: StandardForm, pool: Pool) -> None:
        self._form, self._pool = form, pool
        self._system_groups = cache(partial(_system_groups, form))

    def solve(
        self,
        centre: np.ndarray,
        step: np.ndarray,
        expected_gain: float,
        floor: float,
        seconds: float,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The next duals to price at, and the pool's slots with their weights."""
        form, pool = self._form, self._pool
        capacity = form.units.limits["high"][pool.has_run | ~form.scales.standby].sum()
        vectors, rows = self._system_groups(float(capacity))
        slots, extra = pool.slots(), len(vectors)
        room = len(slots) + 2 * extra
        out = Groups(
            np.zeros(pool.units + extra + 1, np.int64),
            np.full(pool.units + extra, 2),
            np.empty((pool.units + extra, centre.size), np.uint32),
            np.empty((room, centre.size)),
            np.empty(room),
        )
        rhs = (form.required - form.free_supply[1]).ravel()
        groups, count = _differences(pool.columns, slots, pool.owner, centre.ravel(), out, rhs)
        end = count + 2 * extra
        costs = -(vectors * centre.ravel()[rows]).sum(axis=1)
        out.vectors[count:end:2, :2], out.vectors[count + 1 : end : 2, :2] = 0.0, vectors
        out.costs[count:end:2], out.costs[count + 1 : end : 2] = np.maximum([-costs, costs], 0.0)
        out.starts[groups : groups + extra + 1] = np.arange(count, end + 1, 2)
        out.rows[groups : groups + extra, :2] = rows
        groups += extra
        problem = Groups(
            out.starts[: groups + 1],
            out.sizes[:groups],
            out.rows,
            out.vectors[:end],
            out.costs[:end],
        )
        level = max(expected_gain, floor) / end
        # The kernel cannot be interrupted, so a long horizon gets only the steps that fit.
        work = centre.size**3 / 6 + float((np.diff(problem.starts) * problem.sizes**2).sum()) / 2
        iterations = int(min(_ITERATIONS, seconds * _OPERATIONS_A_SECOND / work))
        move, x = maximise(problem, rhs, step.ravel(), level, _ACCURACY, floor, iterations)

        weights = np.ones(len(slots))
        owners = pool.owner[slots]
        weights[np.bincount(owners)[owners] > 1] = x[:count]
        prices = as_prices(centre + move.reshape(centre.shape))
        return as_duals(with_valid_signs(form.instance, prices)), slots, weights
