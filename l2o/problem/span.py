"""A part of an instance, in time."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from l2o.problem.instance import Instance
from l2o.problem.unit_rules import switching_limits

# Every other table of a part has its steps on the second axis.
_NOT_BY_STEP = ("eligible", "unit_rate", "renewable_rate")


def span(instance: Instance, start: int, end: int) -> Instance:
    """The steps from `start` up to `end`, under the same rules and with the same initial state.

    Final storage levels apply at `end`, as far as the limits of that step allow.
    """
    steps, parts = slice(start, end), dict[str, Any]()
    for name, value in _items(instance):
        if isinstance(value, np.ndarray):
            parts[name] = value[..., steps]
        elif is_dataclass(value) and name != "fleet":
            parts[name] = _part(value, steps)
    if (stores := parts["storage"]).names:
        parts["storage"] = replace(
            stores,
            final_minimum=np.minimum(stores.final_minimum, stores.max_level[:, -1]),
            final_maximum=np.maximum(stores.final_maximum, stores.min_level[:, -1]),
        )
    if len(instance.step_curves.units):  # a start may reach the highest minimum of any step
        parts["fleet"] = replace(instance.fleet, startup_limit=switching_limits(instance)[0])
    return replace(instance, **parts)


def _part(part: Any, steps: slice) -> Any:
    tables = {
        name: value[:, steps]
        for name, value in _items(part)
        if isinstance(value, np.ndarray) and value.ndim > 1 and name not in _NOT_BY_STEP
    }
    return replace(part, **tables)


def _items(part: Any) -> list[tuple[str, Any]]:
    return [(field.name, getattr(part, field.name)) for field in fields(part)]
