"""The coupling rows, as families with a row for each step.

A row's *activity* is `shift` times what is put in at each node, plus the headroom of the units
whose reserve family it is, plus its boxes' own terms. It must equal `required`, or be at least
that. The families of line limits come last, and are added as they are found to be broken.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from l2o.coupling.boxes import Boxes, Port
from l2o.coupling.layout import NONE, Layout
from l2o.problem import Instance
from l2o.problem.arrays import sum_rows
from l2o.runtime.jit import kernel

_MANY_SHIFTS = 50_000


@dataclass(frozen=True, eq=False)
class Rows:
    """Only `active` rows exist. A family of limits is a line, a lost line or NONE, and a side."""

    shift: np.ndarray  # (families, nodes)
    required: np.ndarray  # (families, steps)
    active: np.ndarray  # likewise
    equality: np.ndarray
    line: np.ndarray  # NONE for the families that are not limits
    lost: np.ndarray
    side: np.ndarray  # 1 to hold a flow from source to target down, and -1 for the reverse

    def __len__(self) -> int:
        return len(self.shift)

    def extended(self, more: Rows) -> Rows:
        names = [field.name for field in fields(self)]
        return Rows(*(np.concatenate([getattr(self, n), getattr(more, n)]) for n in names))

    def taken(self, families: np.ndarray) -> Rows:
        return Rows(*(getattr(self, field.name)[families] for field in fields(self)))

    def activated(self, family: np.ndarray, step: np.ndarray) -> Rows:
        active = self.active.copy()
        active[family, step] = True
        return replace(self, active=active)

    def shifted(self, supplied: np.ndarray) -> np.ndarray:
        """`shift` times what is put in at each node. On a large network most nodes have nothing."""
        if self.shift.size < _MANY_SHIFTS:
            return self.shift @ supplied
        nodes = np.flatnonzero(np.einsum("nt,nt->n", supplied, supplied))
        return self.shift.take(nodes, axis=1) @ supplied[nodes]

    def padded(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        """Values by family and step from when there were fewer families."""
        if len(values) == len(self):
            return values
        more = np.full((len(self) - len(values), values.shape[1]), fill, values.dtype)
        return np.concatenate([values, more])


def first_rows(instance: Instance, layout: Layout) -> Rows:
    """Every family but the limits."""
    count, products, stores = (
        layout.cycle_families.stop,
        layout.product_families,
        layout.store_families,
    )
    shift, required = np.zeros((count, len(layout.island))), np.zeros((count, instance.periods))
    shift[layout.island, np.arange(len(layout.island))] = 1.0
    required[: layout.islands] = sum_rows(layout.island, layout.load, layout.islands)
    required[products] = instance.products.amount
    if layout.pooled:
        shift[1], required[1] = 1.0, required[1] + required[0]
    storage = instance.storage
    required[stores] = -instance.step_hours * storage.weight * storage.inflow
    required[stores, 0] -= (1.0 - storage.loss[:, 0]) * storage.initial_level * ~storage.cyclic
    rates = instance.budgets.unit_rate[layout.metered]
    shift[layout.meter_families, layout.zone_node[layout.zone]] = rates
    active, equality = np.ones(required.shape, bool), np.ones(count, bool)
    active[layout.budget_families.start :, 1:] = False
    active[products] = instance.products.amount > 0
    active[products.stop : stores.start] = layout.classes @ active[products]
    equality[products.start : stores.start] = False
    return Rows(shift, required, active, equality, *np.full((3, count), NONE))


class Numbering(NamedTuple):
    """Some rows, each with a number. Those of step t are from `starts[t]` to `starts[t + 1]`."""

    starts: np.ndarray
    family: np.ndarray
    number: np.ndarray

    @classmethod
    def of(cls, numbers: np.ndarray) -> Numbering:
        """`numbers` is by family and step, with NONE for the rows left out."""
        step, family = np.nonzero(numbers.T >= 0)
        starts = np.searchsorted(step, np.arange(numbers.shape[1] + 1))
        return cls(starts, np.ascontiguousarray(family), numbers[family, step])


class Supplies(NamedTuple):
    """What columns put in, per unit of their value: output in one step, and reach in one."""

    column: np.ndarray
    node: np.ndarray
    reserve: np.ndarray  # the family that its headroom enters, or NONE
    step: np.ndarray
    output: np.ndarray
    reach_step: np.ndarray
    reach: np.ndarray


class Entries(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


NO_ENTRIES = Entries(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@kernel
def _expand(shift: np.ndarray, rows: Numbering, supplies: Supplies, out: Entries) -> int:
    count = 0
    for j in range(len(supplies.column)):
        node, reserve, output = supplies.node[j], supplies.reserve[j], supplies.output[j]
        step, reach_step = supplies.step[j], supplies.reach_step[j]
        for turn in range(2 if reach_step != step and supplies.reach[j] != 0.0 else 1):
            at, put = (reach_step, 0.0) if turn else (step, output)
            headroom = (supplies.reach[j] if at == reach_step else 0.0) - put
            for k in range(rows.starts[at], rows.starts[at + 1]):
                family = rows.family[k]
                value = shift[family, node] * put + (headroom if family == reserve else 0.0)
                if abs(value) > 1e-9:
                    out.rows[count], out.columns[count] = rows.number[k], supplies.column[j]
                    out.values[count] = value
                    count += 1
    return count


def supply_entries(rows: Rows, numbers: np.ndarray, supplies: Supplies) -> Entries:
    """The coefficients of these columns in the rows that have a number."""
    listed = Numbering.of(numbers)
    room = int(np.diff(listed.starts)[supplies.step].sum()) + len(supplies.step)
    out = Entries(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
    count = _expand(rows.shift, listed, supplies, out)
    return Entries(*(part[:count] for part in out))


def box_entries(rows: Rows, numbers: np.ndarray, boxes: Boxes, columns: np.ndarray) -> Entries:
    """Likewise for boxes, whose `columns` are by box and step, with NONE for those left out."""
    box, step = np.divmod(
        np.flatnonzero(columns[: boxes.kinds["discharge"].stop] >= 0), columns.shape[1]
    )
    ones, none = np.ones(len(box)), np.full(len(box), NONE)
    placed = Supplies(columns[box, step], boxes.node[box], none, step, ones, step, 0.0 * ones)
    parts = [supply_entries(rows, numbers, placed)]
    if boxes.ports:
        parts.append(_link_entries(rows, numbers, boxes.ports, columns[boxes.kinds["link"]]))
    for term in boxes.terms:
        end = columns.shape[1] - term.lag
        row, column, value = term.of_rows(numbers), columns[term.box, :end], term.value[:, :end]
        used = (row >= 0) & (column >= 0) & (value != 0)
        parts.append(Entries(row[used], column[used], value[used]))
    return joined(parts)


def _link_entries(
    rows: Rows, numbers: np.ndarray, ports: tuple[Port, ...], columns: np.ndarray
) -> Entries:
    """A row may see both ends of a link, and takes their sum."""
    family, step = np.nonzero(numbers >= 0)
    value = np.sum([rows.shift[:, node][family] * put.T[step] for node, put in ports], axis=0)
    row, link = np.nonzero((np.abs(value) > 1e-9) & (columns.T[step] >= 0))
    return Entries(numbers[family, step][row], columns[link, step[row]], value[row, link])


def joined(parts: list[Entries]) -> Entries:
    rows, columns, values = zip(*parts, strict=True)
    i, j = (np.concatenate(each, dtype=np.int32) for each in (rows, columns))
    return Entries(i, j, np.concatenate(values))


def number_rows(chosen: np.ndarray, first: int = 0) -> np.ndarray:
    """Count the true entries from `first` on, in memory order. The others get NONE."""
    numbers, cells = np.full(chosen.shape, NONE), np.flatnonzero(chosen)
    numbers.ravel()[cells] = first + np.arange(len(cells))
    return numbers
