"""Choosing the reader or the writer for a file."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from l2o.errors import InputError
from l2o.formats import document, pglib, solution
from l2o.formats.text import FilePath, about, decode, read_bytes, suffix, warn, write_text
from l2o.problem import FREE, Fleet, Instance, Result
from l2o.problem.validation import validate_fleet

if TYPE_CHECKING:
    from l2o.formats.tables.numbers import Decimal

_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")


def read(path: FilePath) -> Instance:
    """The instance in a pglib-uc, UnitCommitment.jl or OR-Library file, gzipped or not."""
    with about(path):
        if suffix(path) in _TABLES:
            raise InputError("is a table, not an instance: make one with `l2o instance`")
        text = decode(read_bytes(path))
        if suffix(path) == ".mod" or not _is_json(text):
            from l2o.formats import orlib

            if suffix(path) == ".mod" or orlib.looks_like(text):
                return orlib.parse_instance(text, _stem(path))
        data = document.parse(text)
        if "status" in data and "time_periods" not in data:
            raise InputError("is a solution, not an instance")
    if "thermal_generators" in data:
        return pglib.from_json(data, str(path))
    from l2o.formats import ucjl

    return (ucjl if ucjl.looks_like(data) else pglib).from_json(data, str(path))


def read_without_grid(path: FilePath, use: str) -> Instance:
    """An instance for a `use` that would otherwise drop or misread the parts of a grid."""
    instance = read(path)
    if instance.formulation == "grid":
        raise InputError(f"{path}: a UnitCommitment.jl file cannot be used as {use}")
    return instance


def read_fleet(
    paths: FilePath | Sequence[FilePath],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
) -> Fleet:
    """The thermal units of these files, in order: `.mod`, CSV, xlsx or instance JSON."""
    if decimal not in (None, "point", "comma"):
        raise InputError(f"--decimal is {decimal!r}: choose from point, comma")
    files = [paths] if isinstance(paths, str | PathLike) else list(paths)
    fleets = [_read_one_fleet(path, sheet, encoding, decimal) for path in files]
    if len(fleets) == 1:
        return fleets[0]
    with about(" and ".join(map(str, files)) or "no fleet file"):
        fleet = Fleet.from_units([unit for part in fleets for unit in part.units()])
        validate_fleet(fleet)
    return fleet


def write_instance(path: FilePath, instance: Instance) -> None:
    """Write pglib-uc JSON, or UnitCommitment.jl's for a grid. A name in `.gz` is gzipped."""
    if instance.formulation == "pypsa":
        raise InputError("an instance of the formulation 'pypsa' is kept only as its network")
    from l2o.formats import ucjl

    writer = ucjl if instance.formulation == "grid" else pglib
    write_text(path, document.to_text(writer.to_json(instance)) + "\n")


def write_solution(path: FilePath, instance: Instance, result: Result) -> None:
    """Write a solution as JSON, or as a tidy table if the name ends in `.csv`."""
    if suffix(path) == ".csv":
        if instance.formulation == "pypsa":
            raise InputError("a solution of the formulation 'pypsa' has no table: use its network")
        from l2o.formats import plan

        write_text(path, plan.to_text(instance, result))
    else:
        write_text(path, solution.to_text(instance, result))


def _read_one_fleet(
    path: FilePath, sheet: str | None, encoding: str | None, decimal: Decimal | None
) -> Fleet:
    if suffix(path) == ".json":
        instance = read_without_grid(path, "a fleet")
        if instance.renewables.names or (instance.fixed != FREE).any():
            warn(f"{path}: a fleet leaves out the renewables and fixed commitments of an instance")
        return instance.fleet
    from l2o.formats import orlib
    from l2o.formats.tables import fleet_table

    with about(path):
        raw = read_bytes(path)
        if suffix(path) == ".mod" or orlib.looks_like(raw[:1_000_000].decode("latin-1")):
            return orlib.parse_fleet(decode(raw, encoding), _stem(path))
        return fleet_table.parse_fleet(raw, encoding, sheet, decimal)


def _is_json(text: str) -> bool:
    return text[:1000].lstrip().startswith("{")


def _stem(path: FilePath) -> str:
    file = Path(path)
    return Path(file.stem).stem if file.suffix.lower() == ".gz" else file.stem
