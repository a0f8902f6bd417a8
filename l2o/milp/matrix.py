"""The MILP of an instance: the units, the boxes, and the coupling rows known so far."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from l2o.coupling.layout import NONE
from l2o.coupling.rows import Entries, Rows, box_entries, joined, number_rows, supply_entries
from l2o.coupling.schedule import as_schedule
from l2o.coupling.system import Duals
from l2o.kernel.form import StandardForm
from l2o.milp.program import Program, Solution
from l2o.milp.storage import with_modes
from l2o.milp.thermal import Band, Thermal, thermal_program
from l2o.problem import FREE, Schedule
from l2o.runtime.clock import Clock
from l2o.runtime.jit import kernel

# What an elastic model may miss: demand, a use for output, reserve, a hard limit, and
# a store's level or a budget.
UNMET, UNABSORBED, UNHELD, OVERLOADED, UNSTORED = range(5)
# Of a missed MW's penalty. Giving up reserve must be cheaper than giving up demand, which frees
# reserve as well.
_MISS_WEIGHTS = np.array([1.0, 1.0, 0.9, 1.0, 2.0])
_CANNOT_BIND = -2  # as a row's number


class Misses(NamedTuple):
    """The columns by which an elastic model may miss its rows."""

    column: np.ndarray
    kind: np.ndarray
    family: np.ndarray
    step: np.ndarray


@dataclass(frozen=True, eq=False)
class Model:
    """Arrays of columns and of row numbers have NONE for what the programme does not hold.

    A box with no column keeps its `base_boxes` value. With a `miss_price` the model is elastic.
    """

    form: StandardForm
    program: Program
    thermal: Thermal
    box_columns: np.ndarray
    box_cells: np.ndarray  # the flat places of those that have a column
    base_boxes: np.ndarray
    numbers: np.ndarray  # of the coupling rows, by family and step
    overflow_columns: dict[tuple[int, int], int]  # by line and step
    miss_price: float | None
    misses: Misses
    anchor: np.ndarray | None = None  # duals that have been taken out of the costs

    def boxes(self, values: np.ndarray) -> np.ndarray:
        boxes = self.base_boxes.copy()
        boxes.flat[self.box_cells] = values[self.box_columns.flat[self.box_cells]]
        return boxes

    def schedule(self, values: np.ndarray) -> Schedule:
        on, power = self.thermal.commitment(values), self.thermal.power(values)
        return as_schedule(self.form.coupling, on, power, self.boxes(values))

    def duals(self, found: Solution) -> Duals:
        """Rows that were added after the solution was found have no price."""
        held = (self.numbers >= 0) & (self.numbers < len(found.duals))
        values = np.where(held, found.duals[self.numbers * held], 0.0)
        if self.anchor is not None:
            values[: len(self.anchor)] += self.anchor
        return replace(self.form.coupling.duals(values), expected=self.boxes(found.values))

    def missed(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """The MW missed, by kind and step, and what the objective charges for them."""
        column, kind, _, step = self.misses
        missed = np.zeros((len(_MISS_WEIGHTS), self.numbers.shape[1]))
        np.add.at(missed, (kind, step), values[column])
        return missed, (self.miss_price or 0.0) * float(_MISS_WEIGHTS @ missed.sum(axis=1))

    def anchored(self, near: Duals) -> Model:
        """The same LP with these prices taken out of its costs, so that simplex starts there."""
        program, held = self.program, self.numbers >= 0
        anchor = self.form.coupling.rows.padded(near.rows)[: len(held)] * held
        y = np.zeros(len(program.row_lower))
        y[self.numbers[held]] = anchor[held]
        priced = np.flatnonzero(y)
        loose, upper = priced[np.isinf(program.row_upper[priced])], program.row_upper.copy()
        upper[loose], slack = program.row_lower[loose], len(program.cost) + np.arange(len(loose))
        program = program.with_columns(np.zeros(len(loose)), np.inf)
        program = program.with_entries(loose, slack, -np.ones(len(loose)))
        income = np.zeros(len(program.cost))
        _add_income(Entries(program.rows, program.columns, program.values), y, income)
        offset = program.offset + float(y[priced] @ upper[priced])
        program = replace(program, cost=program.cost - income, row_upper=upper, offset=offset)
        return replace(self, program=program, anchor=anchor)

    def overlooked(self, values: np.ndarray) -> np.ndarray:
        """The line limits that the model lacks and a solution breaks, by family and step."""
        coupling = self.form.coupling
        if coupling.limits.screen is None:
            return np.zeros(self.numbers.shape, bool)
        supplied = coupling.screened(self.thermal.power(values), self.boxes(values))
        rows = coupling.rows
        lacking = rows.active & (rows.padded(self.numbers, NONE) == NONE)
        return lacking & (rows.shifted(supplied) - rows.required < -1e-6)

    def with_rows(self, wanted: np.ndarray | None = None) -> Model:
        """With these coupling rows, or all that are known. Its columns keep their places."""
        coupling, thermal, program = self.form.coupling, self.thermal, self.program
        rows = coupling.rows
        numbers = rows.padded(self.numbers, NONE).copy()
        new = rows.active & (numbers == NONE)
        if wanted is not None:
            new &= rows.padded(wanted) | (rows.line == NONE)[:, None]
        (family, step), fresh = np.nonzero(new), number_rows(new)
        units = supply_entries(rows, fresh, thermal.supplies)
        entries = joined([units, box_entries(rows, fresh, coupling.boxes, self.box_columns)])
        base = coupling.activity(rows, thermal.base_power, thermal.base_reach, self.base_boxes)
        needed, first = (rows.required - base)[new], len(program.row_lower)
        optional = np.where(
            rows.line[family] == NONE, np.inf, needed
        )  # only limits may be left out
        numbers[new], count = _keep_binding(entries, program.lower, program.upper, optional, first)
        kept, parts = numbers[new] >= 0, [Entries(*(part[:count] for part in entries))]
        family, step = family[kept], step[kept]
        upper = np.where(rows.equality[family], needed[kept], np.inf)
        model = replace(self, program=program.with_rows(needed[kept], upper), numbers=numbers)
        model = model._with_overflow(rows, family, step, parts)
        if self.miss_price is not None:
            model = model._with_misses(rows, family, step, parts)
        return replace(model, program=model.program.with_entries_of(parts))

    def _with_overflow(
        self, rows: Rows, family: np.ndarray, step: np.ndarray, parts: list[Entries]
    ) -> Model:
        """All the limits of a line share one column in each step, as it pays only for the worst.

        Here and for misses, the columns' entries are left in `parts`.
        """
        if not (limit := rows.line[family] != NONE).any():
            return self
        prices, family, step = self.form.instance.grid.overflow_price, family[limit], step[limit]
        priced = np.isfinite(prices[rows.line[family], step])
        family, step, columns = family[priced], step[priced], dict(self.overflow_columns)
        keys = list(zip(rows.line[family].tolist(), step.tolist(), strict=True))
        new = [key for key in dict.fromkeys(keys) if key not in columns]
        columns.update(zip(new, itertools.count(len(self.program.cost))))
        line, at = np.array(new, np.int64).reshape(-1, 2).T
        program = self.program.with_columns(prices[line, at], np.inf)
        own = np.array([columns[key] for key in keys], np.int64)
        parts.append(Entries(self.numbers[family, step], own, np.ones(len(keys))))
        return replace(self, program=program, overflow_columns=columns)

    def _with_misses(
        self, rows: Rows, family: np.ndarray, step: np.ndarray, parts: list[Entries]
    ) -> Model:
        layout, limit = self.form.coupling.layout, rows.line[family] != NONE
        hard = limit.copy()
        hard[limit] = np.isinf(
            self.form.instance.grid.overflow_price[rows.line[family[limit]], step[limit]]
        )
        balance, stores = family < layout.islands, ~limit & (family >= layout.store_families.start)
        reserve = ~balance & (family < layout.product_families.stop)
        ways = (
            (UNMET, balance, 1),
            (UNABSORBED, balance, -1),
            (UNHELD, reserve, 1),
            (OVERLOADED, hard, 1),
            (UNSTORED, stores, 1),
            (UNSTORED, stores, -1),
        )
        way, row = np.nonzero([where for _, where, _ in ways])
        kind, sign = np.array([(kind, sign) for kind, _, sign in ways])[way].T
        family, step, column = family[row], step[row], len(self.program.cost) + np.arange(len(row))
        parts.append(Entries(self.numbers[family, step], column, 1.0 * sign))
        if layout.pooled:  # the reserve row holds the balance too
            both = (kind <= UNABSORBED) & (self.numbers[1, step] >= 0)
            parts.append(Entries(self.numbers[1, step[both]], column[both], 1.0 * sign[both]))
        program = self.program.with_columns(self.miss_price * _MISS_WEIGHTS[kind], np.inf)
        misses = Misses(
            *map(np.concatenate, zip(self.misses, (column, kind, family, step), strict=True))
        )
        return replace(self, program=program, misses=misses)


@kernel
def _keep_binding(
    entries: Entries, lower: np.ndarray, upper: np.ndarray, needed: np.ndarray, first: int
) -> tuple[np.ndarray, int]:
    """Number, from `first` on, the rows that can fall short of what is `needed`. Their entries
    move to the front under those numbers. Returns every row's, and how many entries those have."""
    least, numbers, count = np.zeros(len(needed)), np.full(len(needed), _CANNOT_BIND), 0
    for k, value in enumerate(entries.values):
        column = entries.columns[k]
        least[entries.rows[k]] += min(value * lower[column], value * upper[column])
    for row in range(len(needed)):
        if least[row] < needed[row]:
            numbers[row], first = first, first + 1
    for k in range(len(entries.rows)):
        number = numbers[entries.rows[k]]
        entries.rows[count], entries.columns[count] = number, entries.columns[k]
        entries.values[count] = entries.values[k]
        count += number >= 0
    return numbers, count


@kernel
def _add_income(entries: Entries, prices: np.ndarray, income: np.ndarray) -> None:
    for k, value in enumerate(entries.values):
        income[entries.columns[k]] += value * prices[entries.rows[k]]


def build(
    form: StandardForm,
    fixings: np.ndarray,
    band: Band | None = None,
    clock: Clock | None = None,
    *,
    shedding: np.ndarray | None = None,
    box_limits: tuple[np.ndarray, np.ndarray] | None = None,
    miss_price: float | None = None,
    limits: np.ndarray | None = None,
    resting: np.ndarray | None = None,
) -> Model:
    """`fixings` must include the instance's own. `band` binds the units with no free hour.

    Load may be shed only where `shedding` says, if it is given. `box_limits` replace the boxes'
    own, and stand for the stores' yes-or-no decisions, which are then left out. The model has the
    line `limits` marked, or all that are known. `resting` sources are held at a limit.
    """
    program, thermal = thermal_program(form, fixings, band, clock or Clock())
    boxes = form.coupling.boxes
    (lower, upper), movable = box_limits or (boxes.lower, boxes.upper), boxes.movable(shedding)
    movable[boxes.kinds["charge"].start :] = True  # so that every row of a store has its columns
    movable[0] = True
    if resting is not None and resting.any():
        movable, lower = movable & (resting == 0), np.where(resting > 0, upper, lower)
    columns, cells = number_rows(movable, len(program.cost)), np.flatnonzero(movable)
    base = lower.copy()
    base.flat[cells] = 0.0
    program = program.with_columns(
        boxes.price.flat[cells], upper.flat[cells], lower=lower.flat[cells]
    )
    program = replace(program, offset=program.offset + float(np.vdot(boxes.price, base)))
    if box_limits is None:
        program = with_modes(
            program,
            form.instance.storage,
            columns[boxes.kinds["charge"]],
            columns[boxes.kinds["discharge"]],
        )
    numbers, misses = np.full((0, form.instance.periods), NONE), Misses(*np.zeros((4, 0), np.int64))
    model = Model(form, program, thermal, columns, cells, base, numbers, {}, miss_price, misses)
    model = model.with_rows(limits)
    return (
        model if form.pockets is None or not len(thermal.on_columns) else _with_pocket_cuts(model)
    )


def _with_pocket_cuts(model: Model) -> Model:
    """Output above a unit's cap overflows its line even when the unit is only partly on."""
    thermal, pockets, program = model.thermal, model.form.pockets, model.program
    assert pockets is not None
    periods, free = thermal.fixings.shape[1], thermal.fixings == FREE
    pocket, step = np.nonzero(free[pockets.unit] & (model.numbers[pockets.family] >= 0))
    cell, weight = pockets.unit[pocket] * periods + step, pockets.weight[pocket]
    row = np.full(free.size, NONE)
    row[cell] = np.arange(len(cell))
    supplies = np.flatnonzero((row[thermal.cells] >= 0) & (thermal.supplies.output != 0))
    column, own = thermal.supplies.column[supplies], row[thermal.cells[supplies]]
    on, cap = thermal.on_columns[(free.cumsum() - 1)[cell]], pockets.cap[pocket, step]
    # A unit's minimum output is on its `on` column, which may appear only once in a row.
    value, low = thermal.supplies.output[supplies], np.zeros(len(cell))
    is_on = column == on[own]
    low[own[is_on]] = value[is_on]
    lines = model.form.coupling.rows.line[pockets.family[pocket]]
    keys = zip(lines.tolist(), step.tolist(), strict=True)
    overflow = np.array([model.overflow_columns.get(key, NONE) for key in keys], np.int64)
    priced, first = np.flatnonzero(overflow >= 0), len(program.row_lower)
    program = program.with_rows(np.full(len(cell), -np.inf), np.zeros(len(cell)))
    parts = [
        Entries(first + own[~is_on], column[~is_on], value[~is_on]),
        Entries(first + np.arange(len(cell)), on, low - cap),
        Entries(first + priced, overflow[priced], -1.0 / weight[priced]),
    ]
    return replace(model, program=program.with_entries_of(parts))
