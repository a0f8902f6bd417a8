"""Reading the values of settings, so that a wrong value is refused before any work starts."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from omegaconf import DictConfig, OmegaConf

from l2o.errors import InputError

Span = tuple[float, float]
Value = TypeVar("Value")
_UNIT_SECONDS = {"d": 86400, "h": 3600, "min": 60, "m": 60, "s": 1}
_DURATION_PART = r"(\d+\.?\d*|\.\d+)\s*(d|h|min|m|s)\s*"


@dataclass(frozen=True)
class Keys:
    """One level of settings. `prefix` is how the user spells the way to it."""

    values: Mapping[Any, Any]
    prefix: str = ""

    @classmethod
    def of(cls, config: DictConfig, prefix: str = "") -> "Keys":
        values = OmegaConf.to_container(config, resolve=True)
        assert isinstance(values, dict)
        return cls(values, prefix)

    def given(self, key: str) -> bool:
        return self.values.get(key) is not None

    def optional(self, read: Callable[..., Value], key: str, *limits: Any) -> Value | None:
        """`read` is one of the methods below."""
        return read(self, key, *limits) if self.given(key) else None

    def each(
        self, read: Callable[..., Value], key: str, *limits: Any, optional: bool = False
    ) -> list[Value]:
        """One value or a list, without repeats. A key that these settings lack gives nothing."""
        if key not in self.values or (optional and not self.given(key)):
            return []
        value = self.values[key]
        items = value if isinstance(value, list) else [value]
        if not (items or optional):
            self.refuse(key, "at least one value")
        return list(dict.fromkeys(read(Keys({key: x}, self.prefix), key, *limits) for x in items))

    def section(self, key: str) -> "Keys":
        if not isinstance(self.values.get(key), Mapping):
            self.refuse(key, "a group of keys, each set by its own name")
        return Keys(self.values[key], f"{self.prefix}{key}.")

    def number(self, key: str, low: float, high: float = math.inf) -> float:
        if not _within(self.values.get(key), low, high):
            self.refuse(key, f"a number {_limits(low, high)}")
        return float(self.values[key])

    def integer(self, key: str, low: int, high: float = math.inf) -> int:
        if not (
            isinstance(self.values.get(key), int)
            and _within(self.values.get(key), low, min(high, 2**63 - 1))
        ):
            self.refuse(key, f"a whole number {_limits(low, high)}")
        return self.values[key]

    def gap(self, key: str) -> float:
        if not _within(self.values.get(key), 0, 1) or self.values[key] == 1:
            self.refuse(key, "a fraction below 1, such as 0.001 for 0.1%")
        return float(self.values[key])

    def duration(self, key: str) -> float:
        return parse_duration(self.values[key], self.prefix + key)

    def flag(self, key: str) -> bool:
        if not isinstance(self.values.get(key), bool):
            self.refuse(key, "true or false")
        return self.values[key]

    def span(self, key: str, low: float, high: float) -> Span:
        value: Any = self.values.get(key)
        ends = value if isinstance(value, list) else [value, value]
        if len(ends) != 2 or not all(_within(end, low, high) for end in ends) or ends[0] > ends[1]:
            self.refuse(key, f"a number or a range [low,high], {_limits(low, high)}")
        return float(ends[0]), float(ends[1])

    def choice(self, key: str, options: Collection[str]) -> Any:
        if self.values.get(key) not in list(options):
            self.refuse(key, f"one of {', '.join(options)}")
        return self.values[key]

    def texts(self, key: str, meaning: str) -> list[str]:
        value = self.values.get(key)
        items = value if isinstance(value, list) else [value]
        if not items or any(isinstance(item, list | dict | None) or item == "" for item in items):
            self.refuse(key, meaning)
        return [str(item) for item in items]

    def text(self, key: str, meaning: str) -> str:
        if isinstance(self.values.get(key), list):
            self.refuse(key, meaning)
        return self.texts(key, meaning)[0]

    def paths(self, key: str, meaning: str) -> list[Path]:
        return [Path(text).expanduser() for text in self.texts(key, meaning)]

    def path(self, key: str, meaning: str) -> Path:
        return Path(self.text(key, meaning)).expanduser()

    def folder(self, key: str) -> Path:
        folder = self.path(key, "a folder")
        if folder.exists() and not folder.is_dir():
            self.refuse(key, "a folder, but this is a file")
        return folder

    def refuse(self, key: str, expected: str) -> NoReturn:
        if not self.given(key):
            raise InputError(f"set {self.prefix}{key} to {expected}")
        raise InputError(f"{self.prefix}{key}={self.values[key]}: expected {expected}")


def parse_duration(duration: str | float, key: str = "budget") -> float:
    """Seconds in "48h", "20min", "90s" or "1h30min". A bare number is seconds."""
    text = str(duration).strip().lower()
    if re.fullmatch(f"(?:{_DURATION_PART})+", text):
        parts = re.findall(_DURATION_PART, text)
        seconds = sum(float(number) * _UNIT_SECONDS[unit] for number, unit in parts)
    else:
        try:
            seconds = float(text)
        except ValueError:
            seconds = math.nan
    if not 0 < seconds < math.inf:
        raise InputError(f"{key}={duration}: expected a time above zero, such as 48h, 20min or 90s")
    return seconds


def _within(value: object, low: float, high: float) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return low <= value <= high and value != math.inf


def _limits(low: float, high: float) -> str:
    if low == -math.inf:
        return "of any size"
    return f"of {low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
