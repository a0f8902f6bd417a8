"""Measurements and their summaries, as CSV and in the terminal."""

import csv
import io
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from l2o.evaluation.metrics import Spread
from l2o.formats.plan import as_text
from l2o.runtime.atomic import write_atomically
from l2o.runtime.progress import printable

Value = str | bool | int | float | None
Cell = Value | Spread


@dataclass(frozen=True)
class Measurement:
    """A row of results.csv. Gaps and shares are fractions. What does not apply is left empty."""

    experiment: str
    day: int
    day_label: str
    method: str
    model: str | None
    budget_seconds: float | None
    samples: int | None
    time_limit: float
    target_gap: float
    threshold: float | None
    repair: bool | None
    status: str
    solved: bool
    seconds: float
    rounds: int
    objective: float | None
    lower_bound: float | None
    best_bound: float | None
    gap_to_best_bound: float | None
    fixed_share: float | None = None
    wrong_share: float | None = None
    infeasible: bool | None = None
    log_loss: float | None = None
    instance_file: str | None = None
    solution_file: str | None = None


@dataclass(frozen=True)
class Table:
    """`name` is the table's key in W&B, and `note` tells the reader what it counts."""

    name: str
    title: str
    note: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def flat(self) -> tuple[list[str], list[list[Value]]]:
        """The same table with a column for each statistic of a spread."""
        statistics = [field.name for field in fields(Spread)]
        columns: list[str] = []
        rows: list[list[Value]] = [[] for _ in self.rows]
        for index, name in enumerate(self.columns):
            cells = [row[index] for row in self.rows]
            wide = any(isinstance(cell, Spread) for cell in cells)
            columns += [f"{name} {statistic}" for statistic in statistics] if wide else [name]
            for row, cell in zip(rows, cells, strict=True):
                padding = len(statistics) if wide else 1
                row += astuple(cell) if isinstance(cell, Spread) else [cell] * padding
        return columns, rows

    def is_text(self, column: int) -> bool:
        return any(isinstance(row[column], str | bool) for row in self.rows)


def measurement_table(measurements: Sequence[Measurement]) -> Table:
    columns = [field.name for field in fields(Measurement)]
    return Table("results", "Measurements", "", columns, [astuple(row) for row in measurements])


def show(cell: Cell) -> str:
    if isinstance(cell, Spread):
        return show(cell.mean) + ("" if cell.sd is None else f" ± {show(round(cell.sd, 4))}")
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return f"{cell:.0f}" if abs(cell) >= 100 else f"{round(cell, 9):.3g}"
    return "–" if cell is None else printable(str(cell))


def print_table(table: Table, console: Console) -> None:
    drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(table.columns):
        drawn.add_column(
            Text(printable(name)),
            justify="left" if table.is_text(index) else "right",
            overflow="fold",
        )
    for row in table.rows:
        drawn.add_row(*(Text(show(cell)) for cell in row))
    console.print(Text(table.title, style="bold"), drawn, Text(table.note + "\n", style="dim"))


def write_csv(path: Path, table: Table) -> None:
    columns, rows = table.flat()
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, columns))
    writer.writerows(map(_inert, row) for row in rows)
    write_atomically(path, text.getvalue())


def _inert(value: Value) -> Value:
    if isinstance(value, bool):
        return int(value)
    return as_text(printable(value)) if isinstance(value, str) else value
