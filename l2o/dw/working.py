"""Which of the known line limits the master holds. Its time grows as the cube of their number."""

import numpy as np

from l2o.coupling.layout import NONE
from l2o.coupling.rows import Rows
from l2o.coupling.system import Coupling
from l2o.runtime.jit import kernel

_PATIENCE = 2  # rounds for which a limit with room to spare stays, on its first entry
_MORE_PATIENCE = 4  # times as many after each later one, so that none comes and goes for ever
_ENTERING = 6  # in one step and round
_LEAST_LEVERAGE = 1e-5
_BROKEN = 1e-6  # MW


@kernel
def _let_in_worst(
    miss: np.ndarray,
    effect: np.ndarray,
    leverage: np.ndarray,
    left: np.ndarray,
    patience: np.ndarray,
) -> float:
    """Many limits break for one cause, so each that enters is taken to relieve its like."""
    overlooked = 0.0
    for step in range(miss.shape[1]):
        for _ in range(_ENTERING):
            worst, most = -1, 0.0
            for k in range(len(miss)):
                if miss[k, step] > _BROKEN and miss[k, step] ** 2 > most * leverage[k]:
                    worst, most = k, miss[k, step] ** 2 / leverage[k]
            if worst < 0:
                break
            size, miss[worst, step] = miss[worst, step], 0.0
            patience[worst, step] = max(_MORE_PATIENCE * patience[worst, step], _PATIENCE)
            left[worst, step] = patience[worst, step]
            overlooked += size**2 / max(leverage[worst], 0.1)
            for k in range(len(miss)):
                miss[k, step] -= max(effect[worst, k], 0.0) * size / leverage[worst]
    return overlooked


class WorkingSet:
    def __init__(self, coupling: Coupling) -> None:
        self._coupling = coupling
        self._left: np.ndarray = np.zeros(coupling.rows.active.shape)  # rounds before it is dropped
        self._patience: np.ndarray = np.zeros(self._left.shape)

    def mask(self, rows: Rows) -> np.ndarray:
        wanted = rows.padded(self._left) > 0
        return rows.active & (wanted | (rows.line == NONE)[:, None])

    def admit(self, duals: np.ndarray) -> None:
        """Hold the rows that have a price."""
        self._left, self._patience = (1.0 * _PATIENCE * (duals > 0) for _ in range(2))

    def inherit(self, other: "WorkingSet") -> None:
        """Hold the limits as long as it would. Ours must begin with its own, in the same order."""
        theirs = np.flatnonzero(other._coupling.rows.line[: len(other._left)] != NONE)
        rows = self._coupling.rows
        ours = np.flatnonzero(rows.line != NONE)[: len(theirs)]
        self._left, self._patience = rows.padded(self._left).copy(), rows.padded(self._patience)
        self._left[ours] = np.maximum(self._left[ours], other._left[theirs])
        self._patience[ours] = np.maximum(self._patience[ours], other._patience[theirs])

    def update(self, supplied: np.ndarray, duals: np.ndarray, step: float) -> float:
        """Learn from a solution's screened injections, and from the larger of the duals in play.

        Returns the squared size of the violations that were overlooked, in MW.
        """
        coupling, layout = self._coupling, self._coupling.layout
        rows = coupling.rows
        working, limit = self.mask(rows), rows.active & (rows.line != NONE)[:, None]
        room = np.where(limit, rows.shifted(supplied) - rows.required, np.inf)
        # How a price on one row moves the others, if all units answer it and stay in balance.
        shift = rows.shift[:, layout.zone_node]
        shift = shift - (shift @ coupling.zone_share)[:, None]
        effect = (shift * coupling.zone_share) @ shift.T
        leverage = effect.diagonal()[:, None] + _LEAST_LEVERAGE
        # An interior point leaves a small price even where there is room.
        pressed = room <= rows.padded(duals) * leverage / step
        self._patience = rows.padded(self._patience)
        self._left = np.where(working & pressed, self._patience, rows.padded(self._left) - 1)
        miss = np.where(limit & ~working, -room, 0.0)
        return _let_in_worst(miss, effect, leverage.ravel(), self._left, self._patience)
