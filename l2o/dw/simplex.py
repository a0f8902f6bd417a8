"""The restricted master without regularisation, solved to a vertex."""

from dataclasses import dataclass

import numpy as np

from l2o.dw.generation import ColumnGeneration
from l2o.dw.groups import MEMBERS, ROWS
from l2o.milp.program import Program
from l2o.milp.worker import solve_lp
from l2o.runtime.clock import Clock


@dataclass(frozen=True, eq=False)
class Vertex:
    """`feasible` means that no artificial column is in use."""

    commitment: np.ndarray
    feasible: bool


def solve_master_lp(generation: ColumnGeneration, clock: Clock) -> Vertex | None:
    """Each group's first member takes the weight that its others leave, which thins the matrix."""
    form, problem = generation.form, generation.master.restricted(generation.duals)
    (index, rows, places, scales, vectors, costs), rhs = problem.groups, problem.rhs
    firsts, (members, sizes, _, coordinates) = index[:-1, MEMBERS], np.diff(index, axis=0).T
    others = members - 1
    group = np.repeat(np.arange(len(firsts)), others)
    member, lengths = np.arange(len(group)) + group + 1, sizes[group]
    column = np.repeat(np.arange(len(group)), lengths)
    within = np.arange(len(column)) - (lengths.cumsum() - lengths)[column]
    entry, direct = index[group[column], ROWS] + within, (sizes == coordinates)[group[column]]
    vector = (coordinates[group].cumsum() - coordinates[group])[column]
    values = vectors[vector + np.where(direct, within, places[entry])]
    values[~direct] *= scales[entry[~direct]]
    shared = np.flatnonzero(others[group] > 1)
    mixed, convexity = np.unique(group[shared], return_inverse=True)
    both = np.tile(np.arange(len(rhs)), 2)
    program = Program(
        cost=np.r_[
            costs[member] - costs[firsts[group]],
            np.full(len(both), form.miss_price(np.ones(form.shape[0], bool))),
        ],
        lower=np.zeros(len(group) + len(both)),
        upper=np.r_[np.ones(len(group)), np.full(len(both), np.inf)],
        integer=np.zeros(len(group) + len(both), bool),
        row_lower=np.r_[rhs, np.full(len(mixed), -np.inf)],
        row_upper=np.r_[rhs, np.ones(len(mixed))],
        rows=np.r_[rows[entry], len(rhs) + convexity, both],
        columns=np.r_[column, shared, len(group) + np.arange(len(both))],
        values=np.r_[values, np.ones(len(shared)), np.repeat([1.0, -1.0], len(rhs))],
        cost_unit=form.cost_unit,
    )
    if (found := solve_lp(program, clock, {"solver": "simplex"})) is None:
        return None
    weights = np.empty(len(costs))
    weights[member] = found.values[: len(group)]
    weights[firsts] = 1.0 - np.bincount(group, weights[member], len(firsts))
    feasible = bool(found.values[len(group) :].max() <= 1e-6)
    return Vertex(generation.master.mixture(problem, weights).on, feasible)
