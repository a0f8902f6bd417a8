"""Finding the table in a CSV file or a workbook: its separator, its sheet and its header."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile, islice, pairwise
from typing import NamedTuple

from l2o.errors import InputError
from l2o.formats.text import decode, shown, warn
from l2o.problem import limits

Cell = str | float  # a float only from a workbook, where it has no spelling to interpret

_SEPARATORS = "\t;|,"  # a comma comes last because it may be a decimal mark
_SAMPLE = 200  # rows in which the header must lie
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$|[ _/]([kmg]wh?)$")
_INNER_UNIT = re.compile(r"[(\[]([kmg]wh?)[)\]]")
_DATA = re.compile(r"[-+−'$£€(]*\.?\d[^a-z]*(e[-+]?\d+)?$|(?!\D*(utc|gmt)).*\d:\d\d", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|average|mean)\W*", re.IGNORECASE)


class Since1904(float):
    """A number in a workbook that counts its days from 1904, should it turn out to be a date."""


class Row(NamedTuple):
    line: int
    cells: list[Cell]


@dataclass(frozen=True, eq=False)
class Column:
    """`key` is the title without case, punctuation or unit; `unit` is such as "mw", or empty."""

    title: str
    key: str
    unit: str
    cells: list[Cell]
    lines: list[int]

    @property
    def words(self) -> str:
        """The whole title in lower case, with single spaces for punctuation and camelCase."""
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.title[:200])
        return re.sub(r"[\W_]+", " ", _folded(spaced)).strip()

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}, column {shown(self.title)}"


@dataclass(frozen=True)
class Table:
    """`separator` is empty for a workbook, and for a file of one column.

    `header_line` is the last line of the header, or 0. `notes` is the text above and below it.
    """

    columns: list[Column]
    separator: str
    header_line: int
    notes: str

    @property
    def titles(self) -> str:
        return listed([column.title for column in self.columns])

    def named(self, title: str) -> list[Column]:
        found = [column for column in self.columns if column.title == title]
        found = found or [c for c in self.columns if c.key and c.key == key_of(title)]
        if not found:
            raise InputError(f"no column {title!r}: it has {self.titles}")
        return found


def listed(names: Collection[str]) -> str:
    return ", ".join(map(shown, islice(names, 25))) + (", ..." if len(names) > 25 else "")


def key_of(title: Cell) -> str:
    return re.sub(r"[\W_]+", "", _UNIT.sub("", _folded(title)))


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def parse_table(
    raw: bytes, known: Collection[str], encoding: str | None, sheet: str | None, sheet_option: str
) -> Table:
    """The table whose header has the most `known` keys."""
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("an old .xls or a password-protected workbook: save it as plain .xlsx")
    if raw.startswith(b"PK\x03\x04"):
        from l2o.formats.tables.workbook import read_sheets

        return _table(_choose_sheet(read_sheets(raw), known, sheet, sheet_option), known, "")
    text = decode(raw, encoding)
    limits.require_at_most(text.count("\n"), limits.MAX_TABLE_ROWS, "lines")
    if declared := re.match(r'(?i)"?sep=(.)"?\n', text):
        text, separator = text[declared.end() - 1 :], declared[1]
    else:
        separator = _find_separator(text[:500_000], known)
    return _table(list(_split(text, separator, strict=True)), known, separator)


def _folded(title: Cell) -> str:
    return unicodedata.normalize("NFKC", as_text(title)[:200]).casefold().strip(" *:")


def _split(text: str, separator: str, strict: bool) -> Iterator[Row]:
    line, space = 1, separator != " "
    if '" ' in text:  # padding after a closing quote is harmless, unlike a quote left open
        text = re.sub(r'("(?:[^"\n]|""){0,1000}+") *(?=[,;|\t\n]|$)', r"\1", text)
    try:
        reader = csv.reader(
            io.StringIO(text), delimiter=separator or "\t", skipinitialspace=space, strict=strict
        )
        for record in reader:
            limits.require_at_most(len(record), limits.MAX_TABLE_COLUMNS, "columns")
            cells: list[Cell] = [cell.strip().strip("\ufeff\u200b") for cell in record]
            if any(cells) and not _is_comment(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except (csv.Error, TypeError) as error:
        if strict:
            raise InputError(f"line {line}: not valid CSV, check its quotes ({error})") from None


def _is_comment(cells: list[Cell]) -> bool:
    first = str(cells[0])
    if first.startswith("```") and not any(cells[1:]):
        return True
    if not first.startswith("#") or re.fullmatch(r"#[A-Z/0]+[!?]?|#{4,}", first):
        return False  # the pattern is a spreadsheet's error value
    return not any(map(_is_data, cells[1:])) and (first.startswith("# ") or not any(cells[1:]))


def _is_data(cell: Cell) -> bool:
    return isinstance(cell, float) or _DATA.match(cell[:100]) is not None


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _find_separator(text: str, known: Collection[str]) -> str:
    def merit(separator: str) -> tuple[int, float]:
        rows = list(islice(_split(text, separator, strict=False), _SAMPLE))
        widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
        share = max(widths.values(), default=0) / max(len(rows), 1)
        if share < 0.3 or (separator == "," and _commas_are_in_numbers(rows)):
            return -1, 0.0
        in_names = separator == "|" and len(rows[0].cells) == 1  # as in ENTSO-E's BZN|FR
        doubt = 0.1 * (separator == ",") + 0.2 * in_names
        return max(_header_scores(rows, known)), round(share - doubt, 1)

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best][0] >= 0 else ""


def _commas_are_in_numbers(rows: list[Row]) -> bool:
    """Whether lines such as `1234,5` are one column, rather than an index and a value."""
    first = next((i for i, row in enumerate(rows) if _is_data(row.cells[0])), len(rows))
    lines = [",".join(map(str, row.cells)) for row in rows[first:]]
    if not lines or not all(re.fullmatch(r"-?[\d.\s]+(,\d{3})*(,[\d.]+)?", x) for x in lines):
        return False
    if first and len(rows[first - 1].cells) > 1:
        return False
    heads = [line.partition(",")[0] for line in lines]
    counts = all(a.isdigit() and b == str(int(a[:18]) + 1) for a, b in pairwise(heads))
    return not counts


def _header_scores(rows: Sequence[Row], known: Collection[str]) -> list[int]:
    sample = rows[:_SAMPLE]
    width = min(2, sorted(map(_filled, sample))[len(sample) // 2]) if sample else 0
    scores = []
    for row in sample:
        data = sum(map(_is_data, row.cells))
        names = len({key_of(cell) for cell in row.cells if not _is_data(cell)} & set(known))
        scores.append(max(names - data, 0) if _filled(row) >= width else 0)
    return scores or [0]


def _header_index(rows: list[Row], known: Collection[str]) -> int:
    """Which row is the header, or -1 if the data come first."""
    scores = _header_scores(rows, known)
    best = max(scores)
    if best:
        index = scores.index(best)
        # A title can score as well as the header that follows it.
        while scores[index + 1 : index + 2] == [best] and _filled(rows[index + 1]) > _filled(
            rows[index]
        ):
            index += 1
        return index
    width = Counter(map(_filled, rows[:_SAMPLE])).most_common(1)[0][0]
    for index, row in enumerate(rows[:_SAMPLE]):
        if any(map(_is_data, row.cells)) and (
            _filled(row) >= width or _is_data(next(cell for cell in row.cells if cell != ""))
        ):
            return index - 1 if index and _filled(rows[index - 1]) >= width - 1 else -1
    return 0


def _choose_sheet(
    sheets: dict[str, list[Row]], known: Collection[str], wanted: str | None, option: str
) -> list[Row]:
    if wanted is not None:
        for name, rows in sheets.items():
            if name.casefold() == wanted.casefold():
                return rows
        raise InputError(f"no sheet {wanted!r}: it has {', '.join(map(repr, sheets))}")
    merits = {
        name: (any(any(map(_is_data, row.cells)) for row in rows), max(_header_scores(rows, known)))
        for name, rows in sheets.items()
        if rows
    }
    best = [name for name in merits if merits[name] == max(merits.values())]
    if len(best) > 1:
        raise InputError(f"sheets {', '.join(map(repr, best))} all fit: choose one with {option}")
    return sheets[best[0]] if best else []


def _table(rows: list[Row], known: Collection[str], separator: str) -> Table:
    if not rows:
        raise InputError("the table is empty")
    index = _header_index(rows, known)
    header = rows[index].cells if index >= 0 else []
    body = [row for row in rows[index + 1 :] if row.cells != header]
    if not header or _filled(rows[index]) == 1 < _filled(rows[-1]):
        header = []
        body = list(dropwhile(lambda row: not any(map(_is_data, row.cells)), body))
    units = body.pop(0).cells if len(body) > 1 and _is_unit_row(body[0]) else []
    _drop_footer(body, len(header) - header.count(""))
    if not body:
        raise InputError("the table has no rows of data")
    if separator and header:
        _require_aligned(body, header, separator)

    width = max(len(header), *(len(row.cells) for row in body))
    limits.require_at_most(width * len(body), limits.MAX_TABLE_CELLS, "cells")
    lines, columns = [row.line for row in body], []
    for position in range(width):
        cells = [row.cells[position] if position < len(row.cells) else "" for row in body]
        title = as_text(header[position]) if position < len(header) else ""
        if title or cells.count("") < len(cells):
            unit = _INNER_UNIT.search(_folded(title)) or _UNIT.search(_folded(title))
            below = _folded(units[position]).strip("()[]") if position < len(units) else ""
            stated = (unit[1] or unit[2] or "").strip() if unit else below
            columns.append(Column(title or f"#{position + 1}", key_of(title), stated, cells, lines))
    above = max((row.line for row in rows[: index + 3] if row.line < lines[0]), default=0)
    notes = [cell for row in rows[: max(index, 0)] for cell in row.cells] + units
    return Table(columns, separator, above, " ".join(map(as_text, notes)))


def _is_unit_row(row: Row) -> bool:
    """A row under the header that holds units, such as MW, or the rule of a Markdown table."""
    texts = [_folded(cell) for cell in row.cells if cell != ""]
    return not any(map(_is_data, row.cells)) and (
        any(re.fullmatch(r"[(\[]?([kmg]wh?|h|hours|units?)[)\]]?", text) for text in texts)
        or all(re.fullmatch(r"[-=:]{2,}|[(\[].*[)\]]|", text) for text in texts)
        or (row.cells[0] == "" and not any(map(str.isdigit, "".join(texts))))
    )


def _drop_footer(body: list[Row], named_columns: int) -> None:
    """Remove totals, notes and the trailer of ISO-NE's and AEMO's files, saying so."""
    while len(body) > 1:
        row = body[-1]
        first = as_text(next(cell for cell in row.cells if cell != ""))
        alone = _filled(row) == 1 and not _is_data(first) and len(first.split()) > 1
        apart = row.line > body[-2].line + 1 or named_columns > 1
        trailer = first in ("T", "C") and body[-2].cells[0] == "D" and _filled(row) < named_columns
        if not (_SUMMARY.fullmatch(first) or (alone and apart) or trailer):
            return
        warn(f"line {row.line}: ignoring {shown(first)}, taken for a total or a note")
        body.pop()


def _require_aligned(body: list[Row], header: list[Cell], separator: str) -> None:
    width = len(header)
    for row in body:
        if any(row.cells[width:]):
            raise InputError(
                f"line {row.line}: {len(row.cells)} values under a header of {width}; "
                f"a value that contains {separator!r} needs quotes"
            )
    if short := [row.line for row in body if any(header[len(row.cells) :])]:
        warn(f"line {short[0]} has fewer values than the header; the last are taken as empty")
