"""Checkpoints, written by hand, and what serving them must and must not do."""

import hashlib
import json
import pickle
import subprocess
import sys
import warnings
from dataclasses import fields, replace

import numpy as np
import pytest
from safetensors.numpy import save_file

from l2o import Fleet, InputError, InputWarning, Instance, Unit, load_model
from l2o.cli.solve import open_model
from l2o.dw.start import merit_order_prices

UNITS = [
    Unit(
        name, 10, 100, 50, 50, 60, 60, 1, 1, curve=((10, cost), (100, 8 * cost)), startup=((1, 5),)
    )
    for name, cost in (("a", 100), ("b", 200), ("c", 300))
]
PARAMETERS = [
    [100, 10, 50, 50, 60, 60, 1, 1, cost, 8 * cost, 405 * cost, 5, 5, 0] for cost in (100, 200, 300)
]
EXPECTED = np.array([[0.999, 0.999], [0.75, 0.5], [0.25, 0.001]])


def day(units=UNITS, demand=(120, 150), **changes):
    demand = np.array(demand, float)
    return replace(Instance(Fleet.from_units(units), demand, demand / 10, "classic"), **changes)


def linear(name, outputs, inputs, bias=0.0):
    return {
        f"{name}.weight": np.zeros((outputs, inputs), np.float32),
        f"{name}.bias": np.zeros(outputs, np.float32) + np.float32(bias),
    }


def scaling(name, inputs):
    return {f"{name}.mean": np.zeros(inputs, "f4"), f"{name}.gain": np.ones(inputs, "f4")}


def price_network():
    arrays = scaling("prices", 34) | linear("prices.entry", 4, 34) | linear("prices.output", 2, 4)
    for block in range(5):
        arrays |= linear(f"prices.mix.{block}", 4, 12) | linear(f"prices.merge.{block}", 4, 4)
    return arrays


def shallow_arrays():
    return (
        price_network()
        | scaling("commitment", 6)
        | linear("commitment.hidden.0", 4, 6)
        | linear("commitment.output", 3, 4, np.log([3, 1, 1 / 3]))
        | {
            "cells.varying": np.array([[0, 0], [1, 1], [1, 0]], bool),
            "cells.always_on": np.array([[1, 1], [0, 0], [0, 0]], bool),
        }
    )


def write(folder, arrays, model="shallow", version="1", units=("a", "b", "c"), **more):
    if units:
        arrays = arrays | {
            f"roster.{end}": np.array(PARAMETERS, float) for end in ("lowest", "highest")
        }
    text = json.dumps(
        {
            "model": model,
            "periods": 2,
            "units": units,
            "formulations": ["classic"],
            "ranges": {"peak net demand (MW)": [100, 200]} if units else {},
            "calibration": {"slope": 1.0, "offset": 0.0, "doubt": 0.001},
            "first_threshold": 0.95,
            "fingerprint": "",
            **more,
        }
    )
    content = b"".join(name.encode() + arrays[name].tobytes() for name in sorted(arrays))
    header = {"format": "l2o-model", "version": version, "description": text}
    header["sha256"] = hashlib.sha256(text.encode() + content).hexdigest()
    save_file(arrays, folder / "model.safetensors", header)
    return folder


@pytest.fixture
def model(tmp_path):
    return load_model(write(tmp_path, shallow_arrays()))


@pytest.mark.filterwarnings("error")
def test_a_fixed_fleet_network_opens_and_predicts(model):
    prediction = model.predict(day())
    assert prediction.probability == pytest.approx(EXPECTED)
    assert prediction.first_threshold == 0.95
    for prices in (prediction.prices, model.predict_prices(day())):
        assert prices.energy == pytest.approx(merit_order_prices(day()).energy)


def test_version_2_weighs_the_units_answers_and_prices_rows(tmp_path):
    arrays = shallow_arrays() | linear("prices.output", 3, 4, [0, 0, 3])
    arrays |= scaling("prices", 36) | linear("prices.entry", 4, 36)
    # The answers at the lowest and the highest of the five scales count, and nothing else.
    calibration = {"offset": 0.5, "weights": [0, 0, 1, 0, 0, 0, 2, 0, 0, 0]}
    rows = [["forward", "line", "", 2.0]]
    model = load_model(write(tmp_path, arrays, version="2", calibration=calibration, rows=rows))
    prediction = model.predict(day())
    log_odds = np.log(prediction.probability / (1 - prediction.probability))
    assert log_odds == pytest.approx(np.repeat([[3.5], [1.5], [-2.5]], 2, axis=1), abs=1e-4)
    assert prediction.row_prices["forward", "line", ""] == pytest.approx(3 * 2.0 * 16)


def correcting(folder, weights, inputs=35):
    """With a corrector that is linear, and a calibration that passes its log-odds on."""
    arrays = shallow_arrays() | scaling("corrector", inputs) | linear("corrector.output", 1, inputs)
    for place, weight in weights.items():
        arrays["corrector.output.weight"][0, place] = weight
    calibration = {"weights": [1] + [0] * 9}
    return load_model(write(folder, arrays, version="3", calibration=calibration))


@pytest.mark.parametrize(
    ("place", "expected"),
    [
        (0, np.log([3, 1, 1 / 3])),  # the raw log-odds
        (6, [1, 1, -1]),  # the answer to the highest of the prices
        (14, np.arcsinh([0.68, -0.15, 0.68])),  # the capacity expected beyond that needed
        (22, [0.5, 0.5, -0.5]),  # the raw guess for the hour before
        (29, [0.1] * 3),  # least output, as a share
        (33, np.exp([0, -0.25, 0])),  # nearness to the first hour
    ],
)
def test_version_3_corrects_the_doubtful_cells_from_inputs_in_a_fixed_order(
    tmp_path, place, expected
):
    probability = correcting(tmp_path, {place: 1}).predict(day()).probability
    log_odds = np.log(probability / (1 - probability))
    assert log_odds[[1, 1, 2], [0, 1, 0]] == pytest.approx(expected, abs=1e-4)
    assert log_odds[[0, 0, 2], [0, 1, 1]] == pytest.approx([6, 6, -6], abs=1e-3)


def test_a_corrector_may_have_nothing_to_correct(tmp_path):
    fixed = np.array([[1, 1], [1, 1], [0, 0]])
    assert (correcting(tmp_path, {}).predict(day(fixed=fixed)).probability == fixed).all()


def test_a_corrector_with_other_inputs_is_refused(tmp_path):
    with pytest.raises(InputError, match="is damaged"):
        correcting(tmp_path, {}, inputs=34)


def test_a_unitwise_network_opens_and_serves_any_fleet_and_horizon(tmp_path):
    arrays = price_network() | scaling("commitment", 25) | linear("commitment.hidden.0", 4, 25)
    arrays |= linear("commitment.output", 1, 4, np.log(3))
    model = load_model(write(tmp_path, arrays, "unitwise", units=None))
    units = [replace(UNITS[n % 3], name=f"new{n}") for n in range(300)]
    probability = model.predict(day(units, demand=(900, 950, 990))).probability
    assert probability == pytest.approx(np.full((300, 3), 0.75))


def test_neighbours_are_averaged_by_faiss_without_torch(tmp_path):
    """The query lies at 8 on every axis, since standardised inputs are clipped there."""
    arrays = scaling("neighbours", 6) | {
        "neighbours.points": np.repeat(np.float32([[8], [7], [-8], [6], [5]]), 6, axis=1),
        "neighbours.corrections": np.zeros((5, 2, 2), np.float32),
        "neighbours.on": np.uint8([[0b111110], [0b111100], [0b000001], [0b111000], [0b110000]])
        << 2,
        "neighbours.count": np.array([4]),
        "neighbours.units": np.array([3]),
    }
    write(tmp_path, arrays, "knn")
    script = (
        "import json, pickle, sys, l2o\n"
        "predicted = l2o.load_model(sys.argv[1]).predict(pickle.load(sys.stdin.buffer))\n"
        "heavy = {'faiss', 'torch', 'pytorch_lightning', 'sklearn', 'wandb', 'hydra', 'pandas'}\n"
        "print(json.dumps([predicted.probability.tolist(), list(heavy & set(sys.modules))]))"
    )
    command = [sys.executable, "-c", script, tmp_path]
    done = subprocess.run(command, input=pickle.dumps(day()), capture_output=True, check=True)
    probability, imported = json.loads(done.stdout)
    assert np.array(probability) == pytest.approx(EXPECTED)
    assert imported == ["faiss"]


@pytest.mark.filterwarnings("error")
def test_units_are_matched_by_name(model):
    assert model.predict(day(UNITS[::-1])).probability == pytest.approx(EXPECTED[::-1])
    assert model.predict(day(UNITS[1:])).probability == pytest.approx(EXPECTED[1:])
    rested = [replace(unit, initial_hours=3) for unit in UNITS]
    assert model.predict(day(rested)).probability == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    "change",
    [
        {"name": "new"},
        {"curve": ((10, 115), (100, 920))},
        {"curve": ((10, 100), (50, 300), (100, 800))},
        {"min_up": 2},
        {"ramp_down": 20},
        {"startup": ((1, 50),)},
    ],
)
def test_an_unknown_or_changed_unit_is_left_free(model, change):
    with pytest.warns(InputWarning, match="1 of 3 units"):
        probability = model.predict(day([replace(UNITS[0], **change), *UNITS[1:]])).probability
    assert probability == pytest.approx(np.vstack([[0.5, 0.5], EXPECTED[1:]]))


def test_an_outage_overrides_the_model(model):
    fixed = np.array([[0, -1], [-1, -1], [-1, 1]])
    assert model.predict(day(fixed=fixed)).probability == pytest.approx(
        np.where(fixed < 0, EXPECTED, fixed)
    )


@pytest.mark.parametrize("method", ["predict", "predict_prices"])
def test_refusals_and_warnings(model, method):
    predict = getattr(model, method)
    with pytest.raises(InputError, match="horizon of 2 hours, and the instance has 3"):
        predict(day(demand=(120, 130, 140)))
    with pytest.raises(InputError, match="another fleet"):
        predict(day([replace(unit, name=unit.name * 2) for unit in UNITS]))
    with pytest.raises(InputError, match="another fleet"):
        predict(day([replace(u, max_output=400, curve=((10, 1), (400, 9))) for u in UNITS]))
    with pytest.warns(InputWarning, match=r"peak net demand \(MW\) is 260"):
        predict(day(demand=(120, 260)))
    with pytest.warns(InputWarning, match="pglib formulation"):
        predict(day(formulation="pglib"))
    with warnings.catch_warnings(action="error"):
        predict(day(demand=(120, 205)))


def test_damage_anywhere_is_named(tmp_path):
    path = write(tmp_path, shallow_arrays()) / "model.safetensors"
    whole = path.read_bytes()
    flips = [
        whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(0, len(whole), 37)
    ]
    for damaged in [b"", whole[:100], whole[:-1], pickle.dumps({"a": 1}), *flips]:
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"model\.safetensors"):
            load_model(tmp_path)


def test_arrays_that_do_not_fit_are_named(tmp_path):
    write(tmp_path, shallow_arrays() | linear("commitment.output", 5, 4))
    with pytest.raises(InputError, match=r"model\.safetensors is damaged"):
        load_model(tmp_path)


@pytest.mark.parametrize("network", [None, "absent.py:Mine"])
def test_a_network_that_the_model_has_no_use_for_is_reported(tmp_path, capsys, network):
    assert open_model(write(tmp_path, shallow_arrays()), network).description.model == "shallow"
    assert ("--network is not used" in capsys.readouterr().err) == bool(network)


def test_a_newer_or_missing_checkpoint_is_explained(tmp_path):
    with pytest.raises(InputError, match="no such checkpoint"):
        load_model(tmp_path / "absent")
    with pytest.raises(InputError, match=r"holds no model\.safetensors"):
        load_model(tmp_path)
    with pytest.raises(InputError, match="version 5 is newer"):
        load_model(write(tmp_path, shallow_arrays(), version="5"))


def test_a_model_travels_to_a_worker(model):
    assert pickle.loads(pickle.dumps(model)).predict(day()).probability == pytest.approx(EXPECTED)


def test_the_checksum_that_simulations_store_covers_no_later_field(tmp_path):
    """Or a run that was stopped could not be carried on after an upgrade."""
    write(tmp_path, shallow_arrays())
    description = load_model(tmp_path).description
    hashed = [field.name for field in fields(description) if f"{field.name}=" in repr(description)]
    assert (len(hashed), hashed[-1]) == (11, "price_gap")
