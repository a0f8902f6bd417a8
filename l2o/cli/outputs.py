"""Finding out before any work that its result could not be written."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from l2o.errors import InputError


def require_writable(path: Path, inputs: Iterable[Path]) -> None:
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give a file name")
    if path.exists() and not path.is_file():
        return  # a device or a pipe, which is written in place
    if any(path.exists() and each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path}: is also an input, which would be overwritten")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"{path}: cannot be written: it is read-only")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"\0")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
