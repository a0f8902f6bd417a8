"""The nearest-neighbour model, which is its training days. Nothing here imports torch."""

import numpy as np

from l2o.models.layers import standardise
from l2o.models.storage import prefixed
from l2o.training.samples import Samples, Survey, scaling


def fit_neighbours(samples: Samples, survey: Survey, count: int) -> dict[str, np.ndarray]:
    days = samples.training
    on, free = survey.packed_labels(days)
    arrays = scaling(survey.profiles[days])
    arrays |= {
        "points": standardise(arrays, survey.profiles[days]),
        "corrections": survey.corrections[days],
        "on": on,
        "count": np.array([count], np.int64),
        "units": np.array([len(samples.base.fleet)], np.int64),
    }
    if survey.any_forced:
        arrays["free"] = free
    return prefixed("neighbours", arrays)
