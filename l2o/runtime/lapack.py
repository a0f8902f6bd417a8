"""SciPy's LAPACK without the rest of `scipy.linalg`, which takes longer to import than a solve."""

import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

import scipy

_EXTENSION = "scipy.linalg._flapack"


def _load() -> ModuleType:
    spec = PathFinder.find_spec(_EXTENSION, [str(Path(scipy.__file__).with_name("linalg"))])
    if spec is None or spec.loader is None or "scipy.linalg" in sys.modules:
        return import_module("scipy.linalg.lapack")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(_EXTENSION, None)  # or a later import would not add it to its package
    return module


lapack = _load()
