"""The problem as a Pyomo model, and the threshold fixer for any Pyomo model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from l2o.algebraic.fixer import FixerResult, solve_by_thresholds
    from l2o.algebraic.model import build_model, commitment_variables, read_schedule

__all__ = [
    "FixerResult",
    "build_model",
    "commitment_variables",
    "read_schedule",
    "solve_by_thresholds",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use: `runner` keeps a deadline, so it leaves Pyomo's import to its child.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "fixer" if name in ("FixerResult", "solve_by_thresholds") else "model"
    return getattr(import_module(f"{__name__}.{home}"), name)
