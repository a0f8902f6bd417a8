"""Instances as UnitCommitment.jl JSON, in its versions 0.1 to 0.4."""

from l2o.formats.ucjl.reader import from_json, looks_like
from l2o.formats.ucjl.writer import to_json

__all__ = ["from_json", "looks_like", "to_json"]
