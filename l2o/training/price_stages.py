"""Fitting the price network: first to the dataset's duals, then to the bound itself."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from l2o.dw.bound import price
from l2o.kernel.form import OUTPUT, REACH, StandardForm, standard_form
from l2o.models.system import CORRECTION_UNIT, System
from l2o.training.fitting import Batches, Stage
from l2o.training.networks import Convolution
from l2o.training.samples import Samples, Survey, scaling, spread

_WIDTH = 48
_LEAST_SPREAD = 0.05
_KINK = 0.05  # an error beyond this is charged linearly, as the bound charges it
_LABEL_BATCH, _LABEL_STEPS = 16, 32
_BOUND_STEPS = 60
_BOUND_REPEATS = 3  # on a small fleet, preparing a day costs as much as pricing it
_LARGE_FLEET = 400  # units: a day is then dearer to price, and its subgradient is less noisy
_LEARNING_RATE = 0.005


def label_stage(samples: Samples, survey: Survey, seed: int) -> Stage:
    days = survey.price_days
    training = np.flatnonzero(np.isin(days, samples.training))
    validation = np.flatnonzero(np.isin(days, samples.validation))

    steps = min(_LABEL_STEPS, 1 + len(training) // 4)

    def batch(rows: np.ndarray) -> tuple[np.ndarray, ...]:
        return survey.hourly[rows], survey.corrections[days[rows]]

    return Stage(
        name="prices",
        network=Convolution(scaling(survey.hourly[training], _LEAST_SPREAD), _WIDTH),
        loss=_label_loss,
        training=Batches(training, _LABEL_BATCH, batch, seed, steps),
        validation=Batches(validation, 128, batch),
        learning_rate=_LEARNING_RATE,
        weight_decay=0.01,
        time_share=0.15,
    )


def _label_loss(predicted: Tensor, label: Tensor) -> Tensor:
    """Output answers to the energy price less the reserve price, hour by hour. Commitment
    answers to the energy price summed over a run, and so forgives one hour's noise."""
    energy, reserve = (predicted - label).unbind(dim=-1)
    errors = torch.stack([energy - reserve, energy], dim=1)
    sustained = functional.avg_pool1d(functional.pad(errors, (2, 2)), 5, stride=1)
    return 0.3 * _huber(errors) + _huber(sustained)


def _huber(errors: Tensor) -> Tensor:
    return functional.smooth_l1_loss(errors, torch.zeros_like(errors), beta=_KINK)


def bound_stage(samples: Samples, fitted: Stage, seed: int) -> Stage:
    """Ascend the Lagrangian bound of each day, with one pricing round for its subgradient.

    The labels were cut short at the dataset's gap, so the network can do better than they did.
    The loss is the percentage by which the bound falls short of the dataset's.
    """
    large = max(len(dataset.base.fleet) for dataset in samples.datasets) >= _LARGE_FLEET
    size, validation_days = (2, 16) if large else (4, 24)

    steps = min(_BOUND_STEPS, 1 + len(samples.training) // 2)

    @lru_cache(maxsize=size * steps // _BOUND_REPEATS + validation_days)
    def prepared(day: int) -> tuple[System, StandardForm]:
        system = samples.system(day)
        return system, standard_form(system.instance)

    def batch(days: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.stack([prepared(day)[0].hourly for day in days.tolist()]), days

    def loss(predicted: Tensor, days: Tensor) -> Tensor:
        shortfalls, slopes = [], []
        for day, correction in zip(days.tolist(), predicted.detach().cpu().numpy(), strict=True):
            bound, slope = bound_and_slope(*prepared(day), correction)
            percent = max(abs(samples.bound[day]), 1e-9) / 100
            shortfalls.append((samples.bound[day] - bound) / percent)
            slopes.append(slope / percent)
        ascent = predicted.new_tensor(np.array(slopes)) * (predicted - predicted.detach())
        return float(np.mean(shortfalls)) - ascent.sum() / len(days)

    return Stage(
        name="bound",
        network=fitted.network,
        loss=loss,
        training=Batches(samples.training, size, batch, seed, steps, _BOUND_REPEATS),
        validation=Batches(spread(samples.validation, validation_days), 8, batch),
        learning_rate=_LEARNING_RATE,
        weight_decay=0.0,
        time_share=0.5,
    )


def bound_and_slope(
    system: System, form: StandardForm, correction: np.ndarray
) -> tuple[float, np.ndarray]:
    """The bound at the corrected prices, and its subgradient with respect to the correction."""
    prices = system.corrected(correction)
    duals = form.duals(prices)
    columns = price(form, duals)
    unmet = form.required - columns.supply.sum(axis=0)
    least, most = form.free_supply
    # At a price of zero, free supply goes wherever it leaves the least imbalance.
    balancing = np.clip(unmet[OUTPUT], least, most)
    free = np.select([prices.energy > 0, prices.energy < 0], [most, least], balancing)
    lacking = unmet[REACH] - unmet[OUTPUT]
    reserve = np.where(prices.reserve > 0, lacking, np.maximum(lacking, 0))
    slope = np.stack([unmet[OUTPUT] - free, reserve * (system.instance.reserve > 0)], axis=1)
    return form.dual_value(duals, columns.priced(duals)), slope * CORRECTION_UNIT * system.scale
