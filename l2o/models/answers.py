"""Each unit's own best commitment at given prices, which a model's commitments correct."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from l2o.coupling.system import Duals
from l2o.dw.start import merit_order_prices
from l2o.kernel.fleet import commit_fleet
from l2o.kernel.form import StandardForm, standard_form
from l2o.problem import FREE, Instance, Prediction, Predictor
from l2o.problem.prediction import Guess
from l2o.solver.named_rows import duals_from

SCALES = (0.96, 0.98, 1.0, 1.02, 1.04)
_DOUBT = 0.005  # that a unit does what it does at every scale


def answers(form: StandardForm, duals: Duals) -> np.ndarray:
    """(scales, units, steps): who is on, at prices a little lower and higher than these."""

    def answer(scale: float, units: np.ndarray) -> np.ndarray:
        scaled = replace(duals, zones=scale * duals.zones)
        return commit_fleet(form, scaled, form.fixings[units], units).on

    everyone = np.arange(form.shape[0])
    on = np.repeat(answer(SCALES[0], everyone)[None], len(SCALES), axis=0)
    on[-1] = answer(SCALES[-1], everyone)
    torn = np.flatnonzero((on[0] != on[-1]).any(axis=1))  # the others do the same in between
    for place, scale in enumerate(SCALES[1:-1], start=1):
        on[place, torn] = answer(scale, torn)
    return on


def answer_features(on: np.ndarray) -> np.ndarray:
    """(features, units, steps), from -1 to 1: the answers, and their mean before and after."""
    signs = 2 * on.astype(np.float32) - 1
    mean = np.pad(signs.mean(axis=0), ((0, 0), (1, 1)), "edge")
    all_day = np.broadcast_to(mean.mean(axis=1, keepdims=True), on.shape[1:])
    return np.concatenate([signs, [mean[:, :-2], mean[:, 2:], all_day]])


def answers_to(form: StandardForm, duals: Duals) -> np.ndarray:
    return answer_features(answers(form, duals))


@dataclass(frozen=True)
class Answers:
    """A control: the mean answer to a model's prices or, untrained, to merit order."""

    model: Predictor | None = None

    def predict(self, instance: Instance) -> Prediction:
        return self.guess_for(standard_form(instance)).whole()

    def guess_for(self, form: StandardForm) -> Guess:
        given = Prediction(np.full(form.shape, 0.5), price_gap=1.0)
        if self.model is not None and hasattr(self.model, "guess_for"):
            given = self.model.guess_for(form).priced
        elif self.model is not None:
            given = self.model.predict(form.instance)
        prices = given.prices or merit_order_prices(form.instance, form.scales.standby)
        duals = cache(partial(duals_from, form, prices, given.row_prices))

        @cache
        def probability() -> np.ndarray:
            mean = answers(form, duals()).mean(axis=0)
            return np.where(form.fixings == FREE, mean.clip(_DOUBT, 1 - _DOUBT), form.fixings)

        priced = replace(given, prices=prices, first_threshold=None, schedule_gap=None)
        return Guess(priced, probability, probability, duals)
