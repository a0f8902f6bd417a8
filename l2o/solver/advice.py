"""Where a solve starts: what the model and the caller suggest, made safe to use."""

import logging
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np

from l2o.coupling.precedent import Precedent
from l2o.coupling.system import Duals
from l2o.dw.bound import bound_at
from l2o.dw.search import Search
from l2o.dw.start import merit_order_prices
from l2o.errors import InputError, InputWarning
from l2o.heuristics.threshold import repair_rounded, threshold_fixings
from l2o.kernel.form import StandardForm, standard_form
from l2o.milp.relaxation import relaxation_duals
from l2o.problem import Instance, Prediction, Prices, Schedule
from l2o.problem.prediction import THRESHOLDS, Guess, RowPrices
from l2o.runtime.clock import Clock
from l2o.solver.named_rows import KINDS, duals_from
from l2o.solver.options import LEARNED_METHODS, Options
from l2o.solver.overloads import priced_for_overloads

_log = logging.getLogger(__name__)

_ROUGH = 0.002  # a `price_gap` above which searching early wastes more than it saves
_FADING = 1 / 3  # of a precedent's own steps, over which a model's prices take over


@dataclass(frozen=True, eq=False)
class Advice:
    """`informed` says that `duals` are meant to be near the optimal ones already."""

    duals: Duals
    informed: bool
    guess: Guess | None
    thresholds: tuple[float, ...]
    warm_start: np.ndarray | None


def consult(search: Search, options: Options, precedent: Precedent | None = None) -> Advice:
    """A precedent gives its limits, and its prices compete with a model's, but not the caller's."""
    form, instance = search.form, search.form.instance
    prices, rows, rough = None, None, False
    thresholds: tuple[float, ...] = THRESHOLDS
    if (guess := _ask(form, options)) is not None:
        priced = guess.priced
        prices, rows = priced.prices, _row_prices(instance, priced.row_prices)
        rough = options.start_prices is None and (priced.price_gap or 0.0) > _ROUGH
        first = min(priced.first_threshold or 0.0, 1.0) if options.repair else 0.0
        thresholds = tuple(level for level in THRESHOLDS if not level < first)
    if options.start_prices is not None:
        given = options.start_prices
        prices, rows = given if isinstance(given, Prices) else None, None
    if prices is not None and not _usable(instance, prices.energy, prices.reserve):
        _log.warning("the start prices are not a finite number for each hour: using merit order")
        prices = None
    warm = options.warm_start
    carried = None if precedent is None else precedent.adopt(form.coupling)
    if options.start_prices is not None:
        carried = None
    relaxed = relaxation_duals(form, search.clock) if options.start_prices == "lp" else None
    starts = [known] if (known := relaxed or carried) else []
    if not starts or (carried is not None and prices is not None):
        start = prices or merit_order_prices(instance, form.scales.standby)
        starts.append(duals_from(form, start, rows))
    mended, mends = starts, options.start_prices is None and options.method != "milp"
    if mends:
        mended = [priced_for_overloads(form, duals, search.clock) for duals in starts]
    # A day with overloads that the model missed is unlike those that it was judged on.
    best, usual = mended[0], mends and mended[-1] is starts[-1] and instance.grid.limited
    if precedent is not None and len(mended) > 1:
        best, lead = _best_between(form, mended[0], mended[1], precedent.repeated)
        usual = usual and lead <= options.gap / 2  # and so is one that it prices poorly
    wanted = usual and options.method == "auto" and warm is None
    if wanted and guess is not None and guess.priced.rounds_within(options.gap):
        warm = threshold_fixings(guess.fine(), 0.5)
    return Advice(
        duals=best,
        informed=(prices is not None and not rough) or relaxed is not None,
        guess=guess,
        thresholds=thresholds if options.thresholds is None else tuple(options.thresholds),
        warm_start=None if warm is None else np.where(np.isin(warm, (0, 1)), warm, 0.5),
    )


def repair_prediction(instance: Instance, prediction: Prediction) -> Schedule | None:
    """The feasible schedule that the fixer starts from, if recovery finds one."""
    search = Search(form := standard_form(instance), Clock(), gap=1e-3)
    prices = prediction.prices or merit_order_prices(instance, form.scales.standby)
    duals = duals_from(form, prices, _row_prices(instance, prediction.row_prices))
    repair_rounded(search, _as_guess(instance, prediction), duals)
    return search.schedule


def _best_between(
    form: StandardForm, carried: Duals, predicted: Duals, repeated: int
) -> tuple[Duals, float]:
    """The best blend, and the share by which its bound leads the prediction's.

    The `carried` prices are best at first, and worst in their last `repeated` steps. Before those
    they begin to show that their own horizon was ending.
    """
    old, new = map(form.coupling.rows.padded, (carried.rows, predicted.rows))
    known = form.shape[1] - repeated
    fading = np.clip(1.0 + (np.arange(form.shape[1]) - known) / max(_FADING * known, 1.0), 0.0, 1.0)
    blends = (form.coupling.duals(old + share * (new - old)) for share in (0.5, fading))
    guesses = [predicted, carried, *blends]
    bounds = [bound_at(form, duals) for duals in guesses]
    return guesses[np.argmax(bounds)], (max(bounds) - bounds[0]) / max(abs(max(bounds)), 1e-9)


def _ask(form: StandardForm, options: Options) -> Guess | None:
    """As much of a prediction as the method uses. Our own models share the solver's form."""
    model, method, instance = options.model, options.method, form.instance
    if model is None:
        return None
    commitments = method in LEARNED_METHODS
    if not commitments and (method == "milp" or options.start_prices is not None):
        reason = (
            "method 'milp' has no use for one" if method == "milp" else "start prices are given"
        )
        warnings.warn(f"the model is not used: {reason}", InputWarning, stacklevel=4)
        return None
    if hasattr(model, "guess_for"):
        priced, rough, fine = model.guess_for(form)
        return Guess(
            priced, lambda: _probability(instance, rough()), lambda: _probability(instance, fine())
        )
    if hasattr(model, "predict_prices") and not commitments:
        prediction = Prediction(np.full(form.shape, 0.5), model.predict_prices(instance))
    else:
        prediction = model.predict(instance)
    if not isinstance(prediction, Prediction):
        raise InputError(f"the model predicts a {type(prediction).__name__}, not an l2o.Prediction")
    if not commitments and prediction.prices is None:
        message = f"the model is not used: it gives no prices for method {method!r}"
        warnings.warn(message, InputWarning, stacklevel=4)
    if commitments:
        _probability(instance, prediction.probability)  # a wrong shape is refused at once
    return _as_guess(instance, prediction)


def _as_guess(instance: Instance, prediction: Prediction) -> Guess:
    probability = partial(_probability, instance, prediction.probability)
    return Guess(prediction, probability, probability)


def _row_prices(instance: Instance, predicted: RowPrices | None) -> RowPrices:
    rows = {name: np.asarray(series, float) for name, series in (predicted or {}).items()}
    for name in rows:
        if not (isinstance(name, tuple) and len(name) == 3 and name[0] in KINDS):
            raise InputError(
                f"the model prices a row {name!r}: expected (kind, name, lost line or ''), "
                f"with a kind among {', '.join(KINDS)}"
            )
    if not _usable(instance, *rows.values()):
        _log.warning("the prices of rows are not a finite number for each step: leaving them out")
        return {}
    return rows


def _probability(instance: Instance, predicted: np.ndarray) -> np.ndarray:
    if np.shape(predicted) != instance.fixed.shape:
        shapes = f"{np.shape(predicted)}, not (units, hours) = {instance.fixed.shape}"
        raise InputError(f"the model's prediction has the shape {shapes}")
    return np.clip(np.nan_to_num(np.asarray(predicted, float), nan=0.5), 0.0, 1.0)


def _usable(instance: Instance, *series: np.ndarray) -> bool:
    return all(s.shape == (instance.periods,) and np.isfinite(s).all() for s in series)
