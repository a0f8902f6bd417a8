"""One solve on one page: dispatch under demand, commitment, prices and convergence."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from l2o.errors import InputError
from l2o.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, house_style, plain_log_ticks
from l2o.problem import Fleet, Instance, Result, Schedule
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
    figure = Figure(figsize=(12, 7.5))
    (dispatch, commitment), (prices, convergence) = figure.subplots(2, 2, height_ratios=(3, 2))
    _draw_dispatch(dispatch, instance, result.schedule)
    _draw_commitment(commitment, instance, result.schedule)
    _draw_prices(prices, instance, result)
    _draw_convergence(convergence, result)
    facts = [f"{len(instance.fleet):,} units", f"{instance.periods} hours"]
    facts.append(result.status.replace("_", " "))
    if result.objective is not None:
        facts.append(f"cost {result.objective:,.0f}")
    if result.gap is not None:
        facts.append(f"gap {result.gap:.3%}")
    figure.suptitle("  ·  ".join([*facts, f"{result.seconds:.2f} s"]), fontsize=13)
    return figure


def merit_order(fleet: Fleet) -> np.ndarray:
    """The units' indices, cheapest per MWh at full output first."""
    return np.argsort(fleet.average_cost, kind="stable")


def label_hours(axes: Axes, periods: int) -> None:
    axes.set(xlabel="hours from the start", xlim=(0, periods))
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 1.2, 2, 2.4, 3, 6, 10], integer=True))


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", color=GREY)
    axes.set(xticks=[], yticks=[])


def _draw_dispatch(axes: Axes, instance: Instance, schedule: Schedule | None) -> None:
    edges = np.arange(instance.periods + 1)
    if schedule is not None:
        used = [unit for unit in merit_order(instance.fleet) if schedule.power[unit].any()]
        bands = np.array_split(used, min(MOST_BANDS, len(used))) if used else []
        floor = np.zeros(instance.periods)
        for rank, band in enumerate(bands):
            top = floor + schedule.power[band].sum(axis=0)
            colour = colormaps["Blues"](0.9 - 0.65 * rank / max(len(bands) - 1, 1))
            label = "thermal, cheapest darkest" if rank == 0 else None
            axes.stairs(top, edges, baseline=floor, fill=True, color=colour, label=label)
            floor = top
        wind = schedule.renewable_power.sum(axis=0)
        if instance.renewables.names:
            axes.stairs(
                floor + wind, edges, baseline=floor, fill=True, color=GREEN, label="renewables"
            )
        online = instance.fleet.max_output @ schedule.commitment + wind
        axes.stairs(online, edges, baseline=None, color=ORANGE, lw=1.4, label="capacity on line")
    axes.stairs(instance.demand, edges, baseline=None, color=INK, lw=1.8, label="demand")
    if instance.reserve.any():
        needed = instance.demand + instance.reserve
        axes.stairs(needed, edges, baseline=None, color=INK, ls=":", label="demand + reserve")
    axes.set(title="Dispatch", ylabel="MW", ylim=(0, axes.get_ylim()[1] * 1.22))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axes.legend(loc="upper left", ncols=2, fontsize=8.5)
    label_hours(axes, instance.periods)


def _draw_commitment(axes: Axes, instance: Instance, schedule: Schedule | None) -> None:
    axes.set_title("Commitment")
    if schedule is None:
        return _say(axes, "no schedule")
    fleet, order = instance.fleet, merit_order(instance.fleet)
    loading = 100 * schedule.power / np.maximum(fleet.max_output, 1e-9)[:, None]
    image = axes.imshow(
        np.ma.masked_where(schedule.commitment == 0, loading)[order],
        cmap="viridis_r",
        vmin=0,
        vmax=100,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(0, instance.periods, 0, len(fleet)),
    )
    axes.figure.colorbar(image, ax=axes, label="% of maximum output (white: off)", pad=0.02)
    axes.set_ylabel("units, cheapest first")
    if len(fleet) <= MOST_NAMES:
        names = ["".join(filter(str.isprintable, fleet.names[unit]))[-24:] for unit in order]
        axes.set_yticks(np.arange(len(fleet)) + 0.5, names, fontsize=8)
    axes.grid(False)
    label_hours(axes, instance.periods)


def _draw_prices(axes: Axes, instance: Instance, result: Result) -> None:
    axes.set_title("Prices")
    if result.prices is None:
        return _say(axes, "this solve computed no prices")
    edges = np.arange(instance.periods + 1)
    axes.stairs(result.prices.energy, edges, baseline=None, color=BLUE, lw=1.8, label="energy")
    axes.stairs(result.prices.reserve, edges, baseline=None, color=RED, lw=1.8, label="reserve")
    axes.set_ylabel("cost per MWh")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    label_hours(axes, instance.periods)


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
