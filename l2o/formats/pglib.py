"""Instances as pglib-uc JSON, with the `formulation` and `fixed_commitment` extensions."""

from collections import defaultdict
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from l2o.errors import InputError
from l2o.formats import document
from l2o.formats.document import Json, flag, hours, mapping, number, required, sequence, series
from l2o.formats.text import about, shown
from l2o.problem import FREE, Fleet, Instance, Renewables, Unit, limits
from l2o.problem.validation import FIELD_NAMES, MW_ROUNDING, PRINTED_MW

_MEGAWATTS = ("min_output", "max_output", "ramp_up", "ramp_down", "startup_limit", "shutdown_limit")
_TIMES = ("min_up", "min_down")
_SCALARS = [(f, FIELD_NAMES[f], hours if f in _TIMES else number) for f in _MEGAWATTS + _TIMES]
_TOP_KEYS = {
    *("formulation", "time_periods", "demand", "reserves"),
    *("thermal_generators", "renewable_generators"),
}
_KEYS = {
    "thermal_generators": {
        *(FIELD_NAMES[field] for field in _MEGAWATTS + _TIMES),
        *("name", "must_run", "startup", "piecewise_production", "fixed_commitment"),
        *("unit_on_t0", "power_output_t0", "time_up_t0", "time_down_t0"),
    },
    "renewable_generators": {"name", "power_output_minimum", "power_output_maximum"},
}


def from_json(data: Json, source: str) -> Instance:
    """The instance in a parsed file. `source` begins every error and warning."""
    with about(source):
        data = mapping(data, "the top level")
        _warn_of_unknown_keys(data)
        formulation = data.get("formulation", "pglib")
        if formulation not in ("pglib", "classic"):
            raise InputError(f"formulation is {shown(formulation)}, not 'pglib' or 'classic'")
        periods = hours(required(data, "time_periods"), "time_periods")
        if not periods:
            raise InputError("time_periods must be at least 1")
        thermal = mapping(required(data, "thermal_generators"), "thermal_generators")
        renewable = mapping(data.get("renewable_generators") or {}, "renewable_generators")
        limits.require_size(len(thermal) + len(renewable), periods)

        units, fixed = [], np.full((len(thermal), periods), FREE, np.int8)
        for row, (name, record) in enumerate(thermal.items()):
            with about(f"unit {shown(name)}"):
                unit = _unit(name, mapping(record, "it"))
                units.append(unit if formulation == "classic" else _with_state(unit, record))
                if record.get("fixed_commitment") is not None:
                    fixed[row] = _fixings(record["fixed_commitment"], periods)
        return Instance(
            fleet=Fleet.from_units(units),
            demand=series(required(data, "demand"), "demand", periods),
            reserve=series(required(data, "reserves"), "reserves", periods),
            formulation=formulation,
            renewables=_renewables(renewable, periods),
            fixed=fixed,
        )


def to_json(instance: Instance) -> Json:
    sources = instance.renewables
    return {
        "formulation": instance.formulation,
        "time_periods": instance.periods,
        "demand": instance.demand.tolist(),
        "reserves": instance.reserve.tolist(),
        "thermal_generators": {
            unit.name: _record(unit, fixed, instance.classic)
            for unit, fixed in zip(instance.fleet.units(), instance.fixed, strict=True)
        },
        "renewable_generators": {
            name: {"power_output_minimum": low.tolist(), "power_output_maximum": high.tolist()}
            for name, low, high in zip(sources.names, sources.minimum, sources.maximum, strict=True)
        },
    }


def _warn_of_unknown_keys(data: Json) -> None:
    document.warn_unknown({key: [] for key in data if key not in _TOP_KEYS}, _TOP_KEYS, "key")
    for section, known in _KEYS.items():
        users = defaultdict(list)
        records = data.get(section)
        for name, record in records.items() if isinstance(records, dict) else ():
            for key in sorted(record.keys() - known) if isinstance(record, dict) else ():
                users[key].append(f"unit {shown(name)}")
        document.warn_unknown(users, known, "key")


def _unit(name: str, record: Json) -> Unit:
    values: dict[str, Any] = {
        field: convert(required(record, key), key) for field, key, convert in _SCALARS
    }
    curve = _pairs(record, "piecewise_production", "mw", number)
    return Unit(
        name=name,
        curve=trimmed(curve, values["min_output"], values["max_output"]),
        startup=_pairs(record, "startup", "lag", hours),
        must_run=flag(record.get("must_run") or 0, "must_run"),
        **values,
    )


def _pairs(record: Json, key: str, first: str, convert: Any) -> tuple[tuple[Any, float], ...]:
    entries = sequence(required(record, key), key)
    with about(key):
        try:
            return tuple([(convert(e[first], first), number(e["cost"], "cost")) for e in entries])
        except (KeyError, TypeError):  # wording the fault is slow, so it waits until there is one
            for entry, name in product(entries, (first, "cost")):
                required(mapping(entry, "each entry"), name)
            raise


def trimmed(
    curve: tuple[tuple[float, float], ...], low: float, high: float
) -> tuple[tuple[float, float], ...]:
    """Cut a curve that overhangs the limits, as a derated unit's does, and carry one that was
    rounded short of them on at a level cost. Validation does the rest."""
    if not curve or max(abs(curve[0][0] - low), abs(curve[-1][0] - high)) <= MW_ROUNDING:
        return curve
    mw, cost = np.array(curve).T
    reaches = mw[0] - PRINTED_MW / 2 <= low <= high <= mw[-1] + PRINTED_MW / 2
    if (np.diff(mw) <= 0).any() or not reaches:
        return curve
    kept = np.unique(np.clip([low, *mw, high], low, high))
    return tuple(zip(kept.tolist(), np.interp(kept, mw, cost).tolist(), strict=True))


def _with_state(unit: Unit, record: Json) -> Unit:
    if "unit_on_t0" not in record:
        raise InputError(
            'missing key \'unit_on_t0\': give the initial state, or set "formulation": "classic"'
        )
    on = flag(record["unit_on_t0"], "unit_on_t0")
    held = "time_up_t0" if on else "time_down_t0"
    output = required(record, "power_output_t0") if on else record.get("power_output_t0", 0)
    return replace(
        unit,
        initial_on=on,
        initial_hours=hours(required(record, held), held),
        initial_output=on * number(output, "power_output_t0") + 0.0,
    )


def _fixings(value: Any, periods: int) -> list[int]:
    entries = sequence(value, "fixed_commitment", periods)
    for hour, entry in enumerate(entries, 1):
        if entry not in (None, 0, 1):
            raise InputError(f"fixed_commitment in hour {hour} is {shown(entry)}, not 1, 0 or null")
    return [FREE if entry is None else int(entry) for entry in entries]


def _renewables(records: Json, periods: int) -> Renewables:
    bounds = np.zeros((2, len(records), periods))
    for row, (name, record) in enumerate(records.items()):
        with about(f"renewable {shown(name)}"):
            for side, key in enumerate(("power_output_minimum", "power_output_maximum")):
                bounds[side, row] = series(required(mapping(record, "it"), key), key, periods)
    return Renewables(tuple(records), bounds[0], bounds[1])


def _record(unit: Unit, fixed: np.ndarray, classic: bool) -> Json:
    record: Json = {"must_run": int(unit.must_run)}
    record |= {FIELD_NAMES[field]: getattr(unit, field) for field in _MEGAWATTS + _TIMES}
    if not classic:
        record |= {
            "unit_on_t0": int(unit.initial_on),
            "power_output_t0": unit.initial_output if unit.initial_on else 0.0,
            "time_up_t0": unit.initial_hours if unit.initial_on else 0,
            "time_down_t0": 0 if unit.initial_on else unit.initial_hours,
        }
    record["startup"] = [{"lag": lag, "cost": cost} for lag, cost in unit.startup]
    record["piecewise_production"] = [{"mw": mw, "cost": cost} for mw, cost in unit.curve]
    if (fixed != FREE).any():
        record["fixed_commitment"] = [None if value == FREE else value for value in fixed.tolist()]
    return record
