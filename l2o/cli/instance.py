"""`l2o instance`."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperCommand

from l2o.cli.outputs import require_writable
from l2o.cli.terminal import report
from l2o.errors import InputError


class ManyFleets(TyperCommand):
    """Lets `--fleet` take several files, as a shell's wildcard gives them."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread: list[str] = []
        for word in args:
            listing = spread[-2:-1] == ["--fleet"] or "".join(spread[-1:]).startswith("--fleet=")
            spread += ["--fleet", word] if listing and not word.startswith("-") else [word]
        return super().parse_args(ctx, spread)


def _reading(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Where a table is ambiguous")


def instance(
    fleet: Annotated[
        list[Path], typer.Option(metavar="FILE...", help="CSV, xlsx, .mod or instance JSON.")
    ],
    demand: Annotated[Path, typer.Option(metavar="FILE", help="CSV or xlsx, NESO's included.")],
    output: Annotated[Path, typer.Option(metavar="FILE", help="The instance: .json or .json.gz.")],
    start: Annotated[
        str | None,
        typer.Option(
            metavar="DATE", show_default="the first hour", help="2024-01-31 or 2024-01-31T06:00."
        ),
    ] = None,
    hours: Annotated[int, typer.Option(min=1, metavar="N", help="The horizon.")] = 48,
    renewables: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table: MW available by source and time.")
    ] = None,
    storage: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table: name, power, energy, and more.")
    ] = None,
    shed_price: Annotated[
        float | None, typer.Option(metavar="PRICE", help="Allow load to be shed at this per MWh.")
    ] = None,
    formulation: Annotated[
        Literal["pglib", "classic", "grid"] | None,
        typer.Option(show_default="grid if needed, or pglib if the fleet has an initial state"),
    ] = None,
    scale: Annotated[
        float | None, typer.Option(metavar="FACTOR", show_default="1", help="Multiplies demand.")
    ] = None,
    reserve: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE", show_default="the reserve column, or 0", help="0.1 is 10% of demand."
        ),
    ] = None,
    column: Annotated[str | None, _reading("The column that holds demand.", "TITLE")] = None,
    time_column: Annotated[str | None, _reading("The column that is the clock.", "TITLE")] = None,
    zone: Annotated[
        list[str] | None, _reading("Of zones in rows, one to take, or 'sum' for all.", "NAME")
    ] = None,
    fleet_sheet: Annotated[str | None, _reading("The sheet that holds the fleet.", "NAME")] = None,
    demand_sheet: Annotated[str | None, _reading("The sheet that holds demand.", "NAME")] = None,
    renewables_sheet: Annotated[str | None, _reading("The sheet of renewables.", "NAME")] = None,
    storage_sheet: Annotated[str | None, _reading("The sheet of storage.", "NAME")] = None,
    encoding: Annotated[str | None, _reading("A legacy code page, like cp1250.", "NAME")] = None,
    decimal: Annotated[Literal["point", "comma"] | None, _reading("The decimal mark.")] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, _reading("How to read 01/02/03.")
    ] = None,
    timezone: Annotated[str | None, _reading("The clock, like Europe/Paris.", "ZONE")] = None,
    step: Annotated[float | None, _reading("The step of rows with no time.", "MINUTES")] = None,
    stamps: Annotated[
        Literal["start", "end"] | None, _reading("Which end of its step a time marks.")
    ] = None,
    gaps: Annotated[Literal["interpolate"] | None, _reading("Fill missing values.")] = None,
    duplicates: Annotated[
        Literal["first", "last", "mean"] | None, _reading("What to keep of a repeated time.")
    ] = None,
) -> None:
    """Make an instance from a fleet and a demand series.

    OR-Library fleets with NESO demand follow the paper: classic, scaled demand, 10% reserve.
    """
    from l2o import formats
    from l2o.formats.text import suffix

    if suffix(output) in (".csv", ".xlsx", ".mod"):
        raise InputError(f"{output}: an instance is written as JSON, so name it .json")
    require_writable(output, [*fleet, demand, *filter(None, (renewables, storage))])
    first = _parse_start(start) if start else None
    units = formats.read_fleet(fleet, sheet=fleet_sheet, encoding=encoding, decimal=decimal)
    options: dict[str, Any] = {
        "encoding": encoding,
        "decimal": decimal,
        "date_order": date_order,
        "timezone": timezone,
        "step": step,
        "stamps": stamps,
        "gaps": gaps,
        "duplicates": duplicates,
        "time_column": time_column,
    }
    series = formats.read_demand(demand, column=column, sheet=demand_sheet, zone=zone, **options)
    sources = stores = None
    if renewables:
        sources = formats.read_renewables(renewables, renewables_sheet, **options)
    if storage:
        stores = formats.read_storage(
            storage, sheet=storage_sheet, encoding=encoding, decimal=decimal
        )
    if first and not series.dated:
        raise InputError(f"{demand}: has no dates, so --start cannot be used")
    if series.national and all(suffix(path) == ".mod" for path in fleet):
        formulation = formulation or ("grid" if stores or shed_price is not None else "classic")
        scale = formats.paper_scale(units) if scale is None else scale
        reserve = formats.PAPER_RESERVE if reserve is None else reserve
    scale = 1.0 if scale is None else scale
    made = formats.build_instance(
        units,
        series,
        first,
        hours,
        scale=scale,
        reserve=reserve,
        formulation=formulation,
        renewables=sources,
        storage=stores,
        shed_price=shed_price,
    )
    formats.write_instance(output, made)

    capacity, peak = units.max_output.sum(), made.demand.max()
    report(
        f"wrote {output}: {len(units)} unit{'s' * (len(units) != 1)}, "
        f"{hours} hour{'s' * (hours != 1)} from "
        f"{series.label(series.span(first, hours).start)}, {made.formulation} formulation\n"
        f"demand {made.demand.min():,.0f} to {peak:,.0f} MW"
        + (f" (scaled by {scale:.4g})" if scale != 1 else "")
        + f", reserve up to {made.reserve.max():,.0f} MW, capacity {capacity:,.0f} MW\n"
        + series.reading
    )
    if sources:
        report(f"{sources.reading}; up to {made.renewables.maximum.sum(axis=0).max():,.0f} MW")
    if stores:
        power, energy = stores.max_discharge.sum(), stores.max_level.sum()
        report(
            f"storage of {power:,.0f} MW and {energy:,.0f} MWh, from "
            f"{stores.initial_level.sum():,.0f} MWh to at least {stores.final_minimum.sum():,.0f}"
        )
    if made.formulation == "grid" and not units.has_initial_state.any():
        report(
            "the fleet has no initial state, so it starts with those on that must run, and the "
            f"cheapest that meet the first hour: {made.fleet.initial_on.sum()} of {len(units)}"
        )
    others = made.renewables.maximum.sum(axis=0) + made.storage.max_discharge.sum(axis=0)
    if (made.demand + made.reserve - others).max() > capacity:
        outcome = "it is infeasible" if shed_price is None else "load will be shed"
        report(f"warning: demand plus reserve exceeds capacity, so {outcome} (see --scale)")


def _parse_start(text: str) -> date:
    try:
        return date.fromisoformat(text) if len(text) <= 10 else datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"--start is {text!r}: write it as 2024-01-31 or 2024-01-31T06:00"
        ) from None
