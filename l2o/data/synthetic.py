"""A made-up power system of any size, for trying things out with no data files."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from l2o.data.initial_state import merit_order_state, with_state
from l2o.data.variation import smooth_noise
from l2o.problem import Fleet, Formulation, Instance, Renewables, Unit

RESERVE_SHARE = 0.1
_MEAN_LOAD = 0.5  # of the fleet's capacity
# A working day, hour by hour from midnight: a morning rise and an evening peak.
_DAILY_SHAPE = np.array(
    [
        [0.83, 0.80, 0.78, 0.77, 0.78, 0.82, 0.91, 1.01, 1.07, 1.09, 1.09, 1.08],
        [1.07, 1.06, 1.05, 1.07, 1.12, 1.18, 1.19, 1.15, 1.10, 1.03, 0.95, 0.88],
    ]
).ravel()
_WEEKLY_SHAPE = np.array([1.02, 1.03, 1.03, 1.03, 1.01, 0.94, 0.92])


@dataclass(frozen=True)
class _Technology:
    """Pairs are ranges. Minimum output and ramps are shares of capacity; starts cost per MW."""

    name: str
    capacity: tuple[float, float]
    minimum: tuple[float, float]
    ramp: tuple[float, float]
    hours: tuple[int, int]
    fuel_cost: tuple[float, float]
    start_cost: tuple[float, float]


_COAL = _Technology("coal", (220, 380), (0.35, 0.45), (0.25, 0.4), (6, 9), (20, 34), (25, 45))
_CCGT = _Technology("ccgt", (140, 280), (0.3, 0.45), (0.4, 0.6), (3, 6), (32, 52), (12, 28))
_STEAM = _Technology("steam", (70, 150), (0.25, 0.4), (0.4, 0.7), (2, 4), (46, 66), (8, 18))
_PEAKER = _Technology("peaker", (25, 80), (0.2, 0.35), (0.9, 1.0), (1, 2), (58, 95), (3, 8))
_MIX = (_CCGT, _COAL, _PEAKER, _STEAM, _CCGT, _PEAKER, _COAL, _STEAM, _CCGT, _PEAKER)


def synthetic_fleet(units: int, seed: int = 0) -> Fleet:
    """Coal, gas and peaking units. A larger fleet of the same seed begins with the smaller."""
    rng = np.random.default_rng([seed, 0])
    return Fleet.from_units([_unit(_MIX[n % len(_MIX)], n, rng) for n in range(units)])


def synthetic_demand(fleet: Fleet, start: date, hours: int, seed: int = 0) -> np.ndarray:
    """Demand in MW from midnight: high in winter, low at weekends, and moved by the weather."""
    hour = np.arange(hours)
    season = np.cos(2 * np.pi * (start.timetuple().tm_yday + hour / 24 - 20) / 365.25)
    weekday = np.interp(start.weekday() + hour / 24 - 0.5, range(7), _WEEKLY_SHAPE, period=7)
    weather = smooth_noise(np.random.default_rng([seed, 1, start.toordinal()]), hours)
    shape = _DAILY_SHAPE[hour % 24] * weekday * (1 + 0.14 * season) * (1 + 0.02 * weather)
    return np.round(_MEAN_LOAD * fleet.max_output.sum() * shape, 3)


def synthetic_instance(
    units: int = 150,
    hours: int = 48,
    *,
    seed: int = 0,
    start: date = date(2023, 1, 17),
    formulation: Formulation = "classic",
    wind: float = 0.0,
) -> Instance:
    """One day of the made-up system. `wind` is mean wind output as a share of mean demand."""
    fleet = synthetic_fleet(units, seed)
    demand = synthetic_demand(fleet, start, hours, seed)
    sources = Renewables()
    if wind:
        breeze = 1 + 0.2 * np.cos(2 * np.pi * (np.arange(hours) - 15) / 24)
        available = np.round(wind * _MEAN_LOAD * fleet.max_output.sum() * breeze, 3)[None]
        sources = Renewables(("wind",), np.zeros_like(available), available)
    instance = Instance(fleet, demand, np.round(RESERVE_SHARE * demand, 3), formulation, sources)
    if instance.classic:
        return instance
    held, output = merit_order_state(instance)
    return replace(instance, fleet=with_state(fleet, held, output.round(3)))


def _unit(kind: _Technology, number: int, rng: np.random.Generator) -> Unit:
    high = round(rng.uniform(*kind.capacity), 1)
    low = round(high * rng.uniform(*kind.minimum), 1)
    ramp = round(high * rng.uniform(*kind.ramp), 1)
    min_up, min_down = rng.integers(*kind.hours, size=2, endpoint=True).tolist()
    fuel, idle, bend = (
        rng.uniform(*kind.fuel_cost),
        rng.uniform(0.06, 0.14),
        rng.uniform(0.04, 0.12),
    )
    hot_start = round(high * rng.uniform(*kind.start_cost), 2)
    curve = tuple(
        (mw, round(fuel * (idle * high + 0.85 * mw + bend * mw**2 / high), 2))
        for mw in (low, round((low + high) / 2, 1), high)
    )
    return Unit(
        name=f"{kind.name}-{number:03}",
        min_output=low,
        max_output=high,
        ramp_up=ramp,
        ramp_down=ramp,
        startup_limit=max(low, ramp),
        shutdown_limit=max(low, ramp),
        min_up=min_up,
        min_down=min_down,
        curve=curve,
        startup=((min_down, hot_start), (min_down + 8, round(1.5 * hot_start, 2))),
    )
