"""Everything continuous, as variables between two limits at a price: *boxes*.

Renewables, flexible loads and shed load are boxes at a node. A store is three boxes (charge,
discharge and level) and a row. A reserve shortfall is a box in its product's row, and a class's
share of a product is one that moves reserve between two rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from l2o.coupling.layout import NONE, Layout
from l2o.problem import Instance
from l2o.problem.arrays import sum_rows


class Term(NamedTuple):
    """In each step, each box has `value` as its coefficient in its family's row `lag` steps on."""

    box: np.ndarray
    family: np.ndarray
    value: np.ndarray
    lag: int = 0


class Sources(NamedTuple):
    """The renewables, then the flexible loads, then the buses if they may shed, as injections."""

    box: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class Boxes:
    """Limits and prices are (boxes, steps). A box at a node puts its value into the network there.

    Sources that have the same node and prices share a box. `kinds` gives the boxes of each kind:
    "source", "shed", "charge", "discharge", "level", "shortfall" and "share".
    """

    node: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    price: np.ndarray
    terms: tuple[Term, ...]
    kinds: dict[str, slice]
    sources: Sources

    def reduced_costs(self, duals: np.ndarray, node_prices: np.ndarray) -> np.ndarray:
        reduced, placed = self.price.copy(), self.kinds["discharge"].stop
        reduced[:placed] -= node_prices[self.node[:placed]]
        for box, family, value, lag in self.terms:
            end = reduced.shape[1] - lag
            reduced[box, :end] -= value[:, :end] * duals[family, lag:]
        return reduced

    def injection(self, values: np.ndarray, nodes: int) -> np.ndarray:
        placed = self.kinds["discharge"].stop
        return sum_rows(self.node[:placed], values[:placed], nodes)

    def add_terms(self, values: np.ndarray, activity: np.ndarray) -> None:
        """Add to each row what these values put into it other than through a node."""
        for box, family, value, lag in self.terms:
            end = values.shape[1] - lag
            np.add.at(activity[:, lag:], family, (value * values[box])[:, :end])

    def movable(self, shedding: np.ndarray | None = None) -> np.ndarray:
        """Which have a range. Shed load is seldom wanted, so it counts only where `shedding`."""
        movable = self.upper > self.lower
        if shedding is not None:
            movable[self.kinds["shed"]] &= shedding
        return movable

    def near_shedding(self, node_prices: np.ndarray, share: float) -> np.ndarray:
        """Where prices have reached this share of the price of shedding."""
        shed = self.kinds["shed"]
        return node_prices[self.node[shed]] >= share * self.price[shed]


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
    sources = _add_sources(listing, instance, layout)
    terms = _add_stores(listing, instance, layout) + _add_reserves(listing, instance, layout)
    node, lower, upper, price = map(np.concatenate, zip(*listing.parts, strict=True))
    if instance.classic:  # surplus is shed for nothing
        lower[0] = np.minimum(lower[0], instance.demand - instance.fleet.max_output.sum())
    return Boxes(
        node, lower, upper, price, tuple(t for t in terms if len(t.box)), listing.kinds, sources
    )


def _add_sources(listing: _Listing, instance: Instance, layout: Layout) -> Sources:
    plants, loads, periods = instance.renewables, instance.flexible_loads, instance.periods
    node = layout.node[np.r_[plants.bus, loads.bus]]
    lower = np.concatenate([plants.minimum, -loads.maximum])
    upper = np.concatenate([plants.maximum, np.zeros(loads.maximum.shape)])
    price = np.concatenate([plants.price, loads.revenue])
    # The first box is always there: free supply at the first node.
    boxes = {(0, bytes(8 * periods)): 0}
    box = np.array(
        [
            boxes.setdefault((at, row.tobytes()), len(boxes))
            for at, row in zip(node.tolist(), price, strict=True)
        ],
        np.int64,
    )
    prices = np.frombuffer(b"".join(row for _, row in boxes)).reshape(-1, periods)
    limits = (sum_rows(box, limit, len(boxes)) for limit in (lower, upper))
    listing.add("source", np.array([at for at, _ in boxes]), *limits, prices)

    allowed = np.isfinite(instance.shed_price)
    if not allowed.any():
        listing.add_none("shed")
        return Sources(box, lower, upper)
    most = np.maximum(instance.grid.load, 0.0) * allowed
    loaded = most.any(axis=1)
    nodes, member = np.unique(layout.node[loaded], return_inverse=True)
    together = sum_rows(member, most[loaded], len(nodes))
    shed_box = np.zeros(len(most), np.int64)
    shed_box[loaded] = listing.add(
        "shed", nodes, 0.0, together, np.where(allowed, instance.shed_price, 0.0)
    )[member]
    return Sources(np.r_[box, shed_box], np.r_[lower, 0.0 * most], np.r_[upper, most])


def _add_stores(listing: _Listing, instance: Instance, layout: Layout) -> list[Term]:
    """A store's row: what it keeps and gains, less its new level, is nothing."""
    stores, hours = instance.storage, instance.step_hours
    if not stores.names:
        listing.add_none("charge", "discharge", "level")
        return []
    node, family = layout.node[stores.bus], layout.store_families.start + np.arange(layout.stores)
    charge = listing.add("charge", node, -stores.max_charge, 0.0, -stores.charge_price)
    discharge = listing.add("discharge", node, 0.0, stores.max_discharge, stores.discharge_price)
    level = listing.add("level", np.full(len(node), NONE), *stores.level_limits(), 0.0)
    return [
        Term(charge, family, -hours * stores.charge_efficiency),
        Term(discharge, family, -hours / stores.discharge_efficiency),
        Term(level, family, np.full(stores.loss.shape, -1.0)),
        Term(level, family, np.roll(1.0 - stores.loss, -1, axis=1), lag=1),
    ]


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
