"""The windows that are done, a file each, named by its first step.

Each says where the next begins, so one file that replaces several takes effect in a single move.
"""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from l2o.coupling.precedent import Precedent
from l2o.errors import InputError
from l2o.models.storage import prefixed, read_arrays, section, write_arrays
from l2o.problem import BindingLimit
from l2o.simulation.window import Record, Window

_log = logging.getLogger(__name__)

FOLDER = "windows"
_RUN, _WINDOW = "l2o simulation", "l2o simulation window"
_TABLES = ("windows", "kinds", "units", "steps", "price_duration", "lines", "storage")
_RESULTS = (
    "solution.json",
    "solved.nc",
    "partial.json",
    "report.html",
    *(f"{name}.csv" for name in _TABLES),
)
_DIGESTS = ("instance", "model")


class Store:
    """`windows` follow each other from the first step."""

    def __init__(self, output: Path, settings: dict[str, Any]) -> None:
        self._folder, self._settings = output / FOLDER, settings
        self._manifest = self._folder / "settings.safetensors"
        self.windows: list[Window] = []
        if files := sorted(self._folder.glob("step-*.safetensors"), reverse=True):
            self._require_same_settings()
        elif not self._manifest.exists():
            for name in _RESULTS:
                if (output / name).exists():
                    raise InputError(f"{output / name} would be overwritten: give another folder")
        self.describe()
        while self._path(self.done).exists():
            try:
                self.windows.append(self.read(self.done).window)
            except InputError as error:
                _log.warning("%s; solving again from there", error)
                break
        kept = {self._path(window.start) for window in self.windows}
        leftovers = [*self._folder.glob(".*.partial"), *output.glob(".*.????????.partial")]
        for path in (*files, *leftovers):
            if path not in kept:
                path.unlink()

    @property
    def done(self) -> int:
        return self.windows[-1].kept_until if self.windows else 0

    def describe(self, out_of_time: bool = False) -> None:
        """A run that stopped `out_of_time` may carry on under another time limit."""
        description = {"settings": self._settings, "out_of_time": out_of_time}
        write_arrays(self._manifest, _RUN, description, {})

    def add(self, record: Record) -> None:
        """Store a window, in place of any that began in its steps."""
        window = record.window
        arrays = prefixed("series", record.series) | prefixed("state", record.state)
        if known := record.precedent:
            arrays |= prefixed("precedent", {"prices": known.prices, "limits": known.limits})
        limits = [asdict(limit) for limit in record.binding_limits]
        description = {"window": asdict(window), "binding_limits": limits}
        write_arrays(self._path(window.start), _WINDOW, description, arrays)
        while self.windows and self.windows[-1].start >= window.start:
            if (replaced := self.windows.pop().start) > window.start:
                self._path(replaced).unlink()
        self.windows.append(window)

    def read(self, start: int) -> Record:
        description, arrays = read_arrays(self._path(start), _WINDOW)
        precedent = section(arrays, "precedent")
        return Record(
            Window(**description["window"]),
            section(arrays, "series"),
            tuple(BindingLimit(**limit) for limit in description["binding_limits"]),
            section(arrays, "state"),
            Precedent(precedent["prices"], precedent["limits"]) if precedent else None,
        )

    def _path(self, start: int) -> Path:
        return self._folder / f"step-{start + 1:07}.safetensors"

    def _require_same_settings(self) -> None:
        output = self._folder.parent
        if not self._manifest.exists():
            raise InputError(f"{self._manifest} is missing: give another output folder")
        stored = read_arrays(self._manifest, _RUN)[0]
        differences = [
            f"the {key} differs" if key in _DIGESTS else f"{key} was {was} and is now {now}"
            for key, now in self._settings.items()
            if (was := stored["settings"].get(key)) != now
            and not (key == "time_limit" and stored["out_of_time"])
        ]
        if differences:
            raise InputError(
                f"{output} holds another simulation: {'; '.join(differences)}. "
                "Run it as it was, or give another output folder"
            )


@contextmanager
def locked(output: Path) -> Iterator[None]:
    """The lock ends with its process, however that ends."""
    if output.exists() and not output.is_dir():
        raise InputError(f"{output}: is a file; give a folder")
    (output / FOLDER).mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(output / FOLDER / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"{output}: another simulation is writing there") from None
    with held:
        yield


def digest(value: Any) -> str:
    """Of the arrays and plain values in a dataclass, at any depth."""
    if isinstance(value, np.ndarray):
        content = repr(value.shape).encode() + value.tobytes()
    elif is_dataclass(value):
        content = "".join(digest(getattr(value, field.name)) for field in fields(value)).encode()
    else:
        content = ascii(value).encode()
    return hashlib.sha256(content).hexdigest()
