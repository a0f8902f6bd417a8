"""Why an instance has no schedule, in words that say what to change."""

import numpy as np

from l2o.kernel.convex import ROUNDING
from l2o.kernel.envelope import CEILING, FLOOR, MOST_REACH
from l2o.kernel.fleet import commit_fleet, fleet_envelope
from l2o.kernel.form import StandardForm
from l2o.kernel.units import STARTS_ON
from l2o.problem import Instance

MISS = 1e-4  # MW
_LISTED = 6


def evident_infeasibility(form: StandardForm) -> str:
    """A cause that needs no search, or nothing."""
    return in_steps(form.instance, "\n".join(_unit_causes(form) or _system_causes(form)))


def in_steps(instance: Instance, cause: str) -> str:
    if not cause or instance.step_minutes == 60:
        return cause
    return f"{cause}\nAn hour here stands for a step of {instance.step_minutes} minutes."


def _hours(hours: np.ndarray) -> str:
    """Such as "hours 1-3, 7"."""
    numbers = np.flatnonzero(hours) + 1
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    spans = ", ".join(f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
    return f"hour {spans}" if len(numbers) == 1 else f"hours {spans}"


def amounts(miss: np.ndarray, unit: str = "MW") -> str:
    hours = np.flatnonzero(miss > MISS)
    shown = np.sort(hours[np.argsort(-miss[hours], kind="stable")[:12]])
    listed = ", ".join(f"{round(miss[hour], 3):.10g} {unit} in hour {hour + 1}" for hour in shown)
    if len(shown) == len(hours):
        return listed
    return f"{listed}, and by no more than those in the rest of {_hours(miss > MISS)}"


def _names(form: StandardForm, units: np.ndarray) -> str:
    names = [repr(form.instance.fleet.names[unit]) for unit in np.flatnonzero(units)]
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more


def _unit_causes(form: StandardForm) -> list[str]:
    # Only a unit that is forced one way, and then the other, can be without a schedule.
    fixings, limits = form.fixings, form.exact_units.limits
    ever_on = (fixings == 1).any(axis=1) | (limits["origin"] == STARTS_ON)
    hampered = (
        (fixings == 0).any(axis=1) | (limits["first"] < limits["low"]) | (limits["stride"] > 0)
    )
    suspects = np.flatnonzero(ever_on & hampered)
    stuck = form.contradicted.sum(axis=1) > 0
    if suspects.size:
        unpriced = form.coupling.duals(np.zeros((0, form.shape[1])))
        found = commit_fleet(form, unpriced, fixings[suspects], suspects)
        stuck[suspects] |= ~np.isfinite(found.cost)
    causes = [_unit_cause(form, unit) for unit in np.flatnonzero(stuck)[:_LISTED].tolist()]
    if stuck.sum() > _LISTED:
        causes.append(f"{stuck.sum() - _LISTED} more units cannot obey their own limits either.")
    return causes


def _unit_cause(form: StandardForm, index: int) -> str:
    instance, limits = form.instance, form.units.limits[index]
    unit, fixed = instance.fleet.unit(index), instance.fixed[index]
    clash = form.contradicted[index]
    name, hours = f"Unit {unit.name!r}", np.arange(instance.periods)
    duty = "must run" if unit.must_run else "is fixed on"
    if unit.must_run and (fixed == 0).any():
        return f"{name} must run, but fixed_commitment has it off in {_hours(fixed == 0)}."
    if instance.formulation == "pypsa":
        return (
            f"{name} cannot get from its earlier state to any schedule that is within its output "
            "limits, ramp limits and minimum times, and what the lines from its bus can carry."
        )
    if clash.any() and not unit.initial_on:
        return (
            f"{name} {duty} in {_hours(clash)}, at {unit.min_output:g} MW or more, but is "
            "still inside its minimum down time: it has been off for "
            f"{unit.initial_hours} h of {unit.min_down} h."
        )
    if clash.any() and (early := (fixed == 0) & (hours < unit.min_up - unit.initial_hours)).any():
        return (
            f"{name} is fixed off in {_hours(early)}, but is still inside its minimum up time: "
            f"it has been on for {unit.initial_hours} h of {unit.min_up} h."
        )
    if clash[0] and fixed[0] != 0:
        return (
            f"{name} cannot stop in hour 1, nor ramp from its initial output of "
            f"{unit.initial_output:g} MW to between {unit.min_output:g} and {unit.max_output:g} MW."
        )
    if (late := (fixed == 0) & _still_descending(form)[index]).any():
        return (
            f"{name} is fixed off in {_hours(late)}, but cannot stop by then: its initial "
            f"output of {unit.initial_output:g} MW is {unit.initial_output - limits['last']:g} MW "
            f"above its shut-down limit of {limits['last']:g} MW, and it ramps down by "
            f"{unit.ramp_down:g} MW an hour."
        )
    if index in instance.step_curves.units:
        return (
            f"{name} cannot follow its output limits from hour to hour within its ramps, "
            "minimum times and fixings."
        )
    for key, verb, limit in (("first", "start", "start-up"), ("last", "stop", "shut-down")):
        if limits[key] < unit.min_output:
            return (
                f"{name} cannot {verb} as it is required to: its {limit} limit of "
                f"{limits[key]:g} MW is below its minimum output of {unit.min_output:g} MW."
            )
    return (
        f"{name} cannot be on in {_hours(form.fixings[index] == 1)} and off in "
        f"{_hours(form.fixings[index] == 0)}: its minimum up time is {unit.min_up} h, its "
        f"minimum down time is {unit.min_down} h, and it must ramp down to its shut-down limit "
        "to stop."
    )


def _still_descending(form: StandardForm) -> np.ndarray:
    """The hours in which a unit is on because it has not yet ramped down to its shut-down limit."""
    limits, hours = form.units.limits, np.arange(form.instance.periods)
    above = np.where(limits["origin"] == STARTS_ON, limits["initial_output"] - limits["last"], 0.0)
    return above[:, None] - hours * limits["down"][:, None] > ROUNDING


def _barred_causes(form: StandardForm, miss: np.ndarray) -> list[str]:
    limits, barred = form.units.limits, form.barred[:, miss > MISS].any(axis=1)
    never_starts = barred & (limits["first"] < limits["low"])
    reasons = {
        "Can never start, as the start-up limit": never_starts,
        "Could never stop for an outage, as the shut-down limit": barred & ~never_starts,
    }
    return [
        f"{reason} is below minimum output: {_names(form, units)}."
        for reason, units in reasons.items()
        if units.any()
    ]


def _system_causes(form: StandardForm) -> list[str]:
    instance, boxes, products = form.instance, form.coupling.boxes, form.instance.products
    demand, (low, high) = instance.demand, instance.output_limits()
    cover = demand + (products.amount * np.isinf(products.shortfall_price)).sum(axis=0)
    least, most = boxes.least_total, boxes.total(boxes.upper)
    if boxes.ports:
        least, most = (
            limit.sum(axis=0) for limit in boxes.injection_range(len(instance.grid.buses))
        )
    forced = form.fixings == 1
    available = (form.fixings != 0) & ~form.barred
    lacking = cover - most - (high * available).sum(axis=0)
    if lacking.max() > MISS:
        cause = "Demand plus reserve is above the capacity available, which is short by"
        return [f"{cause} {amounts(lacking)}.", *_barred_causes(form, lacking)]
    if instance.formulation == "pypsa":  # starts and stops have floors, so envelopes prove nothing
        return []
    unhindered = instance.starts_free and available.all()
    # In the grid formulation a unit may get higher by starting afresh.
    if instance.formulation != "grid" and not unhindered:
        highest = fleet_envelope(form, available).sum(axis=0)
        slow = np.maximum(demand - highest[CEILING], cover - highest[MOST_REACH]) - most
        if slow.max() > MISS:
            return [
                "The fleet cannot ramp up fast enough from its initial state, within its ramp, "
                f"start-up and shut-down limits: demand and reserve are short by {amounts(slow)}.",
                *_barred_causes(form, slow),
            ]
    if form.instance.classic:
        return []
    descending = _still_descending(form)
    lowest = fleet_envelope(form, forced | descending)[:, FLOOR]
    if (surplus := lowest.sum(axis=0) + least - demand).max() <= MISS:
        return []
    must_run, hours = form.instance.fleet.must_run[:, None], surplus > MISS
    obliged = forced & (must_run | (form.instance.fixed == 1) | ~descending)
    causes = [f"The least possible output is above demand, by {amounts(surplus)}."]
    reasons = {
        "Must-run, fixed or inside a minimum up time, so at minimum output or more": obliged,
        "Cannot stop yet, as initial output is above the shut-down limit": descending & ~obliged,
        "Cannot ramp down from initial output any faster": lowest > low + MISS,
    }
    causes += [
        f"{reason}: {_names(form, units)}."
        for reason, where in reasons.items()
        if (units := where[:, hours].any(axis=1)).any()
    ]
    if least[hours].max() > 0:
        causes.append(f"Renewables must supply up to {least[hours].max():g} MW in those hours.")
    return causes
