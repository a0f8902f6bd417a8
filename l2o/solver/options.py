"""The arguments of `solve`, and what makes them valid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from l2o.errors import InputError
from l2o.problem import Instance, Predictor, Prices

METHODS = ("auto", "recovery", "combination", "rmp", "learned", "fast-fix", "milp")
LEARNED_METHODS = ("learned", "fast-fix")


@dataclass(frozen=True, eq=False)
class Options:
    method: str
    model: Predictor | None
    gap: float
    time_limit: float | None
    threads: int
    repair: bool
    thresholds: Sequence[float] | None
    start_prices: Prices | str | None
    warm_start: np.ndarray | None
    heuristic_floor: float
    solver: str | None
    seed: int

    def validate(self, instance: Instance) -> None:
        if not isinstance(instance, Instance):
            raise InputError("solve needs an Instance: get one from l2o.read(path)")
        if self.method not in METHODS:
            raise InputError(f"method {self.method!r} is not one of {', '.join(METHODS)}")
        if self.model is None and self.method in LEARNED_METHODS:
            raise InputError(f"method {self.method!r} needs a model (--model DIR)")
        if self.model is not None and not hasattr(self.model, "predict"):
            raise InputError("model has no predict method: get one from l2o.load_model(folder)")
        if self.solver is not None and self.method != "milp":
            raise InputError("a solver can be chosen only with method 'milp'")
        self._validate_numbers()
        self._validate_starts(instance)

    def _validate_numbers(self) -> None:
        if not (_at_least(self.gap, 0) and self.gap < 1):
            raise InputError(
                f"gap is {self.gap!r}: give a fraction below 1, such as 0.001 for 0.1%"
            )
        if self.time_limit is not None and not _at_least(self.time_limit, 0):
            raise InputError(f"time limit is {self.time_limit!r}: give seconds, 0 or more")
        if not (_at_least(self.heuristic_floor, 0) and self.heuristic_floor < math.inf):
            raise InputError(
                f"heuristic floor is {self.heuristic_floor!r}: give seconds, 0 or more"
            )
        for name, value, least in (("threads", self.threads, 1), ("seed", self.seed, 0)):
            if not (isinstance(value, Integral) and _at_least(value, least)):
                raise InputError(f"{name} is {value!r}: give a whole number, {least} or more")
        levels = self.thresholds
        if levels is not None and not (
            len(levels) and all(_at_least(a, 0.5) and a <= 1 for a in levels)
        ):
            raise InputError(f"thresholds are {list(levels)}: give one or more, each from 0.5 to 1")

    def _validate_starts(self, instance: Instance) -> None:
        prices, hours = self.start_prices, (instance.periods,)
        if isinstance(prices, Prices):
            if not prices.energy.shape == prices.reserve.shape == hours:
                raise InputError(f"start prices need a value for each of the {hours[0]} hours")
        elif prices not in (None, "merit", "lp"):
            raise InputError(f"start prices are {prices!r}: give 'merit', 'lp' or a Prices")
        if self.warm_start is not None and np.shape(self.warm_start) != instance.fixed.shape:
            shapes = f"{np.shape(self.warm_start)}, not (units, hours) = {instance.fixed.shape}"
            raise InputError(f"the warm start's shape is {shapes}")


def _at_least(value: object, least: float) -> bool:
    return isinstance(value, Real) and float(value) >= least
