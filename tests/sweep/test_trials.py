import csv
import json
import operator
import os
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import pytest
import yaml

from l2o.config import config_folder
from l2o.errors import InputError, InternalError
from l2o.evaluation.records import decode, encode
from l2o.sweep.agent import spelt
from l2o.sweep.file import read_sweep
from l2o.sweep.local import run_sweep
from l2o.sweep.search import Search
from l2o.sweep.trial import main as trial_main
from l2o.sweep.trial import plan_trial

SWEEPS = sorted((config_folder() / "sweep").glob("*.yaml"))


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    keys = ["data.units=20", "data.hours=12", "data.gap=0.1", "budget=1s"]
    return [*keys, "workers=1", f"data.dir={tmp_path_factory.mktemp('sweep') / 'dataset'}"]


def agent_command(path, settings):
    """Expanded by W&B's own code for the arguments, and as its agent does for the rest."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    from wandb.sdk.launch.sweeps.utils import create_sweep_command, create_sweep_command_args

    sweep = yaml.safe_load(path.read_text())
    macros = create_sweep_command_args({"args": {k: {"value": v} for k, v in settings.items()}})
    macros |= {"env": ["/usr/bin/env"], "interpreter": ["python"], "program": [sweep["program"]]}
    words = create_sweep_command(sweep["command"])
    return [part for w in words for part in (macros[w[2:-1]] if w.startswith("${") else [w])]


def test_a_three_trial_sweep(tiny, tmp_path, capsys):
    file = tmp_path / "sweep.yaml"
    file.write_text(
        "method: random\nmetric: {name: log_loss}\n"
        "parameters: {model: {value: knn}, model.neighbours: {min: 1, max: 6}}\n"
    )
    keys = [*tiny, f"checkpoint={tmp_path}", "wandb.mode=offline"]
    run_sweep(file, keys, 3)
    trials = list(csv.DictReader((tmp_path / "trials.csv").read_text().splitlines()))
    assert len({trial["folder"] for trial in trials}) == 3
    datasets = set()
    for trial in trials:
        summary = json.loads((tmp_path / trial["folder"] / "summary.json").read_text())
        assert summary["settings"]["neighbours"] == int(trial["model.neighbours"])
        assert summary["validation_log_loss"] == float(trial["log_loss"])
        assert len(list((tmp_path / trial["folder"]).glob("wandb/offline-run-*/*.wandb"))) == 1
        datasets.add((*summary["datasets"], summary["samples"]))
    assert len(datasets) == 1
    best = min(trials, key=lambda trial: float(trial["log_loss"]))
    assert f"Best: trial {best['trial']}," in capsys.readouterr().out

    # Run again, it reads the finished trials: here one in the version 1 layout, then a newer.
    record = tmp_path / trials[2]["folder"] / "trial.json"
    record.write_text('{"version": 1, "scores": {"log_loss": 0.0}}')
    run_sweep(file, keys, 3)
    assert "Best: trial 3, log_loss 0\n" in capsys.readouterr().out
    record.write_text('{"version": 2}')
    run_sweep(file, keys, 3)
    assert "has version 2" in capsys.readouterr().err


def test_the_command_line_that_the_agent_builds(tiny, tmp_path):
    # The small size comes as constant parameters, as a user's own copy of the file would have it.
    settings = dict(key.split("=") for key in tiny)
    settings |= {"model.neighbours": 5, "evaluate.instances": 2, "evaluate.thresholds": [0.9, 1.0]}
    settings |= {"evaluate.reference.gap": 0.05, "evaluate.gap": 0.05}
    command = agent_command(config_folder() / "sweep/neighbours.yaml", settings)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "WANDB_SWEEP_ID": "sweep1",
        "WANDB_RUN_ID": "run1",
        "WANDB_MODE": "offline",
    }
    done = subprocess.run(
        command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, check=True
    )
    folder = tmp_path / "checkpoints/sweeps/sweep1/run1"
    days = list(csv.DictReader((folder / "evaluation/results.csv").read_text().splitlines()))
    assert [("validation" in day["day_label"], day["method"]) for day in days] == [
        (True, "fast-fix")
    ] * 2
    mean = sum(float(day["gap_to_best_bound"]) for day in days) / 2
    assert json.loads(done.stdout.splitlines()[-1])["gap"] == pytest.approx(mean)
    assert len(list(folder.rglob("offline-run-*-run1"))) == 1


@pytest.mark.parametrize("path", SWEEPS, ids=lambda path: path.stem)
def test_a_trial_takes_what_each_shipped_sweep_proposes(path, tmp_path):
    sweep = read_sweep(Path(path.stem))
    command = agent_command(path, Search(sweep.method, sweep.parameters).propose())
    assert command[:4] == ["/usr/bin/env", "python", "-m", "l2o.sweep.trial"]
    assert list(plan_trial(command[4:], tmp_path).evaluations or ["log_loss"]) == [sweep.metric]


def test_a_trial_is_never_scored_on_test_days(tmp_path):
    with pytest.raises(InputError, match="validation"):
        plan_trial(["metric=gap", "evaluate.split=test"], tmp_path)


SMALL_EXPERIMENT = {"instances": 1, "reference.gap": 0.05, "time_limit": "0.2s"}
WRONG_ANSWERS = {
    "fails the check": lambda r: replace(
        r, schedule=replace(r.schedule, power=r.schedule.power / 2)
    ),
    "below the bound": lambda r: replace(r, lower_bound=1.01 * r.objective),
}


@contextmanager
def trials_in_this_process():
    """A new process takes seconds to import what a trial needs."""
    with patch("l2o.sweep.local.in_fresh_process", operator.call), patch.dict(os.environ):
        yield


def test_a_wrong_answer_stops_the_sweep(tiny, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("sweep.yaml").write_text(
        "method: grid\nmetric: {name: seconds}\nparameters: {model.neighbours: {values: [1, 2, 3]}}"
    )
    keys = [*tiny, "model=knn", "wandb.mode=disabled", *spelt(SMALL_EXPERIMENT, "evaluate.")]
    monkeypatch.setattr("l2o.evaluation.experiment.prediction_charts", lambda study: [])
    monkeypatch.setattr("l2o.evaluation.report._chart", lambda chart: "")
    with trials_in_this_process():
        run_sweep(Path("sweep.yaml"), keys, 1)
    (reference,) = Path("datasets/references").iterdir()
    right = decode(reference.read_bytes())
    # One error is enough to show that they come back from a trial's own process.
    places = trials_in_this_process, nullcontext
    for (message, spoil), place in zip(WRONG_ANSWERS.items(), places, strict=True):
        reference.write_bytes(encode(spoil(right)))
        with place(), pytest.raises(InternalError, match=f"trial 2, .*{message}"):
            run_sweep(Path("sweep.yaml"), keys)
        assert "Trial 3" not in capsys.readouterr().err

    # An agent carries on, so its next trial refuses to run, though it would meet nothing wrong.
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep1")
    monkeypatch.setenv("WANDB_MODE", "disabled")
    assert trial_main([*keys, "metric=seconds"]) == 6
    reference.write_bytes(encode(right))
    assert trial_main([*keys, "metric=seconds"]) == 6
    assert "an earlier trial gave a wrong answer" in capsys.readouterr().err


def test_one_file_gives_the_same_trial_here_and_under_the_agent(tiny, tmp_path, monkeypatch, capfd):
    """W&B's own agent starts the trial, given what its server would send."""
    nested = {"model": {"neighbours": 3}, "evaluate": SMALL_EXPERIMENT | {"thresholds": [0.9, 1]}}
    del nested["evaluate"]["time_limit"]
    program = str(Path(__file__).parents[2] / "train.py")
    command = ["${env}", "${interpreter}", "${program}", "model=${envvar:KIND}", *tiny, "${args}"]
    sweep = {"program": program, "command": command, "project": 2024, "method": "grid"}
    sweep["metric"] = {"name": "gap"}
    sweep["parameters"] = {
        group: {"parameters": {key: {"value": value} for key, value in values.items()}}
        for group, values in nested.items()
    }
    monkeypatch.chdir(tmp_path)
    Path("sweep.yaml").write_text(yaml.safe_dump(sweep))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {"KIND": "knn", "WANDB_MODE": "dryrun", "WANDB_ERROR_REPORTING": "false"}
    environment |= {"PATH": path, "WANDB_DIR": str(tmp_path)}
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    run_sweep(Path("sweep.yaml"))
    (local,) = Path("checkpoints/sweeps/sweep").glob("trial-*")
    assert list(local.glob("wandb/offline-run-*"))

    from wandb.wandb_agent import Agent

    for name in ("WANDB_SWEEP_ID", "WANDB_RUN_ID", "WANDB_SWEEP_PARAM_PATH"):
        monkeypatch.setenv(name, "sweep1")  # the agent sets the last two, and they are undone after
    agent = Agent(api=None, queue=None)
    agent._sweep_command = command
    arguments = {group: {"value": values} for group, values in nested.items()}
    agent._command_run({"run_id": "run1", "program": program, "args": arguments})
    assert agent._run_processes["run1"].wait() == 0
    scores, folder = (
        json.loads(capfd.readouterr().out.splitlines()[-1]),
        Path("checkpoints/sweeps/sweep1/run1"),
    )
    assert scores.keys() == {"checkpoint", "log_loss", "gap", "seconds"}
    assert (
        scores["log_loss"] == json.loads((local / "trial.json").read_text())["scores"]["log_loss"]
    )
    assert json.loads((folder / "summary.json").read_text())["settings"]["neighbours"] == 3
    (run,) = folder.glob("wandb/offline-run-*/run-run1.wandb")
    assert all(repr(scores[name])[:8].encode() in run.read_bytes() for name in ("gap", "seconds"))
