"""Fitting the price network: first to the dataset's duals, then to the bound itself."""

from functools import lru_cache, partial

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from l2o.coupling.system import OUTPUT, REACH
from l2o.dw.bound import price
from l2o.kernel.form import StandardForm, standard_form
from l2o.models.system import System
from l2o.solver.named_rows import SIDES, duals_from, named_families, typical_shifts
from l2o.training.fitting import Batches, Stage
from l2o.training.networks import Convolution
from l2o.training.samples import Samples, Survey, scaling, spread

_WIDTH = 48
_LEAST_SPREAD = 0.05
_KINK = 0.05  # an error beyond this is charged linearly, as the bound charges it
_LABEL_BATCH, _LABEL_STEPS = 16, 32
_BOUND_STEPS = 60
_BOUND_REPEATS, _GRID_REPEATS = 3, 6  # preparing a day costs as much as pricing it, or more
_LARGE_FLEET = 400  # units: a day is then dearer to price, and its subgradient is less noisy
_ROW_WEIGHT = 4.0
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
        network=Convolution(
            scaling(survey.hourly[training], _LEAST_SPREAD), _WIDTH, 2 + len(samples.rows)
        ),
        loss=partial(_label_loss, torch.tensor([name[0] in SIDES for name in samples.rows])),
        training=Batches(training, _LABEL_BATCH, batch, seed, steps),
        validation=Batches(validation, 128, batch),
        learning_rate=_LEARNING_RATE,
        weight_decay=0.01,
        time_share=0.15,
    )


def _label_loss(limits: Tensor, predicted: Tensor, label: Tensor) -> Tensor:
    """Output answers to the energy price less the reserve price, hour by hour. Commitment
    answers to the energy price summed over a run, and so forgives one hour's noise."""
    energy, reserve = (predicted - label)[..., :2].unbind(dim=-1)
    errors = torch.stack([energy - reserve, energy], dim=1)
    sustained = functional.avg_pool1d(functional.pad(errors, (2, 2)), 5, stride=1)
    loss = 0.3 * _huber(errors) + _huber(sustained)
    if len(limits):  # any output below zero says that a limit has no price
        rows, wanted = predicted[..., 2:], label[..., 2:]
        slack = limits.to(rows.device) & (wanted < 1e-3)
        loss = loss + _ROW_WEIGHT * _huber(torch.where(slack, rows.relu(), rows - wanted))
    return loss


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

    repeats = _GRID_REPEATS if samples.base.on_grid else _BOUND_REPEATS

    @lru_cache(maxsize=size * steps // repeats + validation_days)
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
        training=Batches(samples.training, size, batch, seed, steps, repeats),
        validation=Batches(spread(samples.validation, validation_days), 8, batch),
        learning_rate=_LEARNING_RATE,
        weight_decay=0.0,
        time_share=0.5,
    )


def bound_and_slope(
    system: System, form: StandardForm, correction: np.ndarray
) -> tuple[float, np.ndarray]:
    """The bound at the corrected prices, and its subgradient with respect to the correction."""
    prices, wanted = system.corrected(correction), system.row_prices(correction)
    coupling, families = form.coupling, named_families(form.coupling, list(wanted))
    duals, rows, boxes = duals_from(form, prices, wanted), coupling.rows, coupling.boxes
    columns = price(form, duals)
    values = np.where(boxes.reduced_costs(duals.rows, duals.nodes) <= 0, boxes.upper, boxes.lower)
    power, reach = columns.supply[:, OUTPUT], columns.supply[:, REACH]
    unmet = rows.required - coupling.activity(rows, power, reach, values)
    energy = unmet[: coupling.layout.islands].sum(axis=0)
    reserve = (unmet[1] - unmet[0]) * rows.active[1] if coupling.layout.pooled else 0 * energy
    # The system's price is held, so the balance makes up for what a row's price adds to it.
    on_rows = unmet[families] - typical_shifts(coupling, families)[:, None] * energy
    exists, limit = rows.active[families] & (families >= 0)[:, None], rows.line[families] >= 0
    limit &= families >= 0
    known = families[limit]
    exists[limit] = np.isfinite(coupling.limits.limit(rows.line[known], rows.lost[known]))
    slope = np.vstack([energy, reserve, on_rows * exists])

    # A price that is held at zero, or at a line's penalty, can only move back from there.
    paid = np.vstack([prices.energy, prices.reserve, duals.rows[families]])
    signed = np.r_[system.instance.classic, True, ~rows.equality[families]][:, None]
    slope = np.where(signed & (paid <= 0), np.maximum(slope, 0), slope)
    capped = signed[2:] & (paid[2:] < 0.999 * np.reshape(list(wanted.values()), paid[2:].shape))
    slope[2:] = np.where(capped & (paid[2:] > 0), np.minimum(slope[2:], 0), slope[2:])
    return duals.value(columns.priced(duals)), slope.T * system.output_units
