"""Everything continuous, as variables between two limits at a price: *boxes*.

Renewables, flexible loads and shed load are boxes at a node. A store is three boxes (charge,
discharge and level) and a row. A reserve shortfall is a box in its product's row, and a class's
share of a product is one that moves reserve between two rows. A link is a box at two nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from l2o.coupling.layout import NONE, Layout
from l2o.coupling.sums import add_rows
from l2o.problem import Instance
from l2o.problem.arrays import sum_rows
from l2o.runtime.jit import kernel


class Term(NamedTuple):
    """In each step, each box has `value` as its coefficient in its family's row `lag` steps on.

    A `summed` term is in the row of step 0, whichever the step.
    """

    box: np.ndarray
    family: np.ndarray
    value: np.ndarray
    lag: int = 0
    summed: bool = False

    def of_rows(self, table: np.ndarray) -> np.ndarray:
        """From a table by family and step, the entry for each box and step that has a row."""
        if self.summed:
            return np.broadcast_to(table[self.family, :1], self.value.shape)
        return table[self.family, self.lag :]


class Port(NamedTuple):
    """One end of every link: it puts `value` times its flow in at `node`."""

    node: np.ndarray
    value: np.ndarray


class Sources(NamedTuple):
    """Injections that share boxes: the renewables and then the flexible loads, or shed load."""

    box: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@kernel
def _pay(
    node: np.ndarray, prices: np.ndarray, lower: np.ndarray, upper: np.ndarray, costs: np.ndarray
) -> float:
    """Take its node's prices from each box's costs. Returns the least that all can then cost."""
    total = 0.0
    for box in range(len(node)):
        cost, paid, low, high = costs[box], prices[max(node[box], 0)], lower[box], upper[box]
        for step in range(len(cost) if node[box] != NONE else 0):
            cost[step] -= paid[step]
        for step in range(len(cost)):
            least, most = low[step], high[step]
            total += cost[step] * (most if cost[step] < 0.0 else least)
    return total


@dataclass(frozen=True, eq=False)
class Boxes:
    """Limits and prices are (boxes, steps). A box at a node puts its value into the network there.

    Sources that have the same node and prices share a box. `kinds` gives the boxes of each kind:
    "source", "shed", "charge", "discharge", "level", "spill", "cycle", "shortfall", "share",
    "link", "meter" and "budget". Renewables of last resort are of the kind "shed".

    On a large network nearly all boxes are shed load, which is seldom wanted: it is passed over
    wherever no price reaches its own. `shed_box` has each bus's, if any may shed.
    """

    node: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    price: np.ndarray
    terms: tuple[Term, ...]
    kinds: dict[str, slice]
    sources: Sources
    shed_box: np.ndarray
    ports: tuple[Port, ...]

    def reduced_costs(
        self, duals: np.ndarray, node_prices: np.ndarray, shed: bool = True
    ) -> np.ndarray:
        """Without `shed`, the rows of that kind are left unset."""
        return self._priced(duals, node_prices, shed)[0]

    def least_cost(self, duals: np.ndarray, node_prices: np.ndarray) -> float:
        """With each box at the limit that its reduced cost prefers."""
        return self._priced(duals, node_prices, self._any_near_shedding(node_prices, 1.0))[1]

    def _priced(
        self, duals: np.ndarray, node_prices: np.ndarray, shed: bool
    ) -> tuple[np.ndarray, float]:
        reduced, own = np.empty(self.price.shape), self.kinds["shed"]
        parts = [slice(None)] if shed else [slice(own.start), slice(own.stop, None)]
        for part in parts:
            reduced[part] = self.price[part]
        for node, value in self.ports:
            reduced[self.kinds["link"]] -= value * node_prices[node]
        for term in self.terms:
            end = self.price.shape[1] - term.lag
            reduced[term.box, :end] -= term.value[:, :end] * term.of_rows(duals)
        return reduced, sum(
            _pay(self.node[part], node_prices, self.lower[part], self.upper[part], reduced[part])
            for part in parts
        )

    def injection(
        self, values: np.ndarray, put: np.ndarray, *others: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray:
        """Added to `put`, with `others`, each of which is some nodes and what is put in there."""
        placed = slice(self.kinds["discharge"].stop)
        links = ((node, value * values[self.kinds["link"]]) for node, value in self.ports)
        for node, part in (*others, (self.node[placed], values[placed]), *links):
            add_rows(node, part, put)
        return put

    def total(self, values: np.ndarray) -> np.ndarray:
        """By step, what those at a node put in."""
        return np.einsum("bt->t", values[: self.kinds["discharge"].stop])

    @cached_property
    def least_total(self) -> np.ndarray:
        return self.total(self.lower)

    def injection_range(self, nodes: int) -> np.ndarray:
        """The least and the most that can be put in at each node: (2, nodes, steps)."""
        least, most = both = np.zeros((2, nodes, self.price.shape[1]))
        self.injection(self.lower, least)
        self.injection(self.upper, most)
        link = self.kinds["link"]
        for node, value in self.ports:
            backwards = np.minimum(value, 0.0) * (self.upper[link] - self.lower[link])
            add_rows(node, backwards, least)
            add_rows(node, -backwards, most)
        return both

    def add_terms(self, values: np.ndarray, activity: np.ndarray) -> None:
        """Add to each row what these values put into it other than through a node."""
        for box, family, value, lag, summed in self.terms:
            put = (value * values[box])[:, : values.shape[1] - lag]
            if summed:
                np.add.at(activity[:, 0], family, put.sum(axis=1))
            else:
                np.add.at(activity[:, lag:], family, put)

    def movable(self, shedding: np.ndarray | None = None) -> np.ndarray:
        """Which have a range. Shed load is seldom wanted, so it counts only where `shedding`."""
        movable = self._has_range.copy()
        if shedding is not None:
            movable[self.kinds["shed"]] &= shedding
        return movable

    def near_shedding(self, node_prices: np.ndarray, share: float) -> np.ndarray:
        """Where prices have reached this share of the price of shedding."""
        shed = self.kinds["shed"]
        if not self._any_near_shedding(node_prices, share):
            return np.zeros(self.price[shed].shape, bool)
        return node_prices[self.node[shed]] >= share * self.price[shed]

    def _any_near_shedding(self, node_prices: np.ndarray, share: float) -> bool:
        return bool(node_prices.max() >= share * self._cheapest_shedding)

    @cached_property
    def dearest(self) -> float:
        """The largest price, whatever its sign."""
        return float(max(self.price.max(), -self.price.min()))

    @cached_property
    def _has_range(self) -> np.ndarray:
        return self.upper > self.lower

    @cached_property
    def _cheapest_shedding(self) -> float:
        return float(self.price[self.kinds["shed"]].min(initial=np.inf))


class _Listing:
    def __init__(self, periods: int) -> None:
        self.parts: list[Sequence[np.ndarray]] = []
        self.kinds: dict[str, slice] = {}
        self._periods, self._count = periods, 0

    def add_none(self, *kinds: str) -> None:
        self.kinds |= dict.fromkeys(kinds, slice(self._count, self._count))

    def add(self, kind: str, node: np.ndarray, *series: np.ndarray | float) -> np.ndarray:
        """Takes lower limits, upper limits and prices. Returns the new boxes' indices."""
        first, self._count = self._count, self._count + len(node)
        self.kinds[kind] = slice(first, self._count)
        self.parts.append([node, *(np.broadcast_to(s, (len(node), self._periods)) for s in series)])
        return np.arange(first, self._count)


def list_boxes(instance: Instance, layout: Layout) -> Boxes:
    listing = _Listing(instance.periods)
    sources, shed_box = _add_sources(listing, instance, layout)
    terms = _add_stores(listing, instance, layout) + _add_reserves(listing, instance, layout)
    ports = _add_links(listing, instance, layout)
    terms += _add_budgets(listing, instance, layout, sources)
    node, lower, upper, price = (
        np.ascontiguousarray(np.concatenate(part)) for part in zip(*listing.parts, strict=True)
    )
    if instance.classic:  # surplus is shed for nothing
        lower[0] = np.minimum(lower[0], instance.demand - instance.fleet.max_output.sum())
    used = tuple(term for term in terms if len(term.box))
    return Boxes(node, lower, upper, price, used, listing.kinds, sources, shed_box, ports)


def sheddable(instance: Instance) -> np.ndarray:
    """The most that each bus may shed."""
    most = np.maximum(instance.grid.load, 0.0)
    most[:, np.isinf(instance.shed_price)] = 0.0
    return most


def _add_sources(
    listing: _Listing, instance: Instance, layout: Layout
) -> tuple[Sources, np.ndarray]:
    plants, loads, periods = instance.renewables, instance.flexible_loads, instance.periods
    node = layout.node[np.r_[plants.bus, loads.bus]]
    lower = np.concatenate([plants.minimum, -loads.maximum])
    upper = np.concatenate([plants.maximum, np.zeros(loads.maximum.shape)])
    price = np.concatenate([plants.price, loads.revenue])
    # The first box is always there: free supply at the first node.
    boxes = {(0, bytes(8 * periods), NONE): 0}
    box, dear = np.zeros(len(node), np.int64), np.zeros(len(node), bool)
    dear[: len(plants.names)] = instance.last_resorts
    budgeted = set(np.flatnonzero(instance.budgets.renewable_rate.any(axis=0)).tolist())
    for i in np.flatnonzero(~dear).tolist():
        key = int(node[i]), price[i].tobytes(), i if i in budgeted else NONE
        box[i] = boxes.setdefault(key, len(boxes))
    prices = np.frombuffer(b"".join(key[1] for key in boxes)).reshape(-1, periods)
    limits = (sum_rows(box[~dear], limit[~dear], len(boxes)) for limit in (lower, upper))
    listing.add("source", np.array([key[0] for key in boxes]), *limits, prices)

    first, shed_box = len(boxes), np.zeros(0, np.int64)
    if (allowed := np.isfinite(instance.shed_price)).any():
        most = sheddable(instance)
        loaded = np.einsum("bt->b", most) > 0
        nodes, member = np.unique(layout.node[loaded], return_inverse=True)
        most = add_rows(member, most[loaded], np.zeros((len(nodes), periods)))
        shed = listing.add("shed", nodes, 0.0, most, np.where(allowed, instance.shed_price, 0.0))
        shed_box = np.zeros(len(loaded), np.int64)
        shed_box[loaded] = shed[member]
    box[dear] = listing.add("shed", node[dear], 0.0, upper[dear], price[dear])
    listing.kinds["shed"] = slice(first, listing.kinds["shed"].stop)
    return Sources(box, lower, upper), shed_box


def _add_stores(listing: _Listing, instance: Instance, layout: Layout) -> list[Term]:
    """A store's row: what it keeps and gains, less its new level, is nothing."""
    stores, hours = instance.storage, instance.step_hours * instance.storage.weight
    if not stores.names:
        listing.add_none("charge", "discharge", "level", "spill", "cycle")
        return []
    node, family = layout.node[stores.bus], layout.store_families.start + np.arange(layout.stores)
    charge = listing.add("charge", node, -stores.max_charge, 0.0, -stores.charge_price)
    discharge = listing.add("discharge", node, 0.0, stores.max_discharge, stores.discharge_price)
    low, high = stores.level_limits()
    level = listing.add("level", np.full(len(node), NONE), low, high, stores.level_price)
    fed = np.flatnonzero((stores.inflow > 0).any(axis=1))
    most = np.maximum(stores.inflow[fed], 0.0)
    spill = listing.add("spill", np.full(len(fed), NONE), 0.0, most, stores.spill_price[fed])
    # A cyclic store begins at a copy of its last level, which keeps its own rows a chain.
    cyclic, closing = layout.cyclic, layout.cycle_families.start + np.arange(len(layout.cyclic))
    first = np.zeros((len(cyclic), instance.periods))
    first[:, 0] = 1.0
    limits = low[cyclic, -1:] * first, high[cyclic, -1:] * first
    cycle = listing.add("cycle", np.full(len(cyclic), NONE), *limits, 0.0)
    return [
        Term(spill, family[fed], -hours[fed]),
        Term(cycle, family[cyclic], (1.0 - stores.loss[cyclic]) * first),
        Term(cycle, closing, -first),
        Term(level[cyclic], closing, first[:, ::-1], summed=True),
        Term(charge, family, -hours * stores.charge_efficiency),
        Term(discharge, family, -hours / stores.discharge_efficiency),
        Term(level, family, np.full(stores.loss.shape, -1.0)),
        Term(level, family, np.roll(1.0 - stores.loss, -1, axis=1), lag=1),
    ]


def _add_links(listing: _Listing, instance: Instance, layout: Layout) -> tuple[Port, ...]:
    links = instance.links
    if not links.names:
        listing.add_none("link")
        return ()
    listing.add("link", np.full(len(links.names), NONE), links.minimum, links.maximum, links.price)
    taken = Port(layout.node[links.source], np.full(links.price.shape, -1.0))
    return taken, Port(layout.node[links.target], links.efficiency)


def _add_budgets(
    listing: _Listing, instance: Instance, layout: Layout, sources: Sources
) -> list[Term]:
    """A budget's row: what its meter and its renewables add up to, less its total, is nothing."""
    budgets, plants, metered = instance.budgets, instance.renewables, layout.metered
    if not budgets.names:
        return []
    high = np.broadcast_to(instance.output_limits()[1], instance.fixed.shape)
    least, most = (side(budgets.unit_rate, 0.0) @ high for side in (np.minimum, np.maximum))
    meter = listing.add("meter", np.full(len(metered), NONE), least[metered], most[metered], 0.0)

    widest = np.maximum(np.abs(plants.minimum), np.abs(plants.maximum))
    reach = most - least + np.abs(budgets.renewable_rate) @ widest
    reach = (np.abs(budgets.weight) * reach).sum(axis=1)
    first = np.zeros(budgets.weight.shape)
    first[:, 0] = 1.0
    limits = (
        np.clip(end, budgets.minimum, budgets.maximum)[:, None] * first for end in (-reach, reach)
    )
    total = listing.add("budget", np.full(len(reach), NONE), *limits, 0.0)

    family = layout.budget_families.start + np.arange(len(total))
    meters = layout.meter_families.start + np.arange(len(meter))
    terms = [
        Term(meter, meters, np.full((len(meter), instance.periods), -1.0)),
        Term(meter, family[metered], budgets.weight[metered], summed=True),
        Term(total, family, -first),
    ]
    for own, rate, weight in zip(family, budgets.renewable_rate, budgets.weight, strict=True):
        plant = np.flatnonzero(rate)
        value = np.outer(rate[plant], weight)
        terms.append(Term(sources.box[plant], np.full(len(plant), own), value, summed=True))
    return terms


def _add_reserves(listing: _Listing, instance: Instance, layout: Layout) -> list[Term]:
    products, first = instance.products, layout.product_families.start
    priced = np.isfinite(products.shortfall_price)
    if not (priced.any() or len(layout.classes)):
        listing.add_none("shortfall", "share")
        return []
    soft = np.flatnonzero(priced.any(axis=1))
    most, price = products.amount * priced, np.where(priced, products.shortfall_price, 0.0)
    shortfall = listing.add("shortfall", np.full(len(soft), NONE), 0.0, most[soft], price[soft])
    group, product = np.nonzero(layout.classes)
    share = listing.add("share", np.full(len(group), NONE), 0.0, products.amount[product], 0.0)
    ones = np.ones((len(share), instance.periods))
    return [
        Term(shortfall, first + soft, np.ones((len(soft), instance.periods))),
        Term(share, first + product, ones),
        Term(share, first + layout.products + group, -ones),
    ]
