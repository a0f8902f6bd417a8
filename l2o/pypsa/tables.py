"""The attributes of one kind of component, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from l2o.errors import InputError


class Table:
    """The active components of a kind, at these positions among the network's snapshots."""

    def __init__(self, network: pypsa.Network, kind: str, steps: np.ndarray) -> None:
        self.kind, self.steps, self._network = kind, steps, network
        self.component = network.components[kind]
        static = self.component.static
        self.static = static[static["active"].astype(bool)] if "active" in static else static
        self.names: pd.Index = self.static.index

    def __len__(self) -> int:
        return len(self.names)

    def values(self, attribute: str, unset: bool = False) -> np.ndarray:
        """One number for each. NaN is refused, unless the attribute may be `unset`."""
        values = self._numbers(attribute, self.static[attribute])
        if not unset:
            self.refuse(attribute, np.isnan(values), "is NaN")
        return values

    def series(self, attribute: str, unset: bool = False) -> np.ndarray:
        """(components, steps): the series of those that have one, and else the static value."""
        values = self.values(attribute, unset=True)[:, None].repeat(len(self.steps), axis=1)
        frame = self.varying(attribute)
        values[self.names.get_indexer(frame.columns)] = self._numbers(attribute, frame).T
        if not unset:
            self.refuse(attribute, ~np.isfinite(values), "is not a finite number")
        return values

    def steady(self, attribute: str, unset: bool = False) -> np.ndarray:
        """An attribute that PyPSA lets vary, and we do not."""
        values = self.series(attribute, unset)
        same = np.isclose(values, values[:, :1], 0.0, 0.0, equal_nan=True)
        self.refuse(attribute, ~same, "changes between snapshots, which l2o does not model")
        return values[:, 0]

    def varying(self, attribute: str) -> pd.DataFrame:
        frame = self.component.dynamic.get(attribute)
        if frame is None:
            return pd.DataFrame(index=self.steps)
        frame = frame.loc[:, frame.columns.isin(self.names)]
        return frame.reindex(self._network.snapshots).iloc[self.steps]

    def size(self, attribute: str) -> np.ndarray:
        """A nominal power or energy, as a column."""
        size = self.values(attribute)
        self.refuse(attribute, np.isinf(size) | (size < 0), "must be finite, and not negative")
        return size[:, None]

    def buses(self, attribute: str = "bus") -> np.ndarray:
        index = self._network.components["Bus"].static.index.get_indexer(self.static[attribute])
        self.refuse(attribute, index < 0, "is not a bus of the network")
        return index

    def within(
        self, attribute: str, low: np.ndarray, high: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """These limits, closed in on the set points that an attribute gives."""
        wanted = self.series(attribute, unset=True)
        outside = (wanted < low - 1e-7) | (wanted > high + 1e-7)
        self.refuse(attribute, outside, "is outside the limits, so there is no schedule")
        free = np.isnan(wanted)
        return np.where(free, low, wanted), np.where(free, high, wanted)

    def only(self, chosen: np.ndarray) -> Table:
        part = Table(self._network, self.kind, self.steps)
        part.static = self.static[chosen]
        part.names = part.static.index
        return part

    def labels(self, prefixed: bool = False) -> tuple[str, ...]:
        """`prefixed` keeps apart two kinds that share one part of an instance."""
        return tuple(f"{self.kind} {name}" if prefixed else str(name) for name in self.names)

    def refuse(self, attribute: str, wrong: np.ndarray | Sequence[bool], why: str) -> None:
        if np.any(wrong):
            rows = np.flatnonzero(np.reshape(wrong, (len(self), -1)).any(axis=1))
            more = f" (and likewise {len(rows) - 1} more)" if len(rows) > 1 else ""
            raise InputError(f"{self.kind} {self.names[rows[0]]!r}: {attribute} {why}{more}")

    def _numbers(self, attribute: str, values: Any) -> np.ndarray:
        try:
            return np.array(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.kind}: {attribute} must be numbers: {error}") from None
