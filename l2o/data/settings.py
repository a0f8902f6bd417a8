"""Reading the `data.*` keys, so that a wrong value is refused before any work starts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from omegaconf import DictConfig, OmegaConf

from l2o.errors import InputError

Span = tuple[float, float]


@dataclass(frozen=True)
class Keys:
    """One level of settings. `prefix` is how the user spells the way to it."""

    values: Mapping[Any, Any]
    prefix: str = "data."

    @classmethod
    def of(cls, config: DictConfig) -> "Keys":
        values = OmegaConf.to_container(config, resolve=True)
        assert isinstance(values, dict)
        return cls(values)

    def given(self, key: str) -> bool:
        return self.values[key] is not None

    def section(self, key: str) -> "Keys":
        if not isinstance(self.values[key], Mapping):
            self.refuse(key, "a group of keys, each set by its own name")
        return Keys(self.values[key], f"{self.prefix}{key}.")

    def number(self, key: str, low: float, high: float = math.inf) -> float:
        if not _within(self.values[key], low, high):
            self.refuse(key, f"a number {_limits(low, high)}")
        return float(self.values[key])

    def integer(self, key: str, low: int, high: float = math.inf) -> int:
        if not (isinstance(self.values[key], int) and _within(self.values[key], low, high)):
            self.refuse(key, f"a whole number {_limits(low, high)}")
        return self.values[key]

    def span(self, key: str, low: float, high: float) -> Span:
        value = self.values[key]
        ends = value if isinstance(value, list) else [value, value]
        if len(ends) != 2 or not all(_within(end, low, high) for end in ends) or ends[0] > ends[1]:
            self.refuse(key, f"a number or a range [low,high], {_limits(low, high)}")
        return float(ends[0]), float(ends[1])

    def choice(self, key: str, options: Sequence[str]) -> Any:
        if self.values[key] not in options:
            self.refuse(key, f"one of {', '.join(options)}")
        return self.values[key]

    def texts(self, key: str, meaning: str) -> list[str]:
        value = self.values[key]
        items = value if isinstance(value, list) else [value]
        if not items or any(isinstance(item, list | dict | None) or item == "" for item in items):
            self.refuse(key, meaning)
        return [str(item) for item in items]

    def text(self, key: str, meaning: str) -> str:
        if isinstance(self.values[key], list):
            self.refuse(key, meaning)
        return self.texts(key, meaning)[0]

    def paths(self, key: str, meaning: str) -> list[Path]:
        return [Path(text).expanduser() for text in self.texts(key, meaning)]

    def path(self, key: str, meaning: str) -> Path:
        return Path(self.text(key, meaning)).expanduser()

    def refuse(self, key: str, expected: str) -> NoReturn:
        if not self.given(key):
            raise InputError(f"set {self.prefix}{key} to {expected}")
        raise InputError(f"{self.prefix}{key}={self.values[key]}: expected {expected}")


def _within(value: object, low: float, high: float) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return low <= value <= high and value != math.inf


def _limits(low: float, high: float) -> str:
    return f"of {low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
