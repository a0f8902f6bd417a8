"""What forcing a unit on or off in one hour adds to the Lagrangian bound."""

import numpy as np

from l2o.coupling.system import Duals
from l2o.kernel.commit import (
    ALONE,
    CLOSING,
    MIDDLE,
    NEXT_OFF,
    NEXT_ON,
    OPENING,
    index_fixings,
    value_hours,
)
from l2o.kernel.form import StandardForm
from l2o.kernel.runs import Scratch, earliest_end, new_scratch, sweep
from l2o.kernel.units import Units
from l2o.runtime.clock import Clock
from l2o.runtime.crew import share, slices
from l2o.runtime.jit import kernel, routine


@routine
def _through_each_hour(
    units: Units,
    index: int,
    run: np.ndarray,
    next_on: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Shortest paths over runs from both ends, joined across each run and each rest."""
    restart, first_start = units.restart_cost[index], units.first_start_cost[index]
    periods = len(run)
    entry, closed, onward, after = rows[0], rows[1], rows[2], rows[3]
    for t in range(periods):
        entry[t], closed[t] = first_start[t] if t <= next_on[0] else np.inf, np.inf
        for end in range(t - 1):
            if t <= next_on[end + 1]:
                entry[t] = min(entry[t], closed[end] + restart[t - end - 1])
        for begin in range(t + 1):
            closed[t] = min(closed[t], entry[begin] + run[begin, t])
        out[0, t], out[1, t] = 0.0 if next_on[0] == periods else np.inf, np.inf
    for t in range(periods - 1, -2, -1):
        # The rest after hour t, or from the beginning when t is -1, ends at `begin` or never.
        best = 0.0 if next_on[t + 1] == periods else np.inf
        for begin in range(min(next_on[t + 1], periods), t + 1, -1):
            if begin < periods:
                best = min(
                    best, onward[begin] + (restart[begin - t - 1] if t >= 0 else first_start[begin])
                )
            out[0, begin - 1] = min(out[0, begin - 1], best + (closed[t] if t >= 0 else 0.0))
        if t >= 0:
            after[t], onward[t] = best, np.inf
            for end in range(periods - 1, t - 1, -1):
                onward[t] = min(onward[t], run[t, end] + after[end])
                out[1, end] = min(out[1, end], entry[t] + onward[t])


@routine
def _runs_without_ramps(
    unit: np.void, values: np.ndarray, begin: int, limit: int, run: np.ndarray
) -> int:
    """Like `sweep`, from the `values` of the hours."""
    so_far, earliest = values[OPENING, begin], earliest_end(unit, begin, len(run))
    run[begin] = values[ALONE, begin] if earliest <= begin else np.inf
    for end in range(begin + 1, limit):
        run[end] = so_far + values[CLOSING, end] if earliest <= end else np.inf
        so_far += values[MIDDLE, end]
    return limit


@kernel
def _forced_costs(
    units: Units,
    zones: np.ndarray,
    fixings: np.ndarray,
    chosen: np.ndarray,
    ramps: bool,
    scratch: Scratch,
    out: np.ndarray,
) -> None:
    periods = zones.shape[2]
    run, rows = np.empty((periods, periods)), np.zeros((5, periods))
    for k, i in enumerate(chosen):
        duals = zones[units.limits[i]["zone"]]
        index_fixings(fixings[i], scratch.links)
        if not ramps:
            value_hours(units, i, duals, scratch)
        for begin in range(periods):
            filled, limit = begin, scratch.links[NEXT_OFF, begin]
            if not ramps:
                filled = _runs_without_ramps(
                    units.limits[i], scratch.hours, begin, limit, run[begin]
                )
            elif begin or units.first_start_cost[i, 0] < np.inf:
                filled = sweep(
                    units, i, duals, begin, limit, 0.0, np.inf, False, rows[4], scratch, run[begin]
                )
            for end in range(filled, periods):
                run[begin, end] = np.inf
        _through_each_hour(units, i, run, scratch.links[NEXT_ON], rows, out[k])


def penalties(
    form: StandardForm,
    duals: Duals,
    clock: Clock,
    chosen: np.ndarray | None = None,
    ramps: bool = True,
) -> np.ndarray:
    """Shaped (units, 2, periods), for off and for on. Zero for units that time did not reach.

    Without `ramps` they are only estimates, and come several times sooner.
    """
    chosen = np.arange(form.shape[0]) if chosen is None else chosen
    count, periods = len(chosen), form.shape[1]
    out, units = np.zeros((count, 2, periods)), form.units_at(duals)

    def work(chunk: slice) -> None:
        if not clock.expired:
            scratch = new_scratch(form.units)
            some = chosen[chunk]
            _forced_costs(units, duals.zones, form.fixings, some, ramps, scratch, out[chunk])

    share(work, slices(count, count * periods**2 // 10**5 + 1))
    return out - out[:, :, :1].min(axis=1, keepdims=True)
