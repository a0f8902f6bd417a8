"""One solve on one page: dispatch under demand, commitment, prices, convergence and the grid."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from l2o.errors import InputError
from l2o.plots.grid import draw_congestion, draw_storage
from l2o.plots.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PINK,
    RED,
    house_style,
    plain_log_ticks,
    printable,
)
from l2o.problem import Fleet, Instance, Result, Schedule
from l2o.problem.outcome import NOISE, penalties, verdict_of
from l2o.runtime.atomic import replacing

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
MOST_BANDS = 8  # of units, in the dispatch stack
MOST_NAMES = 24  # more would overlap on the commitment's axis
SMALLEST_GAP = 1e-6  # a logarithmic axis cannot show zero


def check_plot_path(path: Path | str) -> str:
    """The picture format that `path` names. A command calls this before it starts to solve."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg, .pdf or .jpg")
    return suffix


def plot_solve(path: Path | str, instance: Instance, result: Result) -> None:
    """Draw `result` in the format that the suffix of `path` names."""
    picture_format = check_plot_path(path)
    with house_style(), replacing(Path(path)) as scratch:
        solve_figure(instance, result).savefig(scratch, format=picture_format)


def solve_figure(instance: Instance, result: Result) -> Figure:
    schedule, hours = result.schedule, instance.periods * instance.step_hours
    on_grid = schedule is not None and bool(instance.storage.names or instance.grid.limited)
    heights = (3, 2, 2) if on_grid else (3, 2)
    figure = Figure(figsize=(12, 1.5 * sum(heights)))
    panels = figure.subplots(len(heights), 2, height_ratios=heights)
    (dispatch, commitment), (prices, convergence) = panels[0], panels[-1]
    if schedule is not None and on_grid:
        _draw_grid(panels[1, 0], panels[1, 1], instance, result, schedule)
    _draw_dispatch(dispatch, instance, result.schedule)
    _draw_commitment(commitment, instance, result.schedule)
    _draw_prices(prices, instance, result)
    _draw_convergence(convergence, result)
    facts = [f"{len(instance.fleet):,} units", f"{hours:g} hours"]
    facts.append(result.status.replace("_", " "))
    if result.objective is not None:
        facts.append(f"cost {result.objective:,.0f}")
    if result.gap is not None:
        facts.append(f"gap {result.gap:.3%}")
    lines = [[*facts, f"{result.seconds:.2f} s"]]
    if schedule is not None and instance.on_grid:
        totals = penalties(instance, schedule, verdict_of(instance, result)).items()
        lines.append([f"{key.replace('_', ' ')} {mwh:,.1f} MWh" for key, (mwh, _) in totals])
    figure.suptitle("\n".join("  ·  ".join(line) for line in lines), fontsize=13)
    return figure


def merit_order(fleet: Fleet) -> np.ndarray:
    """The units' indices, cheapest per MWh at full output first."""
    return np.argsort(fleet.average_cost, kind="stable")


def label_hours(axes: Axes, hours: float) -> None:
    axes.set(xlabel="hours from the start", xlim=(0, hours))
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 1.2, 2, 2.4, 3, 6, 10], integer=True))


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", color=GREY)
    axes.set(xticks=[], yticks=[])


def _edges(instance: Instance) -> np.ndarray:
    return np.arange(instance.periods + 1) * instance.step_hours


def _draw_grid(
    storage: Axes, congestion: Axes, instance: Instance, result: Result, schedule: Schedule
) -> None:
    storage.set_title("Storage")
    congestion.set_title("Congestion")
    if instance.storage.names:
        draw_storage(storage, instance, schedule)
        label_hours(storage, _edges(instance)[-1])
    else:
        _say(storage, "no storage")
    if instance.grid.limited:
        draw_congestion(congestion, instance, result)
        label_hours(congestion, _edges(instance)[-1])
    else:
        _say(congestion, "no line has a limit")


def _draw_dispatch(axes: Axes, instance: Instance, schedule: Schedule | None) -> None:
    edges = _edges(instance)
    if schedule is not None:
        used = [unit for unit in merit_order(instance.fleet) if schedule.power[unit].any()]
        bands = np.array_split(used, min(MOST_BANDS, len(used))) if used else []
        floor = np.zeros(instance.periods)
        for rank, band in enumerate(bands):
            top = floor + schedule.power[band].sum(axis=0)
            shade = colormaps["Blues"](0.9 - 0.65 * rank / max(len(bands) - 1, 1))
            label = "thermal, cheapest darkest" if rank == 0 else None
            axes.stairs(top, edges, baseline=floor, fill=True, color=shade, label=label)
            floor = top
        wind = schedule.renewable_power.sum(axis=0)
        for label, power, colour, shown in (
            ("renewables", schedule.renewable_power, GREEN, instance.renewables.names),
            ("discharge", schedule.discharge, PINK, instance.storage.names),
            ("shed load", schedule.shed_load, RED, (schedule.shed_load > NOISE).any()),
        ):
            if shown:
                top = floor + power.sum(axis=0)
                axes.stairs(top, edges, baseline=floor, fill=True, color=colour, label=label)
                floor = top
        if instance.storage.names or instance.flexible_loads.names:
            label = "demand + charging" + " + flexible" * bool(instance.flexible_loads.names)
            axes.stairs(floor, edges, baseline=None, color=INK, ls="--", lw=1, label=label)
        online = (instance.output_limits()[1] * schedule.commitment).sum(axis=0) + wind
        online = online + schedule.discharge.sum(axis=0) if instance.storage.names else online
        axes.stairs(online, edges, baseline=None, color=ORANGE, lw=1.4, label="capacity on line")
    axes.stairs(instance.demand, edges, baseline=None, color=INK, lw=1.8, label="demand")
    if instance.products.amount.any():
        needed = instance.demand + instance.products.amount.sum(axis=0)
        axes.stairs(needed, edges, baseline=None, color=INK, ls=":", label="demand + reserve")
    axes.set(title="Dispatch", ylabel="MW", ylim=(0, axes.get_ylim()[1] * 1.22))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axes.legend(loc="upper left", ncols=2, fontsize=8.5)
    label_hours(axes, _edges(instance)[-1])


def _draw_commitment(axes: Axes, instance: Instance, schedule: Schedule | None) -> None:
    axes.set_title("Commitment")
    if schedule is None:
        return _say(axes, "no schedule")
    fleet, order = instance.fleet, merit_order(instance.fleet)
    loading = 100 * schedule.power / np.maximum(instance.output_limits()[1], 1e-9)
    image = axes.imshow(
        np.ma.masked_where(schedule.commitment == 0, loading)[order],
        cmap="viridis_r",
        vmin=0,
        vmax=100,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(0, _edges(instance)[-1], 0, len(fleet)),
    )
    axes.figure.colorbar(image, ax=axes, label="% of maximum output (white: off)", pad=0.02)
    axes.set_ylabel("units, cheapest first")
    if len(fleet) <= MOST_NAMES:
        names = [printable(fleet.names[unit]) for unit in order]
        axes.set_yticks(np.arange(len(fleet)) + 0.5, names, fontsize=8)
    axes.grid(False)
    label_hours(axes, _edges(instance)[-1])


def _draw_prices(axes: Axes, instance: Instance, result: Result) -> None:
    axes.set_title("Prices")
    edges, hourly = _edges(instance), 1 / instance.step_hours
    if marginal := result.marginal_prices:
        axes.set_title("Marginal prices")
        low, middle, high = np.quantile(hourly * marginal.energy, (0, 0.5, 1), axis=0)
        if len(marginal.energy) > 1:
            axes.stairs(
                high, edges, baseline=low, fill=True, color=BLUE, alpha=0.2, label="all buses"
            )
        curves = {"energy": middle, "reserve": hourly * marginal.reserve.max(axis=0)}
    elif prices := result.prices:
        curves = {"energy": hourly * prices.energy, "reserve": hourly * prices.reserve}
    else:
        return _say(axes, "this solve computed no prices")
    for (label, values), colour in zip(curves.items(), (BLUE, RED), strict=True):
        axes.stairs(values, edges, baseline=None, color=colour, lw=1.8, label=label)
    axes.set_ylabel("cost per MWh")
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        borderaxespad=0,
        fontsize=8.5,
        handlelength=1.2,
        columnspacing=1,
    )
    label_hours(axes, _edges(instance)[-1])


def _draw_convergence(axes: Axes, result: Result) -> None:
    axes.set_title("Convergence")
    points = [(entry.seconds, entry.objective, entry.lower_bound) for entry in result.trace]
    points.append((result.seconds, result.objective, result.lower_bound))
    seconds, cost, bound = np.array(points, dtype=float).T
    if np.isnan(cost).all() and np.isnan(bound).all():
        return _say(axes, "no cost and no bound")
    if result.objective is None or result.lower_bound is None:
        curves = {"best cost": (cost, ORANGE), "lower bound": (bound, BLUE)}
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    else:
        # On one linear axis the first rounds would flatten everything that comes after them.
        scale = max(abs(result.objective), 1e-9)
        curves = {
            name: (100 * np.maximum(distance / scale, SMALLEST_GAP), colour)
            for name, distance, colour in (
                ("cost above the final bound", cost - result.lower_bound, ORANGE),
                ("bound below the final cost", result.objective - bound, BLUE),
            )
        }
        axes.set(yscale="log", ylabel="% of the final cost")
    for name, (values, colour) in curves.items():
        if not np.isnan(values).all():
            axes.step(seconds, values, ".-", where="post", color=colour, label=name)
    if axes.get_yscale() == "log":
        plain_log_ticks(axes.yaxis)
    axes.set(xlabel="seconds", xlim=(0, None))
    axes.legend(loc="upper right")
