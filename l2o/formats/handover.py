"""Starting an instance where an earlier solution left off."""

from dataclasses import dataclass, replace

import numpy as np

from l2o.errors import InputError
from l2o.formats.solution import Solution, read_solution
from l2o.formats.text import FilePath, about, shown, warn
from l2o.problem import FREE, Fleet, Instance, Storage
from l2o.problem.check import SYSTEM_TOLERANCE
from l2o.problem.fleet import LONG_AGO
from l2o.problem.unit_rules import UNIT_TOLERANCE, switching_limits


@dataclass(frozen=True, eq=False)
class Handover:
    """The instance with its new initial state, and the earlier plan for the hours they share."""

    instance: Instance
    warm_start: np.ndarray | None


def after(instance: Instance, earlier: Solution | FilePath, hour: int | None = None) -> Handover:
    """Begin `instance` at the end of `hour` of an earlier solution: by default, of its first day.

    Units and storage are matched by name, and the two may have steps of different lengths. A
    classic instance has no initial state, so what fixings can express is carried as fixings, and a
    warning says what is not.
    """
    solution = earlier if isinstance(earlier, Solution) else read_solution(earlier)
    with about("the earlier solution" if solution is earlier else earlier):
        plan = solution.schedule
        # Only a grid's solution needs to state its step, and that of another program may not.
        hourly = solution.formulation in ("pglib", "classic")
        minutes = solution.step_minutes or (60 if hourly else instance.step_minutes)
        periods, per_hour = plan.commitment.shape[1], 60 // minutes
        done = min(24 * per_hour, periods) if hour is None else hour * per_hour
        if not 1 <= done <= periods:
            raise InputError(
                f"has hours 1 to {periods / per_hour:g}, so --after-hour cannot be {hour}"
            )
        ours, theirs = rows = _matching_rows(instance, solution)
        fleet = fleet_after(instance, replace(solution, step_minutes=minutes), done, rows)
        following = replace(instance, fleet=fleet, storage=_stores(instance, solution, done))
        if instance.classic:
            following = _with_state_as_fixings(following, ours)

    steps = done + np.arange(instance.periods) * instance.step_minutes // minutes
    shared = plan.commitment[theirs][:, steps[steps < periods]]
    warm_start = np.full(instance.fixed.shape, FREE, np.int8)
    warm_start[ours, : shared.shape[1]] = shared
    return Handover(following, warm_start if shared.size else None)


def fleet_after(
    instance: Instance,
    solution: Solution,
    done: int,
    rows: tuple[np.ndarray, np.ndarray] | None = None,
) -> Fleet:
    """The fleet in its state after `done` steps. `rows` pairs its units with the solution's."""
    ours, theirs = rows or _matching_rows(instance, solution)
    fleet, plan = instance.fleet, solution.schedule
    minutes = solution.step_minutes or instance.step_minutes
    on, held = fleet.initial_on.copy(), fleet.initial_hours.copy()
    output = fleet.initial_output.copy()
    on[ours] = plan.commitment[theirs, done - 1]
    held[ours] = _steps_held(instance, solution, done, minutes, ours, theirs)
    output[ours] = _snapped(instance, ours, plan.power[theirs, done - 1]) * on[ours]
    return replace(fleet, initial_on=on, initial_hours=held, initial_output=output)


def _matching_rows(instance: Instance, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    position = {name: row for row, name in enumerate(solution.units)}
    names = instance.fleet.names
    new = [name for name in names if name not in position]
    if len(new) == len(names):
        raise InputError(
            f"shares no unit with the instance: it has names like {shown(solution.units[0])}, "
            f"not {shown(names[0])}"
        )
    if new:
        warn(f"lacks {_some(new)}, whose initial state stays as the instance has it")
    ours = [row for row, name in enumerate(names) if name in position]
    return np.array(ours), np.array([position[names[row]] for row in ours])


def _stores(instance: Instance, solution: Solution, done: int) -> Storage:
    stores, position = instance.storage, {name: row for row, name in enumerate(solution.stores)}
    if new := [name for name in stores.names if name not in position]:
        warn(f"lacks storage {_some(new)}, whose initial level stays as the instance has it")
    levels = stores.initial_level.copy()
    for row, name in enumerate(stores.names):
        if name in position:
            level = solution.levels[position[name], done - 1]
            if np.isnan(level):
                raise InputError(f"storage unit {shown(name)} has no 'level' to start from")
            within = np.clip(level, stores.min_level[row, 0], stores.max_level[row, 0])
            levels[row] = within if abs(level - within) <= SYSTEM_TOLERANCE else level
    return replace(stores, initial_level=levels)


def _steps_held(
    instance: Instance,
    solution: Solution,
    done: int,
    minutes: int,
    ours: np.ndarray,
    theirs: np.ndarray,
) -> np.ndarray:
    """How long each unit has been as it is after `done` steps, counting from before them too."""
    past = solution.schedule.commitment[theirs, :done]
    differs = past[:, ::-1] != past[:, -1:]
    held = np.where(differs.any(axis=1), differs.argmax(axis=1), done)
    fleet, classic = instance.fleet, (solution.formulation or instance.formulation) == "classic"
    doubtful = []
    for row in np.flatnonzero(held == done):
        state = solution.initial_state[theirs[row]] if solution.initial_state else None
        unit, on = ours[row], bool(past[row, -1])
        if state:
            held[row] += state.hours if state.on == on else 0
        elif classic:
            held[row] = LONG_AGO
        elif done * minutes < instance.step_minutes * (
            fleet.min_up[unit] if on else max(fleet.min_down[unit], fleet.startup_lag[unit, -1])
        ):
            doubtful.append(fleet.names[unit])
    if doubtful:
        warn(
            f"has no initial_state, so hours on or off count from its hour 1, which may be too few "
            f"for {_some(doubtful)}"
        )
    return np.minimum(held * minutes // instance.step_minutes, LONG_AGO)


def _snapped(instance: Instance, units: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Remove solver noise, which could forbid a stop that the earlier plan counted on."""
    fleet = instance.fleet
    for limit in (fleet.min_output, fleet.max_output, switching_limits(instance)[1]):
        power = np.where(np.abs(power - limit[units]) <= UNIT_TOLERANCE, limit[units], power)
    return power


def _with_state_as_fixings(instance: Instance, units: np.ndarray) -> Instance:
    fleet, on = instance.fleet, instance.fleet.initial_on
    owed = np.where(on, fleet.min_up, fleet.min_down) - fleet.initial_hours
    owed = np.maximum(owed, on & (fleet.initial_output > fleet.shutdown_limit))
    bound = np.zeros(instance.fixed.shape, bool)
    bound[units] = np.arange(instance.periods) < owed[units, None]

    stated = np.where(fleet.must_run[:, None], 1, instance.fixed)
    clashes = bound & (stated != FREE) & (stated != on[:, None])
    if clashes.any():
        names = [fleet.names[row] for row in np.flatnonzero(clashes.any(axis=1))]
        warn(f"must_run or fixed_commitment overrides what is carried over for {_some(names)}")
    bound &= ~np.logical_or.accumulate(clashes, axis=1)
    warn(
        "the classic formulation has no initial state, so only unfinished minimum times and "
        "shut-down limits are carried, as fixings. Ramps into hour 1 are not, nor are the cost, "
        "limit and minimum time of a start or stop in hour 1; the pglib formulation carries all"
    )
    return replace(instance, fixed=np.where(bound, on[:, None], instance.fixed))


def _some(names: list[str]) -> str:
    return f"unit {shown(names[0])}" + (f" and {len(names) - 1} more" if len(names) > 1 else "")
