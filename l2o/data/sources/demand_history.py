"""One fleet under years of demand: made up, the paper's, or the user's own."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from l2o import formats
from l2o.data.splits import History, Window, split_by_week
from l2o.data.synthetic import RESERVE_SHARE, synthetic_demand, synthetic_instance
from l2o.errors import InputError, InputWarning
from l2o.formats.files import read_without_grid
from l2o.formats.text import suffix
from l2o.keys import Keys
from l2o.problem import FREE, Fleet, Instance, limits

_FORMULATIONS = ("classic", "pglib")
_HOURS = 48
_SYNTHETIC_TRAINING = (date(2021, 1, 4), date(2023, 1, 1))
_SYNTHETIC_TEST = (date(2023, 1, 1), date(2024, 1, 1))


def synthetic_history(keys: Keys, validation_share: float) -> History:
    seed, hours = keys.integer("fleet_seed", 0), keys.integer("hours", 1, limits.MAX_PERIODS)
    template = synthetic_instance(
        keys.integer("units", 1, limits.MAX_UNITS),
        hours,
        seed=seed,
        formulation=keys.choice("formulation", _FORMULATIONS),
        wind=keys.number("wind", 0, 2),
    )

    def windows(first: date, end: date) -> Iterator[Window]:
        for offset in range((end - first).days):
            start = first + timedelta(offset)
            demand = synthetic_demand(template.fleet, start, hours, seed)
            yield Window(start, demand, np.round(RESERVE_SHARE * demand, 3))

    past, test = list(windows(*_SYNTHETIC_TRAINING)), list(windows(*_SYNTHETIC_TEST))
    return split_by_week(template, past, test, validation_share)


def orlib_history(keys: Keys, validation_share: float) -> History:
    root = keys.path("root", "the folder that holds orlib/ and neso/ (see docs/datasets.md)")
    files = [root / "orlib" / f"{stem}.mod" for stem in keys.texts("files", "a list of names")]
    fleet = formats.read_fleet([_under_root(file) for file in files]).without_initial_state()

    def windows(key: str) -> Iterator[Window]:
        for year in keys.texts(key, "a list of years"):
            series = formats.read_demand(_under_root(root / "neso" / f"demanddata_{year}.csv"))
            yield from _windows(
                fleet, series, _HOURS, formats.paper_scale(fleet), formats.PAPER_RESERVE
            )

    past, test = list(windows("train_years")), list(windows("test_years"))
    if not past:
        keys.refuse("train_years", "years with whole days of demand")
    template = Instance(fleet, past[0].demand, past[0].reserve, "classic")
    return split_by_week(template, past, test, validation_share)


def own_history(keys: Keys, validation_share: float) -> History:
    fleet_files = keys.paths("fleet", "an instance file, or CSV, xlsx or .mod files of units")
    demand_files = keys.paths("demand", "one or more files of demand history")
    test_share = keys.number("test_share", 0.001, 0.9)
    with _reader_options(keys.section("demand_options")) as options:
        histories = [formats.read_demand(file, **options) for file in demand_files]
    # The defaults are those of `l2o instance`, whose instances the model will be asked about.
    paper = histories[0].national and all(suffix(file) == ".mod" for file in fleet_files)
    template = _template(keys, fleet_files, paper)
    fleet, hours = template.fleet, template.periods
    scale = formats.paper_scale(fleet) if paper else 1.0
    scale = keys.optional(Keys.number, "demand_scale", 1e-9) or scale

    found: dict[date, tuple[Path, Window]] = {}
    for file, series in zip(demand_files, histories, strict=True):
        reserve = formats.PAPER_RESERVE if paper else _reserve_share(template, series)
        if keys.given("reserve"):
            reserve = keys.number("reserve", 0, 1)
        with _reader_options(keys.section("demand_options")):
            windows = _windows(fleet, series, hours, scale, reserve)
        for window in windows:
            if window.start in found:
                raise InputError(
                    f"data.demand: {found[window.start][0]} and {file} both cover {window.start}; "
                    "several files need dates, and must not overlap"
                )
            found[window.start] = file, window
    ordered = [found[start][1] for start in sorted(found)]
    cut = len(ordered) - max(round(test_share * len(ordered)), 1)
    return split_by_week(template, ordered[:cut], ordered[cut:], validation_share)


def _template(keys: Keys, files: list[Path], paper: bool) -> Instance:
    """The user's instance cut or repeated to the horizon, or else one made around the fleet."""
    if len(files) == 1 and suffix(files[0]) == ".json":
        given = read_without_grid(files[0], "training data")
    else:
        with _reader_options(keys.section("fleet_options")) as options:
            fleet = formats.read_fleet(files, **options)
        nothing = np.zeros(_HOURS)
        stateful = fleet.has_initial_state.any() and not paper
        given = Instance(fleet, nothing, nothing, "pglib" if stateful else "classic")
    hours = keys.optional(Keys.integer, "hours", 1, limits.MAX_PERIODS) or given.periods
    repeated, sources = np.arange(hours) % given.periods, given.renewables
    return replace(
        given,
        formulation=keys.optional(Keys.choice, "formulation", _FORMULATIONS) or given.formulation,
        demand=given.demand[repeated],
        reserve=given.reserve[repeated],
        renewables=replace(
            sources, minimum=sources.minimum[:, repeated], maximum=sources.maximum[:, repeated]
        ),
        fixed=np.where(np.arange(hours) < given.periods, given.fixed[:, repeated], FREE),
    )


def _reserve_share(template: Instance, series: formats.DemandSeries) -> float | None:
    if series.reserve is not None or template.demand.sum() <= 0:
        return None
    return min(float(template.reserve.sum() / template.demand.sum()), 1.0)


def _windows(
    fleet: Fleet, series: formats.DemandSeries, hours: int, scale: float, reserve: float | None
) -> list[Window]:
    windows = []
    for start in series.window_starts(hours):
        day = formats.build_instance(
            fleet, series, start, hours, scale=scale, reserve=reserve, formulation="pglib"
        )
        windows.append(Window(start, day.demand, day.reserve))
    return windows


@contextmanager
def _reader_options(keys: Keys) -> Iterator[dict[str, Any]]:
    """A reader's arguments. Its advice names the flags of `l2o instance`, which are keys here."""

    def option(name: str) -> Any:
        if name == "zone":
            return keys.texts(name, "a name, a list of names, or sum")
        return keys.number(name, 0) if name == "step" else keys.text(name, "one value")

    options = {name: option(name) for name in keys.values if keys.given(name)}

    def respelt(message: object) -> str:
        def key(flag: re.Match[str]) -> str:
            name = flag[1].replace("-", "_")
            return (
                f"{keys.prefix}{name}{'=' if flag[2] else ''}" if name in keys.values else flag[0]
            )

        values = "interpolate|first|point|comma|start|end|dmy|mdy|ymd|sum|NAME"
        return re.sub(rf"--(?:demand-|fleet-)?([a-z-]+)( (?={values}))?", key, str(message))

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            yield options
    except InputError as error:
        raise InputError(respelt(error)) from None
    for warning in caught:
        warnings.warn(respelt(warning.message), warning.category, stacklevel=2)


def _under_root(file: Path) -> Path:
    if not file.is_file():
        raise InputError(
            f"{file}: no such file; data.root must be the folder that holds orlib/ and neso/ "
            "(docs/datasets.md says where to get them)"
        )
    return file
