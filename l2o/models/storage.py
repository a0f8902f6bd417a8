"""Named arrays and a JSON description in one versioned, checksummed safetensors file."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from l2o.errors import InputError
from l2o.runtime.atomic import write_atomically

Arrays = Mapping[str, np.ndarray]


def write_arrays(
    path: Path, kind: str, description: Mapping[str, Any], arrays: Arrays, version: int = 1
) -> None:
    packed = {name: np.require(array, requirements="C") for name, array in arrays.items()}
    text = json.dumps(description)
    header = {"format": kind, "version": str(version), "description": text}
    write_atomically(path, save(packed, header | {"sha256": checksum(text, packed)}))


def read_arrays(
    path: Path, kind: str, newest: int = 1
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with safe_open(path, framework="numpy") as file:
            header = file.metadata() or {}
            if header.get("format") != kind:
                raise ValueError(f"it is not an {kind} file")
            if (version := int(header["version"])) > newest:
                raise InputError(
                    f"{path}: format version {version} is newer than this l2o reads "
                    f"({newest}); upgrade l2o"
                )
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        if checksum(header["description"], arrays) != header["sha256"]:
            raise ValueError("its checksum does not match")
        return json.loads(header["description"]), arrays
    except InputError:
        raise
    except (SafetensorError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from error


def checksum(text: str, arrays: Arrays) -> str:
    """SHA-256 of the text, then of each array's name and bytes, in the order of the names."""
    digest = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(arrays[name]).data)
    return digest.hexdigest()


def section(arrays: Arrays, prefix: str) -> dict[str, np.ndarray]:
    """The arrays named `prefix.x`, under the names `x`."""
    start = f"{prefix}."
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}


def prefixed(prefix: str, arrays: Arrays) -> dict[str, np.ndarray]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}
