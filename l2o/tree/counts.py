"""How many units of a group are on in an hour: a whole number that is worth branching on.

Holding one unit off only makes the LP use its twin. Limiting their count does not let it.
"""

from typing import NamedTuple

import numpy as np

from l2o.milp.matrix import Model
from l2o.milp.program import Program
from l2o.problem import FREE

_MOST_SPLITS = 7
_ALIKE = 1.05  # sizes within this ratio are never split


class Counts(NamedTuple):
    """For each row: how many free commitments it adds up, their typical MW and its group."""

    most: np.ndarray
    size: np.ndarray
    group: np.ndarray


NO_COUNTS = Counts(*np.zeros((3, 0), np.int64))


def size_groups(sizes: np.ndarray) -> np.ndarray:
    """Classes of like size, split at the widest steps, and each class with all larger ones."""
    levels = np.unique(sizes)
    steps = np.diff(np.log(np.maximum(levels, 1e-9)))
    widest = np.argsort(-steps, kind="stable")[:_MOST_SPLITS]
    edges = np.sort(levels[1:][widest[steps[widest] > np.log(_ALIKE)]])
    rank, classes = np.searchsorted(edges, sizes, "right"), np.arange(len(edges) + 1)[:, None]
    return np.r_[rank == classes, rank >= classes[:-1]]


def with_counts(model: Model) -> tuple[Program, Counts]:
    """The programme with a row for each different count of two or more free commitments."""
    program, sizes = model.program, model.form.units.limits["high"]
    unit, hour = np.nonzero(model.thermal.fixings == FREE)
    groups, free = size_groups(sizes), model.thermal.fixings == FREE
    members = (groups[:, None, :] & free.T).reshape(-1, len(sizes))
    hours = np.arange(len(members)) % free.shape[1]
    keys = np.c_[hours, np.packbits(members, axis=1)]
    kept = np.sort(np.unique(keys, axis=0, return_index=True)[1])
    kept = kept[members[kept].sum(axis=1) > 1]
    members, column = members[kept], np.zeros(free.shape, np.int64)
    column[unit, hour] = model.thermal.on_columns
    row, member = np.nonzero(members)
    most, first = members.sum(axis=1), len(program.row_lower)
    program = program.with_rows(np.zeros(len(kept)), 1.0 * most).with_entries(
        first + row, column[member, hours[kept][row]], np.ones(len(row))
    )
    least = np.where(members, sizes, np.inf).min(axis=1, initial=np.inf)
    return program, Counts(most, least, kept // free.shape[1])
