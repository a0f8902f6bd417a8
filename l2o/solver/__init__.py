"""`solve` and `load_kernels`. Numba is loaded only when one of them is asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from l2o.solver.run import solve
    from l2o.solver.warmup import load_kernels

__all__ = ["load_kernels", "solve"]

_HOMES = {"solve": "l2o.solver.run", "load_kernels": "l2o.solver.warmup"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'l2o.solver' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
