"""From a parsed file to an instance. Whatever is not understood is refused."""

import re
from typing import Any

import numpy as np

from l2o.errors import InputError
from l2o.formats.document import Json, mapping, sequence
from l2o.formats.text import about, shown, warn
from l2o.formats.ucjl import keys
from l2o.formats.ucjl.section import Section, look_up, unmodelled
from l2o.formats.ucjl.thermal import read_units
from l2o.problem import FlexibleLoads, Instance, Network, Renewables, Reserves, Storage, limits

_SECTIONS = {
    *("Parameters", "Buses", "Generators", "Storage units", "Price-sensitive loads"),
    *("Transmission lines", "Contingencies", "Reserves"),
}
_OLD_AMOUNT = "Spinning (MW)"
_OLD_PENALTY = "Reserve shortfall penalty ($/MW)"
_OLD_ELIGIBLE = "Provides spinning reserves?"
# Validation speaks of the fields of the Python types and of pglib-uc.
_SPOKEN = {
    field: key
    for table in (keys.UNIT_VALUES, keys.LINE_LIMITS, keys.STORAGE_VALUES, keys.STORAGE_SERIES)
    for field, (key, _) in table.items()
} | {
    "susceptance": "Susceptance (S)",
    "amount": "Amount (MW)",
    "piecewise_production": "the production cost curve",
    "power_output_minimum": "the minimum power",
    "power_output_maximum": "the maximum power",
    "ramp_up_limit": "Ramp up limit (MW)",
    "ramp_down_limit": "Ramp down limit (MW)",
    "ramp_startup_limit": "Startup limit (MW)",
    "ramp_shutdown_limit": "Shutdown limit (MW)",
    "time_up_minimum": "Minimum uptime (h)",
    "time_down_minimum": "Minimum downtime (h)",
}


def looks_like(data: Json) -> bool:
    return "thermal_generators" not in data and bool(
        data.keys() & {"Parameters", "Buses", "Generators", "Scenarios"}
    )


def from_json(data: Json, source: str) -> Instance:
    """The instance in a parsed file. `source` begins every error and warning."""
    with about(source):
        _require_known_sections(data)
        given = Section({"Parameters": data["Parameters"]}, "", 0)
        step_minutes, given.steps = _clock(given)

        def section(name: str, kind: str, most: int) -> Section:
            records = mapping({} if data.get(name) is None else data[name], name)
            limits.require_at_most(len(records), most, name.lower())
            limits.require_series(len(records), given.steps, name.lower())
            return Section(records, kind, given.steps)

        buses = section("Buses", "bus", limits.MAX_BUSES)
        bus_rows = {name: row for row, name in enumerate(buses.names)}
        thermal, profiled = _by_type(section("Generators", "generator", limits.MAX_UNITS))
        limits.require_size(len(thermal.names) + len(profiled.names), given.steps)
        fleet, step_curves, fixed = read_units(thermal, bus_rows, 60 // step_minutes)
        network = _network(
            buses,
            section("Transmission lines", "line", limits.MAX_LINES),
            section("Contingencies", "contingency", limits.MAX_LINES),
            bus_rows,
        )
        stores = section("Storage units", "storage unit", limits.MAX_STORES)
        loads = section("Price-sensitive loads", "price-sensitive load", limits.MAX_UNITS)
        parts: dict[str, Any] = {
            "renewables": Renewables(**_resource(profiled, keys.PROFILED_SERIES, bus_rows)),
            "flexible_loads": FlexibleLoads(**_resource(loads, keys.FLEXIBLE_SERIES, bus_rows)),
            "storage": _storage(stores, bus_rows),
            "reserves": _reserves(data.get("Reserves") or {}, given, thermal),
            "shed_price": _penalty(_full(given, keys.BALANCE_PENALTY, 1000.0))[0],
        }
        given.finish("Scenario name", "Flexiramp penalty ($/MW)", _OLD_PENALTY)
        thermal.finish("Type", "Provides flexible capacity?", _OLD_ELIGIBLE)
        profiled.finish("Type")
        loads.finish()
        try:
            return Instance(
                fleet=fleet,
                demand=network.load.sum(axis=0),
                reserve=np.zeros(given.steps),
                formulation="grid",
                fixed=fixed,
                network=network,
                step_curves=step_curves,
                step_minutes=step_minutes,
                **parts,
            )
        except InputError as error:
            raise InputError(_in_its_words(str(error))) from None


def _in_its_words(message: str) -> str:
    """Rename the fields in a message, but not the user's own names, which are quoted."""
    return re.sub(r"'[^']*'|\w+", lambda word: _SPOKEN.get(word[0], word[0]), message)


def _require_known_sections(data: Json) -> None:
    if "Scenarios" in data:
        raise InputError("Scenarios: l2o does not model several scenarios")
    for name, value in data.items():
        if name not in _SECTIONS and value and not isinstance(value, str):  # text is a notice
            raise InputError(unmodelled(name, _SECTIONS, "section"))
    for name in ("Parameters", "Buses", "Generators"):
        if not data.get(name):
            raise InputError(f"the section {name!r} is missing or empty")


def _clock(given: Section) -> tuple[int, int]:
    """The minutes in a step, and the number of steps."""
    version = given.values("Version", "0.1")[0]
    if not re.fullmatch(r"0\.[1-4](\.\d+)?", str(version)):
        raise InputError(f"Parameters: Version is {shown(version)}, and l2o reads 0.1 to 0.4")
    if (weight := given.numbers("Scenario weight", 1)[0]) != 1:
        raise InputError(
            f"Parameters: Scenario weight is {weight:g}, and l2o does not model several "
            "scenarios: remove it to solve this one alone"
        )
    step = given.numbers("Time step (min)", 60)[0]
    if step < 1 or step % 1 or 60 % step:
        raise InputError(f"Parameters: Time step (min) is {step:g}, which does not divide 60")
    spans = {"Time horizon (min)": 1, "Time horizon (h)": 60, "Time (h)": 60}
    minutes = {given.numbers(key, 0)[0] * unit for key, unit in spans.items()} - {0}
    if len(minutes) != 1:
        raise InputError("Parameters: give one Time horizon (h) or Time horizon (min), above 0")
    steps = minutes.pop() / step
    if steps < 0.5 or abs(steps - round(steps)) > 1e-3:
        raise InputError(
            f"Parameters: the time horizon is {steps:g} steps of {step:g} minutes, "
            "not a whole number above 0"
        )
    limits.require_at_most(round(steps), limits.MAX_SPAN, "periods")
    return int(step), round(steps)


def _by_type(generators: Section) -> tuple[Section, Section]:
    groups: dict[str, Json] = {"thermal": {}, "profiled": {}}
    for row, kind in enumerate(generators.values("Type", "thermal")):
        if str(kind).lower() not in groups:
            raise InputError(
                f"{generators.place(row)}: Type is {shown(kind)}, not 'Thermal' or 'Profiled'"
            )
        groups[kind.lower()][generators.names[row]] = generators.records[row]
    thermal, profiled = (Section(group, "unit", generators.steps) for group in groups.values())
    return thermal, profiled


def _network(buses: Section, lines: Section, outages: Section, bus_rows: dict[str, int]) -> Network:
    line_limits: dict[str, Any] = {
        field: _unlimited(lines.series(*key)) for field, key in keys.LINE_LIMITS.items()
    }
    network = Network(
        buses=buses.names,
        load=_full(buses, "Load (MW)"),
        lines=lines.names,
        source=lines.indices("Source bus", bus_rows, "bus"),
        target=lines.indices("Target bus", bus_rows, "bus"),
        susceptance=lines.numbers("Susceptance (S)"),
        overflow_price=_penalty(lines.series(keys.FLOW_PENALTY, 5000.0)),
        outages=_lost_lines(outages, {name: row for row, name in enumerate(lines.names)}),
        **line_limits,
    )
    buses.finish("Latitude", "Longitude")
    lines.finish("Reactance (ohms)")
    return network


def _lost_lines(outages: Section, line_rows: dict[str, int]) -> np.ndarray:
    for key in ("Affected generators", "Affected units"):
        for row, names in enumerate(outages.values(key, [])):
            if names:
                raise InputError(f"{outages.place(row)}: {key}: generator outages are not modelled")
    lost, key = set(), "Affected lines"
    for row, names in enumerate(outages.values(key, [])):
        with outages.at(row):
            rows = {look_up(name, line_rows, key, "line") for name in sequence(names, key)}
            if len(rows) > 1:
                raise InputError(f"{key}: outages of several lines at once are not modelled")
        lost |= rows
    outages.finish()
    return np.array(sorted(lost), np.int64)


def _resource(section: Section, series: keys.Keys, bus_rows: dict[str, int]) -> dict[str, Any]:
    fields = {field: _full(section, *key) for field, key in series.items()}
    return fields | {"names": section.names, "bus": section.indices("Bus", bus_rows, "bus")}


def _storage(stores: Section, bus_rows: dict[str, int]) -> Storage:
    fields = _resource(stores, keys.STORAGE_SERIES, bus_rows)
    fields |= {field: stores.numbers(*key) for field, key in keys.STORAGE_VALUES.items()}
    fields["final_maximum"] = _unlimited(fields["final_maximum"])
    fields["simultaneous"] = stores.flags(keys.SIMULTANEOUS, True)
    for way in ("charge", "discharge"):
        # In a step that derates a store below its minimum rate, that rate can only be zero.
        barred = fields[f"min_{way}"] > fields[f"max_{way}"]
        barred &= ~barred.all(axis=1, keepdims=True) & (fields[f"max_{way}"] >= 0)
        for field in (f"min_{way}", f"max_{way}"):
            fields[field] = np.where(barred, 0.0, fields[field])
    stores.finish()
    return Storage(**fields)


def _reserves(records: Any, given: Section, thermal: Section) -> Reserves:
    records = mapping(records, "Reserves")
    if any(not isinstance(record, dict) for record in records.values()):
        return _only_reserve(Section({"Reserves": records}, "", given.steps), given, thermal)
    limits.require_at_most(len(records), limits.MAX_PRODUCTS, "reserves")
    products = Section(records, "reserve", given.steps)
    for row, kind in enumerate(products.values("Type")):
        if str(kind).lower() != "spinning":
            raise InputError(
                f"{products.place(row)}: Type is {shown(kind)}, and only spinning is modelled"
            )
    rows, key = {name: row for row, name in enumerate(products.names)}, "Reserve eligibility"
    eligible = np.zeros((len(rows), len(thermal.names)), bool)
    for unit, names in enumerate(thermal.values(key, [])):
        with thermal.at(unit):
            eligible[
                [look_up(name, rows, key, "reserve") for name in sequence(names, key)], unit
            ] = 1
    for section, old in ((given, _OLD_PENALTY), (thermal, _OLD_ELIGIBLE)):
        if rows and any(old in record for record in section.records):
            warn(f"{old!r} has no effect on named reserves, as in UnitCommitment.jl since 0.3")
    amount, penalty = products.series("Amount (MW)"), products.series(keys.SHORTFALL_PENALTY, -1)
    products.finish()
    return Reserves(products.names, amount, _penalty(penalty), eligible)


def _only_reserve(product: Section, given: Section, thermal: Section) -> Reserves:
    """The one product of the versions before 0.3, under the name that later ones give it."""
    product.finish(_OLD_AMOUNT)
    eligible = thermal.flags(_OLD_ELIGIBLE, True)
    if (changes := (eligible != eligible[:, :1]).any(axis=1)).any():
        place = thermal.place(int(changes.argmax()))
        raise InputError(f"{place}: {_OLD_ELIGIBLE} changes by step, which is not modelled")
    penalty = _penalty(given.series(_OLD_PENALTY, -1))
    return Reserves(("r1",), product.series(_OLD_AMOUNT), penalty, eligible[None, :, 0])


def _full(section: Section, key: str, default: float | None = None) -> np.ndarray:
    return np.broadcast_to(section.series(key, default), (len(section.names), section.steps))


def _penalty(values: np.ndarray) -> np.ndarray:
    return np.where(values < 0, np.inf, values)


def _unlimited(values: np.ndarray) -> np.ndarray:
    return np.where(values >= keys.NO_LIMIT, np.inf, values)
