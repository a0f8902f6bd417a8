"""A dataset's files: templates, and shards of fixed-width records that only ever grow.

Records are written and synced before the manifest counts them, and bytes that it does not count
are ignored. So a crash at any moment leaves a whole dataset, and readers need no lock.
"""

import os
import warnings
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from l2o.data.manifest import MANIFEST, Manifest, Shard
from l2o.data.templates import SUFFIXES, pack, unpack
from l2o.errors import InputError, InputWarning
from l2o.problem import Instance
from l2o.runtime.atomic import write_atomically

SHARD_BYTES = 64 << 20


Fields = Mapping[str, tuple[str, Sequence[int]]]  # the type and the shape of each part of a record


def record_fields(units: int, hours: int, optional: Collection[str] = ()) -> Fields:
    """Those of version 1. `budget_seconds` is the wall time since the sample before."""
    always = {
        "index": ("<i8", ()),
        **dict.fromkeys(["week", "template"], ("<i4", ())),
        "is_validation": ("?", ()),
        **dict.fromkeys(["budget_seconds", "seconds", "cost", "bound"], ("<f8", ())),
        **dict.fromkeys(["demand", "reserve", "energy_price", "reserve_price"], ("<f4", (hours,))),
        "commitment": ("u1", (-(-units * hours // 8),)),
    }
    sometimes = {
        "renewable_minimum": ("<f4", (hours,)),
        "renewable_maximum": ("<f4", (hours,)),
        "renewable_factor": ("<f4", (hours,)),
        "outage": ("?", (units,)),
        "cost_factor": ("<f4", (units,)),
        "initial_hours": ("<i2", (units,)),
        "initial_output": ("<f4", (units,)),
    }
    return always | {name: field for name, field in sometimes.items() if name in optional}


class Store:
    """The dataset as one manifest describes it. Writing returns a new `Store`."""

    def __init__(self, directory: Path, manifest: Manifest) -> None:
        self.directory, self.manifest = directory, manifest
        units, hours = manifest.settings["units"], manifest.settings["hours"]
        fields = manifest.fields or [
            (name, *field)
            for name, field in record_fields(units, hours, manifest.optional_fields or ()).items()
        ]
        self.record_type = np.dtype([(name, kind, tuple(shape)) for name, kind, shape in fields])
        if self.record_type.hasobject:
            raise InputError(f"{directory / MANIFEST} is damaged: its fields are not numbers")

    @classmethod
    def create(
        cls,
        directory: Path,
        settings: dict[str, Any],
        templates: Sequence[Instance],
        fields: Fields,
    ) -> "Store":
        if orphan := next(directory.glob("shard-*.bin"), None):
            raise InputError(
                f"{directory} holds {orphan.name} but no {MANIFEST}: restore that file, "
                "or build in another data.dir"
            )
        listed = [[name, kind, list(shape)] for name, (kind, shape) in fields.items()]
        store = cls(directory, Manifest(settings, [], [], [], fields=listed))
        for number, template in enumerate(templates):
            write_atomically(store._template_path(number), packed := pack(template))
            store.manifest.templates.append(zlib.crc32(packed))
        store.manifest.write(directory)
        return store

    @classmethod
    def open(cls, directory: Path) -> "Store":
        """A shard that was deleted is left out, and its share of the budget is unspent again."""
        manifest = Manifest.read(directory)
        kept = [shard for shard in manifest.shards if (directory / shard.file).exists()]
        for shard in manifest.shards:
            if shard not in kept:
                message = f"{directory / shard.file} is missing, with its {shard.samples} samples"
                warnings.warn(message, InputWarning, stacklevel=2)
        return cls(directory, replace(manifest, shards=kept))

    def verify(self) -> None:
        """Read every byte that the manifest counts, and name the first file that is damaged."""
        for number, checksum in enumerate(self.manifest.templates):
            _template_bytes(self._template_path(number), checksum)
        for shard in self.manifest.shards:
            self._verify(shard)

    def template(self, number: int) -> Instance:
        path = self._template_path(number).absolute()
        return _template(path, self.manifest.templates[number], self.manifest.version)

    def records(self, budget_seconds: float) -> list[np.ndarray]:
        """Each shard's samples that were finished within the budget, mapped and not loaded."""
        parts: list[np.ndarray] = []
        before = 0.0
        for shard in self.manifest.shards:
            if before > budget_seconds:
                break
            path = self.directory / shard.file
            mapped = np.asarray(np.memmap(path, self.record_type, "r", shape=shard.samples))
            finished_at = before + np.cumsum(mapped["budget_seconds"])
            parts.append(mapped[: np.searchsorted(finished_at, budget_seconds, side="right")])
            before = float(finished_at[-1])
        return parts or [np.zeros(0, self.record_type)]

    def append(self, records: np.ndarray, **progress: Any) -> "Store":
        """Commit records, with new values for the manifest's counters. The caller holds the lock.

        Repeating the call on this same `Store` rewrites the same bytes, and so adds nothing twice.
        """
        shards = list(self.manifest.shards)
        if len(records):
            if not shards or shards[-1].samples * self.record_type.itemsize >= SHARD_BYTES:
                shards.append(Shard(shards[-1].number + 1 if shards else 0))
            shards[-1] = self._extend(shards[-1], records)
        manifest = replace(self.manifest, shards=shards, **progress)
        manifest.write(self.directory)
        return Store(self.directory, manifest)

    def _template_path(self, number: int) -> Path:
        return self.directory / f"template-{number:05}{SUFFIXES[self.manifest.version]}"

    def _extend(self, shard: Shard, records: np.ndarray) -> Shard:
        path, content = self.directory / shard.file, records.tobytes()
        path.touch()
        with path.open("rb+") as file:
            file.seek(shard.samples * self.record_type.itemsize)
            file.write(content)
            file.truncate()
            file.flush()
            os.fsync(file.fileno())
        return Shard(
            shard.number,
            shard.samples + len(records),
            zlib.crc32(content, shard.crc32),
            shard.budget_seconds + float(records["budget_seconds"].sum()),
        )

    def _verify(self, shard: Shard) -> None:
        path, left = self.directory / shard.file, shard.samples * self.record_type.itemsize
        checksum = 0
        with path.open("rb") as file:
            while block := file.read(min(left, 1 << 20)):
                checksum, left = zlib.crc32(block, checksum), left - len(block)
        if left or checksum != shard.crc32:
            raise InputError(
                f"{path} is damaged ({'cut short' if left else 'its checksum is wrong'}): restore "
                f"it, or delete it and run again to replace its {shard.samples} samples"
            )


def _template_bytes(path: Path, checksum: int) -> bytes:
    if not path.is_file() or zlib.crc32(packed := path.read_bytes()) != checksum:
        raise InputError(f"{path} is damaged or missing: restore it, or build in another data.dir")
    return packed


@lru_cache(maxsize=512)
def _template(path: Path, checksum: int, version: int) -> Instance:
    return unpack(_template_bytes(path, checksum), version, str(path))
