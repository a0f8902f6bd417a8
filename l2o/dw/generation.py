"""Column generation, one round at a time: a proximal bundle method on the Lagrangian.

The pool's columns give a model of the Lagrangian that is never too low. The master maximises it,
less |move from the best duals|^2 / (2 step), and the next pricing shows how much of the gain that
it predicted is real. The step grows if the model proves right, and shrinks if it does not.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from l2o.coupling.system import OUTPUT, REACH, Duals
from l2o.dw.bound import price
from l2o.dw.master import Master, Mixture
from l2o.dw.pool import Pool
from l2o.kernel.fleet import Columns
from l2o.kernel.form import StandardForm
from l2o.problem import FREE
from l2o.runtime.clock import Clock
from l2o.runtime.crew import begin, hands

_IDLE_WEIGHT = 0.1  # of its capacity: what a unit counts for that is on to give nothing
_DENSE = 600  # priced limits
_HEMMED_IN = 8  # likewise, in each step
SMALL = 6000  # hours of all units


class Step:
    """At a step of 1, an imbalance of all the demand moves a price by one typical price."""

    first, least, most = 0.3, 1e-4, 1e12
    informed = 1.2  # the first, on a network whose prices start near the best
    beside = 0.98, 1.02  # times those prices, whose columns give its first master a choice
    inherited = 0.5, 2.0  # the least and the most that a branch begins with
    hope = 5.0  # times the last predicted gain: where the master's interior point starts
    good = 0.5  # the share of its predicted gain that a round must achieve for the step to grow
    grow, shrink = 2.0, 0.6
    grow_when_quiet = 4.0
    probes = 0.5, 0.2, 2.0, -0.3  # shares of the master's move that are priced as well,
    units_per_probe = 3  # one for each such fleet that there are squared rows in a step
    rescued = 0.2  # of the predicted gain: if a probe achieves this, the step need not shrink
    # Each price has a factor of its own on the step.
    least_factor, most_factor = 0.3, 100.0
    ramped_reserve_factor = 4.0  # to begin with, as such reserve is either free or very dear


class Ageing:
    """A column is dropped after one round unused, and later after more."""

    rounds_per_extra_round = 8
    rounds_per_probe = 2  # more, where the master is dear for its rows and not for its columns
    early_rounds = 25
    early_weight, late_weight = 0.05, 1e-4  # that does not count as use


class Convergence:
    quiet_gain = 1e-6  # a round is quiet if it predicts no more than this share of the bound
    quiet_rounds = 3  # in a row: a small gain may only mean a short step
    most_rounds = 500


def _answer(form: StandardForm, duals: Duals) -> tuple[Columns, np.ndarray]:
    columns = price(form, duals)
    return columns, columns.priced(duals)


class ColumnGeneration:
    """`duals` gave `bound`, the best so far. `latest` are the columns of the last round.

    With `whole_columns` the master mixes only schedules that pricing found, and not parts of them.
    """

    latest: Columns
    best: Columns
    mixture: Mixture  # the last master's solution

    def __init__(
        self,
        form: StandardForm,
        start: Duals,
        whole_columns: bool = False,
        informed: bool = False,
    ) -> None:
        self.form, self.duals, self.bound = form, start, -math.inf
        self.pool = Pool(form)
        self.master = Master(form, self.pool, start, cut=not whole_columns)
        self.rounds, self.converged = 0, False
        self.predicted_gain = self.imbalance = math.inf
        self.pricing_seconds = self.master_seconds = 0.0
        self._trial, instance = start, form.instance
        self._answer: Callable[[], tuple[Columns, np.ndarray]] = partial(_answer, form, start)
        typical = np.abs(instance.demand) + 0.5 * instance.products.amount.sum(axis=0)
        load = max(float(typical.mean()), 1e-3 * form.scales.mean_size, 1e-6)
        self._unit_step = form.price_scale / load
        self.informed = informed and instance.grid.limited
        self._step = Step.informed if self.informed else Step.first
        # A unit larger than the load does real work at a weight that would otherwise be noise.
        self._bulk = np.maximum(form.units.limits["high"] / load, 1.0)
        self._scale = form.price_scale * load * instance.periods
        self._quiet_rounds = 0
        self._factors, self._last_move = np.ones(start.zones.shape), np.zeros(start.zones.shape)
        if not instance.classic:
            self._factors[:, REACH] = Step.ramped_reserve_factor

    @property
    def infeasible(self) -> bool:
        ceiling = self.form.thermal_ceiling
        if self.bound > ceiling:
            ceiling += abs(self.form.coupling.cost_ceiling())
        return self.bound > 1.001 * ceiling + 1.0

    @property
    def dense(self) -> bool:
        """Whether so many limits bind that one LP costs as much as many rounds."""
        return self.form.coupling.priced_limits(self.duals) > _DENSE

    @property
    def hemmed_in(self) -> bool:
        """Whether hard limits bind all over the network, so that they make the duality gap."""
        coupling, most = self.form.coupling, _HEMMED_IN * self.form.shape[1]
        return coupling.congested(self.duals) and coupling.priced_limits(self.duals) > most

    @property
    def small(self) -> bool:
        """Whether an LP solves a node sooner than more rounds would."""
        return self.form.fixings.size <= SMALL and not (self.dense or self.hemmed_in)

    @property
    def doubt(self) -> float:
        """About how far the bound is from where it will converge."""
        return max(self.predicted_gain, self.imbalance)

    def fractions(self, noise: float) -> tuple[np.ndarray, np.ndarray]:
        """How far from whole each free commitment of the mixture is, and the MW that hang on it."""
        on, output = self.mixture.on, self.mixture.supply[:, OUTPUT]
        fraction = np.minimum(on, 1.0 - on)
        fraction *= (fraction > noise) & (self.form.fixings == FREE)
        least = _IDLE_WEIGHT * self.form.units.limits["high"][:, None]
        return fraction, fraction * np.maximum(output / np.maximum(on, noise), least)

    def successor(self, form: StandardForm, start: Duals) -> "ColumnGeneration":
        """One on another form of the instance, which inherits the steps and the columns."""
        child = ColumnGeneration(form, start)
        child.pool.adopt(self.pool)
        child.master.working.inherit(self.master.working)
        child._step = np.clip(self._step, *Step.inherited)
        child._factors[start.zone] = self._factors[self.duals.zone]
        return child

    def branch(self, fixings: np.ndarray, start: Duals) -> "ColumnGeneration":
        """One under more fixings."""
        child = self.successor(replace(self.form, fixings=fixings), start)
        # The prices around a unit that is newly fixed may have far to go.
        if self.dense:
            child._factors[start.zone[(fixings != self.form.fixings).any(axis=1)]] = (
                Step.most_factor
            )
        return child

    def settle(self, cutoff: float, tolerance: float, rounds: int, clock: Clock) -> None:
        """Go on until the doubt is within `tolerance`, or the bound reaches `cutoff`."""
        for _ in range(rounds):
            clock.check()
            self.price()
            if self.bound >= cutoff or self.infeasible:
                return
            self.solve_master(clock)
            if self.converged or self.doubt < tolerance:
                return

    def price(self) -> None:
        """Price every unit at the trial duals, and update the bound and the step."""
        began, centre, before = time.perf_counter(), self.duals, self.bound
        self.rounds += 1
        self.latest, value = self._take(self._trial, *self._answer())
        if self.rounds > 1:
            coupling, gain = self.form.coupling, max(self.predicted_gain, 1e-12 * self._scale)
            here, there = map(coupling.rows.padded, (centre.rows, self._trial.rows))
            for share in self._probes():
                duals = coupling.duals(here + share * (there - here))
                self._take(replace(duals, expected=centre.expected), *_answer(self.form, duals))
            self._adapt_step((value - before) / gain, (self.bound - before) / gain)
            self._adapt_factors(self._trial.zones - centre.zones)
        self.pricing_seconds = time.perf_counter() - began

    def _begin_pricing(self, duals: Duals) -> None:
        """On a helper if there is screening to overlap. Otherwise sharing it out gains more."""
        answer = partial(_answer, self.form, duals)
        overlaps = self.form.coupling.limits.screen is not None and hands() == 2
        self._answer = begin(answer) if overlaps else answer

    def _take(self, duals: Duals, columns: Columns, priced: np.ndarray) -> tuple[Columns, float]:
        value = duals.value(priced)
        if value > self.bound or self.rounds == 1:
            self.duals, self.bound, self.best = duals, value, columns
        if math.isfinite(value):
            self.pool.add(columns, priced, duals)
        return columns, value

    def _probes(self) -> tuple[float, ...]:
        """Where the master costs far more than pricing, more of its move is worth a look."""
        (units, periods), frame = self.form.shape, self.master.frame
        assert frame is not None
        return Step.probes[: int(Step.units_per_probe * (frame.shared / periods) ** 2 / units)]

    def solve_master(self, clock: Clock) -> None:
        """Choose the next trial duals."""
        began = time.perf_counter()
        for factor in Step.beside if self.informed and self.rounds == 1 else ():
            duals = replace(self.duals, zones=factor * self.duals.zones)
            self.pool.add(*_answer(self.form, duals), duals)
        size = max(abs(self.bound), 1e-3 * self._scale)
        step = self._step * self._unit_step
        expected = min(Step.hope * self.predicted_gain, 0.1 * size)
        # A short step lets the mixture miss a row by a few MW, for which a schedule pays dearly.
        self._factors[self.form.coupling.strained] = Step.most_factor
        proposal = self.master.solve(
            self.duals, step, self._factors, expected, 1e-8 * size, clock, self._begin_pricing
        )
        self._trial, self.mixture = proposal.duals, proposal.mixture
        self.duals = replace(self.duals, expected=self.mixture.boxes)
        self.imbalance = (proposal.imbalance + proposal.overlooked) * self._unit_step
        self.predicted_gain = max(proposal.value - self.bound, 0.0)
        unused = Ageing.early_weight if self.rounds < Ageing.early_rounds else Ageing.late_weight
        used = self.mixture.use * self._bulk[self.pool.held.owner] > unused
        patience = 1 + self.rounds // Ageing.rounds_per_extra_round
        self.pool.age(used, patience + Ageing.rounds_per_probe * len(self._probes()))
        open_gain = max(self.predicted_gain, proposal.overlooked * self._unit_step)
        quiet = open_gain <= Convergence.quiet_gain * size
        self._quiet_rounds = self._quiet_rounds + 1 if quiet else 0
        settled = self._quiet_rounds >= Convergence.quiet_rounds
        self.converged = settled or self.rounds >= Convergence.most_rounds
        self.master_seconds = time.perf_counter() - began

    def _adapt_step(self, achieved: float, by_probes: float) -> None:
        if self._quiet_rounds:
            self._step *= Step.grow_when_quiet
        elif achieved > Step.good:
            self._step *= Step.grow
        elif achieved < 0.0 and by_probes < Step.rescued:
            self._step *= Step.shrink
        self._step = min(max(self._step, Step.least), Step.most)

    def _adapt_factors(self, move: np.ndarray) -> None:
        """Optimal prices spike where ramps bind, so a price that keeps going gets a longer step."""
        typical = self.form.coupling.zone_share @ np.abs(move).mean(axis=(1, 2))
        agreement, large = move * self._last_move, np.abs(move) > 0.5 * typical
        change = np.where(
            (agreement > 0) & large, Step.grow, np.where(agreement < 0, Step.shrink, 1.0)
        )
        self._factors = np.clip(self._factors * change, Step.least_factor, Step.most_factor)
        self._last_move = move
