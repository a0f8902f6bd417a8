"""A fleet as a table with a row for each unit."""

import math
from collections import defaultdict

from l2o.errors import InputError
from l2o.formats.document import hours
from l2o.formats.tables import numbers
from l2o.formats.tables.records import known_columns, named_rows, number_or_default
from l2o.formats.tables.table import Column, as_text, key_of, parse_table
from l2o.formats.text import about, shown, warn
from l2o.problem import Fleet, Unit, limits
from l2o.problem.fleet import LONG_AGO, UNSTATED_HOURS
from l2o.problem.validation import validate_fleet

_REQUIRED = ("name", "power_output_maximum", "marginal_cost")
_FLAGS = ("must_run", "unit_on_t0")
_STATE = ("unit_on_t0", "power_output_t0", "time_up_t0", "time_down_t0")
_NUMBERS = (
    *("power_output_minimum", "power_output_maximum", "marginal_cost", "no_load_cost"),
    *("startup_cost", "ramp_up_limit", "ramp_down_limit", "ramp_startup_limit"),
    *("ramp_shutdown_limit", "time_up_minimum", "time_down_minimum", *_STATE[1:]),
)
_FIELDS = {key_of(field): field for field in ("name", *_FLAGS, *_NUMBERS)}
# Hours are rounded to the side on which no minimum time can be broken.
_ROUNDED = {
    **dict.fromkeys(("time_up_minimum", "time_down_minimum"), math.ceil),
    **dict.fromkeys(("time_up_t0", "time_down_t0"), math.floor),
}
_TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "on", "x", "wahr", "ja", "vrai", "oui"), 1.0),
    **dict.fromkeys(("false", "no", "n", "off", "falsch", "nein", "faux", "non"), 0.0),
}


def parse_fleet(
    raw: bytes, encoding: str | None, sheet: str | None, decimal: numbers.Decimal | None
) -> Fleet:
    table = parse_table(raw, _FIELDS, encoding, sheet, "--fleet-sheet")
    columns = known_columns(table, _FIELDS.values(), _REQUIRED)
    names = columns.pop("name")
    limits.require_at_most(len(names.cells), limits.MAX_UNITS, "units")
    mark = numbers.find_decimal(list(columns.values()), [], table.separator, decimal)
    has_state = any(
        not numbers.is_blank(c) for f in _STATE if f in columns for c in columns[f].cells
    )

    units: list[Unit] = []
    rounded: dict[str, list[str]] = defaultdict(list)
    for row, name, place in named_rows(names, "unit"):
        with about(place):
            values = {field: _value(field, column, row, mark) for field, column in columns.items()}
            given = {field: value for field, value in values.items() if not math.isnan(value)}
            for field in _ROUNDED:
                if round(given.get(field, 0), 6) % 1:
                    change = f"{given[field]:g} hours becomes {_hours(given, field, 0)}"
                    rounded[field].append(f"{place}: {field} of {change}")
            units.append(_unit(name, given, has_state))
    for first, *others in rounded.values():
        more = f" (and likewise {len(others)} more)" if others else ""
        warn(f"{first}, since periods are whole hours{more}")
    fleet = Fleet.from_units(units)
    validate_fleet(fleet)
    return fleet


def _value(field: str, column: Column, row: int, mark: numbers.Decimal) -> float:
    cell = column.cells[row]
    text = as_text(cell).lower()
    if field in _FLAGS and text in _TRUTH:
        return _TRUTH[text]
    with about(field):
        value = number_or_default(cell, mark)
    if field in _FLAGS and value not in (0, 1) and not math.isnan(value):
        raise InputError(f"{field} must be 0 or 1, not {shown(cell)}")
    return value


def _unit(name: str, given: dict[str, float], has_state: bool) -> Unit:
    for field in _REQUIRED[1:]:
        if field not in given:
            raise InputError(f"{field} is empty, and has no default")
    low, high = given.get("power_output_minimum", 0.0), given["power_output_maximum"]
    up, down = given.get("ramp_up_limit", high), given.get("ramp_down_limit", high)
    min_down = _hours(given, "time_down_minimum", 1)
    on, held, output = _state(given, low) if has_state else (False, UNSTATED_HOURS, 0.0)
    return Unit(
        name=name,
        min_output=low,
        max_output=high,
        ramp_up=up,
        ramp_down=down,
        startup_limit=given.get("ramp_startup_limit", max(up, low)),
        shutdown_limit=given.get("ramp_shutdown_limit", max(down, low)),
        min_up=_hours(given, "time_up_minimum", 1),
        min_down=min_down,
        curve=tuple(
            (mw, given.get("no_load_cost", 0.0) + given["marginal_cost"] * mw) for mw in (low, high)
        ),
        startup=((min_down, given.get("startup_cost", 0.0)),),
        must_run=bool(given.get("must_run", 0)),
        initial_on=on,
        initial_hours=held,
        initial_output=output,
    )


def _hours(given: dict[str, float], field: str, default: int) -> int:
    exact = round(given.get(field, default), 6)
    return hours(_ROUNDED[field](exact) if exact > 0 else exact, field)


def _state(given: dict[str, float], min_output: float) -> tuple[bool, int, float]:
    signs_of_running = [f for f in ("power_output_t0", "time_up_t0") if given.get(f, 0) > 0]
    on = bool(given.get("unit_on_t0", bool(signs_of_running)))
    if signs_of_running and not on:
        warn(f"unit_on_t0 is 0, so its {signs_of_running[0]} is ignored")
    field = "time_up_t0" if on else "time_down_t0"
    held = _hours(given, field, LONG_AGO)
    output = given.get("power_output_t0", min_output) if on else 0.0
    return on, LONG_AGO if held == UNSTATED_HOURS else held, output
