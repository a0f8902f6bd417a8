"""Datasets as the models read them, split into weeks to learn from and weeks to judge by."""

import hashlib
import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from sklearn.model_selection import GroupShuffleSplit
from sklearn.preprocessing import StandardScaler

from l2o.data.dataset import Dataset
from l2o.errors import InputError, InputWarning
from l2o.models.coverage import day_measures
from l2o.models.roster import unit_parameters
from l2o.models.system import RowUnits, System, describe_system
from l2o.problem import FREE, Prices
from l2o.problem.prediction import RowName
from l2o.solver.named_rows import SIDES

_FALLBACK_SHARE = 0.2
_MOST_PRICE_DAYS = 20_000  # each is an example for every hour, and the price network is small
_ROWS_AT_ONCE = 256
_MOST_DAYS, _MOST_GRID_DAYS, _FEWEST_DAYS = 100_000, 10_000, 200  # these bound the memory
_DAYS_FOR_ROWS, _MOST_LIMITS = 2000, 96
_RARE = 0.01  # the share of days on which a limit must have a price, to be predicted


class Samples:
    """The days of one or more datasets, numbered one dataset after another.

    Of more than fit in memory, or can be read in about `seconds`, it has an even selection.
    `training` and `validation` hold day numbers. `split` says what kept them apart.
    """

    def __init__(self, datasets: Sequence[Dataset], seconds: float = math.inf) -> None:
        self.datasets = datasets
        self.base = datasets[0].base
        for dataset in datasets:
            if dataset.base.periods != self.base.periods:
                raise InputError(
                    f"{dataset.directory}: its days have {dataset.base.periods} hours, but those "
                    f"of {datasets[0].directory} have {self.base.periods}"
                )
        self._starts = np.cumsum([0, *map(len, datasets)])
        held_out, self.split = split_by_week(self._joined("week"), self._joined("is_validation"))
        most = _MOST_GRID_DAYS if self.base.on_grid else _MOST_DAYS
        share = min(min(most, self.readable(seconds)) / len(held_out), 1.0)
        parts = np.flatnonzero(held_out), np.flatnonzero(~held_out)
        self.positions = np.union1d(*(spread(p, math.ceil(share * len(p))) for p in parts))
        held_out, self.bound = held_out[self.positions], self._joined("bound")[self.positions]
        self.build_core_seconds = float(self._joined("seconds")[self.positions].sum())
        self.validation = np.flatnonzero(held_out)
        self.training = np.flatnonzero(~held_out) if len(held_out) > 1 else self.validation

    def __len__(self) -> int:
        return len(self.bound)

    @property
    def seconds_to_read(self) -> float:
        """For a day: by size and not by the clock, so that a resumed run reads the same."""
        return 1e-3 + 3e-6 * len(self.base.fleet) + 1e-5 * len(self.base.grid.buses)

    def readable(self, seconds: float) -> int:
        return int(np.clip(seconds / self.seconds_to_read, _FEWEST_DAYS, _MOST_DAYS))

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for dataset in self.datasets:
            digest.update(dataset.fingerprint.encode())
            for column in (dataset.index, dataset.cost, dataset.bound):
                digest.update(column.tobytes())
        if len(self) < self._starts[-1]:
            digest.update(self.positions.tobytes())
        return digest.hexdigest()

    @cached_property
    def rows(self) -> RowUnits:
        """The rows whose prices are learned: all but the limits that seldom have one."""
        if not any(dataset.base.on_grid for dataset in self.datasets):
            return {}
        days, scale = spread(self.training, _DAYS_FOR_ROWS), describe_system(self.base).scale
        sizes: dict[RowName, list[float]] = defaultdict(list)
        for dataset, position in map(self._locate, days):
            for name, prices in dataset.row_prices(position).items():
                size = np.abs(prices, dtype=float) / scale
                if size.max() > 1e-3 or name[0] not in SIDES:
                    sizes[name].append(float(size @ size / max(size.sum(), 1e-9)))
        limits = [n for n in sizes if n[0] in SIDES and len(sizes[n]) >= _RARE * len(days)]
        limits = sorted(limits, key=lambda name: -len(sizes[name]))[:_MOST_LIMITS]
        names = [name for name in sizes if name[0] not in SIDES] + limits
        return {name: max(0.5 * float(np.mean(sizes[name])), 0.05) for name in names}

    def system(self, day: int) -> System:
        dataset, position = self._locate(day)
        system = describe_system(dataset.instance(position), self.rows)
        self._network = system.instance.network  # its factors are kept for as long as it is
        return system

    def correction(self, day: int, system: System) -> np.ndarray:
        dataset, position = self._locate(day)
        prices = Prices(dataset.energy_price[position], dataset.reserve_price[position])
        return system.correction(prices, dataset.row_prices(position))

    def commitment(self, day: int) -> np.ndarray:
        dataset, position = self._locate(day)
        return dataset.commitment(position)

    def _locate(self, day: int) -> tuple[Dataset, int]:
        position = self.positions[day]
        home = int(np.searchsorted(self._starts, position, side="right")) - 1
        return self.datasets[home], int(position - self._starts[home])

    def _joined(self, column: str) -> np.ndarray:
        return np.concatenate([getattr(dataset, column) for dataset in self.datasets])


def split_by_week(weeks: np.ndarray, is_validation: np.ndarray) -> tuple[np.ndarray, str]:
    """Which days to validate on, and the name of the rule that chose them."""
    if 0 < is_validation.sum() <= len(weeks) / 2:
        return is_validation.astype(bool), "validation weeks"
    several = len(np.unique(weeks)) > 1
    held_out = np.full(len(weeks), len(weeks) == 1)
    if len(weeks) > 1:
        splitter = GroupShuffleSplit(n_splits=1, test_size=_FALLBACK_SHARE, random_state=0)
        groups = weeks if several else np.arange(len(weeks))
        held_out[next(splitter.split(weeks, groups=groups))[1]] = True
    split = "random weeks" if several else "random days"
    warnings.warn(
        f"the {len(weeks)} samples cover too few weeks for the usual validation, so {split} are "
        "held out and the scores may flatter the model; give a larger budget",
        InputWarning,
        stacklevel=1,
    )
    return held_out, split


class Survey:
    """What one pass over the days gathers. Commitments stay packed, in the dataset.

    `hourly` has a row for each of `price_days`, and the other arrays one for every day.
    """

    def __init__(self, samples: Samples, *, any_fleet: bool) -> None:
        self._samples = samples
        self.price_days = np.union1d(
            spread(samples.training, _MOST_PRICE_DAYS), spread(samples.validation, 1024)
        )
        self.ranges: dict[str, list[float]] = {}
        self.formulations: set[str] = set()
        self.lowest = np.full_like(unit_parameters(samples.base.fleet), np.inf)
        self.highest = -self.lowest
        self.any_forced = False
        # Pages of zeros take no memory until a day with a forced unit is written to them.
        self._forced = np.zeros((len(samples), -(-samples.base.fixed.size // 8)), np.uint8)
        periods, example = samples.base.periods, samples.system(0)
        self.profiles = np.empty((len(samples), len(example.profile)), np.float32)
        self.corrections = np.empty((len(samples), periods, 2 + len(samples.rows)), np.float32)
        self.hourly = np.empty((len(self.price_days), *example.hourly.shape), np.float32)

        slots = {day: slot for slot, day in enumerate(self.price_days.tolist())}
        learned_from = set(samples.training.tolist())
        for day in range(len(samples)):
            system = samples.system(day)
            self.profiles[day] = system.profile
            self.corrections[day] = samples.correction(day, system)
            if day in slots:
                self.hourly[slots[day]] = system.hourly
            if not any_fleet and (forced := system.forced != FREE).any():
                self._forced[day], self.any_forced = np.packbits(forced), True
            if day in learned_from:
                self._widen(system, any_fleet)

    def packed_labels(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bits by unit and hour: on by choice, and free to choose. For a fixed fleet only."""
        free = ~self._forced[days]
        samples = self._samples
        return samples.datasets[0].packed_commitment[samples.positions[days]] & free, free

    def counts(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By unit and hour, on how many of the days it was on by choice, and off by choice."""
        shape = self._samples.base.fixed.shape
        totals = np.zeros((2, shape[0] * shape[1]), np.int64)
        for first in range(0, len(days), _ROWS_AT_ONCE):
            packed = np.stack(self.packed_labels(days[first : first + _ROWS_AT_ONCE]))
            bits = np.unpackbits(packed, axis=-1, count=totals.shape[1])
            totals += bits.sum(axis=1, dtype=np.uint16)
        return totals[0].reshape(shape), (totals[1] - totals[0]).reshape(shape)

    def _widen(self, system: System, any_fleet: bool) -> None:
        self.formulations.add(system.instance.formulation)
        for name, value in day_measures(system, any_fleet=any_fleet).items():
            low, high = self.ranges.get(name, (value, value))
            self.ranges[name] = [min(low, value), max(high, value)]
        if not any_fleet:
            parameters = unit_parameters(system.instance.fleet)
            np.minimum(self.lowest, parameters, out=self.lowest)
            np.maximum(self.highest, parameters, out=self.highest)


def spread(days: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the days, evenly spaced."""
    return days[np.linspace(0, len(days) - 1, min(len(days), most)).round().astype(int)]


def scaling(inputs: np.ndarray, least_spread: float = 0.0) -> dict[str, np.ndarray]:
    """What standardises the last axis. An input that never varied is silenced, since nothing
    was learned about it, and `least_spread` keeps one that hardly varied from being magnified."""
    table, scaler = inputs.reshape(-1, inputs.shape[-1]), StandardScaler()
    for part in np.array_split(table, 1 + len(table) // 100_000):
        scaler.partial_fit(part.astype(np.float64))
    deviation = np.sqrt(scaler.var_)
    varied = deviation > 1e-5 * np.abs(scaler.mean_) + 1e-9
    gain = varied / np.maximum(deviation, max(least_spread, 1e-9))
    return {"mean": scaler.mean_.astype(np.float32), "gain": gain.astype(np.float32)}
