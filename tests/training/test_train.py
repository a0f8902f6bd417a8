"""Whole runs on a tiny fleet, with the real solver, Lightning and W&B."""

import csv
import errno
import json
import resource
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from data_support import wait_until
from filelock import FileLock

import l2o
from l2o import InputError, InputWarning, demo
from l2o.config import compose
from l2o.data.builder import build_dataset
from l2o.data.dataset import Dataset
from l2o.data.synthetic import synthetic_instance
from l2o.keys import parse_duration
from l2o.training import train
from l2o.training.journal import Journal
from l2o.training.samples import Samples, Survey
from l2o.training.settings import TrainingSettings

pytestmark = pytest.mark.filterwarnings("ignore::l2o.errors.InputWarning")
DATA = ["data.units=20", "data.hours=12", "data.gap=0.05", "data.sample_time_limit=0.3s"]
QUICK = ["workers=1", "fit.max_epochs=2", "fit.time_limit=1h", "wandb.mode=disabled"]


def settings(*overrides):
    """A later value of a key replaces an earlier one."""
    return list({override.partition("=")[0]: override for override in overrides}.values())


def built(folder, *overrides):
    """The budget grows until there are enough samples, however busy the machine is."""
    keys = settings(*DATA, f"data.dir={folder}", *overrides)
    budget = 1
    while len(build_dataset(compose("train", keys).data, budget, 1)) < 40:
        budget += 2
    return [*keys, f"budget={budget}s"]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return built(tmp_path_factory.mktemp("dataset"), "data.train.outages=0.05")


@pytest.fixture(scope="module")
def dataset(data):
    return Dataset.open(compose("train", data).data.dir)


@pytest.fixture(scope="module")
def run(data):
    def run(folder, *overrides):
        return train(compose("train", settings(*data, *QUICK, f"checkpoint={folder}", *overrides)))

    return run


@pytest.fixture(scope="module")
def reference(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    run(folder, "wandb.mode=offline")
    return folder


def weights(folder):
    return {name: array.tobytes() for name, array in l2o.load_model(folder)._arrays.items()}


def epochs(folder):
    with (folder / "metrics.csv").open() as file:
        return [(row["stage"], int(row["epoch"])) for row in csv.DictReader(file)]


@contextmanager
def ctrl_c_after(stage, number):
    record = Journal.record

    def interrupt(journal, epoch):
        record(journal, epoch)
        if (epoch.stage, epoch.epoch) == (stage, number):
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Journal, "record", interrupt)
        yield


def test_a_run_leaves_its_summary_metrics_and_offline_log(reference, dataset):
    summary = json.loads((reference / "summary.json").read_text())
    assert summary["samples"] == summary["training_samples"] + summary["validation_samples"]
    assert summary["validation_samples"] == dataset.is_validation[: summary["samples"]].sum()
    assert summary["build_core_seconds"] == pytest.approx(
        dataset.seconds[: summary["samples"]].sum()
    )
    assert 0 <= summary["price_bound_gap"] < summary["merit_bound_gap"]
    stages = [(stage, n) for stage in ("prices", "bound", "commitment") for n in range(3)]
    assert epochs(reference) == [*stages, ("final", 0)]
    assert list(reference.glob("wandb/offline-run-*/*.wandb"))
    assert not (reference / "resume").exists()


@pytest.mark.parametrize(
    "model", [["model=deep", "model.width=32"], ["model=knn", "model.neighbours=5"]]
)
def test_each_model_learns_and_solves(run, dataset, tmp_path, model):
    summary = run(tmp_path, *model)
    assert summary["validation_log_loss"] < 0.3
    day = dataset.instance(1)
    result = l2o.solve(day, model=l2o.load_model(tmp_path), method="learned", gap=0.05)
    assert result.status == "optimal"


def test_neighbours_equal_scikit_learn(run, dataset, tmp_path):
    from sklearn.neighbors import NearestNeighbors
    from sklearn.preprocessing import StandardScaler

    count = run(tmp_path, "model=knn", "model.neighbours=5")["samples"]
    samples = Samples([dataset])
    days = samples.training[samples.training < count]
    profiles = Survey(samples, any_fleet=False).profiles
    scaler = StandardScaler().fit(profiles[days])
    index = NearestNeighbors(n_neighbors=5).fit(scaler.transform(profiles[days]))
    nearest = days[index.kneighbors(scaler.transform(profiles[[1]]))[1][0]]
    never_out = np.all([dataset.instance(day).fixed < 0 for day in nearest], axis=0)
    _, log_odds = l2o.load_model(tmp_path).raw(samples.system(1))
    expected = dataset.commitment(nearest).mean(axis=0)
    assert (1 / (1 + np.exp(-log_odds)))[never_out] == pytest.approx(expected[never_out])


def test_unitwise_learns_from_two_fleets_and_serves_a_third(run, dataset, tmp_path):
    other = tmp_path / "other"
    built(other, "data.units=30", "data.fleet_seed=1")
    summary = run(
        tmp_path / "model", "model=unitwise", "model.batch_size=128", f"extra_datasets=[{other}]"
    )
    assert summary["samples"] > len(Dataset.open(other)) + 39

    model, day = l2o.load_model(tmp_path / "model"), synthetic_instance(50, 12, seed=2)
    probability = model.predict(day).probability
    solved = l2o.solve(day, gap=0.02, time_limit=2).schedule.commitment
    assert np.mean((probability > 0.5) == solved) > 0.85
    backwards = replace(day, fleet=day.fleet.take(np.arange(50)[::-1]))
    assert model.predict(backwards).probability[::-1] == pytest.approx(probability, abs=1e-3)


def test_an_interrupted_run_ends_with_the_same_weights(run, reference, tmp_path, capsys):
    for stage in ("prices", "bound", "commitment"):
        with ctrl_c_after(stage, 1):
            run(tmp_path)
    run(tmp_path)
    assert "commitment: resuming after epoch 1" in capsys.readouterr().err
    assert weights(tmp_path) == weights(reference)
    assert epochs(tmp_path) == epochs(reference)


def test_a_killed_run_carries_on(data, run, reference, tmp_path, capsys):
    keys = settings(*data, *QUICK, f"checkpoint={tmp_path}")
    with subprocess.Popen([sys.executable, "-m", "l2o", "train", *keys]) as process:
        try:
            wait_until((tmp_path / "resume" / "bound.safetensors").exists)
        finally:
            process.kill()
    run(tmp_path)
    assert "prices: resuming after epoch 2" in capsys.readouterr().err
    assert epochs(tmp_path) == epochs(reference)


def test_a_full_disk_keeps_the_old_model_and_the_finished_stages(run, tmp_path, capsys):
    run(tmp_path, "model=knn")
    old, limits = weights(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    # Room for the price network's state, but not for the commitment network's.
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_200_000, limits[1]))
    try:
        with pytest.raises(OSError) as failure:
            run(tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert failure.value.errno == errno.EFBIG
    assert weights(tmp_path) == old
    assert run(tmp_path)["model"] == "shallow"
    assert "bound: resuming after epoch 2" in capsys.readouterr().err


@pytest.mark.parametrize("change", ["model.width=16", "fit.patience=3", "budget={less}s"])
def test_state_from_other_settings_or_data_is_not_resumed(data, run, tmp_path, capsys, change):
    less = parse_duration(compose("train", data).budget) - 0.4
    for overrides in ([change.format(less=less)], []):
        with ctrl_c_after("prices", 1):
            run(tmp_path, *overrides)
    said = capsys.readouterr().err
    assert "from other settings or data" in said
    assert "resuming" not in said


def test_damaged_state_is_named_and_not_resumed(run, tmp_path):
    with ctrl_c_after("prices", 1):
        run(tmp_path)
    state = tmp_path / "resume" / "prices.safetensors"
    state.write_bytes(state.read_bytes()[:-1] + b"\x7f")
    with (
        pytest.warns(InputWarning, match="prices.safetensors is damaged"),
        ctrl_c_after("prices", 0),
    ):
        run(tmp_path)


def test_a_finished_run_is_repeated_only_if_its_model_is_damaged(run, tmp_path, capsys):
    first = run(tmp_path, "model=knn")
    assert run(tmp_path, "model=knn") == first
    old = weights(tmp_path)
    (tmp_path / "model.safetensors").write_bytes(b"junk")
    run(tmp_path, "model=knn")
    assert "model.safetensors is damaged" in capsys.readouterr().err
    assert weights(tmp_path) == old


def test_the_time_limit_ends_each_stage(run, tmp_path):
    summary = run(tmp_path, "fit.time_limit=0.000001s", "fit.max_epochs=100")
    assert set(summary["stopped_by"].values()) == {"fit.time_limit"}
    assert max(number for _, number in epochs(tmp_path)) == 1


@pytest.mark.parametrize(("budget", "allowed"), [("5s", 60), ("20min", 1200)])
def test_a_fit_plans_for_no_longer_than_its_budget_or_a_minute(budget, allowed):
    plan = TrainingSettings(compose("train", [f"budget={budget}"]))
    assert 0.9 * allowed < plan.epoch_seconds + 2 * plan.other_seconds < allowed


def test_two_runs_cannot_share_a_checkpoint(run, tmp_path):
    with FileLock(tmp_path / ".lock"), pytest.raises(InputError, match="another run"):
        run(tmp_path)


@pytest.mark.parametrize(
    "wrong",
    [
        "budget=soon",
        "budget=0s",
        "model=huge",
        "model.widht=3",
        "model.width=0",
        "model.depth=2.5",
        "model.learning_rate=0",
        "model.weight_decay=nan",
        "fit.time_limit=-1",
        "fit.device=abacus",
        "seed=-1",
        "workers=many",
        "wandb.mode=loud",
        "extra_datasets=[somewhere]",
        "data.units=0",
    ],
)
def test_a_wrong_setting_fails_before_any_work(tmp_path, monkeypatch, wrong):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=wrong.partition("=")[0]):
        train(compose("train", [wrong]))
    assert not list(tmp_path.iterdir())


def test_the_demo_leaves_a_valid_schedule(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert demo.main(settings(*data, *QUICK, "model=knn")) == 0
    solution = json.loads((tmp_path / "outputs/demo/solution.json").read_text())
    assert f"Cost:     {solution['objective']:,.0f}" in capsys.readouterr().out
    assert solution["lower_bound"] <= solution["objective"]
