"""A small network, shared by all units and hours, that corrects a model's raw log-odds.

The raw ones know the fleet's habits. This reads the day itself: what each unit would do at the
predicted prices, what it gains by that, and whether the hour is then short of capacity.
"""

import numpy as np

from l2o.coupling.system import OUTPUT, REACH, Duals
from l2o.dw.penalties import penalties
from l2o.kernel.form import StandardForm
from l2o.models.answers import SCALES
from l2o.models.calibration import regressors
from l2o.models.layers import perceptron
from l2o.models.storage import Arrays
from l2o.problem import FREE
from l2o.runtime.clock import Clock

INPUTS = 35
_SURE = 6.0  # log-odds: beyond these, a cell whose unit answers the same is left alone
_MOST_GAIN = 100.0  # typical prices, which stands for a cell that cannot be otherwise


def corrected(
    weights: Arrays, form: StandardForm, duals: Duals, log_odds: np.ndarray, answers: np.ndarray
) -> np.ndarray:
    """`log_odds` are by the instance's units, and `answers` are their `answer_features`."""
    cells, inputs = doubtful_cells(form, duals, log_odds, answers)
    log_odds = log_odds.copy()
    log_odds[cells] = perceptron(weights, inputs)[:, 0]
    return log_odds


def doubtful_cells(
    form: StandardForm, duals: Duals, log_odds: np.ndarray, answers: np.ndarray
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """The units and steps that are worth correcting, and a row of inputs for each."""
    instance, fleet, scale = form.instance, form.instance.fleet, form.price_scale
    free, answered = form.fixings == FREE, answers[: len(SCALES)].mean(axis=0)
    raw = np.where(free, np.tanh(log_odds / 2), 2 * form.fixings - 1).astype(np.float32)
    unsure = (np.abs(log_odds) < _SURE) | (answered != np.sign(raw))
    unit, step = cells = np.nonzero(free & unsure)

    size, last = np.maximum(fleet.max_output, 1e-9), instance.periods - 1
    torn, row = np.unique(unit, return_inverse=True)
    with np.errstate(invalid="ignore"):
        off, on = penalties(form, duals, Clock(), torn, ramps=False).swapaxes(0, 1)
        gain = np.nan_to_num((off - on) / (scale * size[torn, None])).clip(-_MOST_GAIN, _MOST_GAIN)
    totals, typical = form.coupling.totals(duals), form.scales.mean_size
    usable = np.minimum(size, np.abs(instance.demand).max())
    needed, expected = totals.demand + totals.reserve - totals.most, usable @ (1 + raw) / 2
    order = np.argsort(-gain.T, axis=1)
    ahead = np.empty(order.shape)  # the capacity that gains more by being on, and half its own
    stack = usable[torn][order]
    np.put_along_axis(ahead, order, stack.cumsum(axis=1) - stack / 2, axis=1)
    hourly = usable @ (1 + answered) / 2
    ahead = ahead[step, row] + (hourly - usable[torn] @ (1 + answered[torn]) / 2)[step]
    prices = duals.zones[duals.zone[unit], :, step] / scale
    before, after = np.maximum(step - 1, 0), np.minimum(step + 1, last)

    capacities = [
        ahead - expected[step],
        ahead - needed[step],
        (hourly - expected)[step],
        (hourly - needed)[step],
        (expected - needed)[step],
    ]
    margins = [
        gain[row, step],
        gain[row, before],
        gain[row, after],
        prices.sum(axis=1) - fleet.average_cost[unit] / scale,
        prices[:, OUTPUT] - duals.mean[OUTPUT, step] / scale,
        prices[:, REACH],
        (fleet.startup_cost.max(axis=1) / size)[unit] / scale,
    ]
    others = [
        raw[unit, before],
        raw[unit, after],
        raw[unit, np.maximum(step - 2, 0)],
        raw[unit, np.minimum(step + 2, last)],
        raw.mean(axis=1)[unit],
        np.arcsinh(prices.sum(axis=1)),
        np.log(size / typical + 1e-3)[unit],
        (fleet.min_output / size)[unit],
        np.minimum(fleet.ramp_up / size, 1.0)[unit],
        np.log1p(fleet.min_up)[unit],
        np.log1p(fleet.min_down)[unit],
        np.exp(-step / 4),
        np.exp((step - last) / 4),
    ]
    inputs = [
        regressors(log_odds[cells], answers[:, unit, step]),
        np.arcsinh(np.array(capacities) / typical),
        np.arcsinh(50 * np.array(margins)),
        others,
    ]
    return cells, np.concatenate(inputs, dtype=np.float32).T
