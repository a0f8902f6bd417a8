"""A unit that does not matter sets no scale, and so costs no rounds."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import l2o
from l2o import Fleet, Instance, Unit
from l2o.data.synthetic import synthetic_instance
from l2o.dw.start import merit_order_prices
from l2o.kernel.form import standard_form


def unit(size, price, start=0.0, low=0.0):
    curve = ((low, low * price), (size, size * price))
    return Unit("", low, size, size, size, size, size, 1, 1, curve, ((1, start),), initial_hours=9)


def beside(day, extras, out=False):
    named = [replace(extra, name=f"extra{k}") for k, extra in enumerate(extras)]
    fixed = np.vstack([day.fixed, np.full((len(extras), day.periods), 0 if out else -1)])
    return replace(day, fleet=Fleet.from_units(day.fleet.units() + named), fixed=fixed)


def day_of(formulation):
    day = synthetic_instance(120, 24, formulation=formulation)
    return replace(day, reserve=np.zeros(24))  # reserve would give an idle unit a use


@cache
def solved_alone(formulation):
    return l2o.solve(day_of(formulation), gap=0.002, time_limit=30)


EXTRAS = {
    "vast and dear": ([unit(1e6, 1e4)], False),
    "vaster and dearer": ([unit(1e8, 1e6)], False),
    "vast and a little dear": ([unit(1e6, 300)], False),
    "small and very dear": ([unit(50, 1e9)], False),
    "duplicated and dear": ([unit(300, 1e4, low=100)] * 400, False),
    "tiny": ([unit(1e-3, 150)] * 400, False),
    "tiny and free": ([unit(1e-4, 0)] * 400, False),
    "vast, free and out": ([unit(1e6, 0)], True),
    "vast, cheap and out": ([unit(1e6, 1e-3)], True),
}


@pytest.mark.parametrize("formulation", ["pglib", "classic"])
@pytest.mark.parametrize("kind", EXTRAS)
def test_idle_units_change_neither_the_scales_nor_the_work(kind, formulation):
    day = day_of(formulation)
    crowded = beside(day, *EXTRAS[kind])
    plain, scales = standard_form(day).scales, standard_form(crowded).scales
    for name in ("price", "median_size", "mean_size"):
        assert getattr(scales, name) == pytest.approx(getattr(plain, name), rel=0.01)
    alone, result = solved_alone(formulation), l2o.solve(crowded, gap=0.002, time_limit=30)
    assert result.status == "optimal" and result.trace[-1].number <= alone.trace[-1].number + 2
    assert result.objective == pytest.approx(alone.objective, rel=0.002)


@pytest.mark.parametrize("cost", [-50.0, 0.0, 50.0])
@pytest.mark.parametrize("must_run", [False, True])
def test_a_unit_of_no_size_sets_no_first_price(cost, must_run):
    """In hours below the least output, within the range, and beyond the capacity."""
    day = Instance(Fleet.from_units([unit(100, 10, low=40)]), [20, 70, 150], [0, 5, 0])
    empty = replace(unit(0, 0), curve=((0, cost),), must_run=must_run)
    alone, crowded = merit_order_prices(day), merit_order_prices(beside(day, [empty]))
    assert [*crowded.energy, *crowded.reserve] == pytest.approx([*alone.energy, *alone.reserve])


def test_a_cheap_unit_that_is_too_dear_to_start_costs_no_rounds():
    day, extra = day_of("pglib"), unit(1e6, 1, start=1e10)
    alone, result = solved_alone("pglib"), l2o.solve(beside(day, [extra]), gap=0.002, time_limit=30)
    assert (result.trace[-1].number, result.objective) == (
        alone.trace[-1].number,
        pytest.approx(alone.objective),
    )


@pytest.mark.parametrize("method", ["auto", "recovery", "rmp", "combination"])
@pytest.mark.parametrize("price", [1e3, 1e8])
def test_a_standby_unit_runs_when_nothing_else_can(method, price):
    slow = replace(unit(100, 10), name="slow", ramp_up=10, initial_on=True, initial_output=50)
    day = beside(Instance(Fleet.from_units([slow]), [50, 90], [0, 0]), [unit(1e6, price)])
    assert standard_form(day).scales.standby.tolist() == [False, True]
    result = l2o.solve(day, method=method, time_limit=30)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1100 + 30 * price))


def test_a_fleet_with_a_unit_for_shed_load_is_solved_as_without_it(shared):
    day = l2o.read(shared / "faults" / "idle_shedding_unit_slow.json")
    rest = [index for index, name in enumerate(day.fleet.names) if name != "S"]
    without = replace(day, fleet=day.fleet.take(rest), fixed=day.fixed[rest])
    alone, result = (l2o.solve(i, time_limit=20) for i in (without, day))
    assert result.status == "optimal" and result.trace[-1].number <= 10
    assert result.objective <= min(alone.objective + 0.01, 13_017_598)
