"""Reading and writing UnitCommitment.jl files."""

import copy
import json
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
from grid_oracles import pyomo_optimum
from hypothesis import given, settings
from hypothesis import strategies as st
from random_grids import random_grid, random_grid_document
from random_instances import random_instance

import l2o
from l2o import formats
from l2o.formats import ucjl

GONE = object()
UNIT = {
    "Bus": "a",
    "Production cost curve (MW)": [10, 50],
    "Production cost curve ($)": [100, 900],
    "Initial status (h)": 2,
    "Initial power (MW)": 20,
}
SAMPLE = {
    "SOURCE": "made up",
    "Parameters": {"Time (h)": 3},
    "Buses": {"a": {"Load (MW)": 5}, "b": {"Load (MW)": [20, 30, 25]}},
    "Generators": {"g": UNIT},
    "Transmission lines": {"l": {"Source bus": "a", "Target bus": "b", "Susceptance (S)": 4}},
    "Storage units": {
        "s": {"Bus": "b", "Maximum level (MWh)": 9}
        | {"Maximum charge rate (MW)": 3, "Maximum discharge rate (MW)": [3, 0, 3]}
        | {"Charge cost ($/MW)": 0, "Discharge cost ($/MW)": 0}
    },
}


def edited(path, value, document=SAMPLE):
    place = document = copy.deepcopy(document)
    *parents, key = path.split("|") if isinstance(path, str) else path
    for parent in parents:
        place = place.setdefault(parent, {}) if isinstance(place, dict) else place[parent]
    if value is GONE:
        del place[key]
    else:
        place[key] = value
    return document


def assert_alike(one, other, where="instance"):
    if is_dataclass(one):
        for field in fields(one):
            name = field.name
            assert_alike(getattr(one, name), getattr(other, name), f"{where}.{name}")
    else:
        assert np.array_equal(one, other), where


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("Generators|g|Bus", "c", "unit 'g': Bus names an unknown bus, 'c'"),
        ("Transmission lines|l|Target bus", 2, "line 'l': Target bus must name a bus"),
        ("Transmission lines|l|Susceptance (S)", GONE, "line 'l': missing key 'Susceptance (S)'"),
        ("Transmission lines|l|Susceptance (S)", 0, "line 'l': Susceptance (S) is 0"),
        ("Transmission lines|l|Normal flow limit (MW)", -1, "'l': Normal flow limit (MW) is -1"),
        ("Contingencies|c|Affected lines", ["l"], "line 'l': its outage splits the network"),
        ("Contingencies|c|Affected lines", ["m"], "contingency 'c': Affected lines names an unk"),
        ("Contingencies|c|Affected generators", ["g"], "generator outages are not modelled"),
        ("Buses|b|Load (MW)", [1, 2], "bus 'b': Load (MW) has 2 values, but needs 3"),
        ("Buses|b|Load (MW)", [1, "2", 3], "bus 'b': Load (MW) in step 2 must be a number"),
        ("Buses|b|Load (MW)", float("nan"), "bus 'b': Load (MW) is NaN"),
        ("Generators|g|Reserve eligibility", ["r"], "names an unknown reserve, 'r'"),
        ("Generators|g|Maximum daily starts", 2, "does not model the key 'Maximum daily starts'"),
        ("Generators|g|Ramp up limit (mw)", 2, "did you mean 'Ramp up limit (MW)'?"),
        ("Generators|g|Ramp up limit (MW)", -2, "unit 'g': Ramp up limit (MW) is -2"),
        ("Generators|g|Production cost curve ($)", [1], "need the same number"),
        ("Generators|g|Production cost curve (MW)", [10, [50, 5, 50]], "in step 2, unit 'g'"),
        ("Generators|g|Commitment status", [True], "Commitment status has 1 values"),
        ("Generators|g|Type", "Hydro", "generator 'g': Type is 'Hydro'"),
        ("Storage units|s|Loss factor", 2, "storage unit 's': Loss factor is 2"),
        ("Storage units|s|Minimum charge rate (MW)", 4, "above Maximum charge rate (MW)"),
        ("Reserves|r", {"Type": "flexiramp", "Amount (MW)": 1}, "reserve 'r': Type is 'flexiramp'"),
        ("Reserves|Up-flexiramp (MW)", 1, "does not model the key 'Up-flexiramp (MW)'"),
        ("Parameters|Scenario weight", 0.5, "several scenarios"),
        ("Parameters|Version", "0.5", "Version is '0.5'"),
        ("Parameters|Time step (min)", 45, "does not divide 60"),
        ("Parameters|Time (h)", 10**7, "the limit is 1,000,000"),
        ("Interfaces|i", {}, "does not model the section 'Interfaces'"),
        ("Buses", GONE, "the section 'Buses' is missing"),
    ],
)
def test_bad_input_names_the_file_and_the_place(put, path, value, message):
    file = put("grid.json", json.dumps(edited(path, value)))
    with pytest.raises(l2o.InputError) as error:
        l2o.read(file)
    assert str(error.value).startswith(f"{file}: ")
    assert message in str(error.value)


def test_outages_of_several_lines_are_refused():
    document = edited("Transmission lines|m", SAMPLE["Transmission lines"]["l"])
    with pytest.raises(l2o.InputError, match="several lines"):
        ucjl.from_json(edited("Contingencies|c|Affected lines", ["l", "m"], document), "grid")


def paths(value, prefix=()):
    keys = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    return [path for key in keys for path in [(*prefix, key), *paths(value[key], (*prefix, key))]]


@pytest.mark.filterwarnings("ignore::l2o.InputWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=400)
@given(st.integers(0, 9), st.data())
def test_any_one_change_is_read_or_refused(seed, data):
    document = random_grid_document(seed, buses=3, units=2, steps=2)
    odd = [GONE, None, True, -1, 0, 0.5, 1e15, 10**400, np.inf, "", "b0", [], [[]], [None], {}]
    value = data.draw(st.sampled_from([*odd, {"a": 1}, [1, 2], ["l0"], [{}, {}]]))
    try:
        ucjl.from_json(edited(data.draw(st.sampled_from(paths(document))), value, document), "grid")
    except l2o.InputError as error:
        assert str(error).startswith("grid: ")


def test_defaults_and_the_reserve_of_old_versions():
    document = edited("Reserves|Spinning (MW)", 4)
    document["Generators"]["h"] = UNIT | {"Provides spinning reserves?": False}
    instance = ucjl.from_json(document, "grid")
    assert instance.reserves.eligible.tolist() == [[True, False]]
    assert np.isinf(instance.reserves.shortfall_price).all()
    assert instance.demand.tolist() == [25, 35, 30]
    assert (instance.shed_price[0], instance.network.overflow_price[0, 0]) == (1000, 5000)
    assert not instance.network.limited


def test_a_store_derated_below_its_minimum_rate_rests():
    document = edited("Storage units|s|Minimum discharge rate (MW)", 2)
    assert ucjl.from_json(document, "grid").storage.min_discharge.tolist() == [[2, 0, 2]]


@pytest.mark.parametrize("seed", range(25))
def test_what_is_written_reads_back_equal(tmp_path, seed):
    instance = random_grid(seed, extras=True)
    formats.write_instance(tmp_path / "grid.json.gz", instance)
    assert_alike(l2o.read(tmp_path / "grid.json.gz"), instance)


def test_a_grid_built_in_python_is_written_as_the_same_problem(tmp_path):
    for seed in range(6):
        instance = replace(random_instance(seed, 3, 4, "grid"), shed_price=90.0, step_minutes=20)
        formats.write_instance(tmp_path / "grid.json", instance)
        ours, theirs = map(pyomo_optimum, (instance, l2o.read(tmp_path / "grid.json")))
        assert (ours and ours.objective) == (theirs and pytest.approx(theirs.objective))


def test_the_public_files_are_read_as_they_are(shared):
    folder = shared / "data/ucjl"
    files = [*folder.glob("[st]*/*.gz"), folder / "matpower/case1888rte.json.gz"]
    for file in files:
        if "flex" not in file.name:
            instance = l2o.read(file)
            assert_alike(ucjl.from_json(ucjl.to_json(instance), "again"), instance)
    assert len(files) > 10


def test_a_grid_is_not_mistaken_for_a_fleet_or_training_data(put):
    from l2o.data.sources.past_instances import folder_history
    from l2o.keys import Keys

    file = put("only-grid.json", json.dumps(SAMPLE))
    with pytest.raises(l2o.InputError, match="cannot be used as a fleet"):
        formats.read_fleet(file)
    keys = Keys({"folder": str(file.parent), "pattern": file.name, "test_share": 0.2})
    with pytest.raises(l2o.InputError, match="cannot be used as training data"):
        folder_history(keys, 0.1)
