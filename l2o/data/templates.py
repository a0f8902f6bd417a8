"""The instances on which a dataset's days are based, as bytes."""

import gzip
import io
import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from l2o import problem
from l2o.formats import pglib
from l2o.problem import Instance, resources

_PARTS = {
    "fleet": problem.Fleet,
    "renewables": problem.Renewables,
    "network": problem.Network,
    "storage": problem.Storage,
    "flexible_loads": problem.FlexibleLoads,
    "reserves": problem.Reserves,
    "step_curves": problem.StepCurves,
    "links": resources.Links,
    "budgets": resources.Budgets,
}
SUFFIXES = {1: ".json.gz", 2: ".npz"}  # by the store's version


def pack(instance: Instance) -> bytes:
    """Every field as an array, since no file format that we read holds every formulation."""
    arrays: dict[str, Any] = {}
    for field in fields(instance):
        if is_dataclass(part := getattr(instance, field.name)):
            own = {f"{field.name}.{f.name}": getattr(part, f.name) for f in fields(part)}
            arrays |= own if len(next(iter(own.values()))) else {}  # its names: it may be unused
        elif part is not None:
            arrays[field.name] = part
    for name, value in arrays.items():
        if isinstance(value, tuple):
            arrays[name] = np.array(value, str)
    archive = io.BytesIO()
    np.savez_compressed(archive, **arrays)
    return archive.getvalue()


def unpack(content: bytes, version: int, source: str) -> Instance:
    if version == 1:
        return pglib.from_json(json.loads(gzip.decompress(content)), source)
    parts: dict[str, dict[str, Any]] = {}
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        for name, array in archive.items():
            part, _, field = name.rpartition(".")
            plain = array.dtype.kind == "U" or not array.ndim
            parts.setdefault(part, {})[field] = array.tolist() if plain else array
    own = parts.pop("")
    return Instance(**own, **{name: _PARTS[name](**values) for name, values in parts.items()})
