"""Reading and writing instances, fleets, demand series and solutions."""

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
