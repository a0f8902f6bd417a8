"""A section of named records, read a key at a time into arrays."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import chain
from typing import Any

import numpy as np

from l2o.errors import InputError
from l2o.formats.document import Json, mapping, number, warn_unknown
from l2o.formats.text import about, shown
from l2o.problem import limits

_NUMBERS = {int, float}


class Section:
    """Records of one `kind`. A null is a missing value, and a `default` of None means required."""

    def __init__(self, records: Json, kind: str, steps: int) -> None:
        self.names, self.records = tuple(records), list(records.values())
        self.kind, self.steps = kind, steps
        self._asked: set[str] = set()
        for row, record in enumerate(self.records):
            if not isinstance(record, dict):
                mapping(record, self.place(row))

    def place(self, row: int) -> str:
        return f"{self.kind} {shown(self.names[row])}" if self.kind else self.names[row]

    @contextmanager
    def at(self, row: int) -> Iterator[None]:
        with about(self.place(row)):
            yield

    def values(self, key: str, default: Any = None) -> list[Any]:
        self._asked.add(key)
        found = [default if (value := r.get(key)) is None else value for r in self.records]
        if default is None and None in found:
            row = found.index(None)
            alike = get_close_matches(key, self.records[row].keys() - self._asked, 1, 0.9)
            hint = f" (there is a {shown(alike[0])})" if alike else ""
            raise InputError(f"{self.place(row)}: missing key {key!r}{hint}")
        return found

    def numbers(self, key: str, default: Any = None) -> np.ndarray:
        """One number for each record."""
        found = self.values(key, default)
        array = _plain(found, set(map(type, found)))
        if array is None:
            for row, value in enumerate(found):
                with self.at(row):
                    number(value, key)
        return np.array(found, float) if array is None else array

    def series(self, key: str, default: Any = None) -> np.ndarray:
        """A number or a list for each record: (records, steps), or (records, 1) with no list."""
        return self._table(key, self.values(key, default))

    def flags(self, key: str, default: bool) -> np.ndarray:
        """Like `series`, of true and false."""
        rows = [v if isinstance(v, list) else [v] * self.steps for v in self.values(key, default)]
        for row, entries in enumerate(rows):
            if len(entries) != self.steps or entries.count(0) + entries.count(1) < self.steps:
                raise InputError(
                    f"{self.place(row)}: {key} must be true, false or a list of {self.steps} of "
                    f"them, one for each step, not {shown(self.records[row][key])}"
                )
        return np.array(rows, bool).reshape(len(rows), self.steps)

    def indices(self, key: str, known: Mapping[str, int], kind: str) -> np.ndarray:
        """The position in `known` of what each record names."""
        found = self.values(key)
        rows = [known.get(name, -1) if isinstance(name, str) else -1 for name in found]
        if -1 in rows:
            with self.at(row := rows.index(-1)):
                look_up(found[row], known, key, kind)
        return np.array(rows, np.int64)

    def finish(self, *harmless: str) -> None:
        """Refuse the keys that were never asked for, except those that hold only text."""
        known = self._asked.union(harmless)
        labels: dict[str, list[str]] = {}
        for key in sorted(set(chain.from_iterable(self.records)) - known):
            for row, record in enumerate(self.records):
                if isinstance(record.get(key), str) and not get_close_matches(key, known, 1, 0.8):
                    labels.setdefault(key, []).append(self.place(row))
                elif record.get(key) not in (None, [], {}):
                    raise InputError(f"{self.place(row)}: {unmodelled(key, known, 'key')}")
        warn_unknown(labels, known, "key")

    def _table(self, key: str, found: list[Any]) -> np.ndarray:
        width = self.steps if list in set(map(type, found)) else 1
        rows = [value if isinstance(value, list) else [value] * width for value in found]
        if set(map(len, rows)) <= {width}:
            array = _plain(rows, set(map(type, chain.from_iterable(rows))))
            if array is not None:
                return array.reshape(len(rows), width)
        checked = []
        for row, value in enumerate(found):
            with self.at(row):
                checked.append(by_step(value, key, width))
        return np.array(checked)


def by_step(value: Any, key: str, steps: int) -> list[float]:
    if not isinstance(value, list):
        return [number(value, key)] * steps
    if len(value) != steps:
        raise InputError(f"{key} has {len(value)} values, but needs {steps}, one for each step")
    return [number(entry, f"{key} in step {step}") for step, entry in enumerate(value, 1)]


def look_up(name: Any, known: Mapping[str, int], key: str, kind: str) -> int:
    if not isinstance(name, str):
        raise InputError(f"{key} must name a {kind}, in quotes, not {shown(name)}")
    if name not in known:
        raise InputError(f"{key} names an unknown {kind}, {shown(name)}")
    return known[name]


def unmodelled(name: str, known: set[str], kind: str) -> str:
    close = get_close_matches(name[:100], known, 1, 0.8)
    hint = f"did you mean {close[0]!r}?" if close else "remove it to solve without it"
    return f"l2o does not model the {kind} {shown(name)}: {hint}"


def _plain(values: list[Any], types: set[type]) -> np.ndarray | None:
    """The array, unless some value needs a closer look."""
    if not types <= _NUMBERS:
        return None
    try:
        array = np.array(values, np.float64)
    except OverflowError:
        return None
    return array if (np.abs(array) <= limits.MAX_MAGNITUDE).all() else None
