"""How the rows of the Newton matrix are shared among threads, and what each needs for its own."""

from typing import NamedTuple

import numpy as np

from l2o.dw.groups import COORDINATES, LONG_RUN, ROWS, VECTORS, Groups
from l2o.dw.newton import Batch, new_batch
from l2o.runtime.jit import kernel


class Visits(NamedTuple):
    """Each wide group in each step that it meets: by step, and then by the group's first row.

    `entries` has where a visit begins in `Groups.rows`, and `ends` the row that its step ends at.
    """

    groups: np.ndarray
    entries: np.ndarray
    ends: np.ndarray


class Space(NamedTuple):
    """One thread's rows, from `first` up to `stop`, and its room to work."""

    first: int
    stop: int
    visits: Visits
    work: np.ndarray
    runs: np.ndarray  # the edges of the unbroken runs of a group's shared rows
    offsets: np.ndarray  # of wide groups, laid out as their vectors
    takers: np.ndarray  # by coordinate: how many rows of the visit at hand take it
    batch: Batch


def divide(groups: Groups, edges: np.ndarray, rows: int, hands: int) -> list[Space]:
    """Shares of about equal effort. Each step's rows begin at one of the `edges`."""
    starts, sizes = groups.starts[:, ROWS], np.diff(groups.starts, axis=0)
    wide = sizes[:, COORDINATES] < sizes[:, ROWS]
    visits = _visits(groups, np.flatnonzero(wide), edges)
    cuts = np.array([0, rows])
    if hands > 1:
        reach = np.arange(starts[-1]) - np.repeat(starts[:-1] - LONG_RUN, sizes[:, ROWS])
        effort = np.r_[0, np.bincount(groups.rows[: starts[-1]], reach, rows).cumsum()]
        nearest = np.abs(effort[edges] - effort[-1] * np.arange(1, hands)[:, None] / hands)
        cuts = np.r_[0, edges[nearest.argmin(axis=1)], rows]
    firsts = np.searchsorted(visits.ends, cuts, side="right").tolist()
    return [
        Space(
            int(cuts[k]),
            int(cuts[k + 1]),
            Visits(*(part[firsts[k] : firsts[k + 1]] for part in visits)),
            np.zeros((4, rows)),
            np.zeros(rows + 1, np.int64),
            np.empty(groups.starts[-1, VECTORS] if wide.any() else 0),
            np.zeros(rows, np.int64),
            new_batch(int(np.diff(edges).max()), rows),
        )
        for k in range(hands)
    ]


def _visits(groups: Groups, wide: np.ndarray, edges: np.ndarray) -> Visits:
    wide = wide[np.argsort(groups.rows[groups.starts[wide, ROWS]], kind="stable")]
    room = int((groups.starts[wide + 1, ROWS] - groups.starts[wide, ROWS]).sum())
    out = Visits(*np.empty((3, room), np.int64))
    count = _list_visits(groups, wide, edges[1:].repeat(np.diff(edges)), out)
    order = np.argsort(out.ends[:count], kind="stable")
    return Visits(*(part[order] for part in out))


@kernel
def _list_visits(groups: Groups, wide: np.ndarray, ends: np.ndarray, out: Visits) -> int:
    count = 0
    for k in wide:
        end = 0
        for entry in range(groups.starts[k, ROWS], groups.starts[k + 1, ROWS]):
            if groups.rows[entry] >= end:
                end = ends[groups.rows[entry]]
                out.groups[count], out.entries[count], out.ends[count] = k, entry, end
                count += 1
    return count
