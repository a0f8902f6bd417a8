"""Read-only arrays for the frozen dataclasses."""

from typing import Any

import numpy as np


def freeze(owner: Any, dtype: type, *fields: str) -> None:
    """Replace each named field of a frozen dataclass by a read-only copy."""
    for field in fields:
        array: np.ndarray = np.array(getattr(owner, field), dtype=dtype, order="C")
        array.flags.writeable = False
        object.__setattr__(owner, field, array)
