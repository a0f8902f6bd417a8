"""What a thermal unit may do, the reserve that it then has, and what that costs."""

import numpy as np

from l2o.problem.instance import FREE, Instance

UNIT_TOLERANCE = 1e-4  # MW
FOR_EVER = 1_000_000  # hours for which the first state of a classic instance has held


def switching_limits(instance: Instance) -> tuple[np.ndarray, np.ndarray]:
    """The most that each unit may produce in its first step on, and in its last."""
    fleet = instance.fleet
    if instance.formulation in ("classic", "pypsa"):
        return fleet.startup_limit, fleet.shutdown_limit
    if instance.formulation == "grid":
        highest_minimum = instance.output_limits()[0].max(axis=1)
        return np.maximum(fleet.startup_limit, highest_minimum), fleet.shutdown_limit
    return (
        np.minimum(fleet.startup_limit, fleet.min_output + fleet.ramp_up),
        np.minimum(fleet.shutdown_limit, fleet.min_output + fleet.ramp_down),
    )


def switching_floors(instance: Instance) -> tuple[np.ndarray, np.ndarray]:
    """The least that each unit may produce in its first step on, and in its last.

    PyPSA's row for ramping down also holds at a start, and its row for ramping up at a stop.
    """
    fleet = instance.fleet
    if instance.formulation != "pypsa":
        return np.zeros(len(fleet)), np.zeros(len(fleet))
    return fleet.shutdown_limit - fleet.ramp_down, fleet.startup_limit - fleet.ramp_up


def broken_rules(instance: Instance, on: np.ndarray, power: np.ndarray) -> dict[str, np.ndarray]:
    """For each rule, the (unit, step) pairs that break it."""
    fleet, slack = instance.fleet, UNIT_TOLERANCE
    was_on, was = _step_before(instance, on, power)
    units, steps, held = _switches(instance, on, was_on)
    early = np.zeros_like(on)
    early[units, steps] = held < np.where(
        on[units, steps], fleet.min_down[units], fleet.min_up[units]
    )
    (low, high), (first, last) = instance.output_limits(), switching_limits(instance)
    stays, rise = on & was_on, power - was
    rules = {
        "must run": fleet.must_run[:, None] & ~on,
        "fixed commitment": (instance.fixed != FREE) & (instance.fixed != on),
        "minimum up time": early & ~on,
        "minimum down time": early & on,
        "minimum output": power < low * on - slack,
        "maximum output": power > high * on + slack,
        "ramp up": stays & (rise > fleet.ramp_up[:, None] + slack),
        "ramp down": stays & (rise < -fleet.ramp_down[:, None] - slack),
        "start-up limit": on & ~was_on & (power > first[:, None] + slack),
        "shut-down limit": was_on & ~on & (was > last[:, None] + slack),
    }
    if instance.formulation == "pypsa":
        first, last = switching_floors(instance)
        rules["least output at a start"] = on & ~was_on & (power < first[:, None] - slack)
        rules["least output before a stop"] = was_on & ~on & (was < last[:, None] - slack)
    return rules


def headroom(instance: Instance, on: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The most reserve that each unit can hold."""
    fleet, reach = instance.fleet, instance.output_limits()[1] * on
    if not instance.classic:
        (was_on, was), first = _step_before(instance, on, power), switching_limits(instance)[0]
        reach = np.fmin(reach, np.where(was_on, was + fleet.ramp_up[:, None], first[:, None]))
    if instance.formulation == "pglib":
        closing = np.where(on[:, 1:], np.inf, fleet.shutdown_limit[:, None])
        reach[:, :-1] = np.minimum(reach[:, :-1], closing)
    return np.maximum(reach - power, 0.0)


def thermal_cost(instance: Instance, on: np.ndarray, power: np.ndarray) -> float:
    return float(unit_costs(instance, on, power).sum())


def unit_costs(instance: Instance, on: np.ndarray, power: np.ndarray) -> np.ndarray:
    fleet, curves = instance.fleet, instance.step_curves
    units, steps, held = _switches(instance, on, _step_before(instance, on, power)[0])
    tier = np.maximum((fleet.startup_lag[units] <= held[:, None]).sum(axis=1) - 1, 0)
    switching = np.where(
        on[units, steps], fleet.startup_cost[units, tier], fleet.shutdown_cost[units]
    )
    steady = on.copy()
    steady[curves.units] = False
    total = _running_cost(fleet.curve_mw, fleet.curve_cost, steady, power)
    total += np.bincount(units, switching, len(fleet))
    if len(curves.units):
        mw, cost = (table.reshape(-1, table.shape[-1]) for table in (curves.mw, curves.cost))
        by_step = _running_cost(mw, cost, *(a[curves.units].reshape(-1, 1) for a in (on, power)))
        total[curves.units] += by_step.reshape(len(curves.units), -1).sum(axis=1)
    if curves.switching.size:
        change = np.diff(1 * on, prepend=fleet.initial_on[:, None])[curves.units]
        happens = np.stack([change > 0, change < 0], axis=-1)
        total[curves.units] += (curves.switching * happens).sum(axis=(1, 2))
    return total


def _step_before(
    instance: Instance, on: np.ndarray, power: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    fleet = instance.fleet
    on_before = on[:, 0] if instance.starts_free else fleet.initial_on
    power_before = power[:, 0] if instance.starts_free else fleet.initial_output * fleet.initial_on
    return np.column_stack([on_before, on[:, :-1]]), np.column_stack([power_before, power[:, :-1]])


def _switches(
    instance: Instance, on: np.ndarray, was_on: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The unit and the step of every start and stop, and how long the state before it had held."""
    units, steps = np.nonzero(on != was_on)
    before = FOR_EVER if instance.starts_free else instance.fleet.initial_hours[units]
    held = np.where(np.diff(units, prepend=-1) == 0, np.diff(steps, prepend=0), steps + before)
    return units, steps, held


def _running_cost(
    mw: np.ndarray, cost: np.ndarray, on: np.ndarray, power: np.ndarray
) -> np.ndarray:
    total = cost[:, 0] * on.sum(axis=1)
    running = np.where(on, power, -np.inf)
    for width, rise, left in zip(np.diff(mw).T, np.diff(cost).T, mw.T, strict=False):
        rows = np.flatnonzero(width > 0)
        used = np.minimum(np.maximum(running[rows] - left[rows, None], 0.0), width[rows, None])
        total[rows] += rise[rows] / width[rows] * np.einsum("gt->g", used)
    return total
