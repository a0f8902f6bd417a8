"""Unit commitment in seconds, with a proven gap."""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from l2o.errors import InputError, InputWarning, InternalError, SolverError
    from l2o.formats import after, read, write_solution
    from l2o.models import load_model
    from l2o.problem import (
        Fleet,
        FlexibleLoads,
        Instance,
        Network,
        Prediction,
        Prices,
        Renewables,
        Reserves,
        Result,
        Schedule,
        StepCurves,
        Storage,
        Unit,
    )
    from l2o.problem.check import check
    from l2o.simulation import simulate
    from l2o.solver import solve

logging.getLogger(__name__).addHandler(logging.NullHandler())

# Loaded on first use, so that `l2o check` and the helper processes never pay for Numba.
_HOMES = {
    "l2o.errors": ("InputError", "InputWarning", "InternalError", "SolverError"),
    "l2o.formats": ("after", "read", "write_solution"),
    "l2o.models": ("load_model",),
    "l2o.problem.check": ("check",),
    "l2o.simulation": ("simulate",),
    "l2o.solver": ("solve",),
}

__all__ = [
    "Fleet",
    "FlexibleLoads",
    "InputError",
    "InputWarning",
    "Instance",
    "InternalError",
    "Network",
    "Prediction",
    "Prices",
    "Renewables",
    "Reserves",
    "Result",
    "Schedule",
    "SolverError",
    "StepCurves",
    "Storage",
    "Unit",
    "after",
    "check",
    "load_model",
    "read",
    "simulate",
    "solve",
    "write_solution",
]


def __getattr__(name: str) -> Any:
    if name == "pypsa":
        return import_module("l2o.pypsa")
    if name not in __all__:
        raise AttributeError(f"module 'l2o' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), "l2o.problem")
    return getattr(import_module(home), name)


def __dir__() -> list[str]:
    return __all__
