"""The MILP of an instance, under any fixings."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from l2o.kernel.form import StandardForm, Units
from l2o.milp.draft import COLUMN, CONTINUOUS, CURSOR, ENTRY, ON, Draft
from l2o.milp.formulation import write_decided, write_undecided
from l2o.milp.program import Program
from l2o.problem import FREE
from l2o.runtime.clock import Clock
from l2o.runtime.jit import kernel

# Of a missed MW's penalty: demand not met, output not absorbed, and reserve not held. Giving up
# reserve must be cheaper than giving up demand, which frees reserve as well.
MISS_WEIGHTS = np.array([1.0, 1.0, 0.9])
_DRAFT = 500_000  # entries written between looks at the clock


class Band(NamedTuple):
    """Two feasible trajectories per unit, for one commitment, between which output must lie."""

    floor: np.ndarray
    ceiling: np.ndarray


@dataclass(frozen=True, eq=False)
class Model:
    """A programme whose first rows are the coupling rows and whose last columns are free supply."""

    program: Program
    fixings: np.ndarray
    on_columns: np.ndarray  # one per free (unit, hour), in the order of `fixings == FREE`
    _base_power: np.ndarray
    _cells: np.ndarray
    _outputs: np.ndarray

    def commitment(self, values: np.ndarray) -> np.ndarray:
        on = self.fixings.copy()
        on[on == FREE] = values[self.on_columns] > 0.5
        return on

    def power(self, values: np.ndarray) -> np.ndarray:
        added = self._outputs * values[: len(self._cells)]
        base = self._base_power
        return base + np.bincount(self._cells, added, base.size).reshape(base.shape)


@kernel
def _write_units(
    draft: Draft,
    units: Units,
    fixings: np.ndarray,
    decided: np.ndarray,
    band: Band,
    reserve: np.ndarray,
    first: int,
    margin: int,
) -> int:
    """Write units while `margin` entries, rows and columns are left. Returns the next unit."""
    pairs, cursor = np.empty((len(reserve), len(reserve)), np.int64), draft.cursor[0]
    for i in range(first, len(fixings)):
        if max(cursor["columns"], cursor["rows"], cursor["entries"]) + margin > len(draft.entries):
            return i
        if decided[i]:
            write_decided(draft, units, i, fixings[i], band.floor[i], band.ceiling[i])
        else:
            write_undecided(draft, units, i, fixings[i], reserve, pairs)
    return len(fixings)


def _drafts(
    form: StandardForm, fixings: np.ndarray, decided: np.ndarray, band: Band, clock: Clock
) -> Iterator[Draft]:
    """The units, a draft at a time. Each draft overwrites the one before."""
    periods, limits = form.instance.periods, form.units.limits
    pieces, longest = int(limits["pieces"].max()), int(limits["min_up"].max())
    margin = periods * ((pieces + 1) * (2 * longest + 16) + 3 * periods + 32)
    room, unit, reserve = 2 * periods + margin + _DRAFT, 0, form.instance.reserve.copy()
    space = np.empty(room, COLUMN), np.empty((room, 2)), np.empty(room, ENTRY)
    while unit < len(fixings):
        clock.check()
        draft = Draft(*space, np.zeros(1, CURSOR), np.zeros(2 * periods))
        draft.cursor["rows"] = 2 * periods
        unit = _write_units(draft, form.units, fixings, decided, band, reserve, unit, margin)
        yield draft


def build(
    form: StandardForm, fixings: np.ndarray, band: Band | None = None, clock: Clock | None = None
) -> Model:
    """`fixings` must include the instance's own. `band` binds the units with no free hour."""
    periods, clock = form.instance.periods, clock or Clock()
    fixings, coupling = np.array(fixings, np.int8, order="C"), 2 * periods
    decided = (fixings != FREE).all(axis=1) & (band is not None)
    band = band or Band(np.zeros(fixings.shape), np.zeros(fixings.shape))
    base_power, needed, offset = band.floor * decided[:, None], form.required.flatten(), 0.0
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    column_count = row_count = 0
    for draft in _drafts(form, fixings, decided, band, clock):
        size = draft.cursor[0]
        columns, entries = draft.columns[: size["columns"]], draft.entries[: size["entries"]]
        varies = columns["lower"] < columns["upper"]
        constant = columns[~varies & (columns["lower"] != 0)]
        np.add.at(base_power.ravel(), constant["cell"], constant["output"] * constant["lower"])
        offset += size["offset"] + (constant["cost"] * constant["lower"]).sum()
        needed -= draft.supplied
        for field in COLUMN.names or ():
            parts[field].append(columns[field][varies])
        parts["sides"].append(draft.rows[coupling : size["rows"]].copy())
        parts["rows"].append(entries["row"] + (entries["row"] >= coupling) * np.int32(row_count))
        parts["columns"].append(
            (varies.cumsum(dtype=np.int32) + column_count - 1)[entries["column"]]
        )
        parts["values"].append(entries["value"].copy())
        column_count, row_count = (
            column_count + int(varies.sum()),
            row_count + len(parts["sides"][-1]),
        )

    def joined(field: str, *free_supply: np.ndarray) -> np.ndarray:
        clock.check()
        return np.concatenate([*parts.pop(field), *free_supply])

    free_supply = column_count + np.arange(periods, dtype=np.int32)
    kinds, sides = joined("kind", np.full(periods, CONTINUOUS, np.int32)), joined("sides")
    program = Program(
        cost=joined("cost", np.zeros(periods)),
        lower=joined("lower", form.free_supply[0]),
        upper=joined("upper", form.free_supply[1]),
        integer=kinds != CONTINUOUS,
        row_lower=np.concatenate([needed, sides[:, 0]]),
        row_upper=np.concatenate([needed[:periods], np.full(periods, np.inf), sides[:, 1]]),
        rows=joined("rows", np.arange(coupling, dtype=np.int32)),
        columns=joined("columns", free_supply, free_supply),
        values=joined("values", np.ones(coupling)),
        offset=float(offset),
        cost_unit=form.cost_unit,
    )
    on_columns = np.flatnonzero(kinds == ON)
    return Model(program, fixings, on_columns, base_power, joined("cell"), joined("output"))


def elastic(program: Program, periods: int, penalty: float) -> Program:
    """Append three blocks of columns: demand not met, output not absorbed, reserve not held."""
    hours, first = np.arange(periods), len(program.cost)
    short, over, unheld = first + hours, first + periods + hours, first + 2 * periods + hours
    relaxed = program.with_columns(penalty * np.repeat(MISS_WEIGHTS, periods), np.inf)
    return relaxed.with_entries(
        np.concatenate([hours, hours + periods, hours, hours + periods, hours + periods]),
        np.concatenate([short, short, over, over, unheld]),
        np.repeat([1.0, 1.0, -1.0, -1.0, 1.0], periods),
    )
