"""Where a solve starts: what the model and the caller suggest, made safe to use."""

import logging
import warnings
from dataclasses import dataclass

import numpy as np

from l2o.coupling.system import Duals
from l2o.dw.search import Search
from l2o.dw.start import merit_order_prices
from l2o.errors import InputError, InputWarning
from l2o.milp.relaxation import relaxation_duals
from l2o.problem import Instance, Prices
from l2o.problem.prediction import THRESHOLDS
from l2o.solver.options import LEARNED_METHODS, Options
from l2o.solver.precedent import Precedent

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Advice:
    """`informed` says that `duals` are meant to be near the optimal ones already."""

    duals: Duals
    informed: bool
    probability: np.ndarray | None
    thresholds: tuple[float, ...]
    warm_start: np.ndarray | None


def consult(search: Search, options: Options, precedent: Precedent | None = None) -> Advice:
    """A precedent gives its limits, and its prices too unless a model or the caller has some."""
    instance, model = search.form.instance, options.model
    prices, probability = None, None
    thresholds: tuple[float, ...] = THRESHOLDS
    if model is not None and options.method in LEARNED_METHODS:
        prediction = model.predict(instance)
        prices, probability = prediction.prices, _probability(instance, prediction.probability)
        first = min(prediction.first_threshold or 0.0, 1.0) if options.repair else 0.0
        thresholds = tuple(level for level in THRESHOLDS if not level < first)
    elif model is not None and (options.method == "milp" or options.start_prices is not None):
        reason = (
            "method 'milp' has no use for one"
            if options.method == "milp"
            else "start prices are given"
        )
        warnings.warn(f"the model is not used: {reason}", InputWarning, stacklevel=3)
    elif model is not None:
        quickly = getattr(model, "predict_prices", None)
        prices = quickly(instance) if quickly else model.predict(instance).prices
        if prices is None:
            message = f"the model is not used: it gives no prices for method {options.method!r}"
            warnings.warn(message, InputWarning, stacklevel=3)
    if isinstance(options.start_prices, Prices):
        prices = options.start_prices
    elif options.start_prices is not None:
        prices = None
    if prices is not None and not _usable(instance, prices):
        _log.warning("the start prices are not a finite number for each hour: using merit order")
        prices = None
    warm, form = options.warm_start, search.form
    carried = precedent and precedent.adopt(form.coupling)
    if prices is not None or options.start_prices is not None:
        carried = None
    relaxed = relaxation_duals(form, search.clock) if options.start_prices == "lp" else None
    return Advice(
        duals=relaxed
        or carried
        or form.duals(prices or merit_order_prices(instance, form.scales.standby)),
        informed=prices is not None or relaxed is not None,
        probability=probability,
        thresholds=thresholds if options.thresholds is None else tuple(options.thresholds),
        warm_start=None if warm is None else np.where(np.isin(warm, (0, 1)), warm, 0.5),
    )


def _probability(instance: Instance, predicted: np.ndarray) -> np.ndarray:
    if np.shape(predicted) != instance.fixed.shape:
        shapes = f"{np.shape(predicted)}, not (units, hours) = {instance.fixed.shape}"
        raise InputError(f"the model's prediction has the shape {shapes}")
    return np.clip(np.nan_to_num(np.asarray(predicted, float), nan=0.5), 0.0, 1.0)


def _usable(instance: Instance, prices: Prices) -> bool:
    series = (prices.energy, prices.reserve)
    return all(s.shape == (instance.periods,) and np.isfinite(s).all() for s in series)
