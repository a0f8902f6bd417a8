"""One instance file or PyPSA network: days drawn around it or, if it is long, its windows."""

from datetime import date
from pathlib import Path

from l2o import formats
from l2o.data.splits import History, PastDay, Window, split_by_week, spread
from l2o.formats.text import about
from l2o.keys import Keys
from l2o.problem import Instance, limits
from l2o.pypsa.files import is_network, read_network

_HOURS = 48
_MONTH, _LEAST_HISTORY = 30.5, 28  # days
# After Xavier, Qiu and Ahmed (2021).
_DRAWN = {"cost_spread": 0.05, "bus_spread": 0.1, "level_spread": 0.075, "demand_noise": 0.02}


def grid_history(keys: Keys, validation_share: float) -> History:
    whole = _read(keys.path("instance", "an instance file or a PyPSA network"))
    day = 24 * 60 // whole.step_minutes
    hours = keys.optional(Keys.integer, "hours", 1, limits.MAX_PERIODS * whole.step_hours)
    steps = min((hours or _HOURS) * day // 24, whole.periods)
    limits.require_solvable(steps)

    def past(start: int, week: int) -> PastDay:
        part, first = slice(start, start + steps), start * whole.step_hours
        label = f"hours {first + 1:g} to {first + steps * whole.step_hours:g}"
        return PastDay(label, week, whole.demand[part], whole.reserve[part], start=start)

    starts = range(0, whole.periods - steps + 1, day)
    state: dict[str, object] = {"initial_state": "merit" if len(starts) > 1 else "given"}
    if whole.periods < _LEAST_HISTORY * day:  # too short to hold any of it out
        train, validation, test = ([past(start, week) for start in starts] for week in range(3))
        defaults = dict.fromkeys(("train", "test"), _DRAWN | state)
        return History([whole], train, validation, spread(test), defaults)

    month = min(_MONTH, whole.periods / day / 2)
    turns: tuple[list[Window], list[Window]] = [], []
    for number, start in enumerate(starts):
        part = past(start, 0)
        window = Window(date.fromordinal(1 + number), part.demand, part.reserve, day)
        first, last = (int((window.days()[end] - 0.75) / month) for end in (0, -1))
        if first == last:
            turns[first % 2].append(window)
    dated = split_by_week(whole, *turns, validation_share)
    train, validation, test = (
        [past((date.fromisoformat(d.label).toordinal() - 1) * day, d.week) for d in days]
        for days in (dated.train, dated.validation, dated.test)
    )
    defaults = {"train": {"demand_noise": 0.03} | state, "test": {"demand_noise": 0} | state}
    return History([whole], train, validation, test, defaults)


def _read(path: Path) -> Instance:
    if not is_network(path):
        return formats.read(path)
    network = read_network(path)
    from l2o.pypsa.reading import to_instance

    with about(path):
        return to_instance(network)[0]
