"""Solved days, read from disk as they are asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from l2o.data.splits import window_of
from l2o.data.store import Store
from l2o.data.variation import Changes
from l2o.problem import Instance
from l2o.problem.prediction import RowPrices


class Column(NDArrayOperatorsMixin):
    """A (samples, width) array that stays on disk. Indexing reads just the rows asked for.

    `np.asarray(column)`, and any arithmetic, reads all of them.
    """

    def __init__(self, parts: Sequence[np.ndarray]) -> None:
        self._parts = parts
        self._starts = np.cumsum([0, *map(len, parts)])
        self.shape = (int(self._starts[-1]), *parts[0].shape[1:])
        self.dtype = parts[0].dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return (np.array(row) for part in self._parts for row in part)

    def __getitem__(self, key: Any) -> np.ndarray:
        if isinstance(key, tuple):
            rows = self[key[0]]
            return rows[(slice(None),) * (rows.ndim - 1) + key[1:]]
        wanted = np.arange(*key.indices(len(self))) if isinstance(key, slice) else np.asarray(key)
        if wanted.dtype == np.bool_:
            wanted = np.flatnonzero(wanted)
        if ((wanted < -len(self)) | (wanted >= len(self))).any():
            raise IndexError(f"the dataset has {len(self)} samples")
        flat = wanted.ravel().astype(np.int64) % len(self)
        homes = np.searchsorted(self._starts, flat, side="right") - 1
        rows = np.empty((len(flat), *self.shape[1:]), self.dtype)
        for home in np.unique(homes):
            here = homes == home
            rows[here] = self._parts[home][flat[here] - self._starts[home]]
        return rows.reshape(wanted.shape + self.shape[1:])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.concatenate(self._parts, dtype=dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        arrays = [np.asarray(x) if isinstance(x, Column) else x for x in inputs]
        return getattr(ufunc, method)(*arrays, **options)


class Dataset:
    """The samples that were finished within a budget, in the order in which they finished.

    `index`, `week`, `is_validation`, `cost`, `bound`, `gap` and `seconds` are plain arrays. The
    hourly series are float32 `Column`s of (samples, hours). A row of `packed_commitment` is
    `np.packbits` of the flattened (units, hours) commitment, with units in the order of `base`.
    """

    def __init__(self, store: Store, budget_seconds: float = np.inf) -> None:
        self._store = store
        store.verify()
        self._shards = store.records(budget_seconds)
        self.directory: Path = store.directory
        self.fingerprint: str = store.manifest.fingerprint

        self.index = self._numbers("index")
        self.week = self._numbers("week")
        self.is_validation = self._numbers("is_validation")
        self.cost = self._numbers("cost")
        self.bound = self._numbers("bound")
        self.seconds = self._numbers("seconds")
        self.gap = np.maximum(self.cost - self.bound, 0) / np.maximum(np.abs(self.cost), 1e-9)

        self.demand = self._column("demand")
        self.reserve = self._column("reserve")
        self.renewable_minimum = self._column("renewable_minimum")
        self.renewable_maximum = self._column("renewable_maximum")
        self.energy_price = self._column("energy_price")
        self.reserve_price = self._column("reserve_price")
        self.packed_commitment = self._column("commitment")
        self._records = Column(self._shards)

    @classmethod
    def open(cls, directory: str | Path, budget_seconds: float = np.inf) -> "Dataset":
        """Read a dataset without adding to it. This is safe while another run builds it."""
        return cls(Store.open(Path(directory)), budget_seconds)

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def base(self) -> Instance:
        return window_of(self._store.template(0), 0, self.demand.shape[1])

    @property
    def build_core_seconds(self) -> float:
        return float(self.seconds.sum(dtype=np.float64))

    @property
    def missed_gap(self) -> int:
        """How many samples stopped short of the gap that was asked for."""
        return int((self.gap > self._store.manifest.settings["gap"] * (1 + 1e-9)).sum())

    def commitment(self, indices: Any) -> np.ndarray:
        """Zeros and ones, as uint8 of (samples, units, hours); (units, hours) for one index."""
        units, hours = self.base.fixed.shape
        bits = np.unpackbits(self.packed_commitment[indices], axis=-1, count=units * hours)
        return bits.reshape(*bits.shape[:-1], units, hours)

    def instance(self, position: int) -> Instance:
        """Exactly the instance that was solved."""
        record = self._records[position]
        stored = {f.name: record[f.name] for f in fields(Changes) if self._has(f.name)}
        template = self._store.template(int(record["template"]))
        start = int(record["start"]) if self._has("start") else 0
        return Changes(**stored).apply(window_of(template, start, self.demand.shape[1]))

    def row_prices(self, position: int) -> RowPrices:
        """The prices of line limits, stores and other rows, as a `Prediction` has them."""
        if not self._has("row"):
            return {}
        from l2o.solver.named_rows import row_name

        record = self._records[position]
        rows = zip(record["row"].tolist(), record["row_price"], strict=True)
        return {row_name(self.base, number): prices for number, prices in rows if number[0] >= 0}

    def _has(self, field: str) -> bool:
        return field in (self._shards[0].dtype.names or ())

    def _numbers(self, field: str) -> np.ndarray:
        return np.concatenate([shard[field] for shard in self._shards])

    def _column(self, field: str) -> Column:
        if self._has(field):
            return Column([shard[field] for shard in self._shards])
        return Column([np.broadcast_to(np.float32(0), self.demand.shape)])
