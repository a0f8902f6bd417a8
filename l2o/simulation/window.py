"""A solved window: its outcome, the part that is kept, and what the next one starts from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from l2o.coupling.precedent import Precedent
from l2o.formats.handover import fleet_after
from l2o.formats.solution import Solution
from l2o.problem import BindingLimit, Instance, MarginalPrices, Prices, Result, Schedule
from l2o.problem.check import check
from l2o.problem.result import Ending, Status, relative_gap
from l2o.problem.span import span
from l2o.problem.unit_rules import UNIT_TOLERANCE, headroom, switching_limits
from l2o.simulation.pacing import budgets_left, closing_cycles, opening_cycles

# The parts of a result that have a value in every step.
SERIES = {"schedule": Schedule, "prices": Prices, "marginal_prices": MarginalPrices}
_NOT_BY_STEP = ("cycle_level", "budgets")


@dataclass(frozen=True)
class Window:
    """It covers the steps from `start` up to `end`, and those before `kept_until` cost `kept_cost`.

    The other fields are those of its solve, and so are about the whole window.
    """

    start: int
    kept_until: int
    end: int
    status: Status
    ended_by: Ending
    kept_cost: float | None
    objective: float | None
    lower_bound: float | None
    seconds: float
    rounds: int

    @classmethod
    def of(cls, start: int, kept_until: int, end: int, result: Result) -> Window:
        rounds = result.trace[-1].number if result.trace else 0
        outcome = result.objective, result.lower_bound, result.seconds, rounds
        return cls(start, kept_until, end, result.status, result.ended_by, None, *outcome)

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.lower_bound)


@dataclass(frozen=True, eq=False)
class Simulation(Result):
    """The result for the whole span. If it stopped early, `windows` are those that were done."""

    windows: tuple[Window, ...] = ()


@dataclass(frozen=True, eq=False)
class Record:
    """All that is stored of a window.

    `series` has the kept steps of the result, under keys such as "schedule.power". `state` has the
    fleet's initial state and the stores' `level` after them, how much of each budget has been
    `used`, and the `cycle_level` at which cyclic stores began the span.
    """

    window: Window
    series: dict[str, np.ndarray]
    binding_limits: tuple[BindingLimit, ...]
    state: dict[str, np.ndarray]
    precedent: Precedent | None


def record(
    instance: Instance,
    window: Window,
    result: Result,
    precedent: Precedent | None,
    last: Record | None,
) -> Record:
    """Keep the first part of a window's result."""
    assert result.schedule is not None
    keep = window.kept_until - window.start
    series = {
        f"{name}.{field.name}": values[..., :keep]
        for name in SERIES
        if (part := getattr(result, name))
        for field in fields(part)
        if isinstance(values := getattr(part, field.name), np.ndarray)
        and field.name not in _NOT_BY_STEP
    }
    cycle_level = last.state["cycle_level"] if last else result.schedule.cycle_level
    schedule = replace(parts_of([series])["schedule"], cycle_level=cycle_level)
    kept = span(instance, 0, keep)
    solution = Solution.of(kept, replace(result, schedule=schedule, marginal_prices=None))
    # A level that began a rounding below zero goes on from there, so that none add up unseen.
    stores = replace(kept.storage, initial_level=last.state["level"]) if last else kept.storage
    fleet = fleet_after(kept, solution, keep)
    ahead, hours = result.schedule.commitment[:, keep:], fleet.initial_hours
    if instance.formulation == "pglib":  # a step short of its minimum time, a unit must stay on
        hours = np.where(_needed(kept, schedule, ahead), np.maximum(fleet.min_up, 1) - 1, hours)
        hours = np.minimum(hours, fleet.initial_hours)
    state = {
        "initial_on": fleet.initial_on,
        "initial_hours": hours,
        "initial_output": fleet.initial_output,
        "level": stores.levels_under(schedule, kept.step_hours)[:, -1],
        "used": kept.budgets.used(schedule) + (last.state["used"] if last else 0.0),
        "cycle_level": cycle_level,
    }
    binding = result.marginal_prices.binding_limits if result.marginal_prices else ()
    return Record(
        replace(window, kept_cost=check(kept, schedule).cost),
        series,
        tuple(replace(b, step=b.step + window.start) for b in binding if b.step <= keep),
        state,
        None if instance.storage.cyclic.any() else precedent,  # later windows lack the cycles' rows
    )


def following(whole: Instance, start: int, end: int, last: Record | None, paced: bool) -> Instance:
    """The window over these steps, from the state that the one before left."""
    instance = span(whole, start, end)
    fleet, stores, budgets = instance.fleet, instance.storage, instance.budgets
    if budgets.names:
        used = last.state["used"] if last else np.zeros(len(budgets.names))
        budgets = budgets_left(whole, start, end, used, paced)
    if last is None:
        fleet = fleet.without_initial_state() if instance.starts_free else fleet
        stores = opening_cycles(whole, stores) if stores.cyclic.any() else stores
        return replace(instance, fleet=fleet, storage=stores, budgets=budgets)
    state: dict[str, Any] = {k: v for k, v in last.state.items() if k.startswith("initial_")}
    fleet = replace(fleet, min_up=np.maximum(fleet.min_up, 1), **state)
    lowest = -np.inf if whole.formulation == "pypsa" else 0.0
    stores = replace(stores, initial_level=np.maximum(last.state["level"], lowest))
    if stores.cyclic.any():
        stores = closing_cycles(stores, last.state["cycle_level"], paced or end == whole.periods)
    return replace(instance, fleet=fleet, storage=stores, budgets=budgets, continues=True)


def parts_of(kept: Sequence[dict[str, np.ndarray]]) -> dict[str, Any]:
    """Those parts of a result that all of these series have, joined in time."""
    parts = {}
    for name, kind in SERIES.items():
        keys = [key for key in kept[0] if key.startswith(f"{name}.")]
        if keys and all(keys[0] in series for series in kept):
            parts[name] = kind(**{key.split(".")[1]: _joined(kept, key) for key in keys})
    return parts


def _joined(kept: Sequence[dict[str, np.ndarray]], key: str) -> Any:
    """A table that only some windows left empty is zero in those."""
    rows = max((series[key].shape[:-1] for series in kept), key=np.prod)
    return np.concatenate(
        [s[key] if s[key].size else np.zeros((*rows, s["schedule.power"].shape[1])) for s in kept],
        axis=-1,
    )


def _needed(kept: Instance, schedule: Schedule, ahead: np.ndarray) -> np.ndarray:
    """The units that may not stop next, as the reserve of the last kept hour counts on them.

    Under pglib a unit holds less in the hour before a stop. The stops that were planned are always
    allowed, and then others, dearest first, while there is reserve to spare.
    """
    on, power = schedule.commitment.astype(bool), schedule.power[:, -1]
    room = headroom(kept, on, schedule.power)[:, -1]
    loss = room - np.clip(kept.fleet.shutdown_limit - power, 0.0, room)
    needed = on[:, -1] & (loss > 0) & (power <= switching_limits(kept)[1] + UNIT_TOLERANCE)
    stops = ahead[:, 0] == 0 if ahead.size else np.zeros(len(on), bool)
    spare = room.sum() - loss[stops].sum() - kept.reserve[-1]
    needed &= ~stops
    for unit in sorted(np.flatnonzero(needed), key=lambda unit: -kept.fleet.average_cost[unit]):
        if loss[unit] <= spare:
            needed[unit], spare = False, spare - loss[unit]
    return needed
