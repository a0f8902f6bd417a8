"""Reading a W&B sweep file."""

import difflib
import math
import warnings
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from l2o.config import config_folder
from l2o.errors import InputError, InputWarning
from l2o.keys import Keys
from l2o.sweep.agent import settings_among, with_environment
from l2o.sweep.search import METHODS
from l2o.sweep.space import read_parameters

_PROGRAMS = ("l2o.sweep.trial", "train.py")
_KEYS = ("program", "command", "method", "metric", "parameters", "run_cap", "name", "description")
_KEYS_FOR_THE_SERVER = ("project", "entity", "controller", "early_terminate")


class Sweep:
    """`before` and `after` are the KEY=VALUE words of `command` around the parameters."""

    def __init__(self, path: Path) -> None:
        self.path, keys = path, Keys(_content(path))
        self.method, metric = keys.choice("method", METHODS), keys.section("metric")
        self.metric = metric.text("name", "a metric, such as log_loss, gap or seconds")
        self.maximise = metric.optional(Keys.choice, "goal", ("minimize", "maximize")) == "maximize"
        self.target = metric.optional(Keys.number, "target", -math.inf)
        self.run_cap = keys.optional(Keys.integer, "run_cap", 1)
        self.before, self.after = _words(keys)
        self.parameters = read_parameters(keys.values.get("parameters"))
        _require_clear_ranges(path)
        for parameter in self.parameters:
            if self.method == "grid" and parameter.choices is None:
                raise InputError(f"a grid needs `values` for {parameter.name}, not a range")


def read_sweep(file: Path) -> Sweep:
    """`file` may also be the name of one of the sweeps that come with l2o."""
    shipped = {path.stem: path for path in sorted((config_folder() / "sweep").glob("*.yaml"))}
    path = file if file.is_file() else shipped.get(str(file).removesuffix(".yaml"))
    if path is None:
        raise InputError(f"{file}: no such file; the sweeps in l2o are {', '.join(shipped)}")
    try:
        return Sweep(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _require_clear_ranges(path: Path) -> None:
    """As `wandb sweep` does. It reads the file with PyYAML, to which 1e-4 is text."""
    for name, entry in yaml.safe_load(path.read_bytes())["parameters"].items():
        if "min" in entry and "max" in entry and "distribution" not in entry:
            kinds = {type(entry["min"]), type(entry["max"])}
            if kinds not in ({int}, {float}):
                raise InputError(
                    f"parameter {name} is ambiguous to W&B: give a `distribution`, or write min "
                    "and max both as whole numbers or both with a point, such as 0.0001 and 1.0"
                )


def _content(path: Path) -> dict[Any, Any]:
    try:
        # Unlike PyYAML's reader, this one takes 1e-4 for a number.
        content = OmegaConf.to_container(OmegaConf.load(path), resolve=False)
    except (yaml.YAMLError, OmegaConfBaseException, UnicodeDecodeError, OSError) as error:
        raise InputError(f"not a sweep file: {' '.join(str(error).split())}") from error
    if not isinstance(content, dict):
        raise InputError("not a sweep file: expected method, metric and parameters")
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


def _words(keys: Keys) -> tuple[list[str], list[str]]:
    if keys.given("program") and Path(keys.text("program", "a name")).name not in _PROGRAMS:
        keys.refuse("program", " or ".join(_PROGRAMS))
    command = keys.values.get("command", [])
    if not isinstance(command, list):
        keys.refuse("command", "a list of words")
    words = [with_environment(str(word)) for word in command]
    if keys.values.get("program") == _PROGRAMS[0] and "-m" not in words:
        message = "`wandb agent` would fail: put -m in `command`, or use `program: train.py`"
        warnings.warn(message, InputWarning, stacklevel=2)
    split = next((i for i, word in enumerate(words) if word.startswith("${args")), len(words))
    home = [f"wandb.{key}={keys.values[key]}" for key in ("project", "entity") if keys.given(key)]
    return home + settings_among(words[:split]), settings_among(words[split:])
