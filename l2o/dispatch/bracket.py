"""Which outputs a dispatch leaves open.

Ramps are difference constraints, so a unit's best outputs rise with the prices. If the optimal
prices lie between two price vectors, the optimal outputs therefore lie between the best responses
to those two. That leaves few outputs open, and the LP over them is small. Its own duals show
whether the guess held; where it did not, the bracket widens.
"""

from dataclasses import replace

import numpy as np

from l2o.coupling.system import OUTPUT, REACH, Duals
from l2o.kernel.envelope import CEILING, FLOOR
from l2o.kernel.fleet import fleet_envelope, operate_fleet
from l2o.kernel.form import StandardForm
from l2o.milp.thermal import Band
from l2o.problem.arrays import sum_rows

_FIRST_WIDTH = 0.01  # of the bracket, in typical prices
_CONGESTION_WIDTH = 0.5  # and of the part of a price that congestion makes
_WIDER, _PROBE_WIDER = 4.0, 12.0
# Every LP on a network is screened for broken limits, so one large one beats several small ones.
_NETWORK_WIDTH, _NETWORK_WIDER = 1.0, 30.0
_RAMPING_WIDTH = 0.1  # around a stepwise dispatch's prices, in the steps where it broke a ramp
_PROBES = 3
_WIDENINGS = 12
MISS = 1e-5  # MW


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


def widest_band(form: StandardForm, on: np.ndarray) -> Band:
    limits = fleet_envelope(form, on)
    return Band(limits[:, FLOOR].copy(), limits[:, CEILING].copy())


class Bracket:
    """`spread` is how far it extends below `near`, and above it: (2, zones, 1, steps).

    If `near` are from a stepwise dispatch, `calm` marks the steps in which that broke no ramp.
    """

    def __init__(
        self, form: StandardForm, on: np.ndarray, near: Duals, calm: np.ndarray | None = None
    ) -> None:
        self._form, self._on, self._near = form, on, near
        limited = form.instance.grid.limited
        width, self._wider = (_NETWORK_WIDTH, _NETWORK_WIDER) if limited else (_FIRST_WIDTH, _WIDER)
        self._level = width * form.price_scale
        self._spread = self._usual = np.array([_radius(form, near, width)] * 2)
        if calm is not None:
            narrow = np.where(calm, _FIRST_WIDTH, _RAMPING_WIDTH) * form.price_scale
            self._spread = np.full(self._usual.shape, narrow)
        self._widenings = 0
        totals = form.coupling.totals(near)
        self._needed = totals.demand - totals.most
        self.band = self._probed()

    def widen(self, duals: Duals, missed: np.ndarray) -> bool:
        """Make room where the best response to `duals` lies outside. Returns whether one did.

        They are those of the unfolded form.
        Steps that `missed` get room in any case, as a standby unit may yet cover them.
        """
        if self._widenings == _WIDENINGS:
            return False
        # The reach price moves outputs only through a ramped reach.
        matters = np.array([[True], [self._form.units.limits["ramped_reach"].any()]])
        distance = np.array([self._near.zones - duals.zones, duals.zones - self._near.zones])
        outside = ((distance > self._spread) & matters).any(axis=(0, 2))
        if (pockets := self._form.pockets) is not None:  # whose band is of other costs
            outside[duals.zone[pockets.unit]] = True
        if outside.any():
            best = _response(self._form.unfolded(), self._on, duals)
            leaves = np.maximum(self.band.floor - best, best - self.band.ceiling).max(axis=1) > MISS
            outside &= sum_rows(duals.zone, leaves[:, None], len(outside)) > 0
        if not (outside := outside | missed).any():
            return False
        # Ramps tie an hour to its neighbours, which must give way too.
        padded = np.pad(outside, ((0, 0), (1, 1)))
        outside = (padded[:, 2:] | padded[:, :-2] | outside)[:, None]
        self._widenings, self._level = self._widenings + 1, self._wider * self._level
        wanted = np.minimum(1.5 * distance.max(axis=2, keepdims=True), self._level)
        self._spread = np.where(outside, np.maximum(_WIDER * self._spread, wanted), self._spread)
        self._spread = np.maximum(self._spread, self._usual)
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
                missing = sign * (self._needed - output.sum(axis=0)) > MISS
                # At a price of nothing, free supply takes up the difference.
                missing &= (sign > 0) | (self._near.mean[OUTPUT] > spread.min(axis=(0, 1)))
                if probe == _PROBES - 1 or not missing.any():
                    break
                spread[...] = np.maximum(spread, _PROBE_WIDER * spread.min(axis=0) * missing)
            ends.append(output)
        return Band(np.minimum(*ends), np.maximum(*ends))
