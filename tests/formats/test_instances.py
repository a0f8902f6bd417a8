import copy
import gzip
import json
import subprocess
import sys
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from file_samples import MOD, instance_record

from l2o import Fleet, InputError, InputWarning, Instance, Renewables, formats
from l2o.formats import pglib
from l2o.problem import limits

pytestmark = pytest.mark.filterwarnings("error::l2o.InputWarning")


def changed(**changes):
    """The sample with unit b changed; None removes a key."""
    data = instance_record()
    record = data["thermal_generators"]["b"] | changes
    data["thermal_generators"]["b"] = {k: v for k, v in record.items() if v is not None}
    return data


def curve(*points):
    return {"piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points]}


def tiers(*pairs):
    return {"startup": [{"lag": lag, "cost": cost} for lag, cost in pairs]}


@pytest.mark.parametrize("name", ["day.json", "day.json.gz"])
def test_writing_gives_back_what_was_read(put, name):
    path = put(name, "")
    formats.write_instance(path, pglib.from_json(instance_record(), "sample"))
    opener = gzip.open if name.endswith("gz") else open
    with opener(path, "rb") as file:
        assert json.load(file) == instance_record()
    assert pglib.to_json(formats.read(path)) == instance_record()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_unicode_encodings(put, encoding):
    text = json.dumps(instance_record()).replace('"a"', '"Łódź"')
    assert formats.read(put("day.json", text.encode(encoding))).fleet.names == ("Łódź", "b")


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"ramp_up_limit": None}, "missing key 'ramp_up_limit'"),
        ({"unit_on_t0": None}, "missing key 'unit_on_t0'.*classic"),
        ({"ramp_up_limit": float("nan")}, "ramp_up_limit is NaN"),
        ({"ramp_up_limit": 10**400}, "ramp_up_limit is infinite"),
        ({"ramp_down_limit": -1}, "ramp_down_limit is -1: it cannot be negative"),
        ({"ramp_up_limit": "5"}, "ramp_up_limit must be a number"),
        ({"time_up_minimum": 1.5}, "time_up_minimum must be a whole number"),
        ({"must_run": 2}, "must_run must be 0 or 1"),
        ({"power_output_minimum": 101}, "minimum 101 is above power_output_maximum 100"),
        ({"fixed_commitment": [1, 1]}, "fixed_commitment has 2 values, but needs 3"),
        ({"fixed_commitment": [1, -1, 0]}, "fixed_commitment in hour 2"),
        (curve((10, 0), (50, 900), (100, 1000)), "not convex.* 22.5 to 2 at 50 MW"),
        (curve((10, 0), (50, 900), (50, 900), (100, 1000)), "not convex"),
        (curve((10, 0), (70, 600), (50, 400), (100, 900)), "must rise in mw"),
        (curve((10, 0), (50, 400), (50, 500), (100, 2000)), "must rise in mw"),
        (curve((10, 0), (90, 900)), "covers 10 to 90 MW"),
        (curve(), "0 piecewise_production points"),
        (curve(*[(10, 0)] * 251), "251 piecewise_production points.*limit is 250"),
        (tiers((6, 1), (2, 1)), "lags must increase"),
        (tiers((2, 1), (2, 5)), "lags must increase"),
        (tiers(), "0 startup tiers"),
    ],
)
def test_a_bad_unit_is_named_with_its_file_and_field(put, changes, reason):
    with pytest.raises(InputError, match=rf"bad\.json: unit 'b': .*{reason}"):
        formats.read(put("bad.json", json.dumps(changed(**changes))))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"demand": [1, 2]}, "demand has 2 values, but needs 3"),
        ({"demand": [1.0, float("nan"), 3.0]}, "demand in hour 2 is NaN"),
        ({"reserves": [0, 0, -1]}, "reserves in hour 3 is -1"),
        ({"formulation": "tight"}, "formulation is 'tight'"),
        ({"thermal_generators": {}}, "there are no thermal units"),
        ({"time_periods": 10**9}, "1,000,000,000 periods: the limit is 1,000,000"),
        ({"time_periods": 0}, "time_periods must be at least 1"),
        (
            {"time_periods": 900, "thermal_generators": dict.fromkeys(range(12000), 0)},
            "10,800,900 unit-hours",
        ),
    ],
)
def test_a_bad_system_is_named(put, changes, reason):
    with pytest.raises(InputError, match=rf"bad\.json: {reason}"):
        formats.read(put("bad.json", json.dumps(instance_record() | changes)))


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (json.dumps(instance_record()).replace('"b"', '"a"'), "duplicate name: the key 'a'"),
        ('{\n"a": }', "line 2, column 6"),
        ("[" * 100_000, "nested too deeply"),
        ("", "empty"),
        (gzip.compress(b"{}" * 100)[:-6], "damaged gzip"),
    ],
    ids=range(5),
)
def test_a_damaged_file_is_named(put, content, reason):
    with pytest.raises(InputError, match=reason):
        formats.read(put("bad.json", content))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_after_gunzip_too(put, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 5000)
    with pytest.raises(InputError, match=r"limit.* 5,000"):
        formats.read(put("big.json", pack(b" " * 5001)))


@pytest.mark.parametrize(
    "changes",
    [
        {"time_up_minimum": 0, "time_down_minimum": 0.0, "must_run": True},
        {"ramp_startup_limit": 1},
        {"unit_on_t0": 1, "power_output_t0": 500},
        {"must_run": 1, "fixed_commitment": [0, 0, 0]},
        tiers((1, 50), (4, -20)),
        curve((10 + 1e-9, -50), (55, 400 + 1e-9), (100 - 1e-9, 850)),
        {"power_output_minimum": 100} | curve((100, 7)),
    ],
)
def test_awkward_units_are_accepted(changes):
    written = pglib.to_json(pglib.from_json(changed(**changes), "day"))["thermal_generators"]["b"]
    assert {key: written[key] for key in changes} == changes


def test_a_derated_unit_has_its_curve_cut():
    fleet = pglib.from_json(changed(power_output_maximum=75, power_output_minimum=30), "day").fleet
    assert fleet.unit(1).curve == ((30, 400), (50, 600), (75, 1100))


def test_a_classic_file_has_no_initial_state_even_if_it_gives_one():
    data = changed(unit_on_t0=None, time_down_t0=None) | {"formulation": "classic"}
    assert not pglib.from_json(data, "day").fleet.has_initial_state.any()


def test_misspelt_optional_keys_get_warnings():
    with pytest.warns(InputWarning) as caught:
        pglib.from_json(changed(mustrun=1) | {"formulaton": "classic"}, "day")
    assert [str(each.message) for each in caught] == [
        "day: ignoring unknown key 'formulaton'; did you mean 'formulation'?",
        "day: ignoring unknown key 'mustrun' in unit 'b'; did you mean 'must_run'?",
    ]


def test_instances_built_in_python_are_validated_too():
    good = pglib.from_json(instance_record(), "day")
    a, b = good.fleet.units()
    one = np.ones((1, 3))
    for change, reason in [
        ({"fleet": Fleet.from_units([a, replace(b, name="a")])}, "duplicate name"),
        ({"fleet": replace(good.fleet, ramp_up=[1.0])}, "ramp_up has shape"),
        ({"fleet": replace(good.fleet, curve_cost=np.full((2, 3), np.inf))}, "cost is infinite"),
        ({"fixed": np.full((2, 3), 257)}, "fixed_commitment in hour 1"),
        ({"fixed": np.zeros((3, 2))}, "fixed_commitment has shape"),
        ({"reserve": [1.0]}, "reserves has 1 values"),
        ({"demand": 5.0}, "demand must be a list"),
        ({"renewables": Renewables(("w",), 2 * one, one)}, "'w'.*above.*hour 1"),
        ({"renewables": Renewables(("w",), one, one[:, :2])}, "renewable limits have shapes"),
    ]:
        with pytest.raises(InputError, match=reason):
            Instance(**(copy.copy(vars(good)) | change))
    with pytest.raises(InputError, match="whole hours"):
        Fleet.from_units([replace(a, min_up=2.5)])


@pytest.mark.parametrize(
    "text",
    [MOD, MOD.replace("\t", "  ").replace("\n", "\r\n"), MOD.replace("\t60\n", "\t60.000 9 9\n")],
    ids=["tabs", "spaces", "extra columns"],
)
def test_an_or_library_file_is_an_instance(put, text):
    instance = formats.read(put("tiny.mod", text.replace("\t3\t2\t", "\t3.000000\t2\t")))
    first, second = instance.fleet.units()
    assert (instance.demand.tolist(), instance.reserve.tolist()) == ([70, 90, 80], [0, 5, 0])
    assert (first.name, first.curve, first.startup) == (
        "tiny/0",
        ((20, 304), (100, 1200)),
        ((2, 50),),
    )
    assert (first.startup_limit, first.shutdown_limit, first.min_up) == (30, 20, 3)
    assert (first.initial_on, first.initial_hours, first.initial_output) == (True, 4, 60)
    assert (second.initial_on, second.initial_hours, instance.classic) == (False, 2, False)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("NumHydro 0", "NumHydro 1", "HydroSection"),
        ("HydroSection\n", "HydroSection\n0 1.5 2\n", "HydroSection"),
        ("NumCascade 0", "NumCascade 2", "HydroCascadeSection"),
        ("NumThermal 2", "NumThermal 3", "NumThermal is 3"),
        ("70\t90", "70", "Loads has 2 values"),
        ("0.01", "x", "line 12: 'x' is not a number"),
        ("RampConstraints\t 30 \t 15\n", "", "line 12: .*RampConstraints"),
    ],
)
def test_a_bad_or_library_file_is_refused(put, old, new, reason):
    with pytest.raises(InputError, match=reason):
        formats.read(put("tiny.mod", MOD.replace(old, new)))


def test_the_papers_instance_is_the_referees(shared, tmp_path):
    theirs = tmp_path / "theirs.json"
    script = shared / "referee" / "make_instance.py"
    subprocess.run([sys.executable, "-B", script, "600", "2023-07-09", theirs], check=True)
    fleet = formats.read_fleet([shared / f"data/orlib/200_0_{i}_w.mod" for i in (2, 3, 4)])
    series = formats.read_demand(shared / "data/neso/demanddata_2023.csv")
    ours = formats.build_instance(
        fleet,
        series,
        date(2023, 7, 9),
        scale=formats.paper_scale(fleet),
        reserve=formats.PAPER_RESERVE,
        formulation="classic",
    )
    assert pglib.to_json(ours) == json.loads(theirs.read_text())
    starts = series.window_starts(48)
    assert len(starts) == 364 - 4
    assert not {date(2023, 3, 25), date(2023, 3, 26), date(2023, 10, 29)} & set(starts)


def test_public_cases_read_with_no_warning(shared):
    paths = sorted((shared / "data/pglib-uc").glob("*/*.json"))
    assert len(paths) == 9
    for path in paths:
        assert formats.read(path).demand.tolist() == json.loads(path.read_text())["demand"]
