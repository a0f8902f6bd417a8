"""Numbers as spreadsheets spell them, with one decimal mark for a whole table."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from l2o.errors import InputError
from l2o.formats.tables.table import Cell, Column
from l2o.formats.text import shown
from l2o.problem import limits
from l2o.problem.validation import why_unusable

Decimal = Literal["point", "comma"]

_BLANKS = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "n/e", "n.a."}
_ORNAMENT = re.compile(r"""^['=]"?|"$|[$£€¥]|(?<=[\d\s])MW$""", re.IGNORECASE)
_WIDE = str.maketrans("０１２３４５６７８９．，－", "0123456789.,-")
_MARKS: tuple[tuple[Decimal, str, str], ...] = (("point", ".", ","), ("comma", ",", "."))
_SPELLINGS: dict[Decimal, re.Pattern[str]] = {
    name: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}\s'’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+"
        rf"[{group}]\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for name, mark, group in _MARKS
}


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _BLANKS


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(_readings(cell))


def find_decimal(
    columns: Sequence[Column], others: Sequence[Column], separator: str, given: Decimal | None
) -> Decimal:
    """The mark that `columns` use. `others` are consulted only where those leave it open."""
    if given:
        return given
    doubt = None
    for column in (*columns, *others):
        if doubt is None and column not in columns:
            break
        marked = {cell: row for row, cell in enumerate(column.cells) if _has_mark(cell)}
        for cell, row in marked.items():
            marks = _readings(str(cell))
            if len(marks) == 1:
                return marks[0]
            if marks and doubt is None:
                doubt = column, row
    return _settle(*doubt, separator) if doubt else "point"


def parse_column(column: Column, decimal: Decimal) -> np.ndarray:
    """The values, with NaN for an empty cell."""
    values = np.empty(len(column.cells))
    for row, cell in enumerate(column.cells):
        try:
            values[row] = parse_cell(cell, decimal)
        except InputError as error:
            raise InputError(f"{column.place(row)}: {error}") from None
    return values


def parse_cell(cell: Cell, decimal: Decimal) -> float:
    if is_blank(cell):
        return np.nan
    if isinstance(cell, str):
        text = _bare(cell)
        if not _SPELLINGS[decimal].fullmatch(text):
            hint = f" with a decimal {decimal} (see --decimal)" if _readings(cell) else ""
            raise InputError(f"{shown(cell)} is not a number{hint}")
        text = text.replace(".", "").replace(",", ".") if decimal == "comma" else text
        cell = float(re.sub(r"[,\s'’]", "", text))
    if not abs(cell) <= limits.MAX_MAGNITUDE:
        raise InputError(f"the value {why_unusable(cell)}")
    return cell


def _has_mark(cell: Cell) -> bool:
    return isinstance(cell, str) and ("." in cell or "," in cell)


def _bare(cell: str) -> str:
    if len(cell) > 100:
        return ""
    text = _ORNAMENT.sub("", cell.translate(_WIDE)).strip().replace("−", "-")
    return "-" + text[1:-1].strip() if text.startswith("(") and text.endswith(")") else text


def _readings(cell: str) -> list[Decimal]:
    return [name for name, spelling in _SPELLINGS.items() if spelling.fullmatch(_bare(cell))]


def _settle(column: Column, row: int, separator: str) -> Decimal:
    """Decide for a table in which every mark is followed by exactly three digits."""
    cell = str(column.cells[row])
    mark: Decimal = "comma" if "," in cell else "point"
    ungrouped = any(isinstance(c, str) and re.fullmatch(r"-?\d{4,}", c) for c in column.cells)
    if ungrouped or (mark == "point" and separator != ";"):
        return mark
    if separator == ",":
        return "point"
    raise InputError(
        f"{column.place(row)}: in {shown(cell)} the {mark} could mark decimals or thousands; "
        "give --decimal point or --decimal comma"
    )
