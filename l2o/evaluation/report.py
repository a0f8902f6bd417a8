"""report.html: one file, with no script and nothing to fetch."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from l2o.evaluation.metrics import Spread
from l2o.evaluation.tables import Cell, Table, show
from l2o.plots.style import house_style
from l2o.runtime.atomic import write_atomically
from l2o.runtime.progress import printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 1040px; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.7rem; margin-bottom: .5rem }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .2rem }
p { color: #555; margin: .2rem 0 .7rem }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 0 1rem; margin: 0 }
dt { color: #666 } dd { margin: 0; overflow-wrap: anywhere }
.table { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .25rem .7rem; text-align: right; white-space: nowrap }
th { border-bottom: 2px solid #222 } tbody tr:nth-child(even) { background: #f4f6f8 }
.text { text-align: left }
small { display: inline-block; width: 13.5em; margin-left: .8em; text-align: left;
        color: #777; font-size: 11px }
.spread:not(:has(small)) { padding-right: calc(.7rem + 157px) }
img { max-width: 100% } summary { cursor: pointer; margin-top: 2rem; font-weight: 600 }
pre { background: #f4f6f8; padding: 1rem; overflow-x: auto }
"""


@dataclass(frozen=True)
class Chart:
    title: str
    note: str
    draw: Callable[[], Figure]


def write_report(
    path: Path,
    title: str,
    facts: Mapping[str, str],
    tables: Sequence[Table | Chart],
    charts: Sequence[Chart],
    settings: str,
) -> None:
    listed = "".join(f"<dt>{_text(k)}</dt><dd>{_text(v)}</dd>" for k, v in facts.items())
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"<title>{_text(title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{_text(title)}</h1><dl>{listed}</dl>",
        *(_chart(p) if isinstance(p, Chart) else _table(p) for p in (*tables, *charts)),
        f"<details><summary>Settings</summary><pre>{escape(settings)}</pre></details>",
        "</body></html>\n",
    ]
    write_atomically(path, "\n".join(parts))


def _text(text: str) -> str:
    return escape(printable(text))


def _heading(title: str, note: str) -> str:
    return f"<h2>{_text(title)}</h2><p>{_text(note)}</p>"


def _cell(cell: Cell) -> str:
    if isinstance(cell, Spread) and cell.sd is not None:
        return f"{show(cell)}<small>median {show(cell.median)}, max {show(cell.worst)}</small>"
    return f"{cell:,.0f}" if isinstance(cell, float) and abs(cell) >= 1e4 else _text(show(cell))


def _column_class(table: Table, index: int) -> str:
    if any(isinstance(cell := row[index], Spread) and cell.sd is not None for row in table.rows):
        return ' class="spread"'
    return ' class="text"' if table.is_text(index) else ""


def _table(table: Table) -> str:
    kinds = [_column_class(table, index) for index in range(len(table.columns))]

    def row(tag: str, cells: Sequence[Cell]) -> str:
        pairs = zip(kinds, cells, strict=True)
        return f"<tr>{''.join(f'<{tag}{kind}>{_cell(cell)}</{tag}>' for kind, cell in pairs)}</tr>"

    body = "\n".join(row("td", cells) for cells in table.rows)
    return (
        f'{_heading(table.title, table.note)}<div class="table"><table>'
        f"<thead>{row('th', table.columns)}</thead><tbody>{body}</tbody></table></div>"
    )


def _chart(chart: Chart) -> str:
    picture = io.BytesIO()
    with house_style():
        chart.draw().savefig(picture, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
    return f'{_heading(chart.title, chart.note)}<img alt="{_text(chart.title)}" src="{source}">'
