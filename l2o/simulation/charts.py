"""The pictures in a simulation's report."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l2o.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY
from l2o.simulation.window import Window

_MOST_POINTS = 400
_SIZE = (10.5, 3.4)


class Timeline:
    """Steps gathered into hours or whole days, so that a year stays readable."""

    def __init__(self, step_edges: np.ndarray) -> None:
        days, self.step_edges = step_edges[-1] / 24, step_edges
        hours = 24 * math.ceil(days / _MOST_POINTS) if days > 21 else 1
        self._firsts = np.unique(step_edges[:-1] // hours, return_index=True)[1]
        self.edges = np.r_[step_edges[self._firsts], step_edges[-1]] / 24
        self.unit = {1: "hour", 24: "day"}.get(hours, f"{hours // 24} days")

    def mean(self, series: np.ndarray) -> np.ndarray:
        energy = np.add.reduceat(series * np.diff(self.step_edges), self._firsts)
        return energy / (24 * np.diff(self.edges))

    def extremes(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.minimum.reduceat(series, self._firsts), np.maximum.reduceat(series, self._firsts)

    def figure(self, *labels: str) -> tuple[Figure, list[Axes]]:
        figure = Figure((_SIZE[0], _SIZE[1] + 0.8 * (len(labels) - 1)))
        panels = list(figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0])
        for axes, label in zip(panels, labels, strict=True):
            axes.set(ylabel=label, xlim=(0, self.edges[-1]))
        panels[-1].set_xlabel("days")
        return figure, panels


def supply(time: Timeline, series: dict[str, np.ndarray]) -> Figure:
    figure, (axes,) = time.figure("MW")
    below = np.zeros(len(time.edges) - 1)
    for label, values, colour in (
        ("thermal", series["thermal_mw"], BLUE),
        ("renewable", series["renewable_mw"], GREEN),
        ("from storage", np.maximum(series["storage_mw"], 0.0), ORANGE),
        ("shed", series["shed_mw"], RED),
    ):
        if values.any():
            top = below + time.mean(values)
            axes.stairs(top, time.edges, baseline=below, fill=True, color=colour, label=label)
            below = top
    demand = time.mean(series["demand_mw"])
    axes.stairs(demand, time.edges, baseline=None, color=INK, label="demand", linewidth=0.9)
    figure.legend(loc="outside upper left", ncols=5)
    return figure


def losses(time: Timeline, series: dict[str, np.ndarray]) -> Figure:
    figure, panels = time.figure("shed, MW", "curtailed, MW")
    for axes, key, colour in zip(panels, ("shed_mw", "curtailed_mw"), (RED, GREEN), strict=True):
        mean = time.mean(series[key])
        axes.stairs(mean, time.edges, fill=True, color=colour)
        axes.set_ylim(0, max(1.05 * mean.max(), 1.0))
        if mean.max() < 1e-6:
            axes.text(0.5, 0.5, "none", color=GREY, ha="center", transform=axes.transAxes)
    return figure


def levels(time: Timeline, level: np.ndarray) -> Figure:
    figure, (axes,) = time.figure("level, MWh")
    low, high = time.extremes(level)
    axes.stairs(high, time.edges, baseline=low, fill=True, color=SKY, alpha=0.4)
    axes.stairs(time.mean(level), time.edges, baseline=None, color=BLUE)
    axes.set_ylim(0, max(1.05 * high.max(), 1.0))
    return figure


def duration(hours: np.ndarray, ranked: np.ndarray) -> Figure:
    figure = Figure(_SIZE)
    axes = figure.subplots()
    axes.plot(np.r_[0, hours], np.r_[ranked, ranked[-1]], drawstyle="steps-post", color=BLUE)
    axes.set(xlabel="hours at or above the price", ylabel="price per MWh")
    axes.margins(x=0.01)
    usual = float(np.quantile(np.abs(ranked), 0.9))
    if 0 < 5 * usual < np.abs(ranked).max():  # a few spikes must not flatten the rest
        axes.set_yscale("symlog", linthresh=10 ** math.ceil(math.log10(usual)), linscale=3)
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.yaxis.set_minor_formatter("")
        steps = np.linspace(0, 10 ** math.ceil(math.log10(usual)), 5)[1:-1]
        axes.set_yticks([*axes.get_yticks(), *steps])
        axes.set_ylim(min(1.1 * ranked[-1], -0.05 * usual), 1.3 * max(ranked[0], usual))
    return figure


def solves(time: Timeline, windows: Sequence[Window], gap: float) -> Figure:
    figure, (gaps, times) = time.figure("gap, %", "seconds")
    days = [time.step_edges[[w.start, w.kept_until]].mean() / 24 for w in windows]
    colours = [BLUE if window.status == "optimal" else RED for window in windows]
    reached = [math.nan if window.gap is None else 100 * window.gap for window in windows]
    gaps.axhline(100 * gap, color=GREY, linestyle="--", linewidth=1)
    for axes, values in ((gaps, reached), (times, [window.seconds for window in windows])):
        axes.scatter(days, values, s=12, c=colours, clip_on=False, zorder=3)
        axes.set_ylim(bottom=0)
    return figure
