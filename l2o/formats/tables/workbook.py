"""The rows of each sheet of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from datetime import date, datetime, time, timedelta
from typing import Any

import openpyxl

from l2o.errors import InputError
from l2o.formats.tables.table import Cell, Row, Since1904
from l2o.problem import limits

UNCALCULATED = "a formula with no saved value"


def read_sheets(raw: bytes) -> dict[str, list[Row]]:
    """The visible sheets. Formulas give their saved values, and dates become ISO text."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            limits.require_at_most(size, limits.MAX_FILE_BYTES, "bytes once unzipped")
            parts = [name for name in archive.namelist() if "worksheets/" in name]
            has_formulas = any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in parts)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            return _sheets(raw, has_formulas)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets errors of zip, XML and every other kind through
        raise InputError(f"not a readable xlsx workbook ({error})") from None


def _sheets(raw: bytes, has_formulas: bool) -> dict[str, list[Row]]:
    def load(values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)

    book, formulas = load(True), load(False) if has_formulas else None
    return {
        sheet.title: _rows(sheet, formulas[sheet.title] if formulas else None)
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
    }


def _rows(sheet: Any, formulas: Any) -> list[Row]:
    # The size that a sheet declares is often wrong, and reading would stop there.
    sheet.reset_dimensions()
    if formulas is not None:
        formulas.reset_dimensions()
    written = formulas.iter_rows(values_only=True) if formulas is not None else None
    number = Since1904 if sheet.parent.epoch.year == 1904 else float
    rows, count = [], 0
    for line, record in enumerate(sheet.iter_rows(), 1):
        count += len(record)
        limits.require_at_most(line, limits.MAX_TABLE_ROWS, "rows")
        limits.require_at_most(count, limits.MAX_TABLE_CELLS, "cells")
        cells = [_cell(cell.value, number) for cell in record]
        for position, source in enumerate(next(written) if written else ()):
            cell = record[position]
            if source is not None and cell.value is None and cell.data_type == "n":
                cells[position] = UNCALCULATED
        while cells and cells[-1] == "":
            cells.pop()
        limits.require_at_most(len(cells), limits.MAX_TABLE_COLUMNS, "columns")
        if cells:
            rows.append(Row(line, cells))
    return rows


def _cell(value: Any, number: type[float]) -> Cell:
    if isinstance(value, int | float):
        return number(value)
    if isinstance(value, date | time):
        # In a cell for times, 24:00 comes as the first day of either date system.
        if isinstance(value, datetime) and value < datetime(1904, 1, 3):
            first_day = value.date() in (date(1900, 1, 1), date(1904, 1, 2))
            return f"{value.hour + 24 * first_day}:{value:%M:%S}"
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value).strip()
