"""The restricted master without regularisation, solved to a vertex."""

from dataclasses import dataclass

import numpy as np

from l2o.dw.pool import Pool
from l2o.kernel.form import StandardForm
from l2o.milp.matrix import elastic
from l2o.milp.program import Program
from l2o.milp.worker import solve_lp
from l2o.runtime.clock import Clock


@dataclass(frozen=True, eq=False)
class Vertex:
    """`feasible` means that no artificial column is in use."""

    commitment: np.ndarray
    feasible: bool


def solve_master_lp(form: StandardForm, pool: Pool, clock: Clock) -> Vertex | None:
    """Each unit's first column takes the weight that its others leave, which thins the matrix."""
    periods, slots = form.instance.periods, pool.slots()
    owners = pool.owner[slots]
    leads = np.diff(owners, prepend=-1) > 0
    first, others, other_owners = slots[leads], slots[~leads], owners[~leads]
    supply, cost = pool.columns.supply, pool.columns.cost
    vectors = (supply[others] - supply[first[other_owners]]).reshape(len(others), 2 * periods)
    columns, rows = np.nonzero(np.abs(vectors) > 1e-9)
    mixed, convexity = np.unique(other_owners, return_inverse=True)
    needed = (form.required - supply[first].sum(axis=0)).ravel()
    free_supply = len(others) + np.arange(periods)
    program = Program(
        cost=np.r_[cost[others] - cost[first[other_owners]], np.zeros(periods)],
        lower=np.r_[np.zeros(len(others)), form.free_supply[0]],
        upper=np.r_[np.ones(len(others)), form.free_supply[1]],
        integer=np.zeros(len(others) + periods, bool),
        row_lower=np.r_[needed, np.full(len(mixed), -np.inf)],
        row_upper=np.r_[needed[:periods], np.full(periods, np.inf), np.ones(len(mixed))],
        rows=np.r_[rows, 2 * periods + convexity, np.arange(2 * periods)],
        columns=np.r_[columns, np.arange(len(others)), free_supply, free_supply],
        values=np.r_[vectors[columns, rows], np.ones(len(others) + 2 * periods)],
        cost_unit=form.cost_unit,
    )
    penalty = form.miss_price(pool.has_run)
    found = solve_lp(elastic(program, periods, penalty), clock, {"solver": "simplex"})
    if found is None:
        return None
    weights = np.empty(len(slots))
    weights[~leads] = found.values[: len(others)]
    weights[leads] = 1.0 - np.bincount(other_owners, weights[~leads], len(first))
    feasible = bool(found.values[-3 * periods :].max() <= 1e-6)
    return Vertex(pool.mean_commitment(slots, weights), feasible)
