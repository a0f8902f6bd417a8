import csv
import json
import re
import resource
import shutil
import signal
import statistics
import subprocess
import sys
import time
from dataclasses import replace

import pytest

from l2o.errors import InputError, InputWarning
from l2o.evaluation.checkpoints import read_checkpoint
from l2o.evaluation.experiment import evaluate
from l2o.models import load_model
from l2o.models.calibration import Calibration


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def stamps(folder, pattern="*.npz"):
    return {path: path.stat().st_mtime_ns for path in folder.rglob(pattern)}


@pytest.fixture(autouse=True)
def no_prediction_charts(monkeypatch, time_to_gap):
    """They are the same in every experiment, and `time_to_gap` has drawn them."""
    monkeypatch.setattr("l2o.evaluation.experiment.prediction_charts", lambda study: [])


@pytest.fixture
def no_charts(monkeypatch):
    """Drawing takes longer than these small experiments, so only some tests do it."""
    monkeypatch.setattr("l2o.evaluation.report._chart", lambda chart: "")


def test_time_to_gap_has_a_row_per_day_method_and_gap(time_to_gap):
    measured = rows(time_to_gap / "results.csv")
    assert len({(row["day"], row["method"], row["target_gap"]) for row in measured}) == 12
    assert len(measured) == 12
    assert any(row["solved"] == "1" for row in measured)
    for row in measured:
        cost, bound = float(row["objective"]), float(row["lower_bound"])
        assert bound <= float(row["best_bound"]) <= cost * (1 + 1e-6)
        if row["solved"] == "1":
            assert (cost - bound) / cost <= float(row["target_gap"])
        else:
            assert row["seconds"] == "0.5"
    first = rows(time_to_gap / "summary-time_to_gap.csv")[0]
    seconds = [float(row["seconds"]) for row in measured[::6]]
    assert (first["gap"], first["method"]) == ("5%", "recovery")
    assert float(first["seconds mean"]) == pytest.approx(statistics.mean(seconds))
    assert float(first["seconds sd"]) == pytest.approx(statistics.stdev(seconds))


def test_the_tables_reach_an_offline_wandb_run(time_to_gap):
    (run,) = (time_to_gap / "wandb").glob("offline-run-*")
    tables = {
        path.name.split("_")[0]: json.loads(path.read_text()) for path in run.rglob("*.table.json")
    }
    assert set(tables) == {"time", "models", "results"}
    assert len(tables["results"]["data"]) == 12


def test_the_referee_accepts_the_kept_files(time_to_gap, shared):
    row = next(row for row in rows(time_to_gap / "results.csv") if row["method"] == "learned")
    files = [time_to_gap / row[column] for column in ("instance_file", "solution_file")]
    subprocess.run([sys.executable, shared / "referee/check.py", *files], check=True)
    assert json.loads(files[1].read_text())["objective"] == float(row["objective"])


def test_a_rerun_measures_and_trains_nothing(
    home, time_to_gap, time_to_gap_keys, tmp_path, no_charts
):
    before = stamps(home) | stamps(home, "*.safetensors")
    evaluate([*time_to_gap_keys, "keep_files=true", f"output={tmp_path}"])
    assert stamps(home) | stamps(home, "*.safetensors") == before
    assert rows(tmp_path / "results.csv") == rows(time_to_gap / "results.csv")


def test_a_retrained_model_is_measured_afresh(
    home, checkpoint, time_to_gap_keys, tmp_path, no_charts
):
    copy = shutil.copytree(checkpoint, tmp_path / "model")
    records = shutil.copytree(home / "records", tmp_path / "records")
    keys = [*time_to_gap_keys, f"checkpoint={copy}", f"records={records}", f"output={tmp_path}"]
    before = stamps(records)
    model = load_model(copy)
    model.description = replace(model.description, calibration=Calibration(0.5, 0.5))
    model.save(copy)
    evaluate(keys)
    assert len(stamps(records).items() - before.items()) == 4  # two predictions and two solves


def test_it_carries_on_after_a_kill_and_a_full_disk(tiny, time_to_gap, tmp_path, no_charts):
    records = tmp_path / "records"
    keys = [*tiny, "methods=recovery", "instances=4", "gaps=0", "time_limit=0.1s"]
    keys += [f"records={records}", f"output={tmp_path}"]
    command = [sys.executable, "-m", "l2o", "evaluate", *keys]
    with subprocess.Popen(command) as process:
        while not stamps(records) and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    survivors = stamps(records)
    assert survivors and process.returncode == -signal.SIGKILL

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))

    full = subprocess.run(command, preexec_fn=fill_the_disk, capture_output=True, text=True)
    assert full.returncode == 2 and "Traceback" not in full.stderr
    evaluate(keys)
    assert survivors.items() <= stamps(records).items()
    assert len(rows(tmp_path / "results.csv")) == 4


def test_time_limit_reuses_a_solve_that_ended_by_itself(tiny, checkpoint, tmp_path):
    keys = ["experiment=time_limit", "methods=[auto,fast-fix]", "limits=[0.0001s,20s,40s]"]
    keys += ["gap=0.05", f"checkpoint={checkpoint}", f"output={tmp_path}"]
    at = {limit: [] for limit in (0.0001, 20, 40)}
    for row in evaluate([*tiny, *keys]).measurements:
        at[row.time_limit].append(row)
    assert [row.seconds for row in at[20]] == [row.seconds for row in at[40]]
    assert [row.seconds for row in at[20]] != [row.seconds for row in at[0.0001]]
    assert len(at[20]) == 4
    for row in at[20]:
        distance = (row.objective - row.best_bound) / row.objective
        assert row.solved and row.gap_to_best_bound == pytest.approx(distance, abs=1e-6)


def test_tradeoff(tiny, checkpoint, tmp_path):
    keys = ["experiment=tradeoff", "thresholds=[0.5,0.9,1]", "time_limit=10s", "gap=0.2"]
    found = evaluate([*tiny, *keys, f"checkpoint={checkpoint}", f"output={tmp_path}"])
    cell = {(row.day, row.repair, row.threshold): row for row in found.measurements}
    assert len(cell) == 12
    for (day, repair, threshold), row in cell.items():
        assert 0 <= row.wrong_share <= row.fixed_share <= cell[day, False, 0.5].fixed_share
        assert row.fixed_share <= cell[day, False, threshold].fixed_share
        assert (row.fixed_share == 0) == (threshold == 1)
        assert row.infeasible == (not row.solved)
        assert row.solved or not (repair or threshold == 1)


def test_budget_trains_only_the_missing_prefix(home, tiny, checkpoint, tmp_path):
    keys = ["experiment=budget", "budgets=[0.5s,1s]", "gaps=0.05", f"checkpoint={checkpoint}"]
    dataset = stamps(home / "dataset", "*.json")
    found = evaluate([*tiny, *keys, f"fit.dir={tmp_path / 'new'}", f"output={tmp_path}"])
    samples = {row.model: row.samples for row in found.measurements}
    assert 0 < samples["knn 0.5s"] < samples["knn 1s"] == read_checkpoint(checkpoint).samples
    assert len(list((tmp_path / "new").iterdir())) == 1
    assert stamps(home / "dataset", "*.json") == dataset


def test_architecture_finds_the_model_that_train_left(tiny, checkpoint, tmp_path, no_charts):
    usual = shutil.copytree(checkpoint, tmp_path / "checkpoints/synthetic-knn")
    keys = ["experiment=architecture", "gaps=0.05", f"fit.dir={usual.parent}"]
    found = evaluate([*tiny, *keys, f"output={tmp_path}"])
    samples = read_checkpoint(checkpoint).samples
    assert {(row.model, row.samples) for row in found.measurements} == {("knn", samples)}
    assert list(usual.parent.iterdir()) == [usual]


def test_a_model_travels_to_a_dask_worker(tiny, checkpoint, tmp_path, no_charts, monkeypatch):
    distributed = pytest.importorskip("distributed")
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    monkeypatch.chdir(elsewhere)
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        monkeypatch.chdir(tmp_path)  # so that the worker could not find the folder "model"
        shutil.copytree(checkpoint, "model")
        keys = ["methods=learned", "gaps=0.05", "checkpoint=model", "records=new", "output=."]
        found = evaluate([*tiny, *keys, f"cluster={cluster.scheduler_address}"])
    assert [row.solved for row in found.measurements] == [True, True]


def test_a_damaged_model_is_named(tiny, checkpoint, tmp_path):
    copy = shutil.copytree(checkpoint, tmp_path / "model")
    (copy / "model.safetensors").write_bytes(b"half a file")
    with (
        pytest.warns(InputWarning, match="share a core"),
        pytest.raises(InputError, match=re.escape(f"{copy} is damaged")),
    ):
        evaluate([*tiny, "workers=9999", f"checkpoint={copy}", f"output={tmp_path}"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("experiment=speed", "choose one of architecture"),
        ("instances=0", "instances=0"),
        ("methods=[auto,best]", "methods=best"),
        ("methods=[]", "at least one"),
        ("methods=fast-fix", "proves no gap"),
        ("gaps=[0.1%]", "gaps=0.1%"),
        ("gaps=1", "gaps=1"),
        ("time_limit=[1,2]", "one value"),
        ("limits=[1]", "unknown key"),
        ("repair=[true,false]", "tradeoff compares"),
        ("experiment=tradeoff thresholds=[0.2]", "thresholds=0.2"),
        ("experiment=budget methods=auto", "uses a model"),
        ("reference.time_limit=soon", "reference.time_limit=soon"),
        ("split=train", "split=train"),
        ("checkpoint=nowhere", "nowhere: no such checkpoint folder"),
    ],
)
def test_a_wrong_key_is_refused_before_any_work(keys, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=re.escape(message)):
        evaluate(keys.split())
    assert not list(tmp_path.iterdir())
