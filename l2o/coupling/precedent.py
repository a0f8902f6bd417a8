"""What one solve learnt about its rows, for a solve of the same system that overlaps it in time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from l2o.coupling.system import Coupling, Duals


@dataclass(frozen=True, eq=False)
class Precedent:
    """`prices` is (families, steps), and its last families are the line `limits` that had a price.

    Each of those is a line, a lost line and a side. Any values are safe to start from.
    The last `repeated` steps are only copies of earlier ones.
    """

    prices: np.ndarray
    limits: np.ndarray
    repeated: int = 0

    @classmethod
    def of(cls, coupling: Coupling, duals: Duals) -> Precedent:
        """The prices of cuts are left out."""
        rows = coupling.rows
        prices = rows.padded(duals.rows)
        priced = (rows.line >= 0) & prices.any(axis=1)
        keys = np.column_stack([rows.line, rows.lost, rows.side])[priced]
        return cls(
            np.concatenate([prices[: coupling.layout.cut_families.start], prices[priced]]), keys
        )

    def shifted(self, by: int, periods: int, day: int) -> Precedent:
        """For `periods` that begin `by` steps later. New steps repeat the last `day` steps."""
        known, steps = self.prices.shape[1], by + np.arange(periods)
        cycle = min(day, known)
        repeated = int((steps >= known).sum())
        steps = np.where(steps < known, steps, known - cycle + (steps - known) % cycle)
        return replace(self, prices=self.prices[:, steps], repeated=repeated)

    def adopt(self, coupling: Coupling) -> Duals:
        return coupling.duals(self.handed_to(coupling))

    def handed_to(self, coupling: Coupling) -> np.ndarray:
        """Give the coupling the limits that had a price, and return the prices by its rows."""
        limits = coupling.limits
        others, prices = np.split(self.prices, [len(self.prices) - len(self.limits)])
        family = np.zeros(0, np.int64)
        if limits.screen is not None and len(self.limits):
            family = limits.add(self.limits, prices > 0)
        rows = coupling.rows  # once, as another thread may add to them
        values = np.zeros(rows.required.shape)
        values[rows.line < 0] = others
        values[family] = prices[: len(family)]
        return values
