import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from l2o.config import config_folder
from l2o.errors import InputError
from l2o.sweep import main
from l2o.sweep.file import read_sweep
from l2o.sweep.search import Search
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
    main(file, keys, 3)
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
    main(file, keys, 3)
    assert "Best: trial 3, log_loss 0\n" in capsys.readouterr().out
    record.write_text('{"version": 2}')
    main(file, keys, 3)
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
    assert plan_trial(command[4:], tmp_path).metric == sweep.metric


def test_a_trial_is_never_scored_on_test_days(tmp_path):
    with pytest.raises(InputError, match="validation"):
        plan_trial(["metric=gap", "evaluate.split=test"], tmp_path)
