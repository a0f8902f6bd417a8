"""Storage as a table with a row for each store."""

import math
from dataclasses import replace

import numpy as np

from l2o.errors import InputError
from l2o.formats.tables import numbers
from l2o.formats.tables.records import known_columns, named_rows, number_or_default
from l2o.formats.tables.table import Column, as_text, key_of, parse_table
from l2o.formats.text import FilePath, about, read_bytes
from l2o.problem import Storage, limits

_REQUIRED = ("name", "power", "energy")
_SHARES = ("efficiency", "loss")
_LEVELS = ("minimum_level", "initial_level", "final_level")
_FIELDS = (*_REQUIRED, "charge_power", *_SHARES, *_LEVELS, "charge_cost", "discharge_cost")


def read_storage(
    path: FilePath,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: numbers.Decimal | None = None,
) -> Storage:
    """The stores in a CSV or xlsx table."""
    with about(path):
        known = set(map(key_of, _FIELDS))
        table = parse_table(read_bytes(path), known, encoding, sheet, "--storage-sheet")
        columns = known_columns(table, _FIELDS, _REQUIRED, _SHARES)
        names = columns.pop("name")
        limits.require_at_most(len(names.cells), limits.MAX_STORES, "storage units")
        scales = {field: np.ones(len(names.cells)) for field in columns}
        for field in columns.keys() & _SHARES:
            columns[field], scales[field] = _without_per_cent(columns[field])
        mark = numbers.find_decimal(list(columns.values()), [], table.separator, decimal)
        stores = {}
        for row, name, place in named_rows(names, "storage unit"):
            given = {}
            for field, column in columns.items():
                with about(f"{place}: {field}"):
                    given[field] = number_or_default(column.cells[row], mark) / scales[field][row]
            with about(place):
                stores[name] = _store({f: v for f, v in given.items() if not math.isnan(v)})
    fields = {
        field: np.array([store[field] for store in stores.values()]) for field in stores[name]
    }
    return Storage(tuple(stores), **fields)


def _without_per_cent(column: Column) -> tuple[Column, np.ndarray]:
    """The column's bare numbers, and what to divide each by."""
    texts = [as_text(cell) for cell in column.cells]
    marked = [text.endswith("%") for text in texts]
    cells = [
        text[:-1].strip() if sign else cell
        for cell, text, sign in zip(column.cells, texts, marked, strict=True)
    ]
    scale = np.where(np.array(marked) | (column.unit == "%"), 100.0, 1.0)
    # A workbook holds a cell that shows 85% as 0.85, whatever its title says.
    if column.unit == "%" and all(isinstance(c, float) and 0 < c <= 1 for c in cells if c != ""):
        raise InputError(
            f"column {column.title!r} may hold shares or per cent: write shares, as in 0.85, "
            "under a title without %"
        )
    return replace(column, cells=cells), scale


def _store(given: dict[str, float]) -> dict[str, float]:
    for field in _REQUIRED[1:]:
        if field not in given:
            raise InputError(f"{field} is empty, and has no default")
    for field, value in given.items():
        most = 1.0 if field in _SHARES else given["energy"] if field in _LEVELS else math.inf
        if not (field.endswith("cost") or 0 <= value <= most):
            allowed = "0 or more" if most == math.inf else f"from 0 to {most:g}"
            raise InputError(f"{field} is {value:g}: it must be {allowed}")
    if not (one_way := math.sqrt(given.get("efficiency", 1.0))):
        raise InputError("efficiency is 0: it must be above that")
    lowest = given.get("minimum_level", 0.0)
    initial = given.get("initial_level", (lowest + given["energy"]) / 2)
    return {
        "max_level": given["energy"],
        "min_level": lowest,
        "initial_level": initial,
        "final_minimum": given.get("final_level", initial),
        "max_discharge": given["power"],
        "max_charge": given.get("charge_power", given["power"]),
        "charge_efficiency": one_way,
        "discharge_efficiency": one_way,
        "loss": given.get("loss", 0.0),
        "charge_price": given.get("charge_cost", 0.0),
        "discharge_price": given.get("discharge_cost", 0.0),
    }
