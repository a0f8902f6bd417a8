"""Finding the class or object that a user names. This is the only place that runs their code."""

import hashlib
import importlib
import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from l2o.errors import InputError
from l2o.problem import Predictor


def find_named(name: str) -> Any:
    """`name` is `FILE.py:NAME` or `package.module:NAME`."""
    module, attribute = _module(name), name.rpartition(":")[2]
    if not hasattr(module, attribute):
        raise InputError(f"{name} cannot be loaded: there is no {attribute!r} in it")
    return getattr(module, attribute)


def named_predictor(name: str) -> Predictor:
    """An object with `predict`, or a class or function that makes one from no arguments."""
    found = find_named(name)
    if isinstance(found, type) or (callable(found) and not hasattr(found, "predict")):
        try:
            found = found()
        except Exception as error:
            raise InputError(f"{name}() fails: {type(error).__name__}: {error}") from error
    if not hasattr(found, "predict"):
        raise InputError(f"{name} has no predict method")
    return found


def source_digest(name: str) -> str:
    """Changes when the file that is named does."""
    file = _module(name).__file__
    return hashlib.sha256(Path(file).read_bytes() if file else b"").hexdigest()


def _module(name: str) -> ModuleType:
    where, _, attribute = name.rpartition(":")
    if not (where and attribute):
        raise InputError(f"{name}: expected FILE.py:NAME or package.module:NAME")
    try:
        if where.endswith(".py"):
            return _run_file(path := Path(where).expanduser().resolve(), path.read_bytes())
        return importlib.import_module(where)
    except Exception as error:  # importing raises whatever the user's code does
        raise InputError(f"{name} cannot be loaded: {type(error).__name__}: {error}") from error


@cache
def _run_file(path: Path, source: bytes) -> ModuleType:
    module = ModuleType(f"l2o_named_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    exec(compile(source, path, "exec"), vars(module))
    return module
