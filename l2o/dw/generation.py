"""Column generation, one round at a time: a proximal bundle method on the Lagrangian."""

import math
import time
from concurrent.futures import Executor

import numpy as np

from l2o.clock import Clock
from l2o.dw.bound import price
from l2o.dw.master import Master
from l2o.dw.pool import Pool
from l2o.kernel.fleet import Columns
from l2o.kernel.tables import Tables

FIRST_STEP = 0.3  # an imbalance of all the demand moves a price by this many typical prices
PATIENCE = 3
GROW, SHRINK, REACH_STEP = 2.0, 0.6, 1.0
_CONVERGED = 1e-6  # predicted gain, relative to the bound
_MOST_ROUNDS = 500


class ColumnGeneration:
    """`duals` gave `bound`, the best so far. `latest` are the columns of the last round."""

    latest: Columns
    best: Columns

    def __init__(
        self, tables: Tables, start: np.ndarray, helpers: Executor | None = None, threads: int = 1
    ) -> None:
        self.tables, self.duals, self.bound = tables, start, -math.inf
        self.pool = Pool(*tables.shape)
        self.rounds, self.converged = 0, False
        self.predicted_gain = math.inf
        self.pricing_seconds = self.master_seconds = 0.0
        self._helpers, self._threads = helpers, threads
        self._master = Master(tables, self.pool)
        self._trial = start
        load = max(float(np.abs(tables.required).mean()), 1e-3 * tables.units.limits["high"].sum())
        self._unit_step = tables.price_scale / max(load, 1e-6)
        self._step = FIRST_STEP
        self._scale = tables.price_scale * max(load, 1e-6) * tables.instance.periods
        self._quiet_rounds = 0

    @property
    def infeasible(self) -> bool:
        return self.bound > 1.001 * self.tables.cost_ceiling + 1.0

    def price(self) -> None:
        """Price every unit at the trial duals, and update the bound and the step."""
        began = time.perf_counter()
        self.latest = price(self.tables, self._trial, self._helpers, self._threads)
        self.rounds += 1
        priced = self.latest.priced(self._trial)
        value = self.tables.dual_value(self._trial, priced)
        if self.rounds > 1:
            self._adapt_step((value - self.bound) / max(self.predicted_gain, 1e-12 * self._scale))
        if value > self.bound or self.rounds == 1:
            self.duals, self.bound, self.best = self._trial, value, self.latest
        if math.isfinite(value):
            self.pool.add(self.latest, priced, self._trial)
        self.pricing_seconds = time.perf_counter() - began

    def solve_master(self, clock: Clock) -> None:
        """Choose the next trial duals."""
        began = time.perf_counter()
        size = max(abs(self.bound), 1e-3 * self._scale)
        step = np.full(self.duals.shape, self._step * self._unit_step)
        step[1] *= REACH_STEP
        expected = min(10 * self.predicted_gain, 0.1 * size)
        self._trial, slots, weights = self._master.solve(self.duals, step, expected, 1e-8 * size)
        model = self.tables.dual_value(self._trial, self.pool.least_priced(self._trial))
        self.predicted_gain = max(model - self.bound, 0.0)
        self.pool.reweigh(slots, weights, PATIENCE + self.rounds // 10)
        # A small gain may only mean a short step, so it must survive longer ones.
        quiet = self.predicted_gain <= _CONVERGED * size
        self._quiet_rounds = self._quiet_rounds + 1 if quiet else 0
        self.converged = self._quiet_rounds >= 3 or self.rounds >= _MOST_ROUNDS
        self.master_seconds = time.perf_counter() - began

    def mean_commitment(self) -> np.ndarray:
        """The commitment in the last master's solution."""
        slots = self.pool.slots()
        return self.pool.mean_commitment(slots, self.pool.weight[slots])

    def _adapt_step(self, achieved: float) -> None:
        if self._quiet_rounds:
            self._step *= 4.0
        elif achieved > 0.6:
            self._step *= GROW
        elif achieved < 0.0:
            self._step *= SHRINK
        self._step = min(max(self._step, 1e-4), 1e12)
