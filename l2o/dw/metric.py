"""How the master measures a move: by what it does to the zones' prices, weighted by capacity.

So it does not matter which bus is the reference, or that two limits are nearly the same.
"""

from typing import NamedTuple

import numpy as np

from l2o.coupling.rows import Numbering, Rows
from l2o.coupling.system import OUTPUT, REACH, Coupling
from l2o.dw.newton import dot
from l2o.runtime.jit import kernel

_LEAST_CURVATURE = 1e-5  # of a row that no unit can move, against 1 for the balance


class Metric(NamedTuple):
    """Q and its inverse, which are block diagonal and so have their entries in the same places."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    inverse: np.ndarray


@kernel
def _fill_blocks(
    starts: np.ndarray,
    member: np.ndarray,
    effects: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """A zone's reach has the price of one row only, so it adds only to the diagonal."""
    weighted = np.empty(effects.shape[2])
    for step in range(len(out)):
        families, on_output = member[starts[step] : starts[step + 1]], weights[step, OUTPUT]
        for i in range(len(families)):
            effect = effects[families[i], OUTPUT]
            for zone in range(len(weighted)):
                weighted[zone] = effect[zone] * on_output[zone]
            for j in range(i + 1):
                out[step, i, j] = out[step, j, i] = dot(weighted, effects[families[j], OUTPUT])
            out[step, i, i] += dot(effects[families[i], REACH], weights[step, REACH])


class Effects:
    """What the `listed` rows add to each zone's two prices. The stores' rows follow, to `count`."""

    def __init__(self, coupling: Coupling, rows: Rows, listed: Numbering, count: int) -> None:
        layout, self._share, self._starts = coupling.layout, coupling.zone_share, listed.starts
        families, self._member = np.unique(listed.family, return_inverse=True)
        self._effects = np.empty((len(families), 2, len(self._share)))
        on_output, on_reach = self._effects[:, OUTPUT], self._effects[:, REACH]
        on_reach[:] = families[:, None] == layout.zone_reserve
        on_output[:] = rows.shift[np.ix_(families, layout.zone_node)] - on_reach
        sizes, self._chain = np.diff(listed.starts), np.arange(len(listed.family), count)
        used = np.arange(sizes.max()) < sizes[:, None]
        self._pairs = used[:, :, None] & used[:, None, :]
        step, *within = np.nonzero(self._pairs)
        self._rows, self._columns = (np.r_[listed.starts[step] + at, self._chain] for at in within)
        leverage = (on_output**2 + on_reach) @ self._share
        self._leverage = np.maximum(np.r_[leverage[self._member], 0 * self._chain], 0.1)

    def metric(self, step: float, factors: np.ndarray) -> Metric:
        """Each zone's prices have their own `factors` on the step."""
        weights = np.ascontiguousarray((self._share[:, None, None] / factors).T)
        blocks = np.zeros(self._pairs.shape)
        _fill_blocks(self._starts, self._member, self._effects, weights, blocks)
        blocks += _LEAST_CURVATURE * np.eye(len(blocks[0]))
        least = np.full(len(self._chain), _LEAST_CURVATURE)
        values = np.concatenate([blocks[self._pairs], least])
        inverse = np.concatenate([np.linalg.inv(blocks)[self._pairs], 1.0 / least])
        return Metric(self._rows, self._columns, values / step, inverse * step)

    def imbalance(self, metric: Metric, move: np.ndarray) -> float:
        """The squared size of the violation that makes the master move the prices so."""
        miss = np.bincount(metric.rows, metric.values * move[metric.columns], len(move))
        return float((miss**2 / self._leverage).sum())
