"""How `wandb agent` words a trial's command. A sweep on this machine follows the same rules."""

import ast
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from l2o.errors import InputWarning


def spelt(parameters: Mapping[str, Any], prefix: str = "") -> list[str]:
    return [f"{prefix}{key}={value}" for key, value in parameters.items()]


def settings_among(words: Iterable[str]) -> list[str]:
    """The KEY=VALUE words of a command, without the hyphens of ${args}."""
    return [word.removeprefix("--") for word in words if re.match(r"(--|\+*)[a-z_][\w.]*=", word)]


def plain_words(words: Iterable[str]) -> list[str]:
    """In Hydra's spelling. W&B writes values as Python does, and nests keys in a dictionary."""
    plain = []
    for word in words:
        key, _, value = word.lstrip("+").partition("=")
        nested = None
        if value.startswith("{"):
            with suppress(SyntaxError, ValueError):
                nested = ast.literal_eval(value)
        if isinstance(nested, dict):
            plain += plain_words(spelt(nested, f"{key}."))
        else:
            plain.append(f"{key}=null" if value == "None" else word.lstrip("+"))
    return plain


def agent_words(arguments: Iterable[str]) -> list[str]:
    """A trial's keys. The agent's file has the parameters, whatever form `command` gave them."""
    file = os.environ.get("WANDB_SWEEP_PARAM_PATH")
    if not file:
        return plain_words(re.sub(r"^--(?=[\w.]+=)", "", word) for word in arguments)
    entries = yaml.safe_load(Path(file).read_bytes())
    parameters = {key: entry["value"] for key, entry in entries.items() if key != "wandb_version"}
    words = plain_words(settings_among(arguments))
    return words + [word for word in plain_words(spelt(parameters)) if word not in words]


def with_environment(word: str) -> str:
    """Expand ${envvar:NAME}."""

    def value(macro: re.Match[str]) -> str:
        if macro[1] not in os.environ:
            message = f"{word}: {macro[1]} is not set, so its name stands for it, as in W&B"
            warnings.warn(message, InputWarning, stacklevel=1)
        return os.environ.get(macro[1], macro[1])

    return re.sub(r"\$\{envvar:([A-Z0-9_]*)\}", value, word)
