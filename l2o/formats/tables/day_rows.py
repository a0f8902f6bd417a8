"""Demand tables with a row for each day and a column for each hour or part of one."""

import re
from dataclasses import replace

from l2o.formats.tables.dates import DAY, parse_stamp
from l2o.formats.tables.numbers import is_blank, is_number
from l2o.formats.tables.table import Cell, Column, Table, as_text, key_of
from l2o.formats.text import shown, warn

_NUMBERED = re.compile(r"(?:he|hourending|hour|hr|hh?|period|sp|p)?([0-9]{1,3})")
_PERIODS_IN_A_DAY = (24, 48, 96)
_PERIODS_IN_A_LONG_DAY = (25, 50, 100)
_DATE_PARTS = ("year", "month", "day")


def unfold_days(table: Table) -> Table:
    """The same values with a row for each period. A table of any other layout is unchanged."""
    if len(table.columns) <= min(_PERIODS_IN_A_DAY):
        return table
    columns = [_titled(column) for column in table.columns]
    periods = _numbered(columns) or _timed(columns)
    rest = [column for column in columns if column not in periods]
    dates = [column for column in rest if column.key in _DATE_PARTS or _holds_dates(column)]
    if not periods or not dates:
        return table
    if not _tell_rows_apart(dates):
        dates += [c for c in rest if not (is_number(c.cells[0]) or parse_stamp(c.cells[0]))]
    # If not even names of zones do, the rows are hours, and numbered columns are zones or buses.
    if not _tell_rows_apart(dates):
        return table
    for column in (column for column in rest if column not in dates):
        warn(f"ignoring column {shown(column.title)}: each row is read as one day of demand")

    places, usual = [], len(periods) // 24 * 24
    for row in range(len(dates[0].cells)):
        filled = [n for n, c in enumerate(periods) if not _unused(c.cells[row], spare=n >= usual)]
        places += [(row, number) for number in range(max(filled, default=0) + 1)]
    lines = [periods[0].lines[row] for row, _ in places]
    unfolded = [replace(c, cells=[c.cells[row] for row, _ in places], lines=lines) for c in dates]
    values = [periods[number].cells[row] for row, number in places]
    title = f"{periods[0].title} ... {periods[-1].title}"
    unfolded.append(Column(title, "period", "", [number + 1.0 for _, number in places], lines))
    unfolded.append(Column("demand", "demand", periods[0].unit, values, lines))
    return replace(table, columns=unfolded)


def _tell_rows_apart(columns: list[Column]) -> bool:
    return len(set(zip(*(c.cells for c in columns), strict=True))) == len(columns[0].cells)


def _unused(cell: Cell, spare: bool) -> bool:
    """The columns kept for the longest day are padded with zeros on the others."""
    return is_blank(cell) or (spare and re.fullmatch(r"0([.,]0*)?", as_text(cell)) is not None)


def _titled(column: Column) -> Column:
    """A header of bare numbers or times looks like data, so it arrives as the first row."""
    if column.key or len(column.cells) < 2:
        return column
    title = as_text(column.cells[0])
    return Column(title, key_of(title), column.unit, column.cells[1:], column.lines[1:])


def _numbered(columns: list[Column]) -> list[Column]:
    found = [(c, int(match[1])) for c in columns if (match := _NUMBERED.fullmatch(c.key))]
    count = len(found)
    whole = count in (*_PERIODS_IN_A_DAY, *_PERIODS_IN_A_LONG_DAY)
    ordered = [number for _, number in found] in (list(range(count)), list(range(1, count + 1)))
    return [column for column, _ in found] if whole and ordered else []


def _timed(columns: list[Column]) -> list[Column]:
    stamps = [(column, parse_stamp(column.title)) for column in columns]
    found = [(column, stamp.time or 0) for column, stamp in stamps if stamp and not stamp.day]
    if len(found) not in _PERIODS_IN_A_DAY:
        return []
    step = DAY // len(found)
    offsets = {(time - number * step) % DAY for number, (_, time) in enumerate(found)}
    return [column for column, _ in found] if offsets in ({0}, {step}) else []


def _holds_dates(column: Column) -> bool:
    stamps = map(parse_stamp, filter(None, column.cells))
    first = next(stamps, None)
    return bool(first and first.day and not first.time and not any(s and s.time for s in stamps))
