"""Generators. Those that are committable or have ramp limits are units, and the rest renewables."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from l2o.problem import FREE, Fleet, Network, Renewables, StepCurves, Unit
from l2o.problem.fleet import LONG_AGO
from l2o.problem.unit_rules import UNIT_TOLERANCE
from l2o.pypsa.outlets import outlets
from l2o.pypsa.tables import Table

_RAMPS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")
# An instance needs a unit. This one gives nothing, and is held off.
_IDLE = Unit("(no unit)", 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1, 1, ((0.0, 0.0),), ((1, 0.0),))


class State(NamedTuple):
    on: np.ndarray
    steps: np.ndarray  # for which that has held
    output: np.ndarray  # NaN where it is not known


def are_units(generators: Table) -> np.ndarray:
    ramped = [~np.isnan(generators.series(ramp, unset=True)).all(axis=1) for ramp in _RAMPS]
    return (generators.values("committable") != 0) | np.any(ramped, axis=0)


def renewables(table: Table, weight: np.ndarray) -> Renewables:
    size = table.size("p_nom")
    low, high = size * table.series("p_min_pu"), size * table.series("p_max_pu")
    table.refuse("p_min_pu", low > high, "is above p_max_pu, so there is no schedule")
    price = table.series("marginal_cost") * weight
    return Renewables(table.labels(), *table.within("p_set", low, high), price, table.buses())


def unit_fields(
    table: Table, weight: np.ndarray, grid: Network, most_used: np.ndarray
) -> dict[str, Any]:
    """The fields of an instance that describe its units."""
    if not len(table):
        return {"fleet": Fleet.from_units([_IDLE]), "fixed": np.zeros((1, len(weight)))}
    committable = table.values("committable") != 0
    mw, fixed = _output_limits(table, committable)
    caps = outlets(grid, most_used, table.buses(), mw[..., 1].max(axis=1) * committable)
    caps[~committable] = np.inf
    fixed = np.where((caps < mw[..., 0]) & (fixed == FREE), 0, fixed)
    mw[..., 1] = np.clip(caps, mw[..., 0], mw[..., 1])
    idling = table.series("stand_by_cost") * committable[:, None]
    cost = (idling[..., None] + table.series("marginal_cost")[..., None] * mw) * weight[:, None]
    switching = np.zeros(mw.shape)
    for way, attribute in enumerate(("start_up_cost", "shut_down_cost")):
        switching[..., way] = table.series(attribute) * committable[:, None]
        table.refuse(attribute, switching[..., way] < 0, "is negative, which l2o does not model")
    least = switching.min(axis=1)
    switching -= least[:, None]
    varies = ((mw != mw[:, :1]) | (cost != cost[:, :1]) | (switching > 0)).any(axis=(1, 2))
    # A unit that varies has as its own curve that of the step in which it can give most.
    typical = np.arange(len(table)), mw[..., 1].argmax(axis=1)

    min_up, min_down = (
        np.where(committable, _whole(table, f"min_{way}_time"), 0) for way in ("up", "down")
    )
    state = _earlier_state(table, committable, min_up, min_down)
    widest = np.fmax(mw.max(axis=(1, 2)), state.output)
    ramp_up, first = _ramps(table, "ramp_limit_up", "ramp_limit_start_up", widest)
    ramp_down, last = _ramps(table, "ramp_limit_down", "ramp_limit_shut_down", widest)
    fleet = Fleet(
        names=table.labels(),
        min_output=mw[typical][:, 0],
        max_output=mw[typical][:, 1],
        ramp_up=ramp_up,
        ramp_down=ramp_down,
        startup_limit=first,
        shutdown_limit=last,
        min_up=np.maximum(min_up, 1),
        min_down=np.maximum(min_down, 1),
        curve_mw=mw[typical],
        curve_cost=cost[typical],
        startup_lag=np.ones((len(table), 1)),
        startup_cost=least[:, :1],
        must_run=~committable,
        initial_on=state.on,
        initial_hours=state.steps,
        initial_output=state.output,
        shutdown_cost=least[:, 1],
        bus=table.buses(),
    )
    curves = StepCurves(np.flatnonzero(varies), mw[varies], cost[varies], switching[varies])
    return {"fleet": fleet, "fixed": fixed, "step_curves": curves if varies.any() else StepCurves()}


def _output_limits(table: Table, committable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(units, steps, 2) in MW, and the fixings that limits and set points imply."""
    size = table.size("p_nom")
    low, high = size * table.series("p_min_pu"), size * table.series("p_max_pu")
    negative = "is negative, which l2o does not model with commitment or ramp limits"
    table.refuse("p_min_pu", low < 0, negative)
    table.refuse("p_max_pu", high < 0, negative)
    barred, may_stop = low > high + 1e-9, committable[:, None]
    table.refuse("p_min_pu", barred & ~may_stop, "is above p_max_pu, so there is no schedule")
    wanted = table.series("p_set", unset=True)
    barred |= may_stop & (wanted == 0) & (low > 0)
    fixed = np.where(wanted > 0, 1, np.where(barred, 0, FREE))
    off = fixed == 0
    least, most = table.within("p_set", np.where(off, 0.0, low), high)
    return np.stack(
        [np.minimum(np.where(off, low, least), high), np.where(off, high, np.maximum(most, 0))], -1
    ), fixed


def _ramps(
    table: Table, running: str, switching: str, widest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """PyPSA has no row if both limits are unset. If only one is, it stands for all of p_nom."""
    limits = table.steady(running, unset=True), table.values(switching, unset=True)
    for attribute, limit in zip((running, switching), limits, strict=True):
        table.refuse(attribute, (limit < 0) | np.isinf(limit), "must be finite, and not negative")
    free, size = np.isnan(limits).all(axis=0), table.size("p_nom")[:, 0]
    ramp, edge = (np.where(free, widest, np.nan_to_num(pu, nan=1.0) * size) for pu in limits)
    return ramp, edge


def _whole(table: Table, attribute: str) -> np.ndarray:
    values = table.values(attribute)
    wrong = (values < 0) | (values != np.round(values)) | np.isinf(values)
    table.refuse(attribute, wrong, "must be a whole number of snapshots, 0 or more")
    return values.astype(np.int64)


def _earlier_state(
    table: Table, committable: np.ndarray, min_up: np.ndarray, min_down: np.ndarray
) -> State:
    """From the results of the snapshots before, if there are any, and else from the attributes."""
    up, down = _whole(table, "up_time_before"), _whole(table, "down_time_before")
    on = (down == 0) & (up > 0)
    held = np.where(down > 0, down, np.where(on, up, LONG_AGO))
    start, results = int(table.steps[0]), table.component.dynamic
    if start and not results["status"].empty:
        status = results["status"].iloc[:start].reindex(columns=table.names).to_numpy(float).T
        unclear = committable[:, None] & ~(np.abs(np.abs(status - 0.5) - 0.5) < 1e-5)
        table.refuse("status", unclear, "is not 0 or 1 in an earlier snapshot")
        owed = np.zeros(len(table), np.int64)  # to a minimum time that was cut short
        for now in (status > 0.5).T:
            owed = (
                np.maximum(owed, np.where(on, min_up, min_down) - held, where=now != on, out=owed)
                - 1
            )
            on, held = now, np.where(now == on, held + 1, 1)
        table.refuse("status", owed > 0, "breaks a minimum time in the snapshots just before")
    on |= ~committable
    output = np.where(on, table.values("p_init", unset=True), 0.0)
    source = "p_init"
    if start and not results["p"].empty:
        output, source = results["p"].iloc[start - 1].reindex(table.names).to_numpy(float), "p"
        stray = ~on & ~(np.abs(output) <= UNIT_TOLERANCE)
        table.refuse("p", stray, "is not 0 in the snapshot before, although status is")
    wrong = (output < -UNIT_TOLERANCE) | np.isinf(output)
    table.refuse(source, wrong, "must be finite, and not negative, before the first snapshot")
    return State(on, held, np.where(on, np.maximum(output, 0.0), 0.0))
