"""The MILP of an instance, under any fixings."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from l2o.milp.formulation import write_decided, write_undecided
from l2o.kernel.jit import kernel
from l2o.milp.sheet import COLUMN, CONTINUOUS, CURSOR, ENTRY, ON, Sheet
from l2o.kernel.tables import Tables, Units
from l2o.milp.program import Program
from l2o.problem import FREE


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
    sheet: Sheet,
    units: Units,
    fixings: np.ndarray,
    decided: np.ndarray,
    band: Band,
    reserve: np.ndarray,
    first: int,
    margin: int,
) -> int:
    """Write units while `margin` entries, rows and columns are left. Returns the next unit."""
    pairs, cursor = np.empty((len(reserve), len(reserve)), np.int64), sheet.cursor[0]
    for i in range(first, len(fixings)):
        if max(cursor["columns"], cursor["rows"], cursor["entries"]) + margin > len(sheet.entries):
            return i
        if decided[i]:
            write_decided(sheet, units, i, fixings[i], band.floor[i], band.ceiling[i])
        else:
            write_undecided(sheet, units, i, fixings[i], reserve, pairs)
    return len(fixings)


def _write(tables: Tables, fixings: np.ndarray, decided: np.ndarray, band: Band) -> Sheet:
    periods, limits = tables.instance.periods, tables.units.limits
    pieces, longest = int(limits["pieces"].max()), int(limits["min_up"].max())
    margin = periods * ((pieces + 1) * (2 * longest + 16) + 3 * periods + 32)
    cursor = np.zeros(1, CURSOR)
    cursor["rows"] = 2 * periods
    sheet = Sheet(
        np.empty(0, COLUMN), np.empty((0, 2)), np.empty(0, ENTRY), cursor, np.zeros(2 * periods)
    )
    room, unit, reserve = margin + 50_000, 0, tables.instance.reserve.copy()
    while unit < len(fixings):
        larger = Sheet(
            np.empty(room, COLUMN), np.empty((room, 2)), np.empty(room, ENTRY), *sheet[3:]
        )
        for old, new, count in zip(sheet, larger, ("columns", "rows", "entries"), strict=False):
            written = old[: cursor[0][count]]
            new[: len(written)] = written
        sheet, room = larger, 4 * room
        unit = _write_units(sheet, tables.units, fixings, decided, band, reserve, unit, margin)
    return sheet


def build(tables: Tables, fixings: np.ndarray, band: Band | None = None) -> Model:
    """`fixings` must include the instance's own. `band` binds the units with no free hour."""
    periods = tables.instance.periods
    fixings = np.array(fixings, np.int8)
    decided = (fixings != FREE).all(axis=1) & (band is not None)
    band = band or Band(np.zeros(fixings.shape), np.zeros(fixings.shape))
    sheet = _write(tables, fixings, decided, band)
    size = sheet.cursor[0]
    columns, entries = sheet.columns[: size["columns"]], sheet.entries[: size["entries"]]
    sheet.rows[: 2 * periods] = (tables.required.ravel() - sheet.supplied)[:, None]
    sheet.rows[periods : 2 * periods, 1] = np.inf

    varies = columns["lower"] < columns["upper"]
    kept, constant = columns[varies], columns[~varies]
    base = np.bincount(constant["cell"], constant["output"] * constant["lower"], fixings.size)
    free_supply = len(kept) + np.arange(periods)
    program = Program(
        cost=np.concatenate([kept["cost"], np.zeros(periods)]),
        lower=np.concatenate([kept["lower"], tables.free_supply[0]]),
        upper=np.concatenate([kept["upper"], tables.free_supply[1]]),
        integer=np.concatenate([kept["kind"] != CONTINUOUS, np.zeros(periods, bool)]),
        row_lower=sheet.rows[: size["rows"], 0].copy(),
        row_upper=sheet.rows[: size["rows"], 1].copy(),
        rows=np.concatenate([entries["row"], np.arange(2 * periods)]),
        columns=np.concatenate([varies.cumsum()[entries["column"]] - 1, free_supply, free_supply]),
        values=np.concatenate([entries["value"], np.ones(2 * periods)]),
        offset=float(size["offset"] + (constant["cost"] * constant["lower"]).sum()),
    )
    base_power = base.reshape(fixings.shape) + band.floor * decided[:, None]
    on_columns = np.flatnonzero(kept["kind"] == ON)
    return Model(program, fixings, on_columns, base_power, kept["cell"], kept["output"])


def elastic(program: Program, periods: int, penalty: float) -> Program:
    """Append three blocks of columns: demand not met, output not absorbed, reserve not held."""
    hours, first = np.arange(periods), len(program.cost)
    short, over, unheld = first + hours, first + periods + hours, first + 2 * periods + hours
    # Giving up reserve must be cheaper than giving up demand, which frees reserve as well.
    relaxed = program.with_columns(penalty * np.repeat([1.0, 1.0, 0.9], periods), np.inf)
    return relaxed.with_entries(
        np.concatenate([hours, hours + periods, hours, hours + periods, hours + periods]),
        np.concatenate([short, short, over, over, unheld]),
        np.repeat([1.0, 1.0, -1.0, -1.0, 1.0], periods),
    )
