"""The cheapest outputs for a given commitment.

Ramps are difference constraints, so a unit's best outputs rise with the prices. If the optimal
prices lie between two price vectors, the optimal outputs therefore lie between the best responses
to those two. That leaves few outputs open, and the LP over them is small. Its own duals show
whether the guess held; where it did not, the bracket widens.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from l2o.kernel.envelope import CEILING, FLOOR
from l2o.kernel.fleet import fleet_envelope, operate_fleet
from l2o.kernel.form import OUTPUT, REACH, StandardForm
from l2o.milp.matrix import MISS_WEIGHTS, Band, build, elastic
from l2o.milp.worker import solve_lp
from l2o.problem import Schedule
from l2o.runtime.clock import Clock

UNMET, UNABSORBED, UNHELD = 0, 1, 2
_FIRST_WIDTH = 0.01  # of the bracket, in typical prices
_PROBES = 3
_WIDENINGS = 6
_MISS = 1e-5  # MW


@dataclass(frozen=True, eq=False)
class Dispatch:
    """`misses` is (3, periods), in MW: demand unmet, output unabsorbed and reserve unheld."""

    on: np.ndarray
    power: np.ndarray
    cost: float
    duals: np.ndarray
    misses: np.ndarray

    @property
    def feasible(self) -> bool:
        return bool(self.misses.max() <= _MISS)


def _response(form: StandardForm, on: np.ndarray, duals: np.ndarray) -> np.ndarray:
    duals = np.array([duals[OUTPUT], np.maximum(duals[REACH], 0.0)])
    return operate_fleet(form, duals, on).supply[:, OUTPUT]


def band_between(
    form: StandardForm, on: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> Band:
    """The best responses to two dual vectors."""
    below, above = _response(form, on, lowest), _response(form, on, highest)
    return Band(np.minimum(below, above), np.maximum(below, above))


def _bracket(form: StandardForm, on: np.ndarray, near: np.ndarray, spread: np.ndarray) -> Band:
    """The band of a bracket, after widening it in place towards each hour's demand."""
    needed, ends = form.required[OUTPUT] - form.free_supply[1], []
    for side, sign in enumerate((-1.0, 1.0)):
        for probe in range(_PROBES):
            output = _response(form, on, near + sign * spread[side])
            missing = sign * (needed - output.sum(axis=0)) > _MISS
            # At a price of nothing, free supply takes up the difference.
            missing &= (sign > 0) | (near[OUTPUT] - spread[side, 0] > 0)
            if probe == _PROBES - 1 or not missing.any():
                break
            spread[side] *= np.where(missing, 12.0, 1.0)
        ends.append(output)
    return Band(np.minimum(*ends), np.maximum(*ends))


def widest_band(form: StandardForm, on: np.ndarray) -> Band:
    limits = fleet_envelope(form, on)
    return Band(limits[:, FLOOR].copy(), limits[:, CEILING].copy())


def dispatch(
    form: StandardForm,
    on: np.ndarray,
    near: np.ndarray,
    clock: Clock,
    tolerance: float = 0.0,
    enough: Callable[[], float] = lambda: -np.inf,
) -> Dispatch | None:
    """Dispatch a commitment that each unit can follow, given duals `near` the optimal ones.

    Stops once a widening gains less than the relative `tolerance`, or the cost is at most
    `enough()`. Returns None if HiGHS fails or time runs out.
    """
    periods = form.instance.periods
    full_penalty = form.miss_price(on.max(axis=1) > 0)
    # The reach price moves outputs only through a ramped reach.
    matters = np.array([[True], [form.units.limits["ramped_reach"].any()]])
    # How far the bracket extends below `near`, and above it, in each hour.
    spread, best = np.full((2, 1, periods), _FIRST_WIDTH * form.price_scale), None
    for widening in range(_WIDENINGS + 1):
        band = _bracket(form, on, near, spread) if widening < _WIDENINGS else widest_band(form, on)
        model, penalty = build(form, on, band, clock), form.miss_price(band.ceiling.max(axis=1) > 0)
        found = solve_lp(elastic(model.program, periods, penalty), clock, {"presolve": "off"})
        if found is None:
            return best if best is not None and best.feasible else None
        duals, misses = found.duals[: 2 * periods], found.values[-3 * periods :]
        duals, misses = duals.reshape(2, periods), misses.reshape(3, periods)
        cost = found.objective - penalty * float(MISS_WEIGHTS @ misses.sum(axis=1))
        gain = best.cost - cost if best is not None and best.feasible else np.inf
        best = Dispatch(on, model.power(found.values), cost, duals, misses)
        outside = (np.array([near - duals, duals - near]) > spread) & matters
        if penalty < full_penalty:  # a standby unit beyond the bracket may yet cover a miss
            outside |= (misses > _MISS).any(axis=0)
        if not outside.any():
            break
        if best.feasible and (cost <= enough() or abs(gain) < tolerance * abs(cost)):
            break
        # Ramps tie an hour to its neighbours, which must give way too.
        spread *= np.where(np.convolve(outside.any(axis=(0, 1)), np.ones(3))[1:-1] > 0, 4.0, 1.0)
    return best


def as_schedule(form: StandardForm, on: np.ndarray, power: np.ndarray) -> Schedule:
    """Complete thermal outputs by curtailing every renewable by the same share of its range."""
    sources = form.instance.renewables
    room = sources.maximum - sources.minimum
    needed = form.instance.demand - power.sum(axis=0) - sources.minimum.sum(axis=0)
    share = np.clip(needed / np.maximum(room.sum(axis=0), 1e-12), 0.0, 1.0)
    return Schedule(on, np.maximum(power, 0.0) * on, sources.minimum + share * room)
