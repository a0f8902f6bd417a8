"""The columns found so far."""

import numpy as np

from l2o.kernel.fleet import Columns, empty_columns
from l2o.runtime.jit import kernel


@kernel
def _least_priced(
    columns: Columns, owner: np.ndarray, duals: np.ndarray, least: np.ndarray
) -> None:
    prices = duals.ravel()
    for slot in range(len(owner)):
        if owner[slot] >= 0:
            supply, value = columns.supply[slot].ravel(), columns.cost[slot]
            for row in range(len(prices)):
                value -= prices[row] * supply[row]
            least[owner[slot]] = min(least[owner[slot]], value)


@kernel
def _add_patterns(
    on: np.ndarray, owner: np.ndarray, slots: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    for k in range(len(slots)):
        for hour in range(on.shape[1]):
            out[owner[slots[k]], hour] += weights[k] * on[slots[k], hour]


class Pool:
    """Columns in reusable slots. `owner` is a slot's unit, or -1 if it is empty."""

    def __init__(self, units: int, periods: int) -> None:
        self.units = units
        self.columns = empty_columns(8 * units, periods)
        self.owner = np.full(8 * units, -1)
        self.weight = np.zeros(8 * units)
        self.has_run = np.zeros(units, bool)  # whether any column so far had the unit on
        self._idle = np.zeros(8 * units, np.int64)

    def slots(self) -> np.ndarray:
        """The slots in use, grouped by unit."""
        order = np.argsort(self.owner, kind="stable")
        return order[self.owner[order] >= 0]

    def least_priced(self, duals: np.ndarray) -> np.ndarray:
        least = np.full(self.units, np.inf)
        _least_priced(self.columns, self.owner, duals, least)
        return least

    def add(self, new: Columns, priced: np.ndarray, duals: np.ndarray) -> int:
        """Keep those of a round's columns that beat all that their unit has. Returns how many."""
        noise = 1e-11 * (np.abs(priced) + np.abs(new.cost))
        units = np.flatnonzero(priced + noise < self.least_priced(duals))
        if (self.owner < 0).sum() < len(units):
            self._grow()
        slots = np.flatnonzero(self.owner < 0)[: len(units)]
        for stored, found in zip(self.columns, new, strict=True):
            stored[slots] = found[units]
        self.owner[slots], self.weight[slots], self._idle[slots] = units, 0.0, 0
        self.has_run |= new.on.any(axis=1)
        return len(units)

    def reweigh(
        self, slots: np.ndarray, weights: np.ndarray, used: np.ndarray, patience: int
    ) -> None:
        """Note the master's solution, and drop columns that it has ignored for too long."""
        self.weight[slots] = weights
        self._idle[slots] = np.where(used, 0, self._idle[slots] + 1)
        self.owner[self._idle > patience] = -1

    def mean_commitment(self, slots: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each unit's patterns averaged by weight."""
        mean = np.zeros((self.units, self.columns.on.shape[1]))
        _add_patterns(self.columns.on, self.owner, slots, weights, mean)
        return mean

    def _grow(self) -> None:
        self.columns = Columns(*(np.concatenate([a, np.zeros_like(a)]) for a in self.columns))
        self.weight, self._idle = (np.r_[a, np.zeros_like(a)] for a in (self.weight, self._idle))
        self.owner = np.r_[self.owner, np.full_like(self.owner, -1)]
