"""A model's prediction for a day, beside the best commitment known."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from l2o.plots.curves import WIDTH
from l2o.plots.solve import label_hours


def predicted_against_optimal(
    probabilities: Mapping[str, np.ndarray], commitment: np.ndarray
) -> Figure:
    """A row of three pictures for each model, with units sorted by their hours on."""
    units, periods = commitment.shape
    mean_probability = np.mean([p.mean(axis=1) for p in probabilities.values()], axis=0)
    order = np.lexsort((-mean_probability, -commitment.sum(axis=1)))
    figure = Figure(figsize=(WIDTH, 0.5 + 3 * len(probabilities)))
    grid = figure.subplots(len(probabilities), 3, squeeze=False, sharex=True, sharey=True)
    for row, (label, probability) in zip(grid, probabilities.items(), strict=True):
        pictures = (
            (f"predicted by {label}", probability, "Blues", 0),
            ("optimal", commitment, "Blues", 0),
            ("predicted − optimal", probability - commitment, "RdBu_r", -1),
        )
        for axes, (title, values, colours, lowest) in zip(row, pictures, strict=True):
            image = axes.imshow(
                values[order],
                cmap=colours,
                vmin=lowest,
                vmax=1,
                origin="lower",
                aspect="auto",
                interpolation="nearest",
                extent=(0, periods, 0, units),
            )
            axes.set_title(title)
            axes.grid(False)
            axes.spines[:].set_visible(True)
            if axes is not row[1]:
                figure.colorbar(image, ax=axes, pad=0.02)
        row[0].set_ylabel("units, most used first")
    for axes in grid[-1]:
        label_hours(axes, periods)
    return figure
