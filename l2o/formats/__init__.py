"""Reading and writing instances, fleets, demand series and solutions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from l2o.formats.audit import check_solution
    from l2o.formats.files import read, read_fleet, write_instance, write_solution
    from l2o.formats.handover import Handover, after
    from l2o.formats.recipe import PAPER_RESERVE, build_instance, paper_scale
    from l2o.formats.solution import Solution, read_solution
    from l2o.formats.tables.demand import read_demand
    from l2o.formats.tables.renewables import read_renewables
    from l2o.formats.tables.series import DemandSeries
    from l2o.formats.tables.storage_table import read_storage

__all__ = [
    "PAPER_RESERVE",
    "DemandSeries",
    "Handover",
    "Solution",
    "after",
    "build_instance",
    "check_solution",
    "paper_scale",
    "read",
    "read_demand",
    "read_fleet",
    "read_renewables",
    "read_solution",
    "read_storage",
    "write_instance",
    "write_solution",
]

# Loaded on first use, so that a solve does not pay for the readers of spreadsheets.
_HOMES = {
    "audit": ("check_solution",),
    "files": ("read", "read_fleet", "write_instance", "write_solution"),
    "handover": ("Handover", "after"),
    "recipe": ("PAPER_RESERVE", "build_instance", "paper_scale"),
    "solution": ("Solution", "read_solution"),
    "tables.demand": ("read_demand",),
    "tables.renewables": ("read_renewables",),
    "tables.series": ("DemandSeries",),
    "tables.storage_table": ("read_storage",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
