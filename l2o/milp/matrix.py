"""The MILP of an instance: the units, the boxes, and the coupling rows known so far."""

from __future__ import annotations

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
    base_boxes: np.ndarray
    numbers: np.ndarray  # of the coupling rows, by family and step
    overflow_columns: dict[tuple[int, int], int]  # by line and step
    miss_price: float | None
    misses: Misses
    anchor: np.ndarray | None = None  # duals that have been taken out of the costs

    def boxes(self, values: np.ndarray) -> np.ndarray:
        boxes, held = self.base_boxes.copy(), self.box_columns >= 0
        boxes[held] = values[self.box_columns[held]]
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
        program = program.with_columns(np.zeros(len(loose)), np.inf).with_entries(
            loose, slack, -np.ones(len(loose))
        )
        income = np.bincount(program.columns, program.values * y[program.rows], len(program.cost))
        offset = program.offset + float(y[priced] @ upper[priced])
        program = replace(program, cost=program.cost - income, row_upper=upper, offset=offset)
        return replace(self, program=program, anchor=anchor)

    def overlooked(self, values: np.ndarray) -> np.ndarray:
        """The line limits that the model lacks and a solution breaks, by family and step."""
        coupling = self.form.coupling
        if coupling.limits.screen is None:
            return np.zeros(self.numbers.shape, bool)
        supplied = coupling.supplied(self.thermal.power(values), self.boxes(values))
        supplied = coupling.balanced(supplied)
        coupling.limits.add_broken(supplied - coupling.layout.load)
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
        entries = joined(
            [
                supply_entries(rows, fresh, thermal.supplies),
                box_entries(rows, fresh, coupling.boxes, self.box_columns),
            ]
        )
        base = coupling.activity(rows, thermal.base_power, thermal.base_reach, self.base_boxes)
        needed = (rows.required - base)[new]
        kept = (rows.line[family] == NONE) | _can_bind(program, entries, needed)
        number = np.where(kept, len(program.row_lower) + kept.cumsum() - 1, _CANNOT_BIND)
        numbers[new], used = number, kept[entries.rows]
        program = program.with_rows(
            needed[kept], np.where(rows.equality[family], needed, np.inf)[kept]
        )
        program = program.with_entries(
            number[entries.rows[used]], entries.columns[used], entries.values[used]
        )
        model = replace(self, program=program, numbers=numbers)._with_overflow(
            rows, family[kept], step[kept]
        )
        return (
            model if self.miss_price is None else model._with_misses(rows, family[kept], step[kept])
        )

    def _with_overflow(self, rows: Rows, family: np.ndarray, step: np.ndarray) -> Model:
        """All the limits of a line share one column in each step, as it pays only for the worst."""
        if not (limit := rows.line[family] != NONE).any():
            return self
        prices, family, step = self.form.instance.grid.overflow_price, family[limit], step[limit]
        priced = np.isfinite(prices[rows.line[family], step])
        family, step, columns = family[priced], step[priced], dict(self.overflow_columns)
        keys = list(zip(rows.line[family].tolist(), step.tolist(), strict=True))
        new = [key for key in dict.fromkeys(keys) if key not in columns]
        columns |= {key: len(self.program.cost) + i for i, key in enumerate(new)}
        program = self.program.with_columns(np.array([prices[key] for key in new]), np.inf)
        own = np.array([columns[key] for key in keys], np.int64)
        program = program.with_entries(self.numbers[family, step], own, np.ones(len(keys)))
        return replace(self, program=program, overflow_columns=columns)

    def _with_misses(self, rows: Rows, family: np.ndarray, step: np.ndarray) -> Model:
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
        parts = [Entries(self.numbers[family, step], column, 1.0 * sign)]
        if layout.pooled:  # the reserve row holds the balance too
            both = (kind <= UNABSORBED) & (self.numbers[1, step] >= 0)
            parts.append(Entries(self.numbers[1, step[both]], column[both], 1.0 * sign[both]))
        program = self.program.with_columns(self.miss_price * _MISS_WEIGHTS[kind], np.inf)
        misses = Misses(
            *map(np.concatenate, zip(self.misses, (column, kind, family, step), strict=True))
        )
        return replace(self, program=program.with_entries(*joined(parts)), misses=misses)


def _can_bind(program: Program, entries: Entries, needed: np.ndarray) -> np.ndarray:
    worst = np.where(
        entries.values > 0, program.lower[entries.columns], program.upper[entries.columns]
    )
    return np.bincount(entries.rows, entries.values * worst, len(needed)) < needed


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
    if resting is not None:
        movable, lower = movable & (resting == 0), np.where(resting > 0, upper, lower)
    columns, base = number_rows(movable, len(program.cost)), np.where(movable, 0.0, lower)
    program = program.with_columns(boxes.price[movable], upper[movable], lower=lower[movable])
    program = replace(program, offset=program.offset + float(np.vdot(boxes.price, base)))
    if box_limits is None:
        program = with_modes(
            program,
            form.instance.storage,
            columns[boxes.kinds["charge"]],
            columns[boxes.kinds["discharge"]],
        )
    numbers, misses = np.full((0, form.instance.periods), NONE), Misses(*np.zeros((4, 0), np.int64))
    model = Model(form, program, thermal, columns, base, numbers, {}, miss_price, misses).with_rows(
        limits
    )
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
    program = program.with_entries(*joined(parts))
    return replace(model, program=program)
