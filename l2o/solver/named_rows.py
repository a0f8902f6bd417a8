"""Prices of coupling rows under names that outlive a change to the network or the fleet.

By number, a family of rows is (kind, item, lost line or -1), and its item indexes the names that
`item_names` gives for the kind. An island goes by its first bus, and a class by its first unit.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from l2o.coupling.precedent import Precedent
from l2o.coupling.system import FEW_LIMITS, Coupling, Duals
from l2o.kernel.form import StandardForm
from l2o.problem import Instance, Network, Prices
from l2o.problem.prediction import RowName, RowPrices

# Datasets store positions in this, so it may only grow.
KINDS = ("balance", "reserve", "class", "store", "meter", "budget", "cycle", "forward", "backward")
SIDES = {"forward": 1, "backward": -1}


def item_names(instance: Instance) -> list[Sequence[str]]:
    grid, stores, budgets = instance.grid, instance.storage.names, instance.budgets.names
    shared = grid.buses, instance.products.names, instance.fleet.names
    return [*shared, stores, budgets, budgets, stores, grid.lines, grid.lines]


def row_name(instance: Instance, number: Sequence[int]) -> RowName:
    kind, item, lost = number
    outage = instance.grid.lines[lost] if lost >= 0 else ""
    return KINDS[kind], item_names(instance)[kind][item], outage


def typical_shifts(coupling: Coupling, families: np.ndarray) -> np.ndarray:
    """What a price of 1 on each family adds to the system's energy price.

    For a limit that is the median over the capacity, so a penalty behind one plant adds nothing.
    """
    rows, share = coupling.rows, coupling.zone_share
    shifts = rows.shift[families][:, coupling.layout.zone_node]
    if (rows.line[families] < 0).all():
        return shifts @ share
    order = np.argsort(shifts, axis=1)
    middle = (share[order].cumsum(axis=1) < 0.5).sum(axis=1)
    medians = np.take_along_axis(shifts, order, axis=1)[np.arange(len(shifts)), middle]
    return np.where(rows.line[families] >= 0, medians, shifts @ share)


def typical_prices(coupling: Coupling, duals: Duals) -> Prices:
    return Prices(_typical_energy(coupling, duals.rows), duals.as_prices().reserve)


def _typical_energy(coupling: Coupling, values: np.ndarray) -> np.ndarray:
    priced = np.flatnonzero(values.any(axis=1))
    return typical_shifts(coupling, priced) @ values[priced]


def numbered_prices(coupling: Coupling, duals: Duals) -> tuple[np.ndarray, np.ndarray]:
    """What `typical_prices` leaves out: the families' numbers, and their prices by step.

    Limits come last, the dearest first. An island's price is counted from the system's.
    """
    known, others = Precedent.of(coupling, duals), _families(coupling)
    prices, limit_prices = np.split(known.prices, [len(others)])
    prices[: coupling.layout.islands] -= _typical_energy(coupling, duals.rows)
    line, lost, side = known.limits.T
    limits = np.column_stack([KINDS.index("forward") + (side < 0), line, lost])
    order, told = np.argsort(-limit_prices.sum(axis=1), kind="stable"), _told(coupling)
    numbers = np.concatenate([others[told:], limits[order]])
    return numbers, np.concatenate([prices[told:], limit_prices[order]])


def numbered_limits(network: Network, names: Sequence[RowName]) -> dict[int, tuple[int, int, int]]:
    """(line, lost line, side) by position, for those of the names that are limits of the network.

    The loss of a line that it need not withstand is none: a price on that would spoil the bound.
    """
    if not network.limited:
        return {}
    lines, found = _positions(network.lines), {}
    outages = np.zeros(len(lines) + 1, bool)  # the last for a line that the network lacks
    outages[network.outages] = True
    for position, (kind, name, outage) in enumerate(names):
        line, lost = lines.get(name), lines.get(outage, -1)
        listed = not outage or (lost != line and outages[lost])
        if kind in SIDES and line is not None and listed:
            found[position] = line, lost, SIDES[kind]
    return found


@functools.lru_cache(maxsize=1)
def _positions(names: tuple[str, ...]) -> dict[str, int]:
    return dict(zip(names, itertools.count()))


def named_families(coupling: Coupling, names: Sequence[RowName]) -> np.ndarray:
    """Each name's family, or -1 if the instance lacks it. A new limit gets no active row yet."""
    instance, others = coupling.instance, list(enumerate(_families(coupling).tolist()))
    known = {row_name(instance, number): family for family, number in others[_told(coupling) :]}
    families = np.array([known.get(name, -1) for name in names], np.int64)
    limits = numbered_limits(instance.grid, names)
    families[list(limits)] = coupling.limits.add(
        np.array(list(limits.values()), np.int64).reshape(-1, 3)
    )
    return families


def duals_from(form: StandardForm, prices: Prices, by_name: RowPrices | None) -> Duals:
    """Duals with these typical prices and these rows' prices.

    The form gains the priced limits. If all are few it learns of the others, for its dispatches.
    """
    uniform, coupling, priced = form.uniform(prices), form.coupling, by_name or {}
    if sum(kind in SIDES for kind, _, _ in priced) > FEW_LIMITS:
        priced = {name: s for name, s in priced.items() if name[0] not in SIDES or s.max() > 0}
    if not priced:
        return coupling.duals(uniform)
    uniform = coupling.valid(uniform)
    families, islands = named_families(coupling, list(priced)), coupling.layout.islands
    largest, energy = 1e9 * form.price_scale, _typical_energy(coupling, uniform)
    values, known = coupling.rows.padded(uniform), families >= 0
    series = np.clip(np.array(list(priced.values()))[known], -largest, largest)
    values[families[known]] = series + (families[known, None] < islands) * energy
    rows = coupling.rows
    limits = np.column_stack([rows.line, rows.lost, rows.side])[rows.line >= 0]
    values = coupling.valid(Precedent(values, limits).handed_to(coupling))
    values[:islands] += energy - _typical_energy(coupling, values)
    return coupling.duals(values)


def _told(coupling: Coupling) -> int:
    """How many of the first families have their prices in a `Prices`."""
    return 2 if coupling.layout.pooled else int(coupling.layout.islands == 1)


def _families(coupling: Coupling) -> np.ndarray:
    """The numbers of all but the limits, in the coupling's order."""
    layout = coupling.layout
    classes = np.arange(layout.product_families.stop, layout.store_families.start)
    items = [
        np.unique(layout.island[layout.node], return_index=True)[1],
        np.arange(layout.products),
        (layout.zone_reserve[layout.zone] == classes[:, None]).argmax(axis=1),
        np.arange(layout.stores),
        layout.metered,
        np.arange(layout.budgets),
        layout.cyclic,
    ]
    return np.array([(kind, item, -1) for kind, some in enumerate(items) for item in some])
