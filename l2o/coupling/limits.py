"""Line limits as rows, added when a solution breaks them."""

from __future__ import annotations

import threading
from typing import TYPE_CHECKING

import numpy as np

from l2o.coupling.layout import NONE
from l2o.coupling.rows import Rows
from l2o.problem import Network
from l2o.problem.arrays import sum_rows

if TYPE_CHECKING:
    from l2o.grid.screening import Screen

_BROKEN = 1e-6  # MW
_PER_STEP = 12  # limits added for one solution
_CLOSE = 0.05  # of a limit: a family that is broken in one step is added wherever it is this close


class Limits:
    """`rows` only ever grows, and is replaced whole, so that any thread may read it."""

    def __init__(
        self, rows: Rows, network: Network, screen: Screen | None, home: np.ndarray
    ) -> None:
        self.rows, self._network, self._home = rows, network, home
        self.screen = screen if network.limited else None
        known = np.flatnonzero(rows.line != NONE)
        keys = np.column_stack([rows.line, rows.lost, rows.side])[known].tolist()
        self._families = dict(zip(map(tuple, keys), known.tolist(), strict=True))
        self._lock = threading.Lock()

    def add_broken(self, injection: np.ndarray) -> int:
        """Add the worst limits that a net injection by node breaks. Returns how many were new."""
        if self.screen is None:
            return 0
        by_bus, buses = injection, len(self._network.buses)
        if len(injection) > buses:
            by_bus = sum_rows(self._home, injection, buses)
        found = self.screen.worst_excess(self.screen.factors.flows(by_bus))
        line, step = found.above(_BROKEN)
        order = np.argsort(-found.excess[line, step], kind="stable")
        line, step = line[order], step[order]
        sides = np.where(found.flow[line, step] > 0, 1, -1)
        keys = zip(line.tolist(), found.lost[line, step].tolist(), sides.tolist(), strict=True)
        with self._lock:
            room, chosen = [_PER_STEP] * injection.shape[1], []
            for key, at in zip(keys, step.tolist(), strict=True):
                known = key in self._families and self.rows.active[self._families[key], at]
                if room[at] and not known:
                    room[at] -= 1
                    chosen.append((key, at))
            if chosen:
                family = self._find([key for key, _ in chosen])
                self.rows = self.rows.activated(family, np.array([at for _, at in chosen]))
                self._add_close(np.unique(family), injection)
        return len(chosen)

    def add(self, keys: np.ndarray, wanted: np.ndarray | bool = False) -> np.ndarray:
        """Add each (line, lost line, side) in the steps that are `wanted`. Returns its family."""
        which, step = np.nonzero(wanted & np.isfinite(self.limit(keys[:, 0], keys[:, 1])))
        with self._lock:
            family = self._find(list(map(tuple, keys.tolist())))
            self.rows = self.rows.activated(family[which], step)
        return family

    def shifts(self, line: np.ndarray, lost: np.ndarray, side: np.ndarray) -> np.ndarray:
        """(limits, buses): the room that a MW put in makes."""
        assert self.screen is not None
        shift = self.screen.factors.shifts(line, lost)
        shift *= -1.0 * side[:, None]
        return shift

    def as_rows(self, line: np.ndarray, lost: np.ndarray, side: np.ndarray) -> Rows:
        shift, limit = self.shifts(line, lost, side), self.limit(line, lost)
        required = shift @ self._network.load - np.where(np.isfinite(limit), limit, 0.0)
        inactive, shift = np.zeros(required.shape, bool), shift.take(self._home, axis=1)
        return Rows(shift, required, inactive, np.zeros(len(line), bool), line, lost, side)

    def limit(self, line: np.ndarray, lost: np.ndarray) -> np.ndarray:
        network = self._network
        return np.where(
            lost[:, None] == NONE, network.normal_limit[line], network.emergency_limit[line]
        )

    def _find(self, keys: list[tuple[int, int, int]]) -> np.ndarray:
        """The family of each (line, lost line, side). A new one starts with no active row."""
        if new := [key for key in dict.fromkeys(keys) if key not in self._families]:
            self._families |= {key: len(self.rows) + i for i, key in enumerate(new)}
            self.rows = self.rows.extended(self.as_rows(*np.array(new).T))
        return np.array([self._families[key] for key in keys], np.int64)

    def _add_close(self, family: np.ndarray, injection: np.ndarray) -> None:
        rows = self.rows
        flow, limit = (
            -rows.shift[family] @ injection,
            self.limit(rows.line[family], rows.lost[family]),
        )
        which, step = np.nonzero(flow > (1.0 - _CLOSE) * limit)
        self.rows = rows.activated(family[which], step)
