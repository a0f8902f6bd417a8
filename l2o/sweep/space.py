"""The `parameters` section of a W&B sweep file."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from l2o.errors import InputError


@dataclass(frozen=True)
class Parameter:
    """`quantile` maps a number between 0 and 1 to a value. `choices` is what a grid takes."""

    name: str
    quantile: Callable[[float], Any]
    choices: Sequence[Any] | None = None
    categorical: bool = False

    def features(self, position: float) -> list[float]:
        """What the Bayesian search sees. Categories have no order, so each gets an axis."""
        if self.categorical and self.choices is not None:
            value = self.quantile(position)
            return [float(choice == value) for choice in self.choices]
        return [position]


def read_parameters(section: Any, prefix: str = "") -> list[Parameter]:
    if not isinstance(section, Mapping) or not section:
        raise InputError("`parameters` must name at least one key to vary")
    parameters = []
    for key, entry in section.items():
        name = f"{prefix}{key}"
        if not isinstance(entry, Mapping):
            raise InputError(f"parameter {name} needs `value`, `values` or a range")
        if "parameters" in entry:
            parameters += read_parameters(entry["parameters"], f"{name}.")
            continue
        try:
            parameters.append(_parameter(name, entry))
        except KeyError as error:
            raise InputError(f"parameter {name} needs {error}") from error
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"parameter {name}: {error}") from error
    return parameters


def _parameter(name: str, entry: Mapping[str, Any]) -> Parameter:
    if "value" in entry:
        return _choice(name, [entry["value"]], None)
    if "values" in entry:
        return _choice(name, entry["values"], entry.get("probabilities"))
    whole = isinstance(entry.get("min"), int) and isinstance(entry.get("max"), int)
    kind = str(entry.get("distribution", "int_uniform" if whole else "uniform"))
    if kind == "int_uniform":
        low, high = _limits(entry)
        numbers = range(math.ceil(low), math.floor(high) + 1)
        if not numbers:
            raise ValueError("no whole number lies between min and max")
        return Parameter(name, lambda position: numbers[int(position * len(numbers))], numbers)
    quantile = _continuous(kind.removeprefix("q_"), entry)
    if not kind.startswith("q_"):
        return Parameter(name, lambda position: float(f"{quantile(position):.6g}"))
    step = entry.get("q", 1)
    step = step if isinstance(step, int) else float(step)
    if not step > 0:
        raise ValueError("q must be above 0")

    def rounded(position: float) -> float:
        return round(round(quantile(position) / step) * step, 12)

    if kind != "q_uniform":
        return Parameter(name, rounded)
    first, last = (round(limit / step) for limit in _limits(entry))
    return Parameter(name, rounded, [round(n * step, 12) for n in range(first, last + 1)])


def _choice(name: str, values: Any, probabilities: Any) -> Parameter:
    if not isinstance(values, list) or not values:
        raise ValueError("`values` must be a list that is not empty")
    weights = np.ones(len(values)) if probabilities is None else np.array(probabilities, float)
    if weights.shape != (len(values),) or weights.min() < 0 or not weights.sum() > 0:
        raise ValueError("`probabilities` must give a chance for each of the values")
    edges = np.cumsum(weights / weights.sum())[:-1]
    return Parameter(
        name,
        lambda position: values[np.searchsorted(edges, position, side="right")],
        values,
        categorical=not all(isinstance(value, int | float) for value in values),
    )


def _limits(entry: Mapping[str, Any]) -> tuple[float, float]:
    low, high = float(entry["min"]), float(entry["max"])
    if not (low <= high and math.isfinite(high - low)):
        raise ValueError(f"min {low:g} to max {high:g} is not a range")
    return low, high


def _continuous(kind: str, entry: Mapping[str, Any]) -> Callable[[float], float]:
    """The quantile function. W&B gives the limits of `log_uniform` as natural logarithms."""
    if kind in ("normal", "log_normal"):
        mean, deviation = float(entry.get("mu", 0)), float(entry.get("sigma", 1))
        if not deviation > 0:
            raise ValueError("sigma must be above 0")
        normal = stats.norm(mean, deviation).ppf
        return normal if kind == "normal" else lambda position: math.exp(normal(position))
    if kind == "beta":
        return stats.beta(float(entry.get("a", 1)), float(entry.get("b", 1))).ppf
    if kind.removeprefix("inv_").removesuffix("_values") not in ("uniform", "log_uniform"):
        raise ValueError(f"W&B has no distribution called {kind}")
    low, high = _limits(entry)
    if kind == "uniform":
        return lambda position: low + position * (high - low)
    if kind.endswith("_values"):
        if low <= 0:
            raise ValueError(f"{kind} needs a min above 0")
        low, high = math.log(low), math.log(high)
    elif kind.startswith("inv_"):
        low, high = -high, -low
    return lambda position: math.exp(low + position * (high - low))
