"""The columns found so far."""

from typing import NamedTuple

import numpy as np

from l2o.coupling.system import OUTPUT, Duals
from l2o.kernel.fleet import Columns
from l2o.kernel.form import StandardForm
from l2o.kernel.runs import carries_on, curve_in, hourly_cost, income
from l2o.kernel.units import Units
from l2o.runtime.jit import kernel

EMPTY = -1


class Slots(NamedTuple):
    """A row for each slot. `owner` is its unit, or EMPTY.

    `state` is how long the unit has been on (above 0) or off, as far as that still matters to it.
    """

    owner: np.ndarray
    on: np.ndarray
    supply: np.ndarray
    cost: np.ndarray
    hour_cost: np.ndarray
    state: np.ndarray


@kernel
def _least_priced(held: Slots, zone: np.ndarray, zones: np.ndarray, least: np.ndarray) -> None:
    for slot in range(len(held.owner)):
        unit = held.owner[slot]
        if unit != EMPTY:
            priced = held.cost[slot] - income(zones[zone[unit]], held.supply[slot])
            least[unit] = min(least[unit], priced)


@kernel
def _store(units: Units, new: Columns, chosen: np.ndarray, slots: np.ndarray, held: Slots) -> None:
    for k in range(len(chosen)):
        i, slot = chosen[k], slots[k]
        unit, on, has_run = units.limits[i], new.on[i], False
        held.owner[slot], held.cost[slot] = i, new.cost[i]
        state = unit["min_up"] if on[0] and carries_on(unit, 0) else -unit["initial_rest"]
        for hour in range(len(on)):
            cost = hourly_cost(units, i, hour, new.supply[i, OUTPUT, hour]) if on[hour] else 0.0
            if on[hour] and state <= 0:
                cost += units.opening_cost[curve_in(unit, hour)]
                cost += (
                    units.restart_cost[i, -state] if has_run else units.first_start_cost[i, hour]
                )
            has_run |= on[hour] != 0
            state = max(state, 0) + 1 if on[hour] else min(state, 0) - 1
            held.on[slot, hour], held.hour_cost[slot, hour] = on[hour], cost
            held.state[slot, hour] = min(max(state, -unit["cold_after"]), unit["min_up"])
            for kind in range(2):
                held.supply[slot, kind, hour] = new.supply[i, kind, hour]


def _empty_slots(count: int, periods: int) -> Slots:
    hourly = (count, periods)
    return Slots(
        np.full(count, EMPTY), np.zeros(hourly, np.int8), np.zeros((count, 2, periods)),
        np.zeros(count), np.zeros(hourly), np.zeros(hourly, np.int16),
    )  # fmt: skip


class Pool:
    """Columns in reusable slots."""

    def __init__(self, form: StandardForm) -> None:
        self._form, self.units = form, form.shape[0]
        self.held = _empty_slots(8 * self.units, form.shape[1])
        self._idle, self._born = np.zeros((2, 8 * self.units), np.int64)
        self._additions = 0

    def slots(self) -> np.ndarray:
        """The slots in use, grouped by unit, with the newest first."""
        used = np.flatnonzero(self.held.owner != EMPTY)
        return used[np.argsort(self.held.owner[used] * (self._additions + 1) - self._born[used])]

    def net(self, duals: Duals) -> Slots:
        """The slots, with any price for being on taken from their costs."""
        if duals.on is None:
            return self.held
        held, paid = self.held, duals.on[self.held.owner] * self.held.on
        return held._replace(cost=held.cost - paid.sum(axis=1), hour_cost=held.hour_cost - paid)

    def add(self, new: Columns, priced: np.ndarray, duals: Duals) -> None:
        """Keep those of a round's columns that beat all that their unit has."""
        least, noise = np.full(self.units, np.inf), 1e-11 * (np.abs(priced) + np.abs(new.cost))
        _least_priced(self.net(duals), duals.zone, duals.zones, least)
        chosen = np.flatnonzero(priced + noise < least)
        if (self.held.owner == EMPTY).sum() < len(chosen):
            more = _empty_slots(*self.held.on.shape)
            self.held = Slots(*map(np.concatenate, zip(self.held, more, strict=True)))
            self._idle, self._born = (np.r_[a, 0 * a] for a in (self._idle, self._born))
        slots = np.flatnonzero(self.held.owner == EMPTY)[: len(chosen)]
        _store(self._form.units, new, chosen, slots, self.held)
        self._additions += 1
        self._idle[slots], self._born[slots] = 0, self._additions

    def adopt(self, other: "Pool") -> None:
        """Begin with those of another pool's columns that obey our fixings."""
        self.held = Slots(*(part.copy() for part in other.held))
        self._idle, self._born, self._additions = (
            other._idle.copy(),
            other._born.copy(),
            other._additions,
        )
        breaks = self._form.fixings[self.held.owner] == 1 - self.held.on
        self.held.owner[breaks.any(axis=1)] = EMPTY

    def age(self, used: np.ndarray, patience: int) -> None:
        """Note the slots that the master used, and drop those that it has ignored for too long."""
        self._idle += 1
        self._idle[used] = 0
        self.held.owner[self._idle > patience] = EMPTY
