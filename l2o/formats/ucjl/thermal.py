"""The thermal units among a file's generators."""

from typing import Any

import numpy as np

from l2o.errors import InputError
from l2o.formats.document import number, sequence
from l2o.formats.text import shown
from l2o.formats.ucjl import keys
from l2o.formats.ucjl.section import Section, by_step
from l2o.problem import FREE, Fleet, StepCurves, Unit, limits


def read_units(
    section: Section, buses: dict[str, int], steps_per_hour: int
) -> tuple[Fleet, StepCurves, np.ndarray]:
    """The fleet, the curves that change by step, and the fixed commitments."""
    status = section.numbers(keys.STATUS)
    must_run = section.flags("Must run?", False)
    columns = {field: section.numbers(*key) for field, key in keys.UNIT_VALUES.items()}
    times = {field: section.numbers(*key) for field, key in keys.UNIT_TIMES.items()}
    for field, hours in (times | {"initial_hours": np.abs(status)}).items():
        columns[field] = np.rint(hours * steps_per_hour).astype(np.int64)
    columns["initial_on"], columns["must_run"] = status > 0, np.asarray(must_run.all(axis=1))
    columns["initial_output"] = np.where(status > 0, columns["initial_output"], 0.0)
    columns["bus"] = section.indices("Bus", buses, "bus")
    scalars = {field: column.tolist() for field, column in columns.items()}

    lists = zip(
        section.values(keys.CURVE_MW),
        section.values(keys.CURVE_COST),
        section.values(keys.DELAYS, [1]),
        section.values(keys.STARTUP_COSTS, [0.0]),
        section.values("Commitment status", []),
        strict=True,
    )
    units, changing = [], {}
    fixed = np.where(must_run & ~columns["must_run"][:, None], 1, FREE).astype(np.int8)
    for row, (mw, cost, delays, startup_costs, commitment) in enumerate(lists):
        with section.at(row):
            curves = _curves(mw, cost, section.steps)
            tiers = _tiers(delays, startup_costs, steps_per_hour)
            if commitment != []:
                _fix(fixed[row], commitment)
        curve = curves[0]
        if len(curves) > 1:
            changing[row], curve = curves, max(curves, key=lambda points: points[-1][0])
        own = {field: column[row] for field, column in scalars.items()}
        low, high = curve[0][0], curve[-1][0]
        units.append(Unit(section.names[row], low, high, curve=curve, startup=tiers, **own))
    return Fleet.from_units(units), _step_curves(changing), fixed


Curve = tuple[tuple[float, float], ...]


def _curves(mw: Any, cost: Any, steps: int) -> list[Curve]:
    """One curve, or one for each step if they differ."""
    _require_pairs(mw, keys.CURVE_MW, cost, keys.CURVE_COST, limits.MAX_CURVE_POINTS)
    width = steps if list in map(type, mw + cost) else 1
    outputs = zip(*(by_step(point, keys.CURVE_MW, width) for point in mw), strict=True)
    costs = zip(*(by_step(point, keys.CURVE_COST, width) for point in cost), strict=True)
    curves = [tuple(zip(x, y, strict=True)) for x, y in zip(outputs, costs, strict=True)]
    return curves if len(set(curves)) > 1 else curves[:1]


def _step_curves(changing: dict[int, list[Curve]]) -> StepCurves:
    if not changing:
        return StepCurves()
    width = max(len(curves[0]) for curves in changing.values())
    table = np.array(
        [[c + c[-1:] * (width - len(c)) for c in curves] for curves in changing.values()]
    )
    return StepCurves(np.array(list(changing)), table[..., 0], table[..., 1])


def _tiers(delays: Any, costs: Any, steps_per_hour: int) -> tuple[tuple[int, float], ...]:
    _require_pairs(delays, keys.DELAYS, costs, keys.STARTUP_COSTS, limits.MAX_STARTUP_TIERS)
    lags = [round(number(delay, keys.DELAYS) * steps_per_hour) for delay in delays]
    prices = [number(cost, keys.STARTUP_COSTS) for cost in costs]
    if lags != sorted(lags):
        raise InputError(f"{keys.DELAYS} must increase, but is {shown(delays)}")
    # Of equal lags the last counts, but the first tier still prices any shorter stop.
    tiers = dict(zip(lags, prices, strict=True))
    if lags[0] > 0 and tiers[lags[0]] != prices[0]:
        tiers = {lags[0] - 1: prices[0]} | tiers
    return tuple(tiers.items())


def _require_pairs(first: Any, first_key: str, second: Any, second_key: str, most: int) -> None:
    counts = len(sequence(first, first_key)), len(sequence(second, second_key))
    if counts[0] != counts[1] or not counts[0]:
        raise InputError(
            f"{first_key} has {counts[0]} values and {second_key} has {counts[1]}: "
            "they need the same number, and at least one"
        )
    limits.require_at_most(counts[0], most, f"values in {first_key}")


def _fix(fixed: np.ndarray, commitment: Any) -> None:
    """Add a unit's `Commitment status` to the steps in which it must run."""
    key = "Commitment status"
    if len(sequence(commitment, key)) != len(fixed):
        raise InputError(
            f"{key} has {len(commitment)} values, but needs {len(fixed)}, one for each step"
        )
    for step, entry in enumerate(commitment):
        if entry not in (None, 0, 1):
            raise InputError(f"{key} in step {step + 1} is {shown(entry)}, not true, false or null")
        if entry == 0 and fixed[step] == 1:
            raise InputError(f"{key} is false in step {step + 1}, where Must run? is true")
        if entry is not None:
            fixed[step] = entry
