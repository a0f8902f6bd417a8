"""Reading a W&B sweep file."""

from __future__ import annotations

import difflib
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from l2o.config import config_folder
from l2o.errors import InputError, InputWarning
from l2o.sweep.search import METHODS
from l2o.sweep.space import Parameter, read_parameters

_PROGRAMS = ("l2o.sweep.trial", "train.py")
_KEYS = ("program", "command", "method", "metric", "parameters", "run_cap", "name", "description")
_KEYS_FOR_THE_SERVER = ("project", "entity", "controller", "early_terminate")


@dataclass(frozen=True)
class Sweep:
    """`before` and `after` are the KEY=VALUE words of `command` around the parameters."""

    path: Path
    method: str
    metric: str
    maximise: bool
    target: float | None
    run_cap: int | None
    parameters: list[Parameter]
    before: list[str]
    after: list[str]


def read_sweep(file: Path) -> Sweep:
    """`file` may also be the name of one of the sweeps that come with l2o."""
    shipped = {path.stem: path for path in sorted((config_folder() / "sweep").glob("*.yaml"))}
    path = file if file.is_file() else shipped.get(str(file).removesuffix(".yaml"))
    if path is None:
        raise InputError(f"{file}: no such file; the sweeps in l2o are {', '.join(shipped)}")
    content = _content(path)
    method, metric = content.get("method"), content.get("metric")
    if method not in METHODS:
        raise InputError(f"{path}: `method` must be one of {', '.join(METHODS)}")
    if not (isinstance(metric, dict) and isinstance(metric.get("name"), str)):
        raise InputError(f"{path}: `metric` needs a `name`, such as log_loss, gap or seconds")
    goal, target, cap = metric.get("goal", "minimize"), metric.get("target"), content.get("run_cap")
    if goal not in ("minimize", "maximize"):
        raise InputError(f"{path}: `metric.goal` must be minimize or maximize")
    if target is not None and type(target) not in (int, float):
        raise InputError(f"{path}: `metric.target` must be a number")
    if cap is not None and (type(cap) is not int or cap < 1):
        raise InputError(f"{path}: `run_cap` must be a whole number of 1 or more")
    parameters = read_parameters(content.get("parameters"), str(path))
    for parameter in parameters:
        if method == "grid" and parameter.choices is None:
            raise InputError(f"{path}: a grid needs `values` for {parameter.name}, not a range")
    maximise = goal == "maximize"
    return Sweep(
        path, method, metric["name"], maximise, target, cap, parameters, *_words(path, content)
    )


def _content(path: Path) -> dict[Any, Any]:
    try:
        # Like W&B's reader, and unlike PyYAML's, this one takes 1e-4 for a number.
        content = OmegaConf.to_container(OmegaConf.load(path), resolve=False)
    except (yaml.YAMLError, OmegaConfBaseException, UnicodeDecodeError, OSError) as error:
        raise InputError(f"{path}: not a sweep file: {' '.join(str(error).split())}") from error
    if not isinstance(content, dict):
        raise InputError(f"{path}: not a sweep file: expected method, metric and parameters")
    for key in content:
        if key == "early_terminate":
            message = f"{path}: early_terminate is for W&B's server; here every trial runs whole"
            warnings.warn(message, InputWarning, stacklevel=2)
        elif key not in _KEYS + _KEYS_FOR_THE_SERVER:
            hint = "".join(
                f"; did you mean {k}?" for k in difflib.get_close_matches(str(key), _KEYS, 1)
            )
            warnings.warn(f"{path}: ignoring the key {key!s}{hint}", InputWarning, stacklevel=2)
    return content


def _words(path: Path, content: dict[Any, Any]) -> tuple[list[str], list[str]]:
    program, command = str(content.get("program", _PROGRAMS[0])), content.get("command", [])
    if Path(program).name not in _PROGRAMS:
        raise InputError(f"{path}: `program` must be {' or '.join(_PROGRAMS)}, not {program}")
    if not isinstance(command, list):
        raise InputError(f"{path}: `command` must be a list of words")
    words = [str(word) for word in command]
    split = next((i for i, word in enumerate(words) if word.startswith("${args")), len(words))
    before, after = (
        [word for word in part if re.match(r"\+*[a-z_][a-z_.]*=", word)]
        for part in (words[:split], words[split:])
    )
    return before, after
