"""First prices for the line limits that only a vast price can keep, or none.

Such a limit ends up priced at its penalty, or at what makes load worth shedding. Column generation
would climb there on a slope of a few MW, which takes many rounds and looks like convergence. So
each is priced by itself, on a model of supply with no ramps or starts, and the bound is the judge.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from l2o.coupling.system import OUTPUT, REACH, Duals
from l2o.kernel.fleet import commit_fleet
from l2o.kernel.form import StandardForm
from l2o.runtime.clock import Clock
from l2o.runtime.crew import begin
from l2o.solver.named_rows import typical_shifts

_BROKEN = 1e-3  # MW
_VAST, _ANY_COST = 10.0, 1e4  # typical prices: the least rise that is made, and the most
_MOST_TRIED = 8  # families, as each costs a round of pricing
_HALVINGS = 7  # of the range of the rise's logarithm


class _Supply(NamedTuple):
    """Units and then boxes, by step: what each gives now, and loses on a MW at its node's price."""

    node: np.ndarray
    now: np.ndarray
    loss: np.ndarray
    least: np.ndarray
    most: np.ndarray

    def answer(self, gain: np.ndarray, rise: np.ndarray | float) -> np.ndarray:
        """By step, what a `rise` in a row's price adds to its activity."""
        moved = np.flatnonzero(np.abs(gain) > 1e-4)
        paid, now = gain[moved, None] * rise, self.now[moved]
        wanted = np.where(paid > 0, self.most[moved], self.least[moved])
        return gain[moved] @ ((wanted - now) * ((paid - self.loss[moved]) * paid > 0))


class _Start:
    """Duals, and the answer to them."""

    def __init__(self, form: StandardForm, duals: Duals) -> None:
        self.form, self.duals, boxes = form, duals, form.coupling.boxes
        response = commit_fleet(form, duals, form.fixings)
        self.bound, self.power = duals.value(response.priced(duals)), response.supply[:, OUTPUT]
        self._reduced = boxes.reduced_costs(duals.rows, duals.nodes)
        self.values = np.where(self._reduced < 0, boxes.upper, boxes.lower)
        self.supplied = form.coupling.supplied(self.power, self.values)

    def supply(self, least: np.ndarray, most: np.ndarray, near: slice) -> _Supply:
        """With these limits of the units' outputs, and the boxes up to the end of `near`."""
        form, boxes, placed = self.form, self.form.coupling.boxes, slice(near.stop)
        node = form.coupling.layout.zone_node[self.duals.zone]
        loss = form.instance.fleet.average_cost[:, None] - self.duals.nodes[node]
        of_boxes = boxes.node, self.values, self._reduced, boxes.lower, boxes.upper
        pairs = zip((node, self.power, loss, least, most), of_boxes, strict=True)
        return _Supply(*(np.concatenate([units, others[placed]]) for units, others in pairs))

    def overload(self, families: np.ndarray, typical: np.ndarray) -> np.ndarray:
        """In MW by step, once supply with the `typical` shift has restored the balance."""
        rows, surplus = self.form.coupling.rows, self.supplied.sum(axis=0)
        surplus -= rows.required[0]
        activity = rows.shift[families] @ self.supplied - typical[:, None] * surplus
        return np.where(rows.active[families], rows.required[families] - activity, -np.inf)


def priced_for_overloads(form: StandardForm, duals: Duals, clock: Clock) -> Duals:
    """Duals whose bound is at least as high. The form may gain limits."""
    coupling, kinds = form.coupling, form.coupling.boxes.kinds
    if coupling.limits.screen is None or coupling.layout.islands > 1:
        return duals
    extremes = begin(lambda: _extreme_outputs(form, duals))
    if not np.isfinite((start := _Start(form, duals)).bound):
        return duals
    coupling.screened(start.power, start.values)
    rows, vast = coupling.rows, _VAST * form.price_scale
    limits = np.flatnonzero(rows.line >= 0)
    typical = typical_shifts(coupling, limits)
    overloads, tried = start.overload(limits, typical), 0
    ends = extremes()
    plants = start.supply(*ends, kinds["source"])
    for k in np.argsort(-np.maximum(overloads, 0.0).sum(axis=1)).tolist():
        family = limits[k]
        if tried == _MOST_TRIED or overloads[k].max() <= _BROKEN:
            break
        gain = rows.shift[family] - typical[k]
        over = start.overload(limits[[k]], typical[[k]])[0] if tried else overloads[k]
        values = rows.padded(start.duals.rows).copy()
        room = coupling.overflow_price[rows.line[family]] - values[
            rows.line == rows.line[family]
        ].sum(axis=0)
        stubborn = (over - plants.answer(gain[plants.node], vast) > _BROKEN) & (room > vast)
        if not stubborn.any():
            continue
        clock.check()
        everything = start.supply(*ends, kinds["discharge"])
        low, high = np.full(len(over), vast), np.clip(room, vast, _ANY_COST * form.price_scale)
        for _ in range(_HALVINGS):
            middle = np.sqrt(low * high)
            short = over - everything.answer(gain[everything.node], middle) > _BROKEN
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        rise = stubborn * np.where(high >= room, high, low)
        values[family] += rise
        values[0] -= rise * typical[k]
        tried += 1
        if (trial := _Start(form, coupling.duals(values))).bound > start.bound:
            start = trial
            plants = start.supply(*ends, kinds["source"])
    return start.duals


def _extreme_outputs(form: StandardForm, duals: Duals) -> tuple[np.ndarray, np.ndarray]:
    ends = []
    for sign in (-1, 1):
        zones = np.full(duals.zones.shape, sign * _ANY_COST * form.price_scale)
        zones[:, REACH] = 0.0
        ends.append(commit_fleet(form, replace(duals, zones=zones), form.fixings).supply[:, OUTPUT])
    return ends[0], ends[1]
