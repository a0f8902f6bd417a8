import gzip
import json
import struct
import zlib

import numpy as np
import pytest

from l2o import InputError, InputWarning
from l2o.data import store as store_module
from l2o.data.dataset import Column, Dataset
from l2o.data.journal import Journal
from l2o.data.labelling import Outcome
from l2o.data.manifest import Manifest
from l2o.data.store import Store, record_fields
from l2o.data.synthetic import synthetic_instance
from l2o.data.synthetic_grid import synthetic_grid


def records(store, indices):
    made = np.zeros(len(indices), store.record_type)
    made["index"], made["budget_seconds"] = indices, 1.0
    made["demand"] = np.array(indices)[:, None]
    return made


@pytest.fixture
def empty(tmp_path):
    settings = {"units": 3, "hours": 5}
    return Store.create(tmp_path, settings, [synthetic_instance(3, 5)], record_fields(3, 5))


@pytest.fixture
def store(empty, monkeypatch):
    """Nine samples of a second each, in three shards."""
    monkeypatch.setattr(store_module, "SHARD_BYTES", 3 * empty.record_type.itemsize)
    for index in range(9):
        empty = empty.append(records(empty, [index]), next_index=index + 1)
    return empty


def write_version_1(folder, version=1):
    unit = {
        "power_output_minimum": 1,
        "power_output_maximum": 9,
        **dict.fromkeys(["ramp_up_limit", "ramp_down_limit"], 9),
        **dict.fromkeys(["ramp_startup_limit", "ramp_shutdown_limit"], 9),
        **dict.fromkeys(["time_up_minimum", "time_down_minimum", "time_down_t0"], 1),
        "unit_on_t0": 0,
        "startup": [{"lag": 1, "cost": 4}],
        "piecewise_production": [{"mw": 1, "cost": 10}, {"mw": 9, "cost": 50}],
    }
    wind = {"power_output_minimum": [0, 0], "power_output_maximum": [2, 2]}
    template = {"time_periods": 2, "demand": [1, 1], "reserves": [0, 0]}
    template |= {"thermal_generators": {"a": unit, "b": unit}, "renewable_generators": {"w": wind}}
    packed = gzip.compress(json.dumps(template).encode())
    (folder / "template-00000.json.gz").write_bytes(packed)
    record = struct.pack("<qii?4d", 7, 3, 0, True, 1.5, 0.25, 100.0, 99.0)
    record += struct.pack("<8fB", 5, 6, 1, 2, 30, 31, 0.5, 0, 0b1100_0000)
    record += struct.pack("<6f2?2f2h2f", 0, 0, 1, 4, 0.5, 2, False, True, 2, 1, 6, -3, 4.5, 0)
    (folder / "shard-00000.bin").write_bytes(record)
    content = {
        "settings": {"units": 2, "hours": 2, "gap": 0.0025},
        "optional_fields": [
            *("cost_factor", "initial_hours", "initial_output", "outage"),
            *("renewable_factor", "renewable_maximum", "renewable_minimum"),
        ],
        "templates": [zlib.crc32(packed)],
        "shards": [{"number": 0, "samples": 1, "crc32": zlib.crc32(record), "budget_seconds": 1.5}],
        "unfinished": [],
        "next_index": 8,
        "open_seconds": 0.0,
        "infeasible": 7,
        "unsolved": 0,
    }
    write_manifest(folder, content, version)


def write_manifest(folder, content, version):
    checksum = zlib.crc32(json.dumps(content, sort_keys=True, separators=(",", ":")).encode())
    head = {"format": "l2o-dataset", "version": version, "crc32": checksum}
    (folder / "dataset.json").write_text(json.dumps(head | content))


def test_version_1_written_by_hand_opens(tmp_path):
    write_version_1(tmp_path)
    dataset = Dataset.open(tmp_path)
    assert (len(dataset), dataset.index[0], dataset.week[0], dataset.is_validation[0]) == (
        1,
        7,
        3,
        True,
    )
    assert (dataset.gap[0], dataset.missed_gap, dataset.build_core_seconds) == (0.01, 1, 0.25)
    assert dataset.energy_price[0].tolist() == [30, 31]
    assert dataset.reserve_price[0].tolist() == [0.5, 0]
    assert dataset.commitment([0]).tolist() == [[[1, 1], [0, 0]]]
    instance = dataset.instance(0)
    assert (instance.demand.tolist(), instance.reserve.tolist()) == ([5, 6], [1, 2])
    assert instance.renewables.maximum.tolist() == dataset.renewable_maximum[:].tolist() == [[1, 4]]
    assert instance.fixed.tolist() == [[-1, -1], [0, 0]]
    assert instance.fleet.curve_cost.tolist() == [[20, 100], [10, 50]]
    assert instance.fleet.initial_output.tolist() == [4.5, 0]
    assert instance.fleet.initial_hours.tolist() == [6, 3]


def test_version_2_written_by_hand_opens_whatever_its_fields_and_their_order(tmp_path):
    day = synthetic_grid(2, 2, 2)
    parts = {"fleet": day.fleet, "network": day.network}
    arrays = {f"{p}.{name}": value for p in parts for name, value in vars(parts[p]).items()}
    template = tmp_path / "template-00000.npz"
    np.savez(template, demand=day.demand, reserve=day.reserve, formulation="grid", **arrays)
    hourly = ("demand", "reserve", "energy_price", "reserve_price", "load_factor")
    fields = [["later", "<i2", [1]], ["row", "<i4", [2, 3]], ["row_price", "<f4", [2, 2]]]
    fields += [[name, "<f4", [2]] for name in hourly]
    fields += [[name, "<f8", []] for name in ("budget_seconds", "seconds", "cost", "bound")]
    fields += [[name, "<i4", []] for name in ("index", "week", "template")]
    fields += [["is_validation", "?", []], ["commitment", "u1", [1]]]
    record = struct.pack("<h6i4f", 9, 8, 1, 2, -1, -1, -1, 4, 0, 0, 0)
    record += struct.pack(
        "<10f4d3i?B", *[1] * 8, 0.5, 2, 1, 1, 100, 99, 7, 0, 0, False, 0b1001 << 4
    )
    (tmp_path / "shard-00000.bin").write_bytes(record)
    content = {
        "settings": {"units": 2, "hours": 2},
        "fields": fields,
        "templates": [zlib.crc32(template.read_bytes())],
        "shards": [{"number": 0, "samples": 1, "crc32": zlib.crc32(record), "budget_seconds": 1}],
        "unfinished": [],
    }
    write_manifest(tmp_path, content, 2)
    dataset = Dataset.open(tmp_path)
    assert (dataset.index[0], dataset.commitment(0).tolist()) == (7, [[1, 0], [0, 1]])
    assert dataset.instance(0).network.load == pytest.approx(day.network.load * [0.5, 2])
    ((name, prices),) = dataset.row_prices(0).items()
    assert (name, prices.tolist()) == (("backward", "line-1", "line-2"), [4, 0])


def test_a_newer_version_is_refused(tmp_path):
    write_version_1(tmp_path, version=3)
    with pytest.raises(InputError, match=r"version 3 .* upgrade"):
        Dataset.open(tmp_path)


def test_a_budget_selects_a_prefix(store):
    assert len(store.manifest.shards) == 3
    for budget, count in ((0.5, 0), (3, 3), (4.5, 4), (99, 9)):
        assert Dataset.open(store.directory, budget).index.tolist() == list(range(count))


@pytest.mark.parametrize(
    "name", ["shard-00001.bin", "shard-00002.bin", "template-00000.npz", "dataset.json"]
)
@pytest.mark.parametrize("damage", ["flip", "cut", "empty"])
def test_a_damaged_file_is_named(store, name, damage):
    content = bytearray((store.directory / name).read_bytes())
    content[content.index(b"next_index") + 13 if name == "dataset.json" else 40] ^= 1
    original = (store.directory / name).read_bytes()
    (store.directory / name).write_bytes(
        {"flip": content, "cut": original[:-3], "empty": b""}[damage]
    )
    with pytest.raises(InputError, match=f"{name} is damaged"):
        Dataset.open(store.directory)


def test_a_deleted_shard_gives_its_budget_back(store):
    (store.directory / "shard-00001.bin").unlink()
    with pytest.warns(InputWarning, match="shard-00001.bin is missing"):
        reopened = Store.open(store.directory)
    assert reopened.manifest.spent_seconds == 6
    assert Dataset(reopened).index.tolist() == [0, 1, 2, 6, 7, 8]


def test_shards_without_a_manifest_are_not_overwritten(store):
    (store.directory / "dataset.json").unlink()
    with pytest.raises(InputError, match=r"but no dataset\.json"):
        Store.create(store.directory, store.manifest.settings, [], {})


def test_bytes_that_a_crash_left_uncounted_are_ignored_and_replaced(empty):
    store = empty.append(records(empty, [0]))
    with (store.directory / "shard-00000.bin").open("ab") as shard:
        shard.write(records(store, [1, 2]).tobytes()[:-7])
    assert Dataset.open(store.directory).index.tolist() == [0]
    Store.open(store.directory).append(records(store, [1]))
    assert Dataset.open(store.directory).index.tolist() == [0, 1]


@pytest.mark.parametrize("manifest_written", [False, True])
def test_a_commit_that_was_interrupted_adds_nothing_twice(empty, monkeypatch, manifest_written):
    journal = Journal(empty)
    indices = journal.indices()
    assert [next(indices) for _ in range(4)] == [0, 1, 2, 3]
    journal.add(Outcome(2, 0.1, records(empty, [2])))
    journal.add(Outcome(0, 0.1, infeasible=True))
    write = Manifest.write

    def interrupted(manifest, directory):
        if manifest_written:
            write(manifest, directory)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Manifest, "write", interrupted)
        journal.commit()
    journal.commit()
    reopened = Store.open(empty.directory)
    assert (Dataset(reopened).index.tolist(), reopened.manifest.infeasible) == ([2], 1)
    indices = Journal(reopened).indices()
    assert [next(indices) for _ in range(3)] == [1, 3, 4]


@pytest.mark.parametrize(
    "key",
    [
        *(4, -1, [7, 0, 7], [], slice(2, 8, 2), slice(None, None, -1), np.arange(9) % 2 == 0),
        *((slice(None), 1), (3, slice(1, 3)), ([1, 5], slice(2))),
    ],
)
def test_a_column_is_indexed_like_an_array(key):
    whole = np.arange(36.0).reshape(9, 4)
    column = Column([whole[:3], whole[3:3], whole[3:]])
    assert np.array_equal(column[key], whole[key])
    assert np.array_equal(column - column[0], whole - whole[0])
