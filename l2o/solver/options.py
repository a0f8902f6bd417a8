"""The arguments of `solve`, and what makes them valid."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from l2o.errors import InputError
from l2o.problem import Instance, Predictor, Prices, limits

METHODS = ("auto", "recovery", "combination", "rmp", "learned", "fast-fix", "milp")
LEARNED_METHODS = ("learned", "fast-fix")
_PRICING_SHARE, _PRICING_SECONDS = 0.2, 30.0  # of a deadline, and at most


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
    marginal_prices: bool = False
    deadline: float | None = None

    @property
    def search_limit(self) -> float | None:
        """The time limit, or what the deadline leaves once marginal prices have their share."""
        if self.deadline is None:
            return self.time_limit
        kept = min(_PRICING_SHARE * self.deadline, _PRICING_SECONDS) * self.marginal_prices
        return min(self.deadline - kept, math.inf if self.time_limit is None else self.time_limit)

    def validate(self, instance: Instance) -> None:
        if not isinstance(instance, Instance):
            raise InputError("solve needs an Instance: get one from l2o.read(path)")
        limits.require_solvable(instance.periods)
        if self.model is not None and not hasattr(self.model, "predict"):
            raise InputError("model has no predict method: get one from l2o.load_model(folder)")
        validate_settings(vars(self))
        if self.solver is not None and (self.method, instance.formulation) == ("milp", "pypsa"):
            raise InputError("solver needs a Pyomo model, which the formulation 'pypsa' has not")
        self._validate_starts(instance)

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


def validate_settings(
    given: Mapping[str, Any], spell: Callable[[str], str] = lambda name: name.replace("_", " ")
) -> None:
    """Check the options that need no instance. `spell` gives a name as the user wrote it."""
    method, gap, levels = given["method"], given["gap"], given["thresholds"]
    if method in LEARNED_METHODS and given["model"] is None:
        needed = "a model" if spell("model") == "model" else spell("model")
        raise InputError(f"{spell('method')} {method} needs {needed}, from `l2o train`")
    fixer_on_highs = method in LEARNED_METHODS and given["solver"] == "highs"
    if given["solver"] is not None and method != "milp" and not fixer_on_highs:
        raise InputError(
            f"{spell('solver')} needs {spell('method')} milp; the threshold fixer takes only highs"
        )

    def require(name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise InputError(f"{spell(name)} is {given[name]!r}: {wanted}")

    floor, seconds = given["heuristic_floor"], "give seconds, 0 or more"
    require("method", method in METHODS, f"that is not one of {', '.join(METHODS)}")
    require("gap", _at_least(gap, 0) and gap < 1, "give a share below 1, such as 0.001 for 0.1%")
    for name in ("time_limit", "deadline"):
        require(name, given.get(name) is None or _at_least(given[name], 0), seconds)
    require("heuristic_floor", _at_least(floor, 0) and floor < math.inf, seconds)
    for name, least in (("threads", 1), ("seed", 0)):
        whole = isinstance(given[name], Integral) and given[name] >= least
        require(name, whole, f"give a whole number, {least} or more")
    if levels is not None:
        usable = len(levels) > 0 and all(_at_least(a, 0.5) and a <= 1 for a in levels)
        require("thresholds", usable, "give one or more numbers, each from 0.5 to 1")


def _at_least(value: object, least: float) -> bool:
    return isinstance(value, Real) and float(value) >= least
