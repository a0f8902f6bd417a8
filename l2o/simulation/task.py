"""Solving one window, here or on a worker, which needs no files."""

import threading
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from l2o.coupling.precedent import Precedent
from l2o.problem import Instance, Prediction, Predictor, Prices, Result
from l2o.problem.prediction import RowName
from l2o.solver.options import Options
from l2o.solver.run import solve_with


@dataclass(frozen=True, eq=False)
class Task:
    """`views` are spans of the usual length that cover a window of another, each with the step of
    the window at which it begins. A model sees those, as it may know only one horizon."""

    name: str
    instance: Instance
    precedent: Precedent | None
    views: tuple[tuple[int, Instance], ...]


@dataclass(frozen=True, eq=False)
class Answer:
    name: str
    result: Result
    precedent: Precedent | None


def solve_window(options: Options, task: Task, stop: threading.Event | None = None) -> Answer:
    if options.model is not None and task.views:
        options = replace(options, model=_Pieced(options.model, task.views))
    result, precedent = solve_with(task.instance, options, stop=stop, precedent=task.precedent)
    return Answer(task.name, replace(result, verdict=None, trace=result.trace[-1:]), precedent)


@dataclass(frozen=True)
class _Pieced:
    model: Predictor
    views: tuple[tuple[int, Instance], ...]

    def predict(self, instance: Instance) -> Prediction:
        probability, prices = np.full(instance.fixed.shape, 0.5), np.zeros((2, instance.periods))
        rows: defaultdict[RowName, np.ndarray] = defaultdict(lambda: np.zeros(instance.periods))
        for first, view in self.views:
            found, steps = self.model.predict(view), first + np.arange(view.periods)
            inside = (steps >= 0) & (steps < instance.periods)
            probability[:, steps[inside]] = found.probability[:, inside]
            if found.prices:
                prices[:, steps[inside]] = found.prices.energy[inside], found.prices.reserve[inside]
            for name, series in (found.row_prices or {}).items():
                rows[name][steps[inside]] = np.asarray(series)[inside]
        known = found.prices and Prices(*prices)
        return replace(found, probability=probability, prices=known, row_prices=rows)
