"""The coupling of one instance: from duals to prices, and from solutions to activities."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from l2o.coupling.boxes import Boxes
from l2o.coupling.layout import NONE, Layout
from l2o.coupling.limits import Limits
from l2o.coupling.rows import Entries, Rows, joined
from l2o.coupling.sums import add_rows
from l2o.problem import Instance, Prices
from l2o.problem.arrays import distinct_steps, sum_rows

OUTPUT, REACH = 0, 1
_MANY_SOURCES = 100
FEW_LIMITS = 24  # families
_CONGESTED = 0.25  # a `price_spread`
_APART, _FEW_APART = 0.1, 0.2  # of the median price, and of the capacity


class Totals(NamedTuple):
    """The system as one bus, for heuristics that add up MW.

    Thermal output must meet `demand` less a supply from boxes between `least` and `most`.
    """

    demand: np.ndarray
    reserve: np.ndarray
    least: np.ndarray
    most: np.ndarray


@dataclass(frozen=True, eq=False)
class Duals:
    """A price on each row, with the signs that make a bound valid, and what follows from them.

    A unit's *reach* is its output plus its reserve. Units are paid for the two, at their zone's
    OUTPUT and REACH price. `expected` has values of the boxes that go with these prices, if known.
    """

    rows: np.ndarray  # (families, steps)
    nodes: np.ndarray  # (nodes, steps): the price of a MW put in
    zones: np.ndarray  # (zones, 2, steps)
    zone: np.ndarray  # of each unit
    mean: np.ndarray  # (2, steps): of the zones, weighted by capacity
    constant: float  # the Lagrangian function, less the units' priced costs
    expected: np.ndarray | None = None
    on: np.ndarray | None = None  # (units, steps): what cuts pay for being on

    def for_being_on(self, on: np.ndarray, units: np.ndarray | slice) -> np.ndarray | float:
        return 0.0 if self.on is None else np.einsum("gt,gt->g", self.on[units], on)

    def value(self, priced_costs: np.ndarray) -> float:
        """The Lagrangian function, given each unit's least priced cost."""
        return self.constant + float(priced_costs.sum())

    def as_prices(self) -> Prices:
        return Prices(energy=self.mean[OUTPUT] + self.mean[REACH], reserve=self.mean[REACH])


@dataclass(frozen=True, eq=False)
class Coupling:
    """`overflow_price` is the part of each line's penalty that is not folded into a cost curve."""

    instance: Instance
    layout: Layout
    boxes: Boxes
    limits: Limits
    overflow_price: np.ndarray
    zone_share: np.ndarray  # of the capacity
    capacity: float  # MW that units and boxes could put in or take out
    first_broken: int  # the families of limits before this one are those of pockets
    fixed_cost: float  # that every schedule pays
    on_shift: np.ndarray  # (cuts, units): what being on adds to each cut's activity
    cut_overflow: Entries  # by cut and line: what a MW of overflow adds
    strained: np.ndarray  # (zones, 2, steps): prices that a rounding put far from the master's

    @property
    def rows(self) -> Rows:
        return self.limits.rows

    @property
    def plain(self) -> bool:
        """Whether there is one balance and one reserve, and each box just supplies that balance."""
        layout = self.layout
        tied = layout.stores or layout.budgets or self.boxes.ports
        return layout.pooled and len(layout.island) == 1 and not tied

    @property
    def rigid(self) -> bool:
        """Whether `totals` says all that the boxes can do, so that to miss them is infeasible."""
        return self.plain and not (self.boxes.price > 0).any()

    def valid(self, values: np.ndarray) -> np.ndarray:
        """The nearest prices of rows to these values that give a valid, useful bound."""
        rows, layout = self.rows, self.layout
        values = rows.padded(values)
        y = np.where(rows.equality[:, None], values, np.maximum(values, 0.0)) * rows.active
        if layout.pooled:  # it is the energy price, their sum, that should stay where it is
            prices = Prices(values[0] + values[1], values[1])
            y[0] = prices.with_valid_signs(self.instance.classic, rows.active[1]).energy - y[1]
        priced = y.any(axis=1).nonzero()[0]
        if (priced >= layout.cut_families.start).any():
            self._keep_within_penalties(y, self.overflow_entries(rows, priced))
        return y

    def duals(self, values: np.ndarray) -> Duals:
        """What follows from the nearest `valid` prices."""
        y, layout, boxes = self.valid(values), self.layout, self.boxes
        rows, priced = self.rows, np.flatnonzero(y.any(axis=1))
        nodes = rows.shift[priced].T @ y[priced]
        zones = np.empty((len(layout.zone_node), 2, y.shape[1]))
        zones[:, REACH] = y[layout.zone_reserve] * (layout.zone_reserve != NONE)[:, None]
        zones[:, OUTPUT] = nodes[layout.zone_node] - zones[:, REACH]
        constant = np.vdot(y, rows.required[: len(y)]) + boxes.least_cost(y, nodes)
        mean = (self.zone_share @ zones.reshape(len(zones), -1)).reshape(2, -1)
        on = self.on_shift.T @ y[layout.cut_families] if layout.cuts else None
        return Duals(y, nodes, zones, layout.zone, mean, self.fixed_cost + float(constant), on=on)

    def overflow_entries(self, rows: Rows, families: np.ndarray) -> Entries:
        """By family and line, what a MW of overflow adds to those of the `families` that see it."""
        limits = families[rows.line[families] != NONE]
        own = Entries(limits, rows.line[limits], np.ones(len(limits)))
        if not self.layout.cuts:
            return own
        cut, line, weight = self.cut_overflow
        seen = np.isin(family := cut + self.layout.cut_families.start, families)
        return joined([own, Entries(family[seen], line[seen], weight[seen])])

    def _keep_within_penalties(self, y: np.ndarray, overflow: Entries) -> None:
        """Scale down the prices of rows that together would pay a line to overflow."""
        family, line, weight = overflow
        lines, member = np.unique(line, return_inverse=True)
        paid = add_rows(member, weight[:, None] * y[family], np.zeros((len(lines), y.shape[1])))
        if (over := paid > self.overflow_price[lines]).any():
            (entry, step), scale = np.nonzero(over[member]), np.ones(y.shape)
            share = self.overflow_price[line[entry], step] / paid[member[entry], step]
            np.minimum.at(scale, (family[entry], step), share)
            y *= scale

    def uniform(self, prices: Prices) -> np.ndarray:
        """Values by row, with the same energy price everywhere and the same for every reserve."""
        layout, values = self.layout, np.zeros(self.rows.required.shape)
        values[: layout.islands] = prices.energy - layout.pooled * prices.reserve
        values[layout.islands : layout.store_families.start] = prices.reserve
        values[layout.store_families] = prices.energy.mean() / self.instance.step_hours
        return values

    def congestion(self, duals: Duals) -> np.ndarray:
        """How far the prices of limits set each zone's price apart: (zones, 1, steps)."""
        rows = self.rows
        priced = np.flatnonzero((rows.line[: len(duals.rows)] != NONE) & duals.rows.any(axis=1))
        shift = rows.shift[priced][:, self.layout.zone_node]
        return (np.abs(shift.T - shift @ self.zone_share) @ duals.rows[priced])[:, None]

    def price_spread(self, duals: Duals) -> float:
        """The mean distance of a zone's price from the mean price, as a share of it."""
        if self.limits.screen is None:
            return 0.0
        spread = self.zone_share @ np.abs(duals.zones[:, OUTPUT] - duals.mean[OUTPUT])
        return float(spread.sum() / max(np.abs(duals.mean).sum(), 1e-300))

    def congested(self, duals: Duals) -> bool:
        """Whether hard limits make prices differ so much by place that adding up MW says little."""
        return self._hard and self.price_spread(duals) > _CONGESTED

    @cached_property
    def _hard(self) -> bool:
        return self.limits.screen is not None and bool(
            np.isinf(distinct_steps(self.overflow_price)).all()
        )

    def priced_alike(self, duals: Duals) -> bool:
        """Whether most of the capacity has about the median price, whatever the rest has."""
        prices = duals.zones.sum(axis=1)
        order = np.argsort(prices.sum(axis=1))
        median = prices[order[np.searchsorted(self.zone_share[order].cumsum(), 0.5)]]
        apart = (np.abs(prices - median) > _APART * np.abs(median)).mean(axis=1)
        return bool(self.zone_share @ apart < _FEW_APART)

    def resting(self, duals: Duals, margin: np.ndarray | float) -> np.ndarray:
        """Sources that these prices put at a limit by more than `margin`: 1 at the upper, else -1.

        The others are 0. An LP that leaves them out is smaller, which pays only if there are many.
        A margin may be given for each source but the first, by step.
        """
        boxes = self.boxes
        resting, sources = np.zeros(boxes.price.shape, np.int8), boxes.kinds["source"]
        if sources.stop > _MANY_SOURCES:
            reduced = boxes.reduced_costs(duals.rows, duals.nodes, shed=False)[1 : sources.stop]
            resting[1 : sources.stop] = -np.sign(reduced) * (np.abs(reduced) > margin)
        return resting

    def priced_limits(self, duals: Duals) -> int:
        return int(np.count_nonzero(duals.rows[self.rows.line[: len(duals.rows)] != NONE]))

    def likely_limits(self, duals: Duals) -> np.ndarray:
        """The known limits that have a price, and those that one unit could break by itself."""
        likely = self.rows.padded(duals.rows) > 0
        likely[self.layout.store_families.stop : self.first_broken] = True
        return likely

    def limits_to_dispatch(self, duals: Duals) -> np.ndarray:
        """All known limits in every step, if they are few. Otherwise the `likely_limits`, likewise.

        A dispatch would otherwise break one where it had no price, and need a second LP.
        """
        likely = self.likely_limits(duals)
        rows = self.rows  # afterwards, as another thread may add to them
        likely = rows.padded(likely)
        if (whole := rows.line != NONE).sum() > FEW_LIMITS:
            whole &= likely.any(axis=1)
            whole &= whole.sum() <= FEW_LIMITS
        if (whole[:, None] & ~rows.active).any():
            self.limits.add(np.column_stack([rows.line, rows.lost, rows.side])[whole], True)
        return likely | whole[:, None]

    def supplied(self, power: np.ndarray, values: np.ndarray) -> np.ndarray:
        """What units' outputs and boxes' values put in at each node."""
        layout = self.layout
        units = layout.zone_node[layout.zone], power
        return self.boxes.injection(values, np.zeros(layout.load.shape), units)

    def activity(
        self,
        rows: Rows,
        power: np.ndarray,
        reach: np.ndarray,
        values: np.ndarray,
        on: np.ndarray | None = None,
    ) -> np.ndarray:
        """Only cuts need to know who is `on`."""
        activity = rows.shifted(self.supplied(power, values))
        family = self.layout.zone_reserve[self.layout.zone]
        first, count = self.layout.islands, self.layout.store_families.start - self.layout.islands
        if self.layout.pooled:
            activity[first] += reach.sum(axis=0) - power.sum(axis=0)
        else:
            held = family != NONE
            activity[first : first + count] += sum_rows(
                family[held] - first, (reach - power)[held], count
            )
        self.boxes.add_terms(values, activity)
        if self.layout.cuts:
            activity[self.layout.cut_families] += self.on_shift @ on
        return activity

    def screened(self, power: np.ndarray, values: np.ndarray) -> np.ndarray:
        """What a solution has `supplied`, once balanced. The worst limits that it breaks are added.

        Each island's imbalance is shared among its units, so that no one bus takes it all.
        """
        layout, (nodes, share), supplied = (
            self.layout,
            self._balancers,
            self.supplied(power, values),
        )
        surplus = sum_rows(layout.island, supplied, layout.islands)
        surplus -= self.rows.required[: layout.islands]
        supplied[nodes] -= share[:, None] * surplus[layout.island[nodes]]
        self.limits.add_broken(supplied - layout.load)
        return supplied

    @cached_property
    def _balancers(self) -> tuple[np.ndarray, np.ndarray]:
        """Nodes, and their shares of their islands."""
        layout = self.layout
        share: np.ndarray = np.bincount(layout.zone_node, self.zone_share, len(layout.island))
        nodes = np.flatnonzero(share + (np.bincount(layout.island, share) == 0)[layout.island])
        island, share = layout.island[nodes], share[nodes] + 1e-12
        return nodes, share / np.bincount(island, share)[island]

    def totals(self, duals: Duals) -> Totals:
        """Boxes that cost more than these prices offer nothing. Others give what is expected."""
        boxes, kinds = self.boxes, self.boxes.kinds
        reserve, most = self.instance.products.amount.sum(axis=0), duals.expected
        if self.plain or most is None:
            reduced = boxes.reduced_costs(duals.rows, duals.nodes, shed=self.plain)
            most = np.zeros(reduced.shape)
            for kind in ("source", "shed", "shortfall") if self.plain else ("source",):
                own, price = kinds[kind], boxes.price[kinds[kind]]
                wanted = (reduced[own] <= 0.1 * np.abs(price)) | (price <= 0)
                most[own] = np.where(wanted, boxes.upper[own], boxes.lower[own])
        reserve, given = reserve - most[kinds["shortfall"]].sum(axis=0), boxes.total(most)
        return Totals(self.instance.demand, reserve, boxes.least_total, given)

    def cost_ceiling(self) -> float:
        """No solution pays more for its boxes, and for overflow on the rows so far."""
        rows, boxes = self.rows, self.boxes
        limit = np.flatnonzero(rows.line != NONE)
        price = self.overflow_price[rows.line[limit]]
        overflow = np.where(np.isfinite(price), price, 0.0) * self.most_miss(rows, limit)
        return float(
            np.maximum(boxes.price * boxes.lower, boxes.price * boxes.upper).sum() + overflow.sum()
        )

    def most_miss(self, rows: Rows, families: np.ndarray) -> np.ndarray:
        """No activity of these rows is further than this from what is required."""
        largest = np.abs(rows.shift[families]).max(axis=1, initial=0.0)
        return largest[:, None] * self.capacity + np.abs(rows.required[families])
