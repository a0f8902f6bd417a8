"""Read-only arrays for the frozen dataclasses."""

from dataclasses import field, replace
from typing import Any, TypeVar

import numpy as np

from l2o.errors import InputError

Part = TypeVar("Part")
_MANY_ROWS = 500  # from which it pays to see whether any are to be added together


def freeze(owner: Any, dtype: type, *fields: str) -> None:
    """Replace each named field of a frozen dataclass by a read-only copy."""
    for name in fields:
        value = getattr(owner, name)
        array: np.ndarray
        if isinstance(value, np.ndarray) and value.ndim and value.size and not value.strides[-1]:
            # A value that is repeated over the steps stays one value in memory.
            array = np.broadcast_to(np.array(value[..., :1], dtype=dtype), value.shape)
        else:
            array = np.array(value, dtype=dtype, order="C")
            array.flags.writeable = False
        object.__setattr__(owner, name, array)


def default(value: Any) -> Any:
    """The default of an array field."""
    return field(default_factory=lambda: np.array(value))


def spread(value: np.ndarray, shape: tuple[int, ...], what: str) -> np.ndarray:
    """One value for all, or one for each row, as a read-only array of this shape."""
    if not shape[0]:
        return np.zeros(shape, value.dtype)
    rows = value[:, None] if value.ndim == 1 and len(shape) == 2 else value
    if rows.ndim and (rows.shape[0] != shape[0] or rows.shape[1:] not in (shape[1:], (1,))):
        raise InputError(f"{what} has shape {value.shape}, not {shape}")
    return np.broadcast_to(rows, shape)


def distinct_steps(values: np.ndarray) -> np.ndarray:
    """A table by step, or its first column if that is all that it holds in memory."""
    return values[..., :1] if values.ndim and not values.strides[-1] else values


def over_steps(part: Part, count: int, periods: int, each: str, series: str) -> Part:
    """A part whose fields named in `each` are (count,), and those in `series` (count, periods)."""
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(each.split(), (count,))
    shapes |= dict.fromkeys(series.split(), (count, periods))
    changed = {
        name: spread(getattr(part, name), shape, f"{type(part).__name__}.{name}")
        for name, shape in shapes.items()
        if getattr(part, name).shape != shape
    }
    return replace(part, **changed) if changed else part  # type: ignore[type-var]


def sum_rows(index: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Add each row of `values` to the row of the result that `index` names."""
    if count == 1:
        return np.einsum("it->t", values, dtype=float)[None]  # far quicker than `sum`
    if len(index) > _MANY_ROWS and np.bincount(index).max() == 1:
        sums = np.zeros((count, values.shape[1]))
        sums[index] = values
        return sums
    width = values.shape[1]
    cells = (index[:, None] * width + np.arange(width)).ravel()
    flat = np.bincount(cells, values.ravel(), count * width)
    return flat.reshape(count, width).astype(float, copy=False)
