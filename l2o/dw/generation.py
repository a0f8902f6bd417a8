"""Column generation, one round at a time: a proximal bundle method on the Lagrangian."""

import math
import time
from concurrent.futures import Executor

import numpy as np

from l2o.dw.bound import price
from l2o.dw.master import Master
from l2o.dw.pool import Pool
from l2o.kernel.fleet import Columns
from l2o.kernel.form import REACH, StandardForm
from l2o.runtime.clock import Clock

_FIRST_STEP = 0.3  # an imbalance of all the demand moves a price by this many typical prices
_PATIENCE = 1  # rounds for which the pool keeps a column that the master does not use
_NEGLIGIBLE = 0.05  # a weight that does not count as use, in the first rounds
_CONVERGED = 1e-6  # predicted gain, relative to the bound
_MOST_ROUNDS = 500


class ColumnGeneration:
    """`duals` gave `bound`, the best so far. `latest` are the columns of the last round."""

    latest: Columns
    best: Columns

    def __init__(
        self,
        form: StandardForm,
        start: np.ndarray,
        helpers: Executor | None = None,
        threads: int = 1,
    ) -> None:
        self.form, self.duals, self.bound = form, start, -math.inf
        self.pool = Pool(*form.shape)
        self.rounds, self.converged = 0, False
        self.predicted_gain = self.imbalance = math.inf
        self.pricing_seconds = self.master_seconds = 0.0
        self._helpers, self._threads = helpers, threads
        self._master = Master(form, self.pool)
        self._trial = start
        load = max(float(np.abs(form.required).mean()), 1e-3 * form.scales.mean_size)
        self._unit_step = form.price_scale / max(load, 1e-6)
        self._step = _FIRST_STEP
        self._scale = form.price_scale * max(load, 1e-6) * form.instance.periods
        self._quiet_rounds = 0
        self._stretch = np.ones(start.shape)
        if not form.instance.classic:
            self._stretch[REACH] = 4.0  # a ramped reserve is either free or very dear
        self._last_move = np.zeros(start.shape)

    @property
    def infeasible(self) -> bool:
        return self.bound > 1.001 * self.form.cost_ceiling + 1.0

    def price(self) -> None:
        """Price every unit at the trial duals, and update the bound and the step."""
        began = time.perf_counter()
        self.latest = price(self.form, self._trial, self._helpers, self._threads)
        self.rounds += 1
        priced = self.latest.priced(self._trial)
        value = self.form.dual_value(self._trial, priced)
        if self.rounds > 1:
            self._adapt_step((value - self.bound) / max(self.predicted_gain, 1e-12 * self._scale))
            self._adapt_stretch(self._trial - self.duals)
        if value > self.bound or self.rounds == 1:
            self.duals, self.bound, self.best = self._trial, value, self.latest
        if math.isfinite(value):
            self.pool.add(self.latest, priced, self._trial)
        self.pricing_seconds = time.perf_counter() - began

    def solve_master(self, clock: Clock) -> None:
        """Choose the next trial duals."""
        began = time.perf_counter()
        size = max(abs(self.bound), 1e-3 * self._scale)
        step = self._step * self._unit_step * self._stretch
        expected = min(10 * self.predicted_gain, 0.1 * size)
        self._trial, slots, weights = self._master.solve(
            self.duals, step, expected, 1e-8 * size, clock.left
        )
        self.imbalance = float((((self._trial - self.duals) / step) ** 2).sum()) * self._unit_step
        model = self.form.dual_value(self._trial, self.pool.least_priced(self._trial))
        self.predicted_gain = max(model - self.bound, 0.0)
        self.pool.reweigh(
            slots, weights, _NEGLIGIBLE if self.rounds < 25 else 1e-4, _PATIENCE + self.rounds // 8
        )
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
            self._step *= 2.0
        elif achieved < 0.0:
            self._step *= 0.6
        self._step = min(max(self._step, 1e-4), 1e12)

    def _adapt_stretch(self, move: np.ndarray) -> None:
        """Optimal prices spike where ramps bind, so a price that keeps going gets a longer step."""
        agreement, large = move * self._last_move, np.abs(move) > 0.5 * np.abs(move).mean()
        change = np.where((agreement > 0) & large, 2.0, np.where(agreement < 0, 0.6, 1.0))
        self._stretch, self._last_move = np.clip(self._stretch * change, 0.3, 100.0), move
