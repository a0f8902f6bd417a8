"""The days that are trained, validated and tested on. Each follows from its index and seed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from omegaconf import DictConfig

from l2o.data.sources import SOURCES
from l2o.data.splits import History, window_of
from l2o.data.variation import Changes, Variation
from l2o.errors import InputError
from l2o.keys import Keys
from l2o.problem import Instance

Split = Literal["train", "validation", "test"]
_SPLITS = ("train", "validation", "test")
_REPEAT_NOISE = (0.05, 0.05)


@dataclass(frozen=True, eq=False)
class Day:
    """`instance` is `changes` applied to the template of that number, from its step `start`."""

    instance: Instance
    week: int
    label: str
    template: int
    changes: Changes
    start: int = 0


@dataclass(frozen=True, eq=False)
class Scenarios:
    history: History
    training_variation: Variation
    test_variation: Variation
    validation_share: float

    @cached_property
    def base(self) -> Instance:
        """An instance with the units, the horizon and the formulation of every training day."""
        return window_of(self.history.templates[0], 0, len(self.history.train[0].demand))

    @property
    def training_templates(self) -> Sequence[Instance]:
        last = max(day.template for day in (*self.history.train, *self.history.validation))
        return self.history.templates[: last + 1]

    @property
    def test_days(self) -> int:
        """How many real test days there are. Later indices give noisy copies, labelled so."""
        return len(self.history.test)

    def is_validation(self, week: int) -> bool:
        return week in self._validation_weeks

    def day(self, split: Split, index: int, seed: int = 0) -> Day:
        if split not in _SPLITS:
            raise InputError(f"split {split!r}: expected one of {', '.join(_SPLITS)}")
        if min(index, seed) < 0:
            raise InputError(f"seed={seed}, index={index}: neither may be negative")
        rng = np.random.default_rng([seed, _SPLITS.index(split), index])
        if split == "test":
            repeat, place = divmod(index, self.test_days)
            past, variation = self.history.test[place], self.test_variation
            label = f"{past.label} (noisy copy {repeat})" if repeat else past.label
            if repeat and variation.demand_noise == (0, 0):
                variation = replace(variation, demand_noise=_REPEAT_NOISE)
        else:
            pool = self.history.train if split == "train" else self.history.validation
            past, variation = pool[int(rng.integers(len(pool)))], self.training_variation
            label = f"{past.label} ({split} {index})"
        template = window_of(self.history.templates[past.template], past.start, len(past.demand))
        changes = variation.draw(template, past.demand, past.reserve, rng)
        if split != "test":
            changes = changes.in_single_precision()
        return Day(changes.apply(template), past.week, label, past.template, changes, past.start)

    def sample(self, index: int, seed: int) -> Day:
        """A dataset's day. The second is for validation, so that the least dataset has both."""
        step = round(1 / self.validation_share)
        return self.day("validation" if index % step == 1 else "train", index, seed)

    @cached_property
    def _validation_weeks(self) -> frozenset[int]:
        return frozenset(day.week for day in self.history.validation)


def load_scenarios(config: DictConfig) -> Scenarios:
    """Read what the `data` settings name."""
    keys = Keys.of(config, "data.")
    share = keys.number("validation_share", 0.001, 0.5)
    history = SOURCES[keys.choice("source", SOURCES)](keys, share)

    def variation(name: str) -> Variation:
        section = keys.section(name)
        given = {key: value for key, value in section.values.items() if value is not None}
        values = {**history.defaults.get(name, {}), **given}
        return Variation.read(replace(section, values=values))

    return Scenarios(history, variation("train"), variation("test"), share)
