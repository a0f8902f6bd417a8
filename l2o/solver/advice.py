"""Where a solve starts: what the model and the caller suggest, made safe to use."""

import logging
import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from l2o.coupling.precedent import Precedent
from l2o.coupling.system import Duals
from l2o.dw.bound import bound_at
from l2o.dw.search import Search
from l2o.dw.start import merit_order_prices
from l2o.errors import InputError, InputWarning
from l2o.heuristics.cover import nearest_commitment, recover
from l2o.heuristics.exchange import recover_prediction
from l2o.heuristics.repair import Repair, good_repair, needs_no_repair, repair_rounded
from l2o.kernel.form import StandardForm, standard_form
from l2o.milp.relaxation import relaxation_duals
from l2o.problem import Instance, Prediction, Prices
from l2o.problem.prediction import THRESHOLDS, Guess, RowPrices
from l2o.problem.result import relative_gap
from l2o.runtime.clock import Clock
from l2o.solver.named_rows import KINDS, duals_from
from l2o.solver.options import LEARNED_METHODS, Options
from l2o.solver.overloads import priced_for_overloads

_log = logging.getLogger(__name__)

_ROUGH = 0.002  # a `price_gap` above which searching early wastes more than it saves
_ROOM_TO_SPARE = 0.8  # of the gap: rough commitments save little time, so they must seldom fail
_FADING = 1 / 3  # of a precedent's own steps, over which a model's prices take over
_NOTHING = Prediction(np.zeros((0, 0)))


@dataclass(frozen=True, eq=False)
class Advice:
    """`informed` says that `duals` are meant to be near the optimal ones already.

    `direct` says that the model's commitments are worth dispatching before all else.
    `thorough` says that the duals are unlikely to overlook an overload.
    """

    duals: Duals
    informed: bool
    guess: Guess | None
    thresholds: tuple[float, ...]
    direct: bool
    thorough: bool


def consult(
    search: Search,
    options: Options,
    precedent: Precedent | None = None,
    fallback: Prices | None = None,
) -> Advice:
    """A precedent gives its limits, and its prices compete with a model's, but not the caller's.

    With none of those, the `fallback` takes the place of merit order.
    """
    form, guess = search.form, _ask(search.form, options)
    told = guess.priced if guess else _NOTHING
    carried = None if precedent is None else precedent.adopt(form.coupling)
    # Whether the solve is much like those on which the model was judged.
    usual = options.start_prices is None and options.warm_start is None
    if options.start_prices is not None:
        duals, informed = _given_start(search, options.start_prices)
    else:
        prices = _checked(form.instance, told.prices)
        rows = _row_prices(form.instance, told.row_prices)
        informed = prices is not None and (told.price_gap or 0.0) <= _ROUGH
        if guess and guess.duals and prices is not None and len(rows) == len(told.row_prices or ()):
            duals = guess.duals()
        elif carried and prices is None:
            duals = carried
        else:
            duals = _start_from(form, prices or fallback, rows)
        if precedent is not None and carried and prices is not None:
            duals, lead = _best_between(form, carried, duals, precedent.repeated)
            usual &= lead <= options.gap / 2
        elif prices is not None and not informed and options.method == "auto":
            duals = _at_least_merit_order(form, duals)
    if options.method in LEARNED_METHODS:
        direct = options.repair and needs_no_repair(told)
    else:
        direct = options.method == "auto" and usual and told.rounds_within(options.gap)
    first = min(told.first_threshold or 0.0, 1.0) if options.repair else 0.0
    levels = [level for level in THRESHOLDS if not level < first]
    levels = levels if options.thresholds is None else list(options.thresholds)
    direct, judged = direct and form.instance.grid.limited, told.schedule_gap is not None
    return Advice(duals, informed, guess, tuple(levels), direct, informed and usual and judged)


def take_advice(search: Search, options: Options, advice: Advice) -> Advice:
    """Try the commitments that are suggested, and price any overloads that the start overlooks."""
    form, duals, warm = search.form, advice.duals, options.warm_start
    if advice.direct and advice.guess is not None:
        _dispatch_guess(search, duals, advice.guess, proves=options.method != "fast-fix")
    settled = advice.thorough or search.done or options.start_prices is not None
    if options.method != "milp" and not settled:
        duals = priced_for_overloads(form, duals, search.clock)
    if warm is not None:
        on = nearest_commitment(form, duals, np.where(np.isin(warm, (0, 1)), warm, 0.5))
        recover(search, duals, on, given=True)
    return replace(advice, duals=duals)


def _dispatch_guess(search: Search, duals: Duals, guess: Guess, proves: bool) -> None:
    form, guesses = search.form, [guess.rough]
    if proves:
        search.rounds, search.duals = 1, duals
        search.raise_bound(bound_at(form, duals))  # first, so that a dispatch stops at the gap
        quick = guess.rough_gap <= _ROOM_TO_SPARE * search.gap
        guesses = [guess.rough, guess.fine] if quick else [guess.fine]
    enough = search.target if proves else good_repair(bound_at(form, duals))
    for probability in guesses:
        if not search.done:
            recover_prediction(search, duals, probability(), enough)


def _given_start(search: Search, given: Prices | str) -> tuple[Duals, bool]:
    """The caller's duals, and whether they are informed."""
    form = search.form
    if given == "lp" and (relaxed := relaxation_duals(form, search.clock)):
        return relaxed, True
    prices = _checked(form.instance, given) if isinstance(given, Prices) else None
    return _start_from(form, prices, None), prices is not None


def _checked(instance: Instance, prices: Prices | None) -> Prices | None:
    if prices is None or _usable(instance, prices.energy, prices.reserve):
        return prices
    _log.warning("the start prices are not a finite number for each hour: using merit order")
    return None


def _start_from(form: StandardForm, prices: Prices | None, rows: RowPrices | None) -> Duals:
    return duals_from(form, prices or merit_order_prices(form.instance, form.scales.standby), rows)


def repair_prediction(instance: Instance, prediction: Prediction) -> Repair:
    """What the fixer starts from."""
    search = Search(form := standard_form(instance), Clock(), gap=1e-3)
    duals = _start_from(form, prediction.prices, _row_prices(instance, prediction.row_prices))
    probability = _probability(instance, prediction.probability)
    if instance.grid.limited and needs_no_repair(prediction):
        recover_prediction(search, duals, probability, good_repair(bound_at(form, duals)))
    return repair_rounded(search, probability, duals)


def _at_least_merit_order(form: StandardForm, predicted: Duals) -> Duals:
    """A rough model may be far out, and on a grid the way back takes many rounds."""
    if not form.instance.grid.limited:
        return predicted
    return max(predicted, _start_from(form, None, None), key=partial(bound_at, form))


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
    return guesses[np.argmax(bounds)], relative_gap(max(bounds), bounds[0]) or 0.0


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
        own = model.guess_for(form)
        return own._replace(
            rough=lambda: _probability(instance, own.rough()),
            fine=lambda: _probability(instance, own.fine()),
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
