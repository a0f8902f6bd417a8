"""OR-Library `.mod` files: thermal units, with a day of loads and an initial state."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from l2o.errors import InputError
from l2o.formats.document import hours, number
from l2o.formats.text import about, shown, warn
from l2o.problem import Fleet, Instance, Unit, limits
from l2o.problem.validation import validate_fleet

_KEYWORDS = {
    word.lower(): word
    for word in (
        *("ProblemNum", "HorizonLen", "NumThermal", "NumHydro", "NumCascade", "LoadCurve"),
        *("MinSystemCapacity", "MaxSystemCapacity", "MaxThermalCapacity", "Loads"),
        *("SpinningReserve", "ThermalSection", "HydroSection", "HydroCascadeSection"),
    )
}
_UNIT_FIELDS = 16


class _Line(NamedTuple):
    number: int
    words: list[str]


class _Section(NamedTuple):
    """A keyword's own line, without the keyword, and the lines up to the next keyword."""

    head: _Line
    body: list[_Line]


def looks_like(text: str) -> bool:
    return re.search(r"(?im)^[ \t]*ThermalSection[ \t\r]*$", text[:1_000_000]) is not None


def parse_fleet(text: str, stem: str) -> Fleet:
    """The units, named `<stem>/<index>`, with cost linear between minimum and maximum output."""
    return _fleet(_sections(text), stem)


def parse_instance(text: str, stem: str) -> Instance:
    """The file's own problem, in the pglib formulation since it has an initial state."""
    sections = _sections(text)
    fleet = _fleet(sections, stem)
    periods = _count(sections, "HorizonLen")
    if periods is None or "Loads" not in sections:
        raise InputError("needs HorizonLen and Loads to be solved directly")
    limits.require_size(len(fleet), periods)
    demand = _values(sections["Loads"], head_words=2)
    if len(demand) != periods:
        raise InputError(f"Loads has {len(demand)} values, but HorizonLen is {periods}")
    reserve = [0.0]
    if "SpinningReserve" in sections:
        reserve = _values(sections["SpinningReserve"], head_words=1)
        # A file of several days gives its reserve for one.
        if len(reserve) != periods and (len(reserve) != 24 or periods % 24):
            raise InputError(
                f"SpinningReserve has {len(reserve)} values, but HorizonLen is {periods}"
            )
    return Instance(fleet, np.array(demand), np.resize(reserve, periods))


def _sections(text: str) -> dict[str, _Section]:
    sections: dict[str, _Section] = {}
    current = _Section(_Line(0, []), [])
    for index, line in enumerate(text.split("\n"), 1):
        words = line.partition("#")[0].split()
        if not words:
            continue
        keyword = _KEYWORDS.get(words[0].lower())
        if keyword is None:
            current.body.append(_Line(index, words))
        elif keyword in sections:
            raise InputError(f"line {index}: a second {keyword}")
        else:
            current = sections[keyword] = _Section(_Line(index, words[1:]), [])
    return sections


def _fleet(sections: dict[str, _Section], stem: str) -> Fleet:
    if "ThermalSection" not in sections:
        raise InputError("not an OR-Library file: it has no ThermalSection")
    _refuse_hydro(sections)
    lines = sections["ThermalSection"].body
    limits.require_at_most(len(lines) // 2, limits.MAX_UNITS, "units")
    units = list(_units(lines, stem))
    declared = _count(sections, "NumThermal")
    if declared is not None and declared != len(units):
        raise InputError(f"NumThermal is {declared}, but ThermalSection has {len(units)} units")
    if "HydroSection" not in sections and lines:
        warn(f"no HydroSection follows line {lines[-1].number}: is the file cut short?")
    fleet = Fleet.from_units(units)
    validate_fleet(fleet)
    return fleet


def _refuse_hydro(sections: dict[str, _Section]) -> None:
    # Some thermal files end with a stray list of indices, so a cascade is judged by its count.
    listed = "HydroSection" in sections and sections["HydroSection"].body
    if listed or _count(sections, "NumHydro"):
        raise InputError("has hydro units (NumHydro, HydroSection): l2o reads only thermal files")
    if _count(sections, "NumCascade"):
        raise InputError(
            "has hydro cascades (NumCascade, HydroCascadeSection): l2o reads only thermal files"
        )


def _units(lines: list[_Line], stem: str) -> Iterator[Unit]:
    for index in range(0, len(lines), 2):
        record, ramps = lines[index], lines[min(index + 1, len(lines) - 1)]
        if len(record.words) < _UNIT_FIELDS:
            raise InputError(
                f"line {record.number}: a unit needs {_UNIT_FIELDS} values, not {len(record.words)}"
            )
        if ramps.words[0].lower() != "rampconstraints" or len(ramps.words) < 3:
            raise InputError(
                f"line {record.number}: the unit is not followed by 'RampConstraints UP DOWN'"
            )
        values = _numbers(record, 0, _UNIT_FIELDS) + _numbers(ramps, 1, 3)
        with about(f"line {record.number}"):
            unit = _unit(stem, values)
        yield unit


def _unit(stem: str, values: list[float]) -> Unit:
    index, quadratic, linear, constant, low, high, status, min_up, min_down = values[:9]
    startup_cost, _, initial_output, ramp_up, ramp_down = values[13:]
    down_hours = hours(min_down, "the minimum down time")
    return Unit(
        name=f"{stem}/{hours(index, 'the index')}",
        min_output=low,
        max_output=high,
        ramp_up=ramp_up,
        ramp_down=ramp_down,
        startup_limit=max(ramp_up, low),
        shutdown_limit=max(ramp_down, low),
        min_up=hours(min_up, "the minimum up time"),
        min_down=down_hours,
        curve=tuple((mw, quadratic * mw * mw + linear * mw + constant) for mw in (low, high)),
        startup=((down_hours, startup_cost),),
        initial_on=status > 0,
        initial_hours=hours(abs(status), "the initial status"),
        initial_output=initial_output if status > 0 else 0.0,
    )


def _count(sections: dict[str, _Section], keyword: str) -> int | None:
    if keyword not in sections:
        return None
    head = sections[keyword].head
    if not head.words:
        raise InputError(f"line {head.number}: {keyword} has no value")
    return hours(_numbers(head, 0, 1)[0], f"line {head.number}: {keyword}")


def _values(section: _Section, head_words: int) -> list[float]:
    rest = [value for line in section.body for value in _numbers(line, 0, None)]
    return _numbers(section.head, head_words, None) + rest


def _numbers(line: _Line, start: int, stop: int | None) -> list[float]:
    values = []
    for word in line.words[start:stop]:
        try:
            value = float(word)
        except ValueError:
            raise InputError(f"line {line.number}: {shown(word)} is not a number") from None
        values.append(number(value, f"line {line.number}: a value"))
    return values
