"""A sample's bound is held against its schedule, like any other."""

import pytest

from l2o import InternalError
from l2o.data import solving
from l2o.data.synthetic_grid import synthetic_grid


def test_a_converged_bound_above_the_schedule_is_an_error(monkeypatch):
    class Overstating(solving.ColumnGeneration):
        def price(self):
            super().price()
            self.bound, self.converged = 2 * self.bound, True

    day = synthetic_grid(units=20, side=3, hours=4)
    honest, _ = solving.solve_sample(day, 0.05, 30, 0)
    assert honest.lower_bound <= honest.objective
    monkeypatch.setattr(solving, "ColumnGeneration", Overstating)
    with pytest.raises(InternalError, match="a checked schedule costs"):
        solving.solve_sample(day, 0.05, 30, 0)
