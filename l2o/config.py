"""KEY=VALUE settings, composed by Hydra from the files in configs/."""

import difflib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hydra import compose as hydra_compose
from hydra import initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from l2o.errors import InputError

_OPEN = "model.arguments"  # the keys under it are the user's own
_MULTIRUN = "give `l2o sweep` a grid, or `l2o evaluate` a list (see docs/training.md)"
_IN_PLACE_OF_HYDRA = {
    "--multirun": _MULTIRUN,
    "-m": _MULTIRUN,
    "--cfg": "use --show-config to print the settings",
    "-c": "use --show-config to print the settings",
}


def config_folder() -> Path:
    """Inside the package when installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parent
    shipped = package / "configs"
    return shipped if shipped.is_dir() else package.parent / "configs"


def compose(name: str, overrides: Sequence[str] = ()) -> DictConfig:
    """The settings of configs/<name>.yaml with `overrides` applied and every reference resolved."""
    pairs = [_split(override) for override in overrides]
    groups = {folder.name for folder in config_folder().iterdir() if folder.is_dir()}
    choices = [_choice(key, value) for key, value in pairs if key in groups]
    values = [(key, value) for key, value in pairs if key not in groups]
    try:
        with initialize_config_dir(str(config_folder()), version_base="1.3"):
            known = list(_keys(OmegaConf.to_container(hydra_compose(name, choices))))
            for key, _ in values:
                _require_known(_OPEN if key.startswith(f"{_OPEN}.") else key, known)
            words = ["++" * (key not in known) + _assignment(key, value) for key, value in values]
            config = hydra_compose(name, choices + words)
        OmegaConf.resolve(config)
    except (HydraException, OmegaConfBaseException) as error:
        reason = (str(error) or str(error.__cause__)).strip().partition("\n")[0]
        raise InputError(f"cannot apply the settings: {reason}") from error
    return config


def last_value(words: Sequence[str], key: str) -> str | None:
    values = [word.partition("=")[2] for word in words if word.lstrip("+").startswith(f"{key}=")]
    return values[-1] if values else None


def only_keys(words: Sequence[str], keys: Sequence[str]) -> list[str]:
    """The words that set one of `keys`, or anything under one."""
    return [word for word in words if re.split(r"[.=]", word.lstrip("+"))[0] in keys]


def _split(override: str) -> tuple[str, str]:
    key, equals, value = override.partition("=")
    if key in _IN_PLACE_OF_HYDRA:
        raise InputError(f"l2o does not take Hydra's {key}: {_IN_PLACE_OF_HYDRA[key]}")
    if not (equals and key):
        raise InputError(f"{override!r}: settings are written KEY=VALUE, such as budget=20min")
    # Hydra's "+" would add a key that nothing reads, and so hide a misspelling.
    return key.lstrip("+"), value


def _choice(group: str, option: str) -> str:
    options = sorted(path.stem for path in (config_folder() / group).glob("*.yaml"))
    if option not in options:
        raise InputError(f"{group}={option}: choose one of {', '.join(options)}")
    return f"{group}={option}"


def _keys(node: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(node, dict):
        for key, child in node.items():
            yield f"{prefix}{key}"
            yield from _keys(child, f"{prefix}{key}.")


def _require_known(key: str, known: list[str]) -> None:
    if key in known:
        return
    close = [name for name in known if name.endswith(f".{key}")]
    close += difflib.get_close_matches(key, known, n=1)
    parent = key.rpartition(".")[0] if key.rpartition(".")[0] in known else ""
    siblings = ", ".join(name for name in known if name.rpartition(".")[0] == parent)
    hint = f"did you mean {close[0]}?" if close else f"the keys are {siblings}"
    raise InputError(f"unknown key {key!r}: {hint}")


def _assignment(key: str, value: str) -> str:
    """Quote what Hydra's grammar cannot read, such as a path with brackets or accents."""
    try:
        parsed = OverridesParser.create().parse_overrides([f"{key}={value}"])[0]
    except HydraException:
        if value.startswith(("[", "{")):
            raise InputError(f"{key}={value}: close the list, and quote its odd items") from None
    else:
        if not parsed.is_sweep_override():
            # 2024_01 and 007 are names, which reading as numbers would change.
            renamed = isinstance(parsed.value(), int | float) and re.search(r"_|^0\d", value)
            if not renamed:
                return f"{key}={value}"
    return f"{key}={QuotedString(value, Quote.single).with_quotes()}"
