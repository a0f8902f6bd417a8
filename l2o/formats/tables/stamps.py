"""The dates and times in one column."""

import re
from itertools import islice

from l2o.errors import InputError
from l2o.formats.tables.dates import RANGE_END, Stamp, parse_stamp, serial_stamp
from l2o.formats.tables.numbers import is_number
from l2o.formats.tables.table import Cell, Column, as_text
from l2o.formats.text import shown

_ENDS = re.compile(r"ending|\bend|(?<!week)end(e|time|date)?\b|\b(h ?e|bis|fin)\b|^to\b|\bto$")
_STARTS = re.compile(r"start|begin|\b(hb|from|von|debut|début)\b")


def names_time(column: Column) -> bool:
    """Whether the title is that of a date or a time, which "Real-time load" is not."""
    return bool(re.search("(date|time|datum|epoch|unix)(?!.*(load|demand))", column.key))


def stated_edge(column: Column) -> int:
    """-1 if a column says that it marks starts, 1 for ends, and 0 if it does not say."""
    first = as_text(column.cells[0]).lower()
    if RANGE_END.search(first):
        return -1
    ends = _ENDS.search(column.words) or re.search(r"\bhe ?\d", first)
    return bool(ends) - bool(_STARTS.search(column.words))


def sample(column: Column) -> Stamp | None:
    """A stamp from the top of a column of them. A bare 20240101 needs a title that says so."""
    titled = names_time(column) or "day" in column.key
    cells = [cell for cell in column.cells[:5] if titled or not is_number(cell)]
    return next(filter(None, (_stamp(column, cell) for cell in cells)), None)


def has_times(column: Column) -> bool:
    """Whether the time of day varies, as it does not in a column of dates alone."""
    stamps = (_stamp(column, cell) for cell in islice(dict.fromkeys(column.cells), 100))
    return len({stamp.time or 0 for stamp in stamps if stamp}) > 1


def read_stamps(column: Column) -> list[Stamp]:
    known = {cell: _stamp(column, cell) for cell in set(column.cells)}
    stamps: list[Stamp] = []
    for row, cell in enumerate(column.cells):
        stamp = known[cell]
        if cell == "" and stamps and stamps[-1].day and not stamps[-1].time:
            stamp = stamps[-1]  # a date written once for its day, as under a merged cell
        if stamp is None:
            raise InputError(
                f"{column.place(row)}: {shown(cell)} is not a date or time such as 2024-01-31 13:30"
            )
        stamps.append(stamp)
    return stamps


def _stamp(column: Column, cell: Cell) -> Stamp | None:
    return parse_stamp(cell) or (serial_stamp(cell) if names_time(column) else None)
