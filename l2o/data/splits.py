"""Dividing past days into training, validation and test, with no hour in two of them."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, TypeVar

import numpy as np

from l2o.errors import InputError
from l2o.problem import Instance
from l2o.problem.span import span

Item = TypeVar("Item")
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class PastDay:
    """A horizon of demand before any variation, and the template that supplies the rest.

    A longer template supplies it from its step `start`.
    """

    label: str
    week: int
    demand: np.ndarray
    reserve: np.ndarray
    template: int = 0
    start: int = 0


@dataclass(frozen=True, eq=False)
class History:
    """Templates of training and validation days come first, and have the same units.

    `defaults` stand in for the null keys of the sections `train` and `test`.
    """

    templates: Sequence[Instance]
    train: Sequence[PastDay]
    validation: Sequence[PastDay]
    test: Sequence[PastDay]
    defaults: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Window:
    start: date
    demand: np.ndarray
    reserve: np.ndarray
    steps_a_day: int = 24

    def days(self) -> range:
        first = self.start.toordinal()
        return range(first, first + -(-len(self.demand) // self.steps_a_day))


def split_by_week(
    template: Instance, past: Sequence[Window], test: Sequence[Window], validation_share: float
) -> History:
    """Hold out whole weeks of `past`, and drop each window that would straddle two splits."""
    test_days = _days_of(test)
    past = [window for window in past if test_days.isdisjoint(window.days())]
    origin = min((window.start.toordinal() for window in past), default=0)

    def week(day: int) -> int:
        return (day - origin) // 7

    def fits_a_week(window: Window) -> bool:
        days = window.days()
        return len(days) > 7 or week(days[0]) == week(days[-1])

    whole = [window for window in past if fits_a_week(window)]
    weeks = set(evenly(sorted({week(window.days()[0]) for window in whole}), validation_share))
    validation = [window for window in whole if week(window.days()[0]) in weeks]
    held = _days_of(validation) | {origin + 7 * w + day for w in weeks for day in range(7)}
    train = [window for window in past if held.isdisjoint(window.days())]
    if not (train and validation and test):
        raise InputError(
            f"the demand history is too short: it gives {len(train)} training, {len(validation)} "
            f"validation and {len(test)} test windows of {template.periods} hours, and each needs "
            "at least one. Validation takes whole weeks, so give three weeks or more"
        )

    def named(windows: Iterable[Window]) -> list[PastDay]:
        return [PastDay(str(w.start), week(w.days()[0]), w.demand, w.reserve) for w in windows]

    return History([template], named(train), named(validation), named(spread(test)))


def evenly(items: Sequence[Item], share: float) -> list[Item]:
    """About this share of the items, at even steps, and at least one if there are any."""
    count = min(max(round(share * len(items)), 1), len(items))
    return [items[int((step + 0.5) * len(items) / count)] for step in range(count)]


def spread(items: Sequence[Item]) -> list[Item]:
    """All of the items, in an order of which every prefix covers the whole range evenly."""
    places: dict[int, None] = {}
    steps = itertools.count()
    while len(places) < len(items):
        places.setdefault(int((0.05 + next(steps) * _GOLDEN_RATIO) % 1 * len(items)))
    return [items[place] for place in places]


def window_of(template: Instance, start: int, steps: int) -> Instance:
    """A part of a long instance, with its share of each budget."""
    if template.periods == steps:
        return template
    window = span(template, start, start + steps)
    if not (budgets := window.budgets).names:
        return window
    weights = (np.abs(part.weight).sum(axis=1) + 1e-9 for part in (budgets, template.budgets))
    share = np.divide(*weights)
    shared = replace(budgets, minimum=share * budgets.minimum, maximum=share * budgets.maximum)
    return replace(window, budgets=shared)


def _days_of(windows: Iterable[Window]) -> set[int]:
    return {day for window in windows for day in window.days()}
