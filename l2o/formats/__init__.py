"""Reading and writing instances, fleets, demand series and solutions."""

from l2o.formats.files import read, read_fleet, write_instance, write_solution
from l2o.formats.solution import Solution, read_solution

__all__ = ["Solution", "read", "read_fleet", "read_solution", "write_instance", "write_solution"]
