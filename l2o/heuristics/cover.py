"""Feasibility recovery: commit the cheapest units until every hour is covered, then dispatch."""

from functools import cached_property

import numpy as np

from l2o.coupling.system import Duals, Totals
from l2o.dispatch.outputs import Dispatch
from l2o.dw.search import Search
from l2o.kernel.envelope import CEILING, FLOOR, MOST_REACH
from l2o.kernel.fleet import commit_fleet, fleet_envelope, operate_fleet
from l2o.kernel.form import StandardForm
from l2o.kernel.units import STARTS_FREE, STARTS_ON
from l2o.milp.matrix import UNABSORBED, UNHELD, UNMET
from l2o.problem import FREE

_COVERED = 1e-6  # MW
_DISPATCHES = 8
_UNLIKELY, _LIKELY = 0.05, 0.6  # fitted on validation days: a unit too few costs more
_SHORTLIST = 12  # units considered beyond those that a shortfall needs


def system_limits(totals: Totals) -> np.ndarray:
    """The most that the fleet's floor may be, and the least for its ceiling and its reach."""
    demand, reserve, least, most = totals
    return np.array([demand - least, demand - most, demand + reserve - most])


def shortfalls(totals: np.ndarray, limits: np.ndarray, reserve: np.ndarray) -> np.ndarray:
    """The MW by which a fleet's envelope is too high, and too low: (..., 2, periods)."""
    floor, ceiling, reach = np.moveaxis(totals, -2, 0)
    lacking = np.maximum(
        limits[CEILING] - ceiling, np.maximum(limits[MOST_REACH], floor + reserve) - reach
    )
    return np.maximum(np.stack([floor - limits[FLOOR], lacking], axis=-2), 0.0)


def nearest_commitment(form: StandardForm, duals: Duals, probability: np.ndarray) -> np.ndarray:
    """Patterns that each unit can follow, as near as possible to a fractional commitment."""
    fixings = form.with_forced(np.where(probability == 0.5, FREE, probability > 0.5))
    limits, on = form.units.limits, fixings.copy()
    rests = (fixings == 0).all(axis=1) & (limits["origin"] != STARTS_ON)
    runs = (fixings == 1).all(axis=1) & (limits["origin"] == STARTS_FREE) & (limits["stride"] == 0)
    unsettled = np.flatnonzero(~(rests | runs))
    # Where minimum times forbid the pattern, keep its hours on; failing that, go by price.
    for wanted in (fixings, np.where(fixings == 1, 1, form.fixings), form.fixings):
        if not unsettled.size:
            break
        found = commit_fleet(form, duals, wanted[unsettled], unsettled)
        on[unsettled] = found.on
        unsettled = unsettled[~np.isfinite(found.cost)]
    return on


def guided_commitment(form: StandardForm, duals: Duals, probability: np.ndarray) -> np.ndarray:
    """A model's commitment, in which the prices decide what it is unsure of."""
    unsure = (probability > _UNLIKELY) & (probability < _LIKELY)
    return nearest_commitment(form, duals, np.where(unsure, 0.5, probability))


class _Cover:
    """A commitment that is being changed one unit at a time."""

    def __init__(self, search: Search, duals: Duals, on: np.ndarray) -> None:
        self._search, self._duals, self._form = search, duals, search.form
        self.on = on.copy()
        totals = self._form.coupling.totals(duals)
        self.limits, self._reserve = system_limits(totals), totals.reserve
        self._envelopes = self._deliverable(on, np.arange(len(on)))
        self._totals = self._envelopes.sum(axis=0)
        # Switching a standby unit on may cost nothing, while using it is ruinous: it comes last.
        standby = self._form.scales.standby & ~on.any(axis=1)
        self._ways = [(0, False, ~standby), (1, True, ~standby), (3, True, ~standby)]
        if standby.any():
            self._ways += [(0, True, standby), (3, True, standby)]

    def _deliverable(self, on: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Their envelopes, less what could not leave a pocket."""
        envelopes, pockets = fleet_envelope(self._form, on, units), self._form.pockets
        if pockets is not None and len(pockets.unit):
            row, pocket = np.nonzero(units[:, None] == pockets.unit)
            floor, ceiling = envelopes[row, FLOOR], envelopes[row, CEILING]
            envelopes[row, CEILING] = np.clip(pockets.cap[pocket], floor, ceiling)
        return envelopes

    @cached_property
    def _priced(self) -> np.ndarray:
        return operate_fleet(self._form, self._duals, self.on).priced(self._duals)

    def shortfalls(self, change: np.ndarray | float = 0.0) -> np.ndarray:
        return shortfalls(self._totals + change, self.limits, self._reserve)

    def tighten(self, misses: np.ndarray) -> None:
        """Ask the envelope for what a dispatch missed, since it overlooks the fleet's ramping."""
        for row, miss, sign in (
            (FLOOR, UNABSORBED, -1),
            (CEILING, UNMET, 1),
            (MOST_REACH, UNHELD, 1),
        ):
            hours = misses[miss] > _COVERED
            self.limits[row, hours] = (self._totals[row] + sign * misses[miss])[hours]

    def run(self) -> bool:
        """Mend the worst hour until none can be mended. Returns whether anything changed."""
        stuck, changed = np.zeros((2, self.on.shape[1]), bool), False
        for _ in range(20 * stuck.size):
            missing = self.shortfalls() * ~stuck
            state, hour = (int(i) for i in np.unravel_index(missing.argmax(), missing.shape))
            if missing[state, hour] <= _COVERED or self._search.clock.expired:
                break
            if any(self._mend(hour, state, *way) for way in self._ways):
                changed = True
                stuck[:] = False
            else:
                stuck[state, hour] = True
        return changed

    def _mend(self, hour: int, state: int, spread: int, everyone: bool, among: np.ndarray) -> bool:
        """Put units in `state` within `spread` hours of `hour`, cheapest per MW gained first."""
        window = slice(max(hour - spread, 0), hour + spread + 1)
        own = self._form.fixings
        able = ((self.on[:, window] != state) & (own[:, window] == FREE)).any(axis=1)
        chosen = np.flatnonzero(able & among)
        if not everyone:
            chosen = self._shortlist(chosen, hour, state)
        # Each unit is tried twice: holding the hours already in that state, and free to move them.
        held = np.where(self.on[chosen] == state, state, own[chosen])
        fixings = np.concatenate([held, own[chosen]] if everyone else [held]).astype(np.int8)
        chosen = np.tile(chosen, 1 + everyone)
        fixings[:, window] = np.where(fixings[:, window] == FREE, state, fixings[:, window])
        out = commit_fleet(self._form, self._duals, fixings, chosen)
        envelopes = self._deliverable(out.on, chosen)
        priced, missing = out.priced(self._duals, chosen), self.shortfalls()
        gains = (missing - self.shortfalls(envelopes - self._envelopes[chosen])).sum(axis=(1, 2))
        useful = np.flatnonzero((gains > 1e-9) & np.isfinite(priced))
        extra = priced[useful] - self._priced[chosen[useful]]
        changed = False
        for k in useful[np.argsort(extra / gains[useful], kind="stable")]:
            unit = chosen[k]
            change = envelopes[k] - self._envelopes[unit]
            if (after := self.shortfalls(change)).sum() < missing.sum() - 1e-9:
                self._totals += change
                self.on[unit], self._envelopes[unit] = out.on[k], envelopes[k]
                self._priced[unit] = priced[k]
                missing, changed = after, True
                if missing[state, hour] <= _COVERED:
                    break
        return changed

    def _shortlist(self, able: np.ndarray, hour: int, state: int) -> np.ndarray:
        """Enough units, by merit order and by how near they already are to the state wanted."""
        fleet = self._form.instance.fleet
        away = np.abs(np.arange(self.on.shape[1]) - hour)
        distance = np.where(self.on[able] == state, away, 6).min(axis=1, initial=6)
        margin = fleet.average_cost[able] - self._duals.zones[self._duals.zone[able], :, hour].sum(
            axis=1
        )
        loss = np.maximum(margin if state else -margin, 0.0) + 0.01 * self._form.price_scale
        ranked = able[np.argsort(loss * distance, kind="stable")]
        enough = np.searchsorted(
            fleet.max_output[ranked].cumsum(), 2 * self.shortfalls()[state, hour]
        )
        return ranked[: enough + _SHORTLIST]


def cover(search: Search, duals: Duals, on: np.ndarray) -> np.ndarray:
    """Mend what the fleet's envelope shows to be wrong, without dispatching."""
    mending = _Cover(search, duals, on)
    mending.run()
    return mending.on


def recover(search: Search, duals: Duals, on: np.ndarray, given: bool = False) -> Dispatch | None:
    """Make a commitment feasible and offer it. Returns its dispatch, if that was checked.

    The envelope only guesses at what boxes can do, so one that was `given` is first tried as it is.
    """
    rigid, failed = search.form.coupling.rigid, None
    tried = given and not rigid
    as_given = search.try_commitment(on.copy(), duals) if tried else None
    if tried and search.done:
        return as_given if as_given and as_given.feasible else None
    mending = _Cover(search, duals, on)
    wanted = mending.limits.copy()
    for attempt in range(_DISPATCHES):
        if failed is not None:
            mending.tighten(failed.misses * (1 + attempt))
        if not (changed := mending.run()) and failed is not None:
            break
        mending.limits, asked = wanted.copy(), mending.limits
        if rigid and mending.shortfalls().max() > _COVERED:
            break
        mending.limits = asked
        known = tried and not changed
        failed = as_given if known else search.try_commitment(mending.on.copy(), duals)
        if failed is None or failed.feasible:
            return failed
    return None
