"""Buses with their load, and the lines between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l2o.problem.arrays import default, distinct_steps, freeze, over_steps

_SERIES = "normal_limit emergency_limit overflow_price"


@dataclass(frozen=True, eq=False)
class Network:
    """A DC network. With no lines, all its buses are one, unless they are kept `apart`.

    `load` is (buses, steps) in MW. `source` and `target` index the buses, and flow is positive from
    the first to the second. `outages` index the lines whose loss, one at a time, the emergency
    limits must withstand. In each step a line pays `overflow_price` for each MW of its worst
    excess; an infinite price makes its limits hard. Limits and prices take one value, one for each
    line, or (lines, steps).
    """

    buses: tuple[str, ...]
    load: np.ndarray
    lines: tuple[str, ...] = ()
    source: np.ndarray = default(())
    target: np.ndarray = default(())
    susceptance: np.ndarray = default(())
    normal_limit: np.ndarray = default(np.inf)
    emergency_limit: np.ndarray = default(np.inf)
    overflow_price: np.ndarray = default(np.inf)
    outages: np.ndarray = default(())
    apart: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "buses", tuple(self.buses))
        object.__setattr__(self, "lines", tuple(self.lines))
        freeze(self, np.float64, "load", "susceptance", *_SERIES.split())
        freeze(self, np.int64, "source", "target", "outages")

    def over(self, periods: int) -> Network:
        return over_steps(self, len(self.lines), periods, "source target susceptance", _SERIES)

    @property
    def islands_without_lines(self) -> np.ndarray:
        return np.arange(len(self.buses)) * self.apart

    @property
    def ratings(self) -> tuple[np.ndarray, np.ndarray]:
        """The normal and the emergency limits, each in one column if that serves every step."""
        return distinct_steps(self.normal_limit), distinct_steps(self.emergency_limit)

    @cached_property
    def limited(self) -> bool:
        """Whether any limit applies, so that it matters where power is put in."""
        normal, emergency = (np.isfinite(limit).any() for limit in self.ratings)
        return bool(self.lines and (normal or (len(self.outages) and emergency)))
