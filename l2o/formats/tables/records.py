"""Tables with a named row for each thing, and a known column for each of its fields."""

import re
from collections.abc import Collection, Iterator

from l2o.errors import InputError
from l2o.formats.document import warn_unknown
from l2o.formats.tables import numbers
from l2o.formats.tables.table import Cell, Column, Table, as_text, key_of
from l2o.formats.text import shown

_FOREIGN_UNIT = re.compile(r"[kg]w|\bmin|%|\bdays?\b|\bp\.?u\b|\bk[$£€]|000")


def known_columns(
    table: Table, fields: Collection[str], required: Collection[str], shares: Collection[str] = ()
) -> dict[str, Column]:
    """The columns by field. Only those of `shares` may be in per cent."""
    by_key = {key_of(field): field for field in fields}
    columns: dict[str, Column] = {}
    for column in table.columns:
        if field := by_key.get(column.key):
            if field in columns:
                raise InputError(f"two columns are called {field}")
            if _FOREIGN_UNIT.search(column.unit) and not (field in shares and column.unit == "%"):
                raise InputError(
                    f"column {shown(column.title)} is in {shown(column.unit)}: convert it to MW, "
                    "hours and plain currency"
                )
            columns[field] = column
    if columns:
        unknown = [column.title for column in table.columns if column.key not in by_key]
        warn_unknown({title: [] for title in unknown}, fields, "column")
    if missing := [field for field in required if field not in columns]:
        raise InputError(f"missing column {', '.join(missing)}: the header has {table.titles}")
    return columns


def named_rows(names: Column, kind: str) -> Iterator[tuple[int, str, str]]:
    """Each row's index, its unique name, and its place for a message."""
    first_line: dict[str, int] = {}
    for row, (name, line) in enumerate(zip(map(as_text, names.cells), names.lines, strict=True)):
        if not name:
            raise InputError(f"line {line}: the {kind} has no name")
        if first_line.setdefault(name, line) != line:
            raise InputError(
                f"duplicate name: lines {first_line[name]} and {line} are {shown(name)}"
            )
        yield row, name, f"line {line}, {kind} {shown(name)}"


def number_or_default(cell: Cell, mark: numbers.Decimal) -> float:
    """NaN for a cell that is left to its default."""
    if as_text(cell).lower() in ("nan", "#n/a"):  # the result of a failed calculation, not a choice
        raise InputError(f"{shown(cell)} is not a number; leave the cell empty for the default")
    return numbers.parse_cell(cell, mark)
