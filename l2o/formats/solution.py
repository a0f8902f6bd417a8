"""Solutions as JSON. A file with no `format_version` holds only the keys that every file has."""

import json
import math
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from l2o.errors import InputError
from l2o.formats import document
from l2o.formats.document import Json, flag, hours, mapping, required, sequence, series
from l2o.formats.text import FilePath, about, decode, read_bytes, shown
from l2o.problem import Formulation, Instance, Prices, Result, Schedule

FORMAT_VERSION = 1


@dataclass(frozen=True)
class State:
    """Whether a unit was on before hour 1, and for how many hours it had been so."""

    on: bool
    hours: int


@dataclass(frozen=True, eq=False)
class Solution:
    """A schedule by unit name, with what its file claims about it."""

    units: tuple[str, ...]
    renewables: tuple[str, ...]
    schedule: Schedule
    objective: float | None = None
    lower_bound: float | None = None
    prices: Prices | None = None
    formulation: Formulation | None = None
    initial_state: tuple[State | None, ...] = ()

    @classmethod
    def of(cls, instance: Instance, result: Result) -> "Solution":
        """What writing this result and reading it back would give."""
        if result.schedule is None:
            raise InputError(f"the result has no schedule: its status is {result.status!r}")
        return cls(
            units=instance.fleet.names,
            renewables=instance.renewables.names,
            schedule=result.schedule,
            objective=result.objective,
            lower_bound=result.lower_bound,
            prices=result.prices,
            formulation=instance.formulation,
            initial_state=initial_states(instance),
        )


class MalformedSchedule(InputError):
    """The file is a solution, but its series are not those of any schedule."""


def to_json(instance: Instance, result: Result) -> Json:
    data: Json = {
        "format_version": FORMAT_VERSION,
        "status": result.status,
        "objective": _finite(result.objective),
        "lower_bound": _finite(result.lower_bound),
        "gap": _finite(result.gap),
        "seconds": float(result.seconds),
        "ended_by": result.ended_by,
        "formulation": instance.formulation,
    }
    if result.explanation:
        data["explanation"] = result.explanation
    if prices := result.prices:
        data["prices"] = {"energy": prices.energy.tolist(), "reserve": prices.reserve.tolist()}
    if schedule := result.schedule:
        data["thermal_generators"] = {
            name: {
                "commitment": schedule.commitment[i].tolist(),
                "power": schedule.power[i].tolist(),
            }
            for i, name in enumerate(instance.fleet.names)
        }
        data["renewable_generators"] = {
            name: {"power": schedule.renewable_power[i].tolist()}
            for i, name in enumerate(instance.renewables.names)
        }
        data["initial_state"] = {
            name: {"on": int(state.on), "hours": state.hours}
            for name, state in zip(instance.fleet.names, initial_states(instance), strict=True)
            if state
        }
    return data


def to_text(instance: Instance, result: Result) -> str:
    """JSON with a line for each top-level key, so that `head` shows the outcome."""
    lines = (f' "{key}": {json.dumps(value)}' for key, value in to_json(instance, result).items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def initial_states(instance: Instance) -> tuple[State | None, ...]:
    """Each unit's state before hour 1. A classic instance has one only if it follows another."""
    fleet = instance.fleet
    known = fleet.has_initial_state | (not instance.classic)
    return tuple(
        State(bool(on), int(held)) if stated else None
        for on, held, stated in zip(fleet.initial_on, fleet.initial_hours, known, strict=True)
    )


def read_solution(path: FilePath) -> Solution:
    """The schedule in a solution file. A file that has none is refused."""
    with about(path):
        text = decode(read_bytes(path))
        if text.startswith("unit,"):
            raise InputError("is a table: this needs the solution as JSON (--output FILE.json)")
        data = document.parse(text)
        document.require_version(data, FORMAT_VERSION)
        if "time_periods" in data and "objective" not in data:
            raise InputError("is an instance, not a solution")
        if data.get("status") in ("infeasible", "no_solution"):
            raise InputError(f"has no schedule: its status is {data['status']!r}")
        thermal = mapping(required(data, "thermal_generators"), "thermal_generators")
        renewable = mapping(data.get("renewable_generators") or {}, "renewable_generators")
        formulation = data.get("formulation")
        claims = {key: _claim(data.get(key), key) for key in ("objective", "lower_bound")}
        prices, states = _prices(data.get("prices")), _states(data, thermal)
    try:
        schedule = _schedule(thermal, renewable)
    except InputError as error:
        raise MalformedSchedule(f"{path}: {error}") from None
    return Solution(
        units=tuple(thermal),
        renewables=tuple(renewable),
        schedule=schedule,
        prices=prices,
        formulation=formulation if formulation in get_args(Formulation) else None,
        initial_state=states,
        **claims,
    )


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _claim(value: Any, field: str) -> float | None:
    """Any float, since whether a claim is true is for the check to say."""
    return value if value is None or isinstance(value, float) else document.number(value, field)


def _schedule(thermal: Json, renewable: Json) -> Schedule:
    if not thermal:
        raise InputError("thermal_generators is empty")
    periods = None
    commitment, power, supplied = [], [], []
    for name, plan in thermal.items():
        with about(f"unit {shown(name)}"):
            on = sequence(required(mapping(plan, "it"), "commitment"), "commitment", periods)
            periods = len(on)
            commitment.append([flag(value, "each commitment") for value in on])
            power.append(series(required(plan, "power"), "power", periods))
    for name, plan in renewable.items():
        with about(f"renewable {shown(name)}"):
            supplied.append(series(required(mapping(plan, "it"), "power"), "power", periods))
    shape = (len(renewable), len(commitment[0]))
    return Schedule(np.array(commitment), np.array(power), np.array(supplied).reshape(shape))


def _prices(record: Any) -> Prices | None:
    # Other programs may use this key in their own way, and no schedule depends on it.
    try:
        energy = series(required(mapping(record, "prices"), "energy"), "energy", None)
        return Prices(energy, series(required(record, "reserve"), "reserve", len(energy)))
    except InputError:
        return None


def _states(data: Json, thermal: Json) -> tuple[State | None, ...]:
    states = {}
    for name, record in mapping(data.get("initial_state", {}), "initial_state").items():
        with about(f"initial_state of {shown(name)}"):
            on = flag(required(mapping(record, "it"), "on"), "on")
            states[name] = State(on, hours(required(record, "hours"), "hours"))
    return tuple(states.get(name) for name in thermal)
