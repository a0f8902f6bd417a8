"""The cheapest outputs for a given commitment.

Ramps are difference constraints, so a unit's best outputs rise with the prices. If the optimal
prices lie between two price vectors, the optimal outputs therefore lie between the best responses
to those two. That leaves few outputs open, and the LP over them is small. Its own duals show
whether the guess held; where it did not, the bracket widens. Line limits and shed load enter the LP
as it turns out to need them.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from l2o.coupling.system import OUTPUT, REACH, Duals
from l2o.errors import SolverError
from l2o.kernel.envelope import CEILING, FLOOR
from l2o.kernel.fleet import fleet_envelope, operate_fleet
from l2o.kernel.form import StandardForm
from l2o.milp.matrix import Model, build
from l2o.milp.program import Solution
from l2o.milp.storage import settle_modes
from l2o.milp.thermal import Band
from l2o.milp.warm import WarmLp
from l2o.problem import Schedule
from l2o.problem.arrays import sum_rows
from l2o.runtime.clock import Clock, OutOfTime

_log = logging.getLogger(__name__)

_FIRST_WIDTH = 0.01  # of the bracket, in typical prices
_CONGESTION_WIDTH = 0.5  # and of the part of a price that congestion makes
_WIDER, _PROBE_WIDER = 4.0, 12.0
# Every LP on a network is screened for broken limits, so a few large ones beat many small ones.
_NETWORK_WIDTH, _NETWORK_WIDER = 0.15, 30.0

_RESTING = 0.15  # typical prices by which a source must gain or lose to be left out of an LP
_PROBES = 3
_WIDENINGS = 12
_MISS = 1e-5  # MW


@dataclass(frozen=True, eq=False)
class Dispatch:
    """`misses` is in MW, by step, for each kind of miss that `l2o.milp.matrix` names."""

    schedule: Schedule
    cost: float
    duals: Duals
    misses: np.ndarray

    @property
    def feasible(self) -> bool:
        return bool(self.misses.max() <= _MISS)


def _response(
    form: StandardForm, on: np.ndarray, duals: Duals, change: np.ndarray | float = 0.0
) -> np.ndarray:
    zones = duals.zones + change
    zones[:, REACH] = np.maximum(zones[:, REACH], 0.0)
    return operate_fleet(form, replace(duals, zones=zones), on).supply[:, OUTPUT]


def _radius(form: StandardForm, duals: Duals, width: float) -> np.ndarray:
    """A zone's price is the less certain, the more of it is owed to congestion."""
    return width * form.price_scale + _CONGESTION_WIDTH * form.coupling.congestion(duals)


def band_around(form: StandardForm, on: np.ndarray, duals: Duals, width: float) -> Band:
    """The best responses to prices lower and higher by `width` typical prices."""
    radius = _radius(form, duals, width)
    below, above = _response(form, on, duals, -radius), _response(form, on, duals, radius)
    return Band(np.minimum(below, above), np.maximum(below, above))


def resting_sources(form: StandardForm, duals: Duals) -> np.ndarray:
    return form.coupling.resting(duals, _RESTING * form.price_scale)


def widest_band(form: StandardForm, on: np.ndarray) -> Band:
    limits = fleet_envelope(form, on)
    return Band(limits[:, FLOOR].copy(), limits[:, CEILING].copy())


class _Bracket:
    """`spread` is how far it extends below `near`, and above it: (2, zones, 1, steps)."""

    def __init__(self, form: StandardForm, on: np.ndarray, near: Duals) -> None:
        self._form, self._on, self._near = form, on, near
        limited = form.instance.grid.limited
        width, self._wider = (_NETWORK_WIDTH, _NETWORK_WIDER) if limited else (_FIRST_WIDTH, _WIDER)
        self._level = width * form.price_scale
        self._spread = np.array([_radius(form, near, width)] * 2)
        self._widenings = 0
        totals = form.coupling.totals(near)
        self._needed = totals.demand - totals.most
        self.band = self._probed()

    def widen(self, duals: Duals, missed: np.ndarray) -> bool:
        """Make room where the best response to `duals` lies outside. Returns whether one did.

        Steps that `missed` get room in any case, as a standby unit may yet cover them.
        """
        if self._widenings == _WIDENINGS:
            return False
        # The reach price moves outputs only through a ramped reach.
        matters = np.array([[True], [self._form.units.limits["ramped_reach"].any()]])
        distance = np.array([self._near.zones - duals.zones, duals.zones - self._near.zones])
        outside = ((distance > self._spread) & matters).any(axis=(0, 2))
        if outside.any():
            best = _response(self._form, self._on, duals)
            leaves = (
                np.maximum(self.band.floor - best, best - self.band.ceiling).max(axis=1) > _MISS
            )
            outside &= sum_rows(duals.zone, leaves[:, None], len(outside)) > 0
        if not (outside := outside | missed).any():
            return False
        # Ramps tie an hour to its neighbours, which must give way too.
        padded = np.pad(outside, ((0, 0), (1, 1)))
        outside = (padded[:, 2:] | padded[:, :-2] | outside)[:, None]
        self._widenings, self._level = self._widenings + 1, self._wider * self._level
        wanted = np.minimum(1.5 * distance.max(axis=2, keepdims=True), self._level)
        self._spread = np.where(outside, np.maximum(_WIDER * self._spread, wanted), self._spread)
        self.band = (
            widest_band(self._form, self._on) if self._widenings == _WIDENINGS else self._probed()
        )
        return True

    def _probed(self) -> Band:
        """The band, after widening the bracket towards each step's demand."""
        ends = []
        for spread, sign in zip(self._spread, (-1.0, 1.0), strict=True):
            for probe in range(_PROBES):
                output = _response(self._form, self._on, self._near, sign * spread)
                missing = sign * (self._needed - output.sum(axis=0)) > _MISS
                # At a price of nothing, free supply takes up the difference.
                missing &= (sign > 0) | (self._near.mean[OUTPUT] > spread.min(axis=(0, 1)))
                if probe == _PROBES - 1 or not missing.any():
                    break
                spread[...] = np.maximum(spread, _PROBE_WIDER * spread.min(axis=0) * missing)
            ends.append(output)
        return Band(np.minimum(*ends), np.maximum(*ends))


def dispatch(
    form: StandardForm,
    on: np.ndarray,
    near: Duals,
    clock: Clock,
    tolerance: float = 0.0,
    enough: Callable[[], float] = lambda: -np.inf,
    modes: np.ndarray | None = None,
) -> Dispatch | None:
    """Dispatch a commitment that each unit can follow, given duals `near` the optimal ones.

    Stops once a widening gains, or could gain, less than the relative `tolerance`, or the cost is
    at most `enough()`. Returns None if HiGHS fails or time runs out. Stores with yes-or-no
    decisions keep those of the box values `modes`; without them, they are rounded from the LP.
    """
    coupling, boxes, stores = form.coupling, form.coupling.boxes, form.instance.storage
    bracket, shedding = _Bracket(form, on, near), boxes.near_shedding(near.nodes, 0.5)
    limits, full_penalty = (
        (boxes.lower.copy(), boxes.upper.copy()),
        form.miss_price(on.max(axis=1) > 0),
    )
    if modes is not None:
        settle_modes(stores, boxes, modes, limits, everywhere=True)
    best: Dispatch | None = None
    lines, resting = coupling.likely_limits(near), resting_sources(form, near)
    while True:
        penalty = form.miss_price(bracket.band.ceiling.max(axis=1) > 0)
        model = build(
            form,
            on,
            bracket.band,
            clock,
            shedding=shedding,
            box_limits=limits,
            miss_price=penalty,
            limits=lines,
            resting=resting,
        )
        try:
            model, found = _within_limits(model.anchored(near), clock)
        except SolverError as error:
            clock.note_failure(str(error))
            return best
        except OutOfTime:
            return best
        misses, charge = model.missed(found.values)
        cost = found.objective - charge
        latest = Dispatch(model.schedule(found.values), cost, model.duals(found), misses)
        rows = coupling.rows  # once, as another thread may add to them
        lines = rows.padded(lines) | rows.padded(model.numbers >= 0)
        _log.debug("a dispatch of %d columns costs %.10g", len(found.values), cost)

        values = model.boxes(found.values)
        rounded = (
            latest.feasible and bool(stores.names) and settle_modes(stores, boxes, values, limits)
        )
        wanted = boxes.near_shedding(latest.duals.nodes, 1.0) & ~shedding
        roused = (resting * coupling.resting(latest.duals, 0.0) < 0).any()
        if roused:
            resting = resting * (resting == resting_sources(form, latest.duals))
        if latest.feasible and not rounded:
            gain, best = np.inf if best is None else best.cost - cost, latest
            settled = abs(gain) < tolerance * abs(cost) and not (wanted.any() or roused)
            if cost <= enough() or settled:
                return best
            if tolerance and cost - _least_cost(form, on, latest.duals) < tolerance * abs(cost):
                return best
        if bracket.widen(latest.duals, (misses.max(axis=0) > _MISS) & (penalty < full_penalty)):
            continue
        if not (rounded or roused or wanted.any()):
            return best or latest
        shedding = shedding | wanted


def _least_cost(form: StandardForm, on: np.ndarray, duals: Duals) -> float:
    """The Lagrangian bound on any dispatch of this commitment."""
    return duals.value(operate_fleet(form, duals, on).priced(duals))


def _within_limits(model: Model, clock: Clock) -> tuple[Model, Solution]:
    """Solve an elastic model, adding line limits until it breaks none."""
    lp = WarmLp(model.program, clock)
    while (found := lp.solve()) is not None:
        if not (broken := model.overlooked(found.values)).any():
            return model, found
        model = model.with_rows(broken)
        lp.extend(model.program)
    raise SolverError("HiGHS found no dispatch, though every row may be missed")
