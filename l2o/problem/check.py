"""The definition of a feasible schedule, and of its cost."""

from dataclasses import dataclass

import numpy as np

from l2o.problem.instance import FREE, Instance
from l2o.problem.schedule import Schedule

UNIT_TOLERANCE = 1e-4  # MW
SYSTEM_TOLERANCE = 1e-2  # MW
FOR_EVER = 1_000_000  # hours for which the first state of a classic instance has held


@dataclass(frozen=True)
class Verdict:
    cost: float
    violations: tuple[str, ...]

    @property
    def feasible(self) -> bool:
        return not self.violations


def switching_limits(instance: Instance) -> tuple[np.ndarray, np.ndarray]:
    """The most that each unit may produce in its first hour on, and in its last."""
    fleet = instance.fleet
    if instance.classic:
        return fleet.startup_limit, fleet.shutdown_limit
    return (
        np.minimum(fleet.startup_limit, fleet.min_output + fleet.ramp_up),
        np.minimum(fleet.shutdown_limit, fleet.min_output + fleet.ramp_down),
    )


def check(instance: Instance, schedule: Schedule) -> Verdict:
    """Recompute a schedule's cost and list what it violates. Hours count from 1."""
    if malformed := _shape_faults(instance, schedule):
        return Verdict(float("nan"), (malformed,))
    on, power = schedule.commitment.astype(bool), schedule.power
    fleet = instance.fleet
    on_before = on[:, 0] if instance.classic else fleet.initial_on
    power_before = power[:, 0] if instance.classic else fleet.initial_output * fleet.initial_on
    was_on = np.column_stack([on_before, on[:, :-1]])
    was = np.column_stack([power_before, power[:, :-1]])

    timing, startup_cost = _timing(instance, on, was_on)
    faults = [
        f"{fleet.names[unit]}: {rule} in hour {broken[unit].argmax() + 1}"
        for rule, broken in (timing | _output_rules(instance, on, was_on, power, was)).items()
        if broken.any()
        for unit in np.flatnonzero(broken.any(axis=1))
    ]
    faults += _system_faults(instance, schedule, _reserve(instance, on, was_on, power, was))
    return Verdict(startup_cost + _running_cost(instance, on, power), tuple(faults))


def _shape_faults(instance: Instance, schedule: Schedule) -> str:
    shape = instance.fixed.shape
    if schedule.commitment.shape != shape or schedule.power.shape != shape:
        return f"needs a commitment and a power for {shape[0]} units in {shape[1]} hours"
    sources = instance.renewables.maximum
    if schedule.renewable_power.shape != sources.shape:
        return f"needs a power for {len(sources)} renewables in {shape[1]} hours"
    if ((schedule.commitment < 0) | (schedule.commitment > 1)).any():
        return "commitments must be 0 or 1"
    if not (np.isfinite(schedule.power).all() and np.isfinite(schedule.renewable_power).all()):
        return "powers must be finite"
    return ""


def _timing(
    instance: Instance, on: np.ndarray, was_on: np.ndarray
) -> tuple[dict[str, np.ndarray], float]:
    fleet = instance.fleet
    units, hours = np.nonzero(on != was_on)
    before = FOR_EVER if instance.classic else fleet.initial_hours[units]
    held = np.where(np.diff(units, prepend=-1) == 0, np.diff(hours, prepend=0), hours + before)
    starts = on[units, hours]
    early = np.zeros_like(on)
    early[units, hours] = held < np.where(starts, fleet.min_down[units], fleet.min_up[units])
    tier = np.maximum((fleet.startup_lag[units] <= held[:, None]).sum(axis=1) - 1, 0)
    rules = {
        "must run": fleet.must_run[:, None] & ~on,
        "fixed commitment": (instance.fixed != FREE) & (instance.fixed != on),
        "minimum up time": early & ~on,
        "minimum down time": early & on,
    }
    return rules, float(fleet.startup_cost[units, tier][starts].sum())


def _output_rules(
    instance: Instance, on: np.ndarray, was_on: np.ndarray, power: np.ndarray, was: np.ndarray
) -> dict[str, np.ndarray]:
    fleet, slack = instance.fleet, UNIT_TOLERANCE
    first, last = switching_limits(instance)
    stays, step = on & was_on, power - was
    return {
        "minimum output": power < fleet.min_output[:, None] * on - slack,
        "maximum output": power > fleet.max_output[:, None] * on + slack,
        "ramp up": stays & (step > fleet.ramp_up[:, None] + slack),
        "ramp down": stays & (step < -fleet.ramp_down[:, None] - slack),
        "start-up limit": on & ~was_on & (power > first[:, None] + slack),
        "shut-down limit": was_on & ~on & (was > last[:, None] + slack),
    }


def _reserve(
    instance: Instance, on: np.ndarray, was_on: np.ndarray, power: np.ndarray, was: np.ndarray
) -> np.ndarray:
    fleet = instance.fleet
    reach = fleet.max_output[:, None] * on
    if not instance.classic:
        first = switching_limits(instance)[0]
        reach = np.minimum(reach, np.where(was_on, was + fleet.ramp_up[:, None], first[:, None]))
        closing = np.where(on[:, 1:], np.inf, fleet.shutdown_limit[:, None])
        reach[:, :-1] = np.minimum(reach[:, :-1], closing)
    return np.maximum(reach - power, 0.0).sum(axis=0)


def _system_faults(instance: Instance, schedule: Schedule, reserve: np.ndarray) -> list[str]:
    sources, supplied = instance.renewables, schedule.renewable_power
    outside = np.maximum(sources.minimum - supplied, supplied - sources.maximum) > UNIT_TOLERANCE
    faults = [
        f"{sources.names[source]}: outside its limits in hour {outside[source].argmax() + 1}"
        for source in np.flatnonzero(outside.any(axis=1))
    ]
    short = instance.demand - schedule.power.sum(axis=0) - supplied.sum(axis=0)
    misses = {"supply is below demand": short, "reserve is short": instance.reserve - reserve}
    if not instance.classic:
        misses["supply is above demand"] = -short
    return faults + [
        f"{what} by {miss[hour]:.3f} MW in hour {hour + 1}"
        for what, miss in misses.items()
        for hour in np.flatnonzero(miss > SYSTEM_TOLERANCE)
    ]


def _running_cost(instance: Instance, on: np.ndarray, power: np.ndarray) -> float:
    mw, cost = instance.fleet.curve_mw, instance.fleet.curve_cost
    total = float(cost[:, 0] @ on.sum(axis=1))
    for width, rise, left in zip(np.diff(mw).T, np.diff(cost).T, mw.T, strict=False):
        rows = np.flatnonzero(width > 0)
        used = np.clip(power[rows] - left[rows, None], 0.0, width[rows, None]) * on[rows]
        total += float((rise[rows] / width[rows]) @ used.sum(axis=1))
    return total
