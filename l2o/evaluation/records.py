"""What one query measured, and the folder that keeps it so that no query is ever run twice.

A record is named by a digest of everything that it depends on: the day, the solver's settings and
code, and the model's weights. So a rerun finds its own records, and never those of another.
"""

import functools
import hashlib
import io
import json
import warnings
import zipfile
import zlib
from dataclasses import asdict, astuple, dataclass, fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from l2o.errors import InputError, InputWarning
from l2o.problem import Result, Round, Schedule
from l2o.runtime.atomic import write_atomically

VERSION = 1
_NOT_THE_SOLVER = {"cli", "data", "evaluation", "formats", "plots", "sweep", "training"}
_SCALARS = ("status", "objective", "lower_bound", "seconds", "ended_by", "explanation")


@dataclass(frozen=True, eq=False)
class Forecast:
    """A model's probabilities for a day, and the commitment that repair made of them.

    That is -1 where the repair leaves a cell free at every threshold.
    """

    probability: np.ndarray
    repaired: np.ndarray | None


Record = Result | Forecast


def digest(*values: Any) -> str:
    """A name for these values, which may be arrays, dataclasses or anything that JSON holds."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return [value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()]
        if is_dataclass(value):
            return {field.name: getattr(value, field.name) for field in fields(value)}
        raise TypeError(f"cannot digest {type(value).__name__}")

    text = json.dumps(values, default=plain, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


@functools.cache
def solver_digest(package: Path = Path(__file__).parents[1]) -> str:
    """Changes with any edit to the code that a solve runs, which a version number would miss."""
    files = sorted(package.rglob("*.py"))
    sources = [path for path in files if path.relative_to(package).parts[0] not in _NOT_THE_SOLVER]
    return digest(version("highspy"), [path.read_text("utf-8") for path in sources])


def encode(record: Record) -> bytes:
    header: dict[str, Any] = {"version": VERSION}
    arrays: dict[str, Any]
    if isinstance(record, Forecast):
        arrays = {name: array for name, array in asdict(record).items() if array is not None}
    else:
        header |= {name: getattr(record, name) for name in _SCALARS}
        header["trace"] = [astuple(entry) for entry in record.trace]
        arrays = asdict(record.schedule) if record.schedule else {}
    header["arrays"] = list(arrays)  # a damaged zip directory can hide members without an error
    text = json.dumps(header, default=lambda number: number.item())
    archive = io.BytesIO()
    np.savez_compressed(archive, header=np.frombuffer(text.encode(), np.uint8), **arrays)
    return archive.getvalue()


def decode(content: bytes) -> Record:
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").tobytes())
    if header["version"] > VERSION:
        raise InputError(f"has version {header['version']}, and this l2o reads {VERSION}")
    if not arrays.keys() >= set(header.get("arrays", ())):
        raise ValueError("an array is missing")
    if "probability" in arrays:
        return Forecast(arrays["probability"], arrays.get("repaired"))
    return Result(
        schedule=Schedule(**arrays) if arrays else None,
        trace=tuple(Round(*entry) for entry in header["trace"]),
        **{name: header[name] for name in _SCALARS},
    )


@dataclass(frozen=True)
class RecordStore:
    folder: Path

    def path(self, key: str) -> Path:
        return self.folder / f"{key}.npz"

    def load(self, key: str) -> Record | None:
        """The record, or None if it has yet to be measured. A damaged one is named."""
        path = self.path(key)
        if not path.exists():
            return None
        try:
            return decode(path.read_bytes())
        except InputError as error:
            raise InputError(f"{path} {error}: upgrade l2o") from error
        except (
            EOFError,
            KeyError,
            OSError,
            RuntimeError,
            TypeError,
            ValueError,
            zipfile.BadZipFile,
            zlib.error,
        ):
            warnings.warn(f"{path} is damaged, so it is measured again", InputWarning, stacklevel=2)
            return None

    def save(self, key: str, content: bytes) -> None:
        write_atomically(self.path(key), content)
