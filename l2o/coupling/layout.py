"""Where things are, as far as prices can tell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from l2o.problem import Instance
from l2o.problem.arrays import sum_rows

if TYPE_CHECKING:
    from l2o.grid.screening import Screen

NONE = -1  # in an array of indices


@dataclass(frozen=True, eq=False)
class Layout:
    """A *node* is a bus, or a whole island if no line has a limit. Units that count towards
    budgets are at further nodes, one for each *home* node and set of rates.

    Rows come in *families*, with a row for each step. The first families are the islands' balances,
    the reserve products, the reserve classes, and the stores' levels, in that order. A *class* is
    the units that share their headroom among the same several products. A *zone* is the units that
    have the same node and reserve family, and so always see the same prices.

    Three more kinds of family follow the stores. A *meter* adds up, step by step, what units use
    of a budget. A budget's total, and the closing of a cyclic store, have a row in step 0 only.
    Then come any *cuts* of `l2o.lifting`, each with a row in one step.
    """

    node: np.ndarray  # of each bus
    island: np.ndarray  # of each node
    load: np.ndarray  # (nodes, steps)
    products: int
    classes: np.ndarray  # (classes, products): which each may serve
    stores: int
    zone: np.ndarray  # of each unit
    zone_node: np.ndarray
    zone_reserve: np.ndarray  # the family that its headroom enters, or NONE
    home: np.ndarray  # of each node
    budgets: int
    metered: np.ndarray  # the budgets that have a meter
    cyclic: np.ndarray  # the stores that are
    cuts: int = 0

    @cached_property
    def islands(self) -> int:
        return int(self.island.max()) + 1

    @cached_property
    def product_families(self) -> slice:
        return slice(self.islands, self.islands + self.products)

    @cached_property
    def store_families(self) -> slice:
        first = self.product_families.stop + len(self.classes)
        return slice(first, first + self.stores)

    @property
    def meter_families(self) -> slice:
        return slice(first := self.store_families.stop, first + len(self.metered))

    @property
    def budget_families(self) -> slice:
        return slice(first := self.meter_families.stop, first + self.budgets)

    @property
    def cycle_families(self) -> slice:
        return slice(first := self.budget_families.stop, first + len(self.cyclic))

    @property
    def cut_families(self) -> slice:
        return slice(first := self.cycle_families.stop, first + self.cuts)

    @cached_property
    def pooled(self) -> bool:
        """Whether one balance and one reserve cover every unit.

        The balance is then added to the reserve row, which leaves it free of the units' outputs.
        """
        return self.islands == self.products == 1 and bool((self.zone_reserve == 1).all())


def lay_out(instance: Instance, screen: Screen | None) -> Layout:
    network, eligible = instance.grid, instance.products.eligible
    island = screen.factors.island if screen else network.islands_without_lines
    islands = int(island.max()) + 1
    node, island = (
        (np.arange(len(island)), island) if network.limited else (island, np.arange(islands))
    )

    served = eligible.sum(axis=0)
    reserve = np.where(served == 1, islands + eligible.argmax(axis=0), NONE)
    classes = np.zeros((0, len(eligible)), bool)
    if (shared := served > 1).any():
        classes, member = np.unique(eligible.T[shared], axis=0, return_inverse=True)
        reserve[shared] = islands + len(eligible) + member.ravel()
    unit_node, home = node[instance.fleet.bus], np.arange(len(island))
    rates = instance.budgets.unit_rate
    if (counted := rates.any(axis=0)).any():
        keys = np.column_stack([unit_node, rates.T])[counted]
        keys, member = np.unique(keys, axis=0, return_inverse=True)
        unit_node[counted] = len(home) + member.ravel()
        home = np.r_[home, keys[:, 0].astype(np.int64)]
        island = island[home]
    _, first, zone = np.unique(
        unit_node * (reserve.max() + 2) + reserve + 1, return_index=True, return_inverse=True
    )
    return Layout(
        node=node,
        island=island,
        load=sum_rows(node, network.load, len(island)),
        products=len(eligible),
        classes=classes,
        stores=len(instance.storage.names),
        zone=zone,
        zone_node=unit_node[first],
        zone_reserve=reserve[first],
        home=home,
        budgets=len(rates),
        metered=np.flatnonzero(rates.any(axis=1)),
        cyclic=np.flatnonzero(instance.storage.cyclic),
    )
