"""The single-unit routines, run over a whole fleet."""

from typing import NamedTuple

import numpy as np

from l2o.coupling.system import Duals
from l2o.kernel.commit import commit
from l2o.kernel.envelope import envelope
from l2o.kernel.form import StandardForm
from l2o.kernel.runs import Scratch, new_scratch, operate
from l2o.kernel.units import Units
from l2o.runtime.jit import kernel


class Columns(NamedTuple):
    """One schedule per unit: its pattern, its (2, periods) output and reach, and its own cost."""

    on: np.ndarray
    supply: np.ndarray
    cost: np.ndarray

    def priced(self, duals: Duals, units: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Each cost less its income. `units` says whose the columns are, if not everyone's."""
        cost = self.cost - duals.for_being_on(self.on, units)
        if len(duals.zones) == 1:
            return cost - np.einsum("gkt,kt->g", self.supply, duals.zones[0])
        return cost - np.einsum("gkt,gkt->g", self.supply, duals.zones[duals.zone[units]])


def empty_columns(count: int, periods: int) -> Columns:
    return Columns(
        np.zeros((count, periods), np.int8), np.zeros((count, 2, periods)), np.zeros(count)
    )


@kernel
def commit_units(
    units: Units,
    zones: np.ndarray,
    chosen: np.ndarray,
    fixings: np.ndarray,
    scratch: Scratch,
    out: Columns,
) -> None:
    for k in range(len(chosen)):
        duals = zones[units.limits[chosen[k]]["zone"]]
        out.cost[k] = commit(units, chosen[k], duals, fixings[k], scratch, out.on[k], out.supply[k])


@kernel
def _operate_units(
    units: Units, zones: np.ndarray, chosen: np.ndarray, scratch: Scratch, out: Columns
) -> None:
    for k, i in enumerate(chosen):
        duals = zones[units.limits[i]["zone"]]
        out.cost[k] = operate(units, i, duals, out.on[k], 0, zones.shape[2], scratch, out.supply[k])


@kernel
def _envelopes(units: Units, chosen: np.ndarray, on: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(on)):
        envelope(units, chosen[k], on[k], 0, on.shape[1], out[k])


def commit_fleet(
    form: StandardForm, duals: Duals, fixings: np.ndarray, chosen: np.ndarray | None = None
) -> Columns:
    """The best schedule of each unit, or of each chosen one, under its row of `fixings`.

    Its cost is infinite if there is none.
    """
    chosen = np.arange(len(fixings)) if chosen is None else chosen
    out, fixings = empty_columns(*fixings.shape), np.array(fixings, np.int8, order="C")
    commit_units(form.units_at(duals), duals.zones, chosen, fixings, new_scratch(form.units), out)
    if duals.on is not None:
        out.cost[:] += duals.for_being_on(out.on, chosen)
    return out


def operate_fleet(
    form: StandardForm, duals: Duals, on: np.ndarray, chosen: np.ndarray | None = None
) -> Columns:
    """The best outputs of each unit, or of each chosen one, under its row of a commitment."""
    chosen = np.arange(form.shape[0]) if chosen is None else chosen
    out = empty_columns(len(chosen), form.shape[1])
    out.on[:] = on
    _operate_units(form.units, duals.zones, chosen, new_scratch(form.units), out)
    return out


def fleet_envelope(
    form: StandardForm, on: np.ndarray, chosen: np.ndarray | None = None
) -> np.ndarray:
    """Shaped (units, 3, periods): see `l2o.kernel.envelope`."""
    out = np.empty((len(on), 3, on.shape[1]))
    chosen = np.arange(len(on)) if chosen is None else chosen
    _envelopes(form.units, chosen, np.array(on, np.int8, order="C"), out)
    return out


def least_cost(form: StandardForm, on: np.ndarray, duals: Duals) -> float:
    """The Lagrangian bound on any dispatch of this commitment."""
    return duals.value(operate_fleet(form, duals, on).priced(duals))
