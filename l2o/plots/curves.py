"""Charts that compare methods and models. Draw and save them inside `house_style()`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from l2o.plots.style import COLOURS, GREY, plain_log_ticks

WIDTH = 10.5  # inches
_DASHES = ("-", "--", ":", "-.")


@dataclass(frozen=True, eq=False)
class Curve:
    """`colour` is a number, so that a contender looks the same in every chart of a report."""

    label: str
    x: np.ndarray
    y: np.ndarray
    colour: int
    band: tuple[np.ndarray, np.ndarray] | None = None
    dashed: bool = False


@dataclass(frozen=True)
class Panel:
    title: str
    curves: Sequence[Curve]


def gap_against_time(curves: Sequence[Curve], targets: Sequence[float], ylabel: str) -> Figure:
    """Gaps in percent, infinite while there is no schedule, with a line at each target."""
    figure = Figure(figsize=(WIDTH, 4.4))
    axes = figure.subplots()
    known = np.concatenate([curve.y[np.isfinite(curve.y)] for curve in curves] + [targets])
    low, high = (known.min() / 1.6, known.max() * 1.6) if len(known) else (0.01, 10.0)
    for curve in curves:
        _draw(axes, curve, drawstyle="steps-post")
        if curve.band is not None:
            lower, upper = (np.where(np.isfinite(edge), edge, np.nan) for edge in curve.band)
            axes.fill_between(
                curve.x, lower, upper, step="post", color=_colour(curve), alpha=0.08, lw=0
            )
    for target in targets:
        axes.axhline(target, color=GREY, lw=0.8, ls="--")
    axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel=ylabel, ylim=(low, high))
    axes.set_xlim(curves[0].x[0], curves[0].x[-1])
    plain_log_ticks(axes.xaxis)
    plain_log_ticks(axes.yaxis)
    _legend(figure)
    return figure


def performance_profile(panels: Sequence[Panel], xlabel: str) -> Figure:
    """Each curve's `x` holds its ratio to the best on every day, infinite where it failed."""
    figure, grid = _grid(len(panels))
    for axes, panel in zip(grid, panels, strict=True):
        ratios = np.concatenate([curve.x for curve in panel.curves])
        end = 1.3 * max(ratios[np.isfinite(ratios)].max(initial=1.0), 1.5)
        for curve in panel.curves:
            x = np.concatenate([[1.0], np.sort(curve.x[np.isfinite(curve.x)]), [end]])
            share = (curve.x <= x[:, None]).mean(axis=1)
            _draw(axes, Curve(curve.label, x, share, curve.colour), drawstyle="steps-post")
        axes.set(title=panel.title, xscale="log", xlabel=xlabel, xlim=(1, end), ylim=(-0.02, 1.02))
        plain_log_ticks(axes.xaxis)
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    grid[0].set_ylabel("share of days")
    _legend(figure)
    return figure


def against_setting(panels: Sequence[Panel], xlabel: str, ticks: Sequence[str]) -> Figure:
    """A panel per measure. Each curve's `x` indexes `ticks`, which are evenly spaced."""
    figure, grid = _grid(len(panels))
    for axes, panel in zip(grid, panels, strict=True):
        for curve in panel.curves:
            _draw(axes, curve, marker="o", markersize=4, clip_on=False)
            if curve.band is not None:
                axes.fill_between(curve.x, *curve.band, color=_colour(curve), alpha=0.1, lw=0)
        axes.set(title=panel.title, xlabel=xlabel, xlim=(-0.3, len(ticks) - 0.7))
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
        axes.set_xticks(range(len(ticks)), ticks)
    _legend(figure)
    return figure


def calibration_curves(observed: Sequence[Curve], counts: Sequence[Curve]) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.9))
    reliability, sharpness = figure.subplots(1, 2)
    reliability.plot([0, 1], [0, 1], color=GREY, lw=0.8, ls="--")
    for axes, curves in ((reliability, observed), (sharpness, counts)):
        for curve in curves:
            _draw(axes, curve, marker="o", markersize=4)
        axes.set(xlabel="predicted probability of being on", xlim=(-0.02, 1.02))
    reliability.set(title="share really on", ylim=(-0.02, 1.02))
    sharpness.set(title="unit-hours in each bin", yscale="log")
    plain_log_ticks(sharpness.yaxis)
    sharpness.yaxis.set_minor_locator(NullLocator())
    _legend(figure)
    return figure


def _grid(panels: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if panels == 4 else min(panels, 3)
    rows = -(-panels // columns)
    figure = Figure(figsize=(WIDTH, 0.6 + 2.9 * rows))
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]


def _colour(curve: Curve) -> str:
    return COLOURS[curve.colour % len(COLOURS)]


def _draw(axes: Axes, curve: Curve, **style: object) -> None:
    dashes = _DASHES[(2 * (curve.colour // len(COLOURS)) + curve.dashed) % len(_DASHES)]
    (line,) = axes.plot(curve.x, np.where(np.isfinite(curve.y), curve.y, np.nan))
    line.set(color=_colour(curve), linestyle=dashes, label=curve.label, gid="curve", **style)


def _legend(figure: Figure) -> None:
    lines = {
        str(line.get_label()): line
        for axes in figure.axes
        for line in axes.lines
        if line.get_gid() == "curve"
    }
    columns = max(1, min(len(lines), 110 // (8 + max(map(len, lines), default=0))))
    figure.legend(list(lines.values()), list(lines), loc="outside lower center", ncols=columns)
