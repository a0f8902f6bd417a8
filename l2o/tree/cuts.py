"""Cuts from each hour's knapsacks: whole units must cover the demand, the reserve, and their sum.

A unit's *states* in an hour are off, fully on, and on but held down by a start or a stop nearby.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from l2o.coupling.layout import NONE
from l2o.milp.matrix import Model
from l2o.problem import FREE
from l2o.tree.knapsack import Knapsack, separate
from l2o.tree.rounding import rounding_cut

_RISING, _FALLING = 3, 2  # states of each kind, at most
_OFF, _FULL, _HELD = 0, 1, slice(2, None)
_TINY = 1e-7  # of a cut's level


class Cut(NamedTuple):
    """The columns times the values add up to at least the level."""

    columns: np.ndarray
    values: np.ndarray
    level: float


class _Need(NamedTuple):
    """A sum of one hour's coupling rows, with the other columns that are in it."""

    hour: int
    units: np.ndarray  # those that have a choice of weights
    weights: np.ndarray
    amount: float
    others: np.ndarray
    coefficients: np.ndarray


class Cutter:
    """By unit, hour and state, it has the column that marks the state, or else a constant.

    The column of being on stands in the place of fully on.
    """

    def __init__(self, model: Model) -> None:
        self._lower, self._upper = model.program.lower, model.program.upper
        self._columns, self._constants, output, reach = _states(model)
        fixings = model.thermal.fixings
        possible = (self._columns != NONE) | (self._constants > 0)
        possible[..., _OFF] = fixings != 1
        possible[..., _FULL] &= ~self._constants[..., _HELD].any(axis=2)
        possible[..., _HELD] &= (fixings != 0)[..., None]
        self._needs = list(_needs(model, possible, output, reach))

    def cuts(self, values: np.ndarray, rates: np.ndarray) -> list[Cut]:
        """Those that this point breaks. `rates` are the reduced costs of its columns."""
        shares = np.where(self._columns == NONE, self._constants, values[self._columns])
        shares[..., _OFF] = 1.0 - shares[..., _FULL]
        shares[..., _FULL] -= shares[..., _HELD].sum(axis=2)
        parted = shares.max(axis=2) < 1 - 1e-4
        firmness = np.abs(rates[self._columns[..., _FULL]])
        return [
            cut
            for need in self._needs
            if parted[need.units, need.hour].any()
            for cut in self._cuts(need, shares[:, need.hour], firmness[:, need.hour], values)
            if cut.values @ values[cut.columns] < cut.level - 1e-3
        ]

    def _cuts(
        self, need: _Need, shares: np.ndarray, firmness: np.ndarray, point: np.ndarray
    ) -> Iterator[Cut]:
        """Other columns that give their least count as a shortfall. The rest give their most."""
        ends = need.coefficients * [self._lower[need.others], self._upper[need.others]]
        least, most = ends.min(axis=0), ends.max(axis=0)
        idle = np.isinf(most) | (need.coefficients * point[need.others] <= least + 1e-7)
        order = np.argsort(firmness[need.units], kind="stable")
        units, weights = need.units[order], need.weights[order]
        problem = Knapsack(weights, shares[units] * ~np.isnan(weights))
        amount = need.amount - np.where(idle, least, most).sum()
        for find in (rounding_cut, separate):
            values = np.zeros(weights.shape)
            level, rate = find(problem, amount, values)
            if not level:
                continue
            values[:, _HELD] -= values[:, _FULL, None]
            values[:, _FULL] -= values[:, _OFF]
            columns, constants = self._columns[units, need.hour], self._constants[units, need.hour]
            level += rate * least[idle].sum() - values[:, _OFF].sum() - np.vdot(values, constants)
            kept = (columns != NONE) & (np.abs(values) > _TINY)
            level -= np.abs(values[(columns != NONE) & ~kept]).sum()
            yield Cut(
                np.r_[columns[kept], need.others[idle]],
                np.r_[values[kept], rate * need.coefficients[idle]],
                float(level),
            )


def _states(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Columns and constants, and the most output and reach in each state."""
    thermal, limits = model.thermal, model.form.exact_units.limits
    (count, periods), fixings = thermal.fixings.shape, thermal.fixings
    shape, high = (count, periods, 2 + _RISING + _FALLING), model.form.instance.output_limits()[1]
    columns, constants = np.full(shape, NONE), np.zeros(shape)
    columns[fixings == FREE, _FULL], constants[..., _FULL] = thermal.on_columns, fixings == 1
    output = np.broadcast_to(high[..., None], shape).copy()
    output[..., _OFF], reach = 0.0, output.copy()
    reach[..., _OFF] = 0.0
    # A start and a stop are different states only if no run is short enough to have both.
    falling = np.minimum(limits["min_up"] // 2, _FALLING)
    rising = np.minimum(limits["min_up"] - falling, _RISING)
    certain = np.zeros((2, count, periods))
    certain[0, :, 1:] = (fixings[:, :-1] == 0) & (fixings[:, 1:] == 1)
    certain[1, :, 1:] = (fixings[:, :-1] == 1) & (fixings[:, 1:] == 0)
    for state in range(_RISING + _FALLING):
        stops = int(state >= _RISING)
        hours = state - stops * _RISING
        end, ramp = ("last", "down") if stops else ("first", "up")
        cap = np.maximum(limits[end], limits["low"]) + hours * limits[ramp]
        held = np.where(limits["ramped_reach"] * (1 - stops), cap, np.inf)
        held = held if hours else np.maximum(limits[f"{end}_reach"], cap)
        output[..., 2 + state] = np.minimum(high, cap[:, None])
        reach[..., 2 + state] = np.minimum(high, held[:, None])
        when = np.arange(periods) + (1 + hours if stops else -hours)
        used = (hours < (falling if stops else rising))[:, None] & (when >= 0) & (when < periods)
        used &= cap[:, None] < high
        columns[..., 2 + state] = np.where(used, thermal.switches[stops][:, when % periods], NONE)
        constants[..., 2 + state] = used * certain[stops][:, when % periods]
    return columns, constants, output, reach


def _needs(
    model: Model, possible: np.ndarray, output: np.ndarray, reach: np.ndarray
) -> Iterator[_Need]:
    """Each balance and reserve row, and their sum, with the most that each state can give to it."""
    coupling, program, layout = model.form.coupling, model.program, model.form.coupling.layout
    rows, count = coupling.rows, layout.store_families.start
    numbers, nothing = model.numbers[:count], np.zeros(model.form.shape)
    required = (rows.required - coupling.activity(rows, nothing, nothing, model.base_boxes))[:count]
    family, node = layout.zone_reserve[layout.zone], layout.zone_node[layout.zone]
    least = np.zeros(output.shape)
    least[..., _FULL:] = model.form.instance.output_limits()[0][..., None]
    place = np.full(len(program.row_lower), NONE)
    place[numbers[numbers >= 0]] = np.flatnonzero(numbers >= 0)
    own = (place[program.rows] != NONE) & (program.columns >= model.thermal.width)
    row_family, row_hour = np.divmod(place[program.rows[own]], numbers.shape[1])
    columns, values = program.columns[own], program.values[own]
    for hour in range(numbers.shape[1]):
        here = np.flatnonzero(row_hour == hour)
        others, which = np.unique(columns[here], return_inverse=True)
        for weights in _sums(numbers[:, hour] >= 0, layout.pooled):
            for_output = (weights @ rows.shift[:count])[node, None]
            for_headroom = np.where(family == NONE, 0.0, weights[family])[:, None]
            best = np.where(for_output >= for_headroom, output[:, hour], least[:, hour])
            gives = for_headroom * reach[:, hour] + (for_output - for_headroom) * best
            gives[~possible[:, hour]] = np.nan
            most = np.nanmax(gives, axis=1)
            varies = np.nanmin(gives, axis=1) < most
            summed = np.bincount(which, weights[row_family[here]] * values[here], len(others))
            amount = float(weights @ required[:, hour] - most[~varies].sum())
            yield _Need(
                hour, np.flatnonzero(varies), gives[varies], amount,
                others[summed != 0], summed[summed != 0],
            )  # fmt: skip


def _sums(present: np.ndarray, pooled: bool) -> np.ndarray:
    """The weights of the rows in each. A pooled reserve row has the balance added to it."""
    if pooled and present.all():
        return np.array([[-1.0, 1.0], [0.0, 1.0], [1.0, 0.0]])
    return np.unique(np.vstack([np.eye(len(present))[present], present]), axis=0)
