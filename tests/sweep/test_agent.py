"""Our reading of a sweep file and of an agent's words, against W&B's own code."""

import os

import pytest
import yaml

from l2o import cli
from l2o.config import compose
from l2o.errors import InputError, InputWarning
from l2o.sweep.agent import agent_words
from l2o.sweep.file import read_sweep
from l2o.sweep.trial import plan_trial

os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
HEAD = "method: random\nmetric: {name: log_loss}\n"
PARAMETERS = {
    "model": {"value": {"width": 100, "rank": None, "learning_rate": 1e-05}},
    "data": {"value": {"train": {"outages": [0, 0.1]}, "dir": "my data (old)"}},
    "evaluate.repair": {"value": False},
}


@pytest.mark.parametrize(
    "macro",
    [
        "args",
        "args_no_hyphens",
        "args_no_equals",
        "args_no_boolean_flags",
        "args_json",
        "args_override_hydra",
    ],
)
def test_every_form_of_arguments_gives_the_same_trial(macro, tmp_path, monkeypatch):
    from wandb.sdk.launch.sweeps.utils import create_sweep_command_args
    from wandb.sdk.lib.config_util import save_config_file_from_dict

    save_config_file_from_dict(str(tmp_path / "run.yaml"), PARAMETERS)
    monkeypatch.setenv("WANDB_SWEEP_PARAM_PATH", str(tmp_path / "run.yaml"))
    arguments = create_sweep_command_args({"args": PARAMETERS})[macro]
    trial = plan_trial(agent_words(["model.width=7", "metric=gap", *arguments]), tmp_path)
    cfg = compose("train", trial.training)
    assert (cfg.model.width, cfg.model.rank, cfg.model.learning_rate) == (100, None, 1e-5)
    assert (cfg.data.train.outages, cfg.data.dir) == ([0, 0.1], "my data (old)")
    assert compose("evaluate", trial.evaluations["gap"]).repair is False


def test_train_under_an_agent_logs_online_and_keeps_each_trial_apart(monkeypatch, tmp_path):
    seen = []

    def note(trial):
        cfg = compose("train", trial.training)
        seen.append((cfg.wandb.mode, cfg.checkpoint, list(trial.evaluations)))
        return {}

    monkeypatch.setattr("l2o.sweep.trial.run_trial", note)  # a real one would reach for W&B
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if k != "WANDB_MODE"})
    for run, key in (("a", "seed=1"), ("b", "metric=log_loss"), ("c", "evaluate.limits=2s")):
        os.environ.update(WANDB_SWEEP_ID="sweep1", WANDB_RUN_ID=run)
        cli.main(["train", f"checkpoint={tmp_path}", f"--{key}"])
    metrics = {"a": ["gap", "seconds"], "b": [], "c": ["gap"]}
    assert seen == [("online", str(tmp_path / run), names) for run, names in metrics.items()]


@pytest.mark.parametrize(
    ("entry", "accepted"),
    [
        ("min: 1e-4, max: 1e-2", False),
        ("min: 0, max: 0.1", False),
        ("min: 1e-4, max: 0.1", False),
        ("min: 1.0e-4, max: 0.1", True),
        ("min: 1, max: 3", True),
        ("min: 1e-4, max: 1e-2, distribution: uniform", True),
    ],
)
def test_a_range_is_refused_where_wandb_refuses_it(entry, accepted, tmp_path):
    file = tmp_path / "sweep.yaml"
    file.write_text(HEAD + f"parameters: {{model.weight_decay: {{{entry}}}}}")
    if accepted:
        assert 0 < read_sweep(file).parameters[0].quantile(0.5) < 3
    else:
        with pytest.raises(InputError, match=r"model\.weight_decay is ambiguous"):
            read_sweep(file)


def test_the_environment_is_expanded_as_wandb_does(tmp_path, monkeypatch):
    from wandb.sdk.launch.sweeps.utils import create_sweep_command

    monkeypatch.setenv("HERE", "a b")
    monkeypatch.delenv("NOT_SET", raising=False)
    command = ["data.dir=${envvar:HERE}/${envvar:HERE}", "data.root=${envvar:NOT_SET}"]
    file = tmp_path / "sweep.yaml"
    file.write_text(
        HEAD + yaml.safe_dump({"command": command, "parameters": {"seed": {"value": 1}}})
    )
    with pytest.warns(InputWarning, match="NOT_SET is not set"):
        assert read_sweep(file).before == create_sweep_command(command)


def test_a_program_that_no_agent_can_start_is_pointed_out(tmp_path):
    file = tmp_path / "sweep.yaml"
    file.write_text(HEAD + "program: l2o.sweep.trial\nparameters: {seed: {value: 1}}")
    with pytest.warns(InputWarning, match="-m"):
        read_sweep(file)
