import errno
import resource
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from data_support import TINY, data_config, wait_until
from solver_support import milp

import l2o
from l2o.data.builder import build_dataset
from l2o.data.dataset import Dataset
from l2o.data.identity import dataset_directory, dataset_settings
from l2o.data.manifest import Manifest
from l2o.data.scenarios import load_scenarios
from l2o.formats.pglib import to_json
from l2o.keys import Keys
from l2o.solver import load_kernels

VARIED = [
    *(*TINY, "data.formulation=pglib", "data.wind=0.1", "data.train.initial_state=random"),
    *("data.train.outages=[0,0.1]", "data.train.repriced=0.5", "data.train.price_factor=[0.8,1.3]"),
    "data.train.renewable_noise=0.2",
]


def stored(folder):
    return Manifest.read(folder).samples if (folder / "dataset.json").exists() else 0


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    config = data_config(*VARIED, f"data.dir={tmp_path_factory.mktemp('dataset')}")
    return config, build_dataset(config, 1.5, workers=1)


def test_a_sample_is_the_day_of_its_seed_with_a_commitment_worth_its_cost(built):
    config, dataset = built
    scenarios = load_scenarios(config)
    for position in range(min(len(dataset), 3)):
        day, instance = (
            scenarios.sample(int(dataset.index[position]), 0),
            dataset.instance(position),
        )
        assert to_json(instance) == to_json(day.instance)
        assert dataset.is_validation[position] == scenarios.is_validation(day.week)
        pinned = l2o.Instance(**vars(instance) | {"fixed": dataset.commitment(position)})
        dispatched = milp(pinned)[0]
        assert dataset.bound[position] - 1e-3 <= dispatched <= dataset.cost[position] + 1e-3


def test_runs_share_one_budget(built, capsys):
    config, first = built
    assert np.array_equal(build_dataset(config, 1.5, workers=1).index, first.index)
    assert "Building" not in capsys.readouterr().err
    with ThreadPoolExecutor(2) as trials:
        longer, twin = trials.map(lambda _: build_dataset(config, 2.5, workers=1), range(2))
    assert capsys.readouterr().err.count("Building") == 1
    assert np.array_equal(longer.index, twin.index)
    assert len(set(longer.index.tolist())) == len(longer) >= len(first)
    assert np.array_equal(build_dataset(config, 1.5, workers=1).index, first.index)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("data.gap=0.01", "gap was 0.05 and is now 0.01"),
        ("data.seed=1", "seed was 0 and is now 1"),
        ("data.fleet_seed=1", "the fleet or its training days differ"),
        ("data.train.demand_noise=0.1", "train.demand_noise was"),
    ],
)
def test_other_settings_are_never_mixed_in(built, change, message):
    with pytest.raises(l2o.InputError, match=message):
        build_dataset(data_config(*VARIED, f"data.dir={built[1].directory}", change), 1, workers=1)


def test_the_default_folder_follows_the_settings_that_shape_samples():
    def folder(*changes):
        config = data_config(*TINY, *changes)
        keys = Keys.of(config, "data.")
        return dataset_directory(keys, dataset_settings(keys, load_scenarios(config), 0))

    assert folder() == folder("data.test.outages=0.1") != folder("data.train.outages=0.1")
    assert folder().parent == Path("datasets")


def test_a_build_of_only_infeasible_days_fails(tmp_path):
    config = data_config(*TINY, f"data.dir={tmp_path}", "data.train.outages=0.9")
    with pytest.raises(l2o.InputError, match="none of 20 sampled days has a schedule"):
        build_dataset(config, 600, workers=1)
    assert Manifest.read(tmp_path).infeasible == 20


def start_build(folder, **options):
    script = (
        "import sys; from l2o.config import compose; from l2o.data.builder import build_dataset;"
        "build_dataset(compose('train', sys.argv[1:]).data, 600, workers=1)"
    )
    command = [sys.executable, "-c", script, *TINY, f"data.dir={folder}"]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)


def test_a_full_disk_and_ctrl_c_both_keep_the_work(tmp_path):
    load_kernels()  # their cache would not fit under the limit

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))

    full = start_build(tmp_path, preexec_fn=limit_file_size)
    complaint = full.communicate()[1]
    assert f"[Errno {errno.EFBIG}]" in complaint
    assert "the same command carries on" in complaint
    before = Dataset.open(tmp_path).index.tolist()

    with start_build(
        tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as run:
        try:
            wait_until(lambda: stored(tmp_path) > len(before))
            run.send_signal(signal.SIGINT)
            farewell = run.communicate(timeout=60)[1]
        finally:
            run.kill()
    after = Dataset.open(tmp_path).index.tolist()
    assert f"Kept {len(after):,} samples" in farewell
    assert after == list(range(len(after)))
    assert after[: len(before)] == before


def test_kills_of_a_training_run_leave_a_whole_dataset():
    script = Path(__file__).parents[2] / "benchmarks" / "kills.py"
    command = [
        sys.executable,
        script,
        "--kills=2",
        "--budget=3",
        "--building-only",
        *TINY,
        "workers=1",
        "model=knn",
    ]
    finished = subprocess.run(command, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    assert "2 kills" in finished.stdout
