"""The single-unit routines, run over a whole fleet."""

from typing import NamedTuple

import numpy as np

from l2o.kernel.commit import commit
from l2o.kernel.envelope import envelope
from l2o.kernel.form import StandardForm, Units
from l2o.kernel.runs import Scratch, new_scratch, operate
from l2o.runtime.jit import kernel


class Columns(NamedTuple):
    """One schedule per unit: its pattern, its (2, periods) output and reach, and its own cost."""

    on: np.ndarray
    supply: np.ndarray
    cost: np.ndarray

    def priced(self, duals: np.ndarray) -> np.ndarray:
        return self.cost - np.einsum("gkt,kt->g", self.supply, duals)


def empty_columns(count: int, periods: int) -> Columns:
    return Columns(
        np.zeros((count, periods), np.int8), np.zeros((count, 2, periods)), np.zeros(count)
    )


@kernel
def commit_units(
    units: Units,
    duals: np.ndarray,
    chosen: np.ndarray,
    fixings: np.ndarray,
    scratch: Scratch,
    out: Columns,
) -> None:
    for k in range(len(chosen)):
        out.cost[k] = commit(units, chosen[k], duals, fixings[k], scratch, out.on[k], out.supply[k])


@kernel
def _operate_units(units: Units, duals: np.ndarray, scratch: Scratch, out: Columns) -> None:
    for i in range(len(out.cost)):
        out.cost[i] = operate(units, i, duals, out.on[i], scratch, out.supply[i])


@kernel
def _envelopes(limits: np.ndarray, on: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(on)):
        envelope(limits[i], on[i], out[i])


def commit_fleet(
    form: StandardForm, duals: np.ndarray, fixings: np.ndarray, chosen: np.ndarray | None = None
) -> Columns:
    """The best schedule of each unit, or of each chosen one, under its row of `fixings`.

    Its cost is infinite if there is none.
    """
    chosen = np.arange(len(fixings)) if chosen is None else chosen
    out, fixings = empty_columns(*fixings.shape), np.array(fixings, np.int8, order="C")
    commit_units(form.units, duals, chosen, fixings, new_scratch(form.units), out)
    return out


def operate_fleet(form: StandardForm, duals: np.ndarray, on: np.ndarray) -> Columns:
    """Each unit's best outputs under a given commitment."""
    out = empty_columns(*form.shape)
    out.on[:] = on
    _operate_units(form.units, duals, new_scratch(form.units), out)
    return out


def fleet_envelope(
    form: StandardForm, on: np.ndarray, chosen: np.ndarray | None = None
) -> np.ndarray:
    """Shaped (units, 3, periods): see `l2o.kernel.envelope`."""
    out = np.empty((len(on), 3, on.shape[1]))
    limits = form.units.limits if chosen is None else form.units.limits[chosen]
    _envelopes(limits, np.array(on, np.int8, order="C"), out)
    return out
