"""Fitting the commitment networks by binary cross-entropy, leaving out what was forced."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from l2o.errors import InputError
from l2o.models.layers import convolution
from l2o.models.naming import find_named
from l2o.models.storage import Arrays
from l2o.models.unit_features import unit_features
from l2o.problem import FREE
from l2o.training.fitting import Batches, Stage
from l2o.training.networks import Custom, Network, Perceptron
from l2o.training.samples import Samples, Survey, scaling, spread
from l2o.training.settings import CustomSettings, NetworkSettings

_TIME_SHARE = 0.35
_MOST_VALIDATION_DAYS = 512
_MOST_UNIT_DAYS, _UNITS_PER_DAY = 2500, 16
_UNIT_STEPS = 300


def fleet_stage(
    samples: Samples,
    survey: Survey,
    settings: NetworkSettings,
    custom: CustomSettings | None,
    seed: int,
) -> tuple[Stage | None, dict[str, np.ndarray]]:
    """The stage, unless nothing ever varied, and which outputs are constants."""
    on, off = survey.counts(samples.training)
    varying = (on > 0) == (off > 0)  # what was always forced is learned too, as even odds
    cells = {"varying": varying, "always_on": off == 0}
    outputs = np.flatnonzero(varying)
    if not outputs.size:
        return None, cells

    def batch(days: np.ndarray) -> tuple[np.ndarray, ...]:
        packed = survey.packed_labels(days)[: 2 if survey.any_forced else 1]
        labels = [np.unpackbits(bits, axis=1).take(outputs, axis=1) for bits in packed]
        return survey.profiles[days], *labels

    base_log_odds = np.log((on[varying] + 0.5) / (off[varying] + 0.5))
    inputs = scaling(survey.profiles[samples.training])
    network: Network
    if custom is None:
        network = Perceptron(inputs, settings.depth, settings.width, settings.rank, base_log_odds)
    else:
        network = Custom(inputs, _module(custom, len(inputs["mean"]), len(outputs)), base_log_odds)
    training = Batches(samples.training, settings.batch_size, batch, seed)
    validation = Batches(spread(samples.validation, _MOST_VALIDATION_DAYS), 64, batch)
    return _stage(network, training, validation, settings), cells


def _module(custom: CustomSettings, inputs: int, outputs: int) -> nn.Module:
    try:
        module = find_named(custom.network)(inputs, outputs, **custom.arguments)
        shape = tuple(module.eval()(torch.zeros(2, inputs)).shape)
    except Exception as error:  # the user's class may raise anything
        raise InputError(f"model.network={custom.network} fails: {error!r}") from error
    if shape != (2, outputs):
        raise InputError(
            f"model.network={custom.network} maps (2, {inputs}) to {shape}, not to (2, {outputs})"
        )
    return module.train()


def unit_stage(
    samples: Samples, prices: Arrays, settings: NetworkSettings, seed: int, seconds: float
) -> Stage:
    """Learn from a few units of each day, at the prices that the fitted network predicts."""
    random = np.random.default_rng(seed)

    def gather(days: np.ndarray, most: int) -> list[np.ndarray]:
        days, parts = spread(days, min(most, samples.readable(seconds))), []
        for day in days:
            system = samples.system(day)
            units = len(system.forced)
            rows = random.permutation(units)[: _UNITS_PER_DAY * most // len(days)]
            predicted = system.corrected(convolution(prices, system.hourly))
            features = unit_features(system, predicted, rows).swapaxes(0, 1).astype(np.float16)
            labels = samples.commitment(day)[rows, :, None]
            parts.append((features, labels, system.forced[rows, :, None] == FREE))
        return [np.ascontiguousarray(np.concatenate(part)) for part in zip(*parts, strict=True)]

    def batches(arrays: list[np.ndarray], size: int, seed: int | None) -> Batches:
        rows = np.arange(len(arrays[0]))
        steps = _UNIT_STEPS if seed is not None and len(rows) > size * _UNIT_STEPS else None
        return Batches(rows, size, lambda some: tuple(a[some] for a in arrays), seed, steps)

    training = gather(samples.training, _MOST_UNIT_DAYS)
    validation = gather(samples.validation, _MOST_UNIT_DAYS // 10)
    inputs = scaling(training[0], least_spread=0.1)
    network = Perceptron(inputs, settings.depth, settings.width, None, np.zeros(1))
    shuffled = batches(training, settings.batch_size, seed)
    return _stage(network, shuffled, batches(validation, 128, None), settings)


def _stage(
    network: Network, training: Batches, validation: Batches, settings: NetworkSettings
) -> Stage:
    rate, decay = settings.learning_rate, settings.weight_decay
    return Stage("commitment", network, _log_loss, training, validation, rate, decay, _TIME_SHARE)


def _log_loss(log_odds: Tensor, on: Tensor, free: Tensor | None = None) -> Tensor:
    weight = None if free is None else free.float()
    return functional.binary_cross_entropy_with_logits(log_odds, on.float(), weight)
