"""Small, awkward instances: every limit binds in some, and many are infeasible."""

import numpy as np

from l2o.problem import Fleet, Instance, Renewables, Unit


def random_unit(rng, name):
    low = float(rng.choice([0, 5, 10, 20]))
    span = float(rng.choice([0, 7, 20, 30, 45], p=[0.08, 0.17, 0.25, 0.25, 0.25]))
    high = low + span

    def ramp():
        return float(rng.choice([0, 3, 8, 15, 100], p=[0.04, 0.16, 0.25, 0.25, 0.3]))

    def switch_limit():
        return max(low + float(rng.choice([-1, 0, 4, 12, 100], p=[0.03, 0.3, 0.2, 0.2, 0.27])), 0)

    inner = rng.uniform(low, high, rng.integers(0, 3)).round(1) if span else []
    mw = np.unique([low, *inner, high + (5 if rng.random() < 0.1 else 0)])
    slopes = np.sort(rng.uniform(-2, 30, len(mw) - 1))
    cost = rng.uniform(0, 200) + np.r_[0, np.cumsum(slopes * np.diff(mw))]
    lags = np.sort(rng.choice(np.arange(1, 10), rng.integers(1, 4), replace=False))
    tiers = rng.uniform(0, 200, len(lags)).round()
    if rng.random() < 0.8:
        tiers.sort()
    on = bool(rng.random() < 0.6)
    stray = rng.choice([0, -2, 2], p=[0.9, 0.05, 0.05])
    return Unit(
        name=name,
        min_output=low,
        max_output=high,
        ramp_up=ramp(),
        ramp_down=ramp(),
        startup_limit=switch_limit(),
        shutdown_limit=switch_limit(),
        min_up=int(rng.integers(0, 5)),
        min_down=int(rng.integers(0, 5)),
        curve=tuple(zip(mw.tolist(), cost.tolist(), strict=True)),
        startup=tuple(zip(lags.tolist(), tiers.tolist(), strict=True)),
        must_run=bool(on and rng.random() < 0.1),
        initial_on=on,
        initial_hours=int(rng.integers(0, 8)),
        initial_output=max(round(low + span * rng.choice([0, 0.4, 1]) + stray, 1), 0.0) * on,
    )


def random_instance(seed, units, periods, formulation):
    rng = np.random.default_rng(seed)
    members = [random_unit(rng, f"u{i}") for i in range(units)]
    fleet = Fleet.from_units(members)
    capacity = fleet.max_output.sum()
    level = fleet.initial_output.sum() if formulation == "pglib" else 0.5 * capacity
    demand = np.clip(level + np.cumsum(rng.normal(0, 0.08 * capacity, periods)), 0, 0.75 * capacity)
    wind = rng.uniform(0, 0.3 * capacity, (rng.integers(0, 3), periods)).round(1)
    fixed = np.where(rng.random((units, periods)) < 0.03, rng.integers(0, 2, (units, periods)), -1)
    return Instance(
        fleet=fleet,
        demand=demand.round(1),
        reserve=(demand * rng.choice([0, 0.05, 0.2])).round(1),
        formulation=formulation,
        renewables=Renewables(tuple(f"w{i}" for i in range(len(wind))), 0.1 * wind, wind),
        fixed=fixed,
    )
