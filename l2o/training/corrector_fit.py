"""Fitting the corrector. It is small enough for scikit-learn, which `knn` needs: see `heads`."""

import math
import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from l2o.kernel.form import standard_form
from l2o.models import Model
from l2o.models.answers import answers_to
from l2o.models.corrector import doubtful_cells
from l2o.models.layers import standardise
from l2o.solver.named_rows import duals_from
from l2o.training.samples import Samples, scaling, spread

_LAYERS, _BATCH = (32, 32), 512
_SCHEDULE = ((6e-3, 3), (1e-3, 1))  # learning rates, and passes over the cells at each
_FEWEST_STEPS = 250  # in a pass, which is repeated to make them up
_FEWEST_CELLS, _MOST_CELLS = 20_000, 2_000_000
_FEWEST_DAYS, _MOST_DAYS = 20, 1000
_SECONDS_TO_READ, _SECONDS_TO_FIT = 1.2e-6, 8e-6  # for a cell


def fit_corrector(
    model: Model, samples: Samples, seconds: float, seed: int
) -> dict[str, np.ndarray]:
    """Its arrays, or none if too few cells are in doubt to learn from.

    It takes about `seconds`: by size and not by the clock, so that a resumed run fits the same.
    """
    each = samples.seconds_to_read + _SECONDS_TO_READ * samples.base.fixed.size
    days = spread(samples.training, int(np.clip(seconds / 2 / each, _FEWEST_DAYS, _MOST_DAYS)))
    if len(days) * samples.base.fixed.size < _FEWEST_CELLS:
        return {}
    most = int(min(seconds / 2 / _SECONDS_TO_FIT, _MOST_CELLS) / len(days)) + 1
    random = np.random.default_rng(seed)
    examples = [_examples(model, samples, day, most, random) for day in days.tolist()]
    inputs, on = map(np.concatenate, zip(*examples, strict=True))
    if len(on) < _FEWEST_CELLS or on.all() or not on.any():
        return {}
    arrays = scaling(inputs, least_spread=0.1)
    network = _fitted(standardise(arrays, inputs), on, seed)
    names = [*(f"hidden.{layer}" for layer in range(len(_LAYERS))), "output"]
    for name, weight, bias in zip(names, network.coefs_, network.intercepts_, strict=True):
        arrays |= {f"{name}.weight": np.ascontiguousarray(weight.T), f"{name}.bias": bias}
    return arrays


def _examples(
    model: Model, samples: Samples, day: int, most: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    system = samples.system(day)
    form, (priced, log_odds) = standard_form(system.instance), model.raw(system)
    assert priced.prices is not None
    duals = duals_from(form, priced.prices, priced.row_prices)
    cells, inputs = doubtful_cells(form, duals, log_odds, answers_to(form, duals))
    some = random.permutation(len(inputs))[:most]
    return inputs[some], samples.commitment(day)[cells][some]


def _fitted(inputs: np.ndarray, on: np.ndarray, seed: int) -> MLPClassifier:
    random = np.random.RandomState(np.random.MT19937(seed))
    network = MLPClassifier(_LAYERS, batch_size=_BATCH, random_state=random)
    repeats = math.ceil(_FEWEST_STEPS * _BATCH / len(on))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the passes are counted
        # It catches Ctrl-C, and would hand back a network that is half fitted.
        warnings.filterwarnings("error", "Training interrupted")
        for rate, passes in _SCHEDULE:
            network.set_params(warm_start=True, learning_rate_init=rate, max_iter=passes * repeats)
            try:
                network.fit(inputs, on)
            except UserWarning:
                raise KeyboardInterrupt from None
    return network
