"""Whatever a file holds, a reader gives something valid or an InputError."""

import contextlib
import io
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from file_samples import FLEET, MOD, instance_record, solution_record, workbook
from hypothesis import given, settings
from hypothesis import strategies as st

from l2o import InputError, formats
from l2o.formats import pglib

pytestmark = pytest.mark.filterwarnings("ignore::l2o.InputWarning", "error::RuntimeWarning")

EXAMPLES = 150
WORDS = st.sampled_from(
    [
        *("", "0", "-1", "1e400", "1e14", "9" * 30, "nan", "inf", "1,5", "1.234", "0.5", "²", "٣"),
        *('"', ",", ";", "\t", "\n", "\r", "\0", "#", "=1", "24:00", "25", "99:99", "Total", "MW"),
        *("2023-10-29 01:00", "01/02/03", "0000-00-00", "1900-01-01", "12:00+99:99", "45000.5"),
        *("date", "hour", "minute", "reserve", "demand", "name", 'sep="\n', "Loads", "(GWh)"),
    ]
) | st.text(max_size=4)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.integers(0, 120) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)
DEMANDS = [
    "time,demand,reserve\n"
    + "".join(f"2023-10-29 0{h}:{m}0,5{h}.5,3\n" for h in range(3) for m in (0, 3)),
    "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND\n" + "".join(f"26-Mar-23,{p},70\n" for p in range(1, 5)),
    "year;month;day;hour;minute;load\n" + "".join(f"2023;1;2;{h};0;7,5\n" for h in range(3)),
    "hour,demand\n1,5\n2,6\n3,7\n",
    "demand\n1,5\n2\n",
    "Hour Ending,Zone,Load\n"
    + "".join(f"2021-11-07 0{h}:00,{z},5\n" for h in (1, 2, 2, 3) for z in "NS"),
]


@st.composite
def edited_text(draw, text):
    pieces = re.split(r"([,;\t\n ])", text)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(pieces)))
        pieces[at : at + draw(st.sampled_from([0, 1, 1, 1, 4, 999]))] = [draw(WORDS)]
    return "".join(pieces).encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1251"])), "replace")


@st.composite
def edited_json(draw, make):
    document = make()
    places, pending = [], [document]
    while pending:
        node = pending.pop()
        for key in node if isinstance(node, dict) else range(len(node)):
            places.append((node, key))
            pending += [node[key]] if isinstance(node[key], dict | list) else []
    node, key = places[draw(st.integers(0, len(places) - 1))]
    if draw(st.integers(0, 4)):
        node[key] = draw(VALUES)
    else:
        del node[key]
    return json.dumps(document)


def assert_sound(fleet):
    assert len(set(fleet.names)) == len(fleet) > 0
    assert ((fleet.min_output >= 0) & (fleet.min_output <= fleet.max_output)).all()
    assert np.isfinite(fleet.curve_cost).all()
    assert (np.diff(fleet.curve_mw) >= 0).all()


def try_instance(path):
    try:
        instance = formats.read(path)
    except InputError as error:
        assert str(error).startswith(str(path))
        return
    assert_sound(instance.fleet)
    written = pglib.to_json(instance)
    assert pglib.to_json(pglib.from_json(json.loads(json.dumps(written)), "again")) == written


def try_tables(path):
    with contextlib.suppress(InputError):
        assert_sound(formats.read_fleet(path))
    with contextlib.suppress(InputError):
        series = formats.read_demand(path, zone="sum")
        assert len(series.clock) == len(series) > 0
        for start in series.window_starts(2)[:3]:
            assert np.isfinite(series.window(start, 2)).all()


@settings(max_examples=EXAMPLES)
@given(edited_json(instance_record) | edited_text(json.dumps(instance_record())))
def test_instance_json(put, content):
    try_instance(put("any.json", content))


@settings(max_examples=EXAMPLES)
@given(edited_text(MOD))
def test_or_library(put, content):
    try_instance(put("any.mod", content))


@settings(max_examples=3 * EXAMPLES)
@given(
    st.sampled_from(
        [FLEET, (Path(__file__).parents[2] / "examples/fleet.csv").read_text()[:300], *DEMANDS]
    ).flatmap(edited_text)
)
def test_csv(put, content):
    try_tables(put("any.csv", content))


@settings(max_examples=EXAMPLES // 5)
@given(
    st.sampled_from([["time", "demand"], ["name", "power_output_maximum", "marginal_cost"]]),
    st.lists(
        st.lists(
            st.none() | st.floats(-1e20, 1e20) | st.datetimes() | st.times() | st.booleans(),
            max_size=3,
        ),
        max_size=3,
    ),
    st.integers(0, 2000),
)
def test_workbooks(put, header, rows, cut):
    content = workbook(sheet=[header, *rows])
    try_tables(put("any.xlsx", content))
    damaged = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(damaged, "w") as new:
        for name in old.namelist():
            part = old.read(name)
            new.writestr(name, part[:cut] + part[cut + 1 :] if "sheet1" in name else part)
    try_tables(put("any.xlsx", damaged.getvalue()))


@settings(max_examples=EXAMPLES)
@given(
    edited_json(
        lambda: (
            solution_record()
            | {"format_version": 1, "formulation": "pglib"}
            | {
                "initial_state": {"a": {"on": 1, "hours": 5}},
                "prices": {"energy": [1], "reserve": [1]},
            }
        )
    )
)
def test_solutions(put, content):
    instance = pglib.from_json(instance_record(), "sample")
    with contextlib.suppress(InputError):
        solution = formats.read_solution(put("any.json", content))
        verdict = formats.check_solution(instance, solution)
        assert not verdict.feasible or verdict.cost == pytest.approx(solution.objective, rel=1e-6)
        assert_sound(formats.after(instance, solution).instance.fleet)


@settings(max_examples=EXAMPLES // 2)
@given(st.sampled_from([b"", b"\x1f\x8b", b"PK\x03\x04", b"\xff\xfe", b"{"]), st.binary())
def test_noise(put, magic, noise):
    try_instance(put("noise", magic + noise))
    try_tables(put("noise", magic + noise))
