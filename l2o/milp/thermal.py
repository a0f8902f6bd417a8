"""The thermal units' part of a MILP, under any fixings."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from l2o.coupling.layout import NONE
from l2o.coupling.rows import Supplies
from l2o.kernel.form import StandardForm
from l2o.kernel.units import Units
from l2o.milp.draft import COLUMN, CONTINUOUS, CURSOR, ENTRY, ON, START, STOP, Draft
from l2o.milp.formulation import write_decided, write_undecided
from l2o.milp.program import Program
from l2o.problem import FREE
from l2o.runtime.clock import Clock
from l2o.runtime.jit import kernel

_DRAFT = 60_000  # entries written between looks at the clock


class Band(NamedTuple):
    """Two feasible trajectories per unit, for one commitment, between which output must lie."""

    floor: np.ndarray
    ceiling: np.ndarray


@dataclass(frozen=True, eq=False)
class Thermal:
    """What the units' columns mean. Output and reach are a base plus what `supplies` add."""

    fixings: np.ndarray
    on_columns: np.ndarray  # one per free (unit, hour), in the order of `fixings == FREE`
    switches: np.ndarray  # the columns of starts and of stops, by unit and hour, or NONE
    width: int  # all its columns, which come first
    base_power: np.ndarray
    base_reach: np.ndarray
    supplies: Supplies
    cells: np.ndarray  # of the supplies' outputs

    def commitment(self, values: np.ndarray) -> np.ndarray:
        on = self.fixings.copy()
        on[on == FREE] = values[self.on_columns] > 0.5
        return on

    def shares(self, values: np.ndarray) -> np.ndarray:
        """The commitment of an LP's solution."""
        on = self.fixings.astype(float)
        on[self.fixings == FREE] = values[self.on_columns]
        return on

    def power(self, values: np.ndarray) -> np.ndarray:
        added, base = self.supplies.output * values[self.supplies.column], self.base_power
        return base + np.bincount(self.cells, added, base.size).reshape(base.shape)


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
    pairs, cursor = np.empty((fixings.shape[1], fixings.shape[1]), np.int64), draft.cursor[0]
    for i in range(first, len(fixings)):
        if max(cursor["columns"], cursor["rows"], cursor["entries"]) + margin > len(draft.entries):
            return i
        if decided[i]:
            write_decided(draft, units, i, fixings[i], band.floor[i], band.ceiling[i])
        else:
            write_undecided(draft, units, i, fixings[i], reserve[units.limits[i]["zone"]], pairs)
    return len(fixings)


def _drafts(
    form: StandardForm,
    fixings: np.ndarray,
    decided: np.ndarray,
    band: Band,
    reach: np.ndarray,
    clock: Clock,
) -> Iterator[Draft]:
    """The units, a draft at a time. Each draft overwrites the one before."""
    periods, limits, family = (
        form.instance.periods,
        form.exact_units.limits,
        form.coupling.layout.zone_reserve,
    )
    pieces, longest = int(limits["pieces"].max()), int(limits["min_up"].max())
    # More than any one unit can write: bands, ramps, minimum times and paired starts.
    margin = periods * ((pieces + 1) * (2 * longest + 16) + 4 * periods + 32)
    reserve = form.coupling.rows.active[family] & (family >= 0)[:, None]
    room, unit = margin + _DRAFT, 0
    space = np.empty(room, COLUMN), np.empty((room, 2)), np.empty(room, ENTRY)
    while unit < len(fixings):
        clock.check()
        draft = Draft(*space, np.zeros(1, CURSOR), reach.ravel())
        unit = _write_units(draft, form.exact_units, fixings, decided, band, reserve, unit, margin)
        yield draft


def thermal_program(
    form: StandardForm, fixings: np.ndarray, band: Band | None, clock: Clock
) -> tuple[Program, Thermal]:
    """`fixings` must include the instance's own. `band` binds the units with no free hour."""
    fixings = np.array(fixings, np.int8, order="C")
    decided = (fixings != FREE).all(axis=1) & (band is not None)
    band = band or Band(np.zeros(fixings.shape), np.zeros(fixings.shape))
    power, reach, offset = (
        band.floor * decided[:, None],
        np.zeros(fixings.shape),
        form.coupling.fixed_cost,
    )
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    column_count = row_count = 0
    for draft in _drafts(form, fixings, decided, band, reach, clock):
        size = draft.cursor[0]
        columns, entries = draft.columns[: size["columns"]], draft.entries[: size["entries"]]
        varies = columns["lower"] < columns["upper"]
        constant = columns[~varies & (columns["lower"] != 0)]
        np.add.at(power.ravel(), constant["cell"], constant["output"] * constant["lower"])
        np.add.at(reach.ravel(), constant["reach_cell"], constant["reach"] * constant["lower"])
        offset += size["offset"] + (constant["cost"] * constant["lower"]).sum()
        for field in COLUMN.names or ():
            parts[field].append(columns[field][varies])
        parts["sides"].append(draft.rows[: size["rows"]].copy())
        parts["rows"].append(entries["row"] + np.int32(row_count))
        parts["columns"].append(
            (varies.cumsum(dtype=np.int32) + column_count - 1)[entries["column"]]
        )
        parts["values"].append(entries["value"].copy())
        column_count, row_count = column_count + int(varies.sum()), row_count + int(size["rows"])

    def joined(field: str) -> np.ndarray:
        clock.check()
        return np.concatenate(parts.pop(field))

    kinds, sides, output, gain = map(joined, ("kind", "sides", "output", "reach"))
    program = Program(
        cost=joined("cost"),
        lower=joined("lower"),
        upper=joined("upper"),
        integer=kinds != CONTINUOUS,
        row_lower=sides[:, 0],
        row_upper=sides[:, 1],
        rows=joined("rows"),
        columns=joined("columns"),
        values=joined("values"),
        offset=float(offset),
        cost_unit=form.cost_unit,
    )
    column, layout = np.flatnonzero((output != 0) | (gain != 0)), form.coupling.layout
    reach_cell, periods = joined("reach_cell")[column].astype(np.int64), fixings.shape[1]
    cells, switches = joined("cell"), np.full((2, *fixings.shape), NONE, np.int32)
    for table, kind in zip(switches, (START, STOP), strict=True):
        table.flat[cells[kinds == kind]] = np.flatnonzero(kinds == kind)
    cell = np.where(output[column] != 0, cells[column], reach_cell)
    zone = layout.zone[cell // periods]
    supplies = Supplies(
        column, layout.zone_node[zone], layout.zone_reserve[zone], cell % periods, output[column],
        reach_cell % periods, gain[column],
    )  # fmt: skip
    on = np.flatnonzero(kinds == ON)
    return program, Thermal(fixings, on, switches, len(kinds), power, reach, supplies, cell)
