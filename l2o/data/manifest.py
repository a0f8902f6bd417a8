"""dataset.json: the one file that says what a dataset holds. Replacing it commits a change."""

import hashlib
import json
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from l2o.errors import InputError
from l2o.runtime.atomic import write_atomically

VERSION = 2
MANIFEST = "dataset.json"
_FORMAT = "l2o-dataset"


@dataclass(frozen=True)
class Shard:
    """The first `samples` records of a file, their checksum, and the budget spent on them."""

    number: int
    samples: int = 0
    crc32: int = 0
    budget_seconds: float = 0.0

    @property
    def file(self) -> str:
        return f"shard-{self.number:05}.bin"


@dataclass(frozen=True)
class Manifest:
    """Every day below `next_index` has been tried, except those in `unfinished`.

    `templates` holds the checksum of each template's file. `open_seconds` is the budget that
    has been spent since the last sample was finished. `fields` has the name, type and shape of each
    part of a record. Version 1 has a fixed layout instead, and names its `optional_fields`.
    """

    settings: dict[str, Any]
    templates: list[int]
    shards: list[Shard]
    unfinished: list[int]
    next_index: int = 0
    open_seconds: float = 0.0
    infeasible: int = 0
    unsolved: int = 0
    fields: list[Any] | None = None
    optional_fields: list[str] | None = None

    @property
    def version(self) -> int:
        return 1 if self.fields is None else VERSION

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.settings)

    @property
    def samples(self) -> int:
        return sum(shard.samples for shard in self.shards)

    @property
    def spent_seconds(self) -> float:
        return sum(shard.budget_seconds for shard in self.shards) + self.open_seconds

    def write(self, directory: Path) -> None:
        content = {key: value for key, value in asdict(self).items() if value is not None}
        checksum = zlib.crc32(_canonical(content))
        document = {"format": _FORMAT, "version": self.version, "crc32": checksum}
        write_atomically(directory / MANIFEST, json.dumps(document | content, indent=1))

    @classmethod
    def read(cls, directory: Path) -> "Manifest":
        path = directory / MANIFEST
        if not path.is_file():
            raise InputError(f"{directory}: not a dataset, for it has no {MANIFEST}")
        damaged = InputError(f"{path} is damaged: restore it, or build in another data.dir")
        try:
            content = json.loads(path.read_bytes())
            kind, version = content.pop("format"), content.pop("version")
            newer = kind == _FORMAT and version > VERSION
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise damaged from None
        if newer:
            raise InputError(
                f"{path}: a version {version} dataset, but this l2o reads up to version {VERSION}; "
                "upgrade l2o"
            )
        if (kind, version) != (_FORMAT, VERSION if "fields" in content else 1):
            raise damaged
        if content.pop("crc32", None) != zlib.crc32(_canonical(content)):
            raise damaged
        try:
            return cls(**content | {"shards": [Shard(**shard) for shard in content["shards"]]})
        except (KeyError, TypeError):
            raise damaged from None


def fingerprint(settings: dict[str, Any]) -> str:
    return hashlib.sha256(_canonical(settings)).hexdigest()[:10]


def _canonical(content: dict[str, Any]) -> bytes:
    return json.dumps(content, sort_keys=True, separators=(",", ":")).encode()
