"""For an instance with no schedule and no evident cause: the one that misses by the fewest MW."""

import contextlib
import time
from dataclasses import replace

import numpy as np

from l2o.kernel.form import StandardForm
from l2o.milp.matrix import OVERLOADED, UNHELD, UNMET, UNSTORED, Model, build
from l2o.milp.task import MilpTask
from l2o.milp.worker import Worker
from l2o.runtime.clock import Clock, OutOfTime
from l2o.solver.diagnosis import MISS, amounts, in_steps

_SECONDS = 15.0
_LISTED = 8


def least_shortfall(form: StandardForm, clock: Clock) -> str:
    earlier_failures, found = len(clock.failures), None
    with contextlib.suppress(OutOfTime):
        found = _nearest(form, clock)
    limits = (
        "the limits of units, lines and stores" if form.instance.on_grid else "the units' limits"
    )
    opening = f"No schedule meets demand and reserve in every hour within {limits}."
    if len(clock.failures) > earlier_failures:
        return f"{opening} The least shortfall was not found, as {clock.failures[-1]}."
    if found is None:
        return f"{opening} There was no time left to find the least shortfall."
    model, values, finished = found
    column, kind, family, step = model.misses
    causes = []
    for way, row in np.unique(
        np.column_stack([kind, family])[values[column] > MISS], axis=0
    ).tolist():
        own = (kind == way) & (family == row)
        miss = np.bincount(step[own], values[column[own]], form.instance.periods)
        causes.append(
            f"{_what_is_missed(form, way, row)} {amounts(miss, 'MWh' if way == UNSTORED else 'MW')}"
        )
    if len(causes) > _LISTED:
        causes[_LISTED:] = [f"and {len(causes) - _LISTED} more rules are broken"]
    nearest = "With the least shortfall" + ("" if finished else " found in the time allowed")
    rounding = f"the misses come to only {values[column].sum():.1g} MW: check for rounding"
    return in_steps(form.instance, f"{opening} {nearest}, {'; '.join(causes) or rounding}.")


def _nearest(form: StandardForm, clock: Clock) -> tuple[Model, np.ndarray, bool] | None:
    model, found = build(form, form.fixings, clock=clock, miss_price=1.0), None
    until = time.perf_counter() + _SECONDS
    with contextlib.closing(Worker(clock)) as worker:
        while True:
            cost, column = np.zeros(len(model.program.cost)), model.misses.column
            cost[column] = model.program.cost[column]
            program = replace(model.program, cost=cost, offset=0.0, cost_unit=1.0)
            worker.submit(MilpTask(program, {"mip_rel_gap": 1e-3}))
            while report := worker.listen(until):
                if report.values is not None:
                    found = model, report.values, report.finished
            if (
                worker.busy
                or found is None
                or found[0] is not model
                or not model.overlooked(found[1]).any()
            ):
                return found
            model = model.with_rows()


def _what_is_missed(form: StandardForm, kind: int, family: int) -> str:
    instance, layout, rows = form.instance, form.coupling.layout, form.coupling.rows
    if kind == OVERLOADED:
        lines, lost = instance.grid.lines, rows.lost[family]
        after = f" after the loss of {lines[lost]!r}" if lost >= 0 else ""
        return f"line {lines[rows.line[family]]!r} is over its hard limit{after} by"
    if kind == UNSTORED and family >= layout.cycle_families.start:
        store = instance.storage.names[layout.cyclic[family - layout.cycle_families.start]]
        return f"the cycle of {store!r} is out by"
    if kind == UNSTORED and family >= layout.meter_families.start:
        budget = np.r_[layout.metered, : layout.budgets][family - layout.meter_families.start]
        return f"{instance.budgets.names[budget]} is missed by"
    if kind == UNSTORED:
        store = instance.storage.names[family - layout.store_families.start]
        return f"the level of {store!r} is out by"
    if kind == UNHELD:
        names = instance.reserves.names
        return (
            f"reserve {names[family - layout.islands]!r} is short by"
            if names
            else "reserve is short by"
        )
    bus = instance.grid.buses[(layout.island[layout.node] == family).argmax()]
    where = f" on the island of bus {bus!r}" if layout.islands > 1 else ""
    return f"demand{where} is short by" if kind == UNMET else f"output{where} is above demand by"
