"""The panels that only a grid has: storage and congestion."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from l2o.plots.style import COLOURS, RED, printable
from l2o.problem import Instance, Result, Schedule
from l2o.problem.outcome import binding_limits, verdict_of

MOST_STORES = 6  # more are added up
MOST_LINES = 14
_FULL = 100.01  # per cent, with room for a solver's rounding


def draw_storage(axes: Axes, instance: Instance, schedule: Schedule) -> None:
    stores = instance.storage
    levels = stores.levels_under(schedule, instance.step_hours)
    levels, names = np.column_stack([stores.initial_level, levels]), stores.names
    if len(names) > MOST_STORES:
        levels, names = levels.sum(axis=0, keepdims=True), (f"all {len(names)} stores",)
    hours = np.arange(instance.periods + 1) * instance.step_hours
    lines = [axes.plot(hours, level, color=COLOURS[row])[0] for row, level in enumerate(levels)]
    axes.set(title="Storage", ylabel="level, MWh", ylim=(0, max(1.3 * levels.max(), 1.0)))
    axes.legend(lines, map(printable, names), loc="upper left", ncols=3, fontsize=8.5)


def draw_congestion(axes: Axes, instance: Instance, result: Result) -> None:
    """The fullest lines. A limit after an outage shows only where it binds."""
    network = instance.grid
    flows = np.abs(verdict_of(instance, result).flows)
    loading = 100 * flows / np.maximum(network.normal_limit, 1e-3)
    rows, binds = {name: row for row, name in enumerate(network.lines)}, np.zeros(flows.shape, bool)
    for limit in binding_limits(instance, result):
        at = rows[limit.line], limit.step - 1
        binds[at] = True
        loading[at] = max(loading[at], 100 * abs(limit.flow) / max(limit.limit, 1e-3))
    shown = np.lexsort((loading.max(axis=1), binds.sum(axis=1)))[-MOST_LINES:]
    image = axes.imshow(
        loading[shown],
        cmap=colormaps["Blues"].with_extremes(over=RED),
        vmin=0,
        vmax=_FULL,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(0, instance.periods * instance.step_hours, 0, len(shown)),
    )
    line, step = np.nonzero(binds[shown])
    axes.plot((step + 0.5) * instance.step_hours, line + 0.5, ".", color="white", markersize=3)
    axes.figure.colorbar(image, ax=axes, label="% of limit (dot: binds)", pad=0.02, extend="max")
    names = [printable(network.lines[row]) for row in shown]
    axes.set_yticks(np.arange(len(shown)) + 0.5, names, fontsize=8)
    axes.set_title(f"Congestion: {binds.any(axis=1).sum():,} of {len(rows):,} lines reach a limit")
    axes.grid(False)
