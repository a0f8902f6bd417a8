"""A simulation's report.html, and the tables behind it as CSV."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from l2o.evaluation.report import Chart, write_report
from l2o.evaluation.tables import Cell, Table, write_csv
from l2o.simulation import charts, tables
from l2o.simulation.subject import Subject
from l2o.simulation.window import Simulation

_MOST_ROWS = {"units": 25, "lines": 10, "storage": 10}  # on the page; the files have all


def write_simulation_report(
    path: Path, name: str, subject: Subject, result: Simulation, settings: dict[str, Any]
) -> None:
    plan, verdict, windows = result.schedule, result.verdict, result.windows
    instance = subject.instance
    assert plan is not None
    assert verdict is not None
    units, series = tables.unit_table(subject, plan), tables.step_series(subject, result, plan)
    kinds = tables.kind_table(instance, plan, verdict, units)
    time = charts.Timeline(subject.edges)
    means = f"The mean of each {time.unit}, from steps.csv."
    sections: list[Table | Chart] = [
        kinds,
        Chart("Supply", means, partial(charts.supply, time, series)),
        Chart("Shed load and curtailment", means, partial(charts.losses, time, series)),
    ]
    unseen = [tables.step_table(subject, series)]
    if "price" in series:
        ranked = tables.price_duration(subject, series["price"])
        unseen.append(Table("price_duration", "", "", ("hours", "price"), ranked.tolist()))
        note = "Marginal prices, weighted by the load at each bus."
        if not result.marginal_prices:
            note = (
                "The prices behind each window's bound, which are rough at a wide gap. "
                "For those that a market would settle, give --marginal-prices."
            )
        draw = partial(charts.duration, *ranked.T)
        sections.append(Chart("Price duration", note, draw))
    if instance.grid.limited:
        sections.append(tables.line_table(subject, result, verdict))
    if instance.storage.names:
        note = f"All stores together: the mean and the range of each {time.unit}."
        draw = partial(charts.levels, time, series["level_mwh"])
        sections += [tables.storage_table(subject, plan), Chart("Stored energy", note, draw)]
    note = "From windows.csv. Red ones did not prove the gap that was asked for, which is dashed."
    draw = partial(charts.solves, time, windows, settings["gap"])
    sections += [Chart("Each window's gap and time", note, draw), units]
    for table in (*sections, *unseen):
        if isinstance(table, Table):
            write_csv(path.with_name(f"{table.name}.csv"), table)

    hours, proved = subject.hours, sum(window.status == "optimal" for window in windows)
    facts = {
        "cost": f"{verdict.cost:,.2f}",
        "span": f"{hours.sum():,.10g} hours, in steps of {60 * subject.step_hours:g} min",
        "windows": f"{len(windows):,} of {settings['window']:g} h, keeping {settings['step']:g}",
        "proved": f"{proved:,} of them, to a gap of {100 * settings['gap']:g}%",
        "solving": f"{result.seconds:,.1f} s",
        **{
            label: f"{series[key] @ hours:,.0f} MWh"
            for label, key in (
                ("demand", "demand_mw"),
                ("shed load", "shed_mw"),
                ("curtailed", "curtailed_mw"),
            )
        },
    }
    shown = [_for_reading(part) if isinstance(part, Table) else part for part in sections]
    title = f"Simulation of {name}" if name else "Simulation"
    write_report(path, title, facts, shown, (), json.dumps(settings, indent=1))


def _for_reading(table: Table) -> Table:
    most = _MOST_ROWS.get(table.name, len(table.rows))
    part = f"The first {most} of {len(table.rows):,} rows of" if len(table.rows) > most else "From"
    titles = [c.replace("_mwh", ", MWh").replace("_mw", ", MW") for c in table.columns]
    return replace(
        table,
        note=f"{table.note} {part} {table.name}.csv.",
        columns=[title.replace("_", " ") for title in titles],
        rows=[list(map(_tidy, row)) for row in table.rows[:most]],
    )


def _tidy(cell: Cell) -> Cell:
    return round(cell, 3) + 0.0 if isinstance(cell, float) else cell
