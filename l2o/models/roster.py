"""The units that a fixed-fleet model knows, by name and by the parameters it saw them have."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l2o.errors import InputError
from l2o.problem import Fleet

_CAPACITY = 0  # its column in `unit_parameters`


def unit_parameters(fleet: Fleet) -> np.ndarray:
    """(units, 14): what makes a unit the same unit. Its state before period 1 does not."""
    heights = (fleet.curve_cost[:, 1:] + fleet.curve_cost[:, :-1]) / 2
    area_under_curve = (np.diff(fleet.curve_mw, axis=1) * heights).sum(axis=1)
    limits = [fleet.ramp_up, fleet.ramp_down, fleet.startup_limit, fleet.shutdown_limit]
    return np.column_stack(
        [
            fleet.max_output,
            fleet.min_output,
            *np.minimum(limits, fleet.max_output),
            fleet.min_up,
            fleet.min_down,
            fleet.curve_cost[:, [0, -1]],
            area_under_curve,
            fleet.startup_cost[:, [0, -1]],
            fleet.must_run,
        ]
    )


@dataclass(frozen=True, eq=False)
class Roster:
    """`lowest` and `highest` bound each unit's `unit_parameters` over the training days."""

    names: tuple[str, ...]
    lowest: np.ndarray
    highest: np.ndarray

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    @cached_property
    def _slack(self) -> np.ndarray:
        return 0.1 * (self.highest - self.lowest) + 1e-4 * np.abs(self.highest) + 1e-6

    def match(self, fleet: Fleet, source: str) -> np.ndarray:
        """Each unit's row in the model, or -1. An unrelated fleet is refused."""
        if fleet.names == self.names:
            rows = np.arange(len(fleet))
        else:
            rows = np.array([self._rows.get(name, -1) for name in fleet.names])
        capacity = fleet.max_output
        # Names such as G1 recur in fleets that have nothing else in common.
        alike = (rows >= 0) & (capacity >= 0.9 * self.lowest[rows, _CAPACITY])
        alike &= capacity <= 1.1 * self.highest[rows, _CAPACITY]
        if 2 * alike.sum() < min(len(fleet), len(self.names)):
            raise InputError(
                f"{source}: the model is for another fleet: only {alike.sum()} of the instance's "
                f"{len(fleet)} units match one of its {len(self.names)} in name and capacity (it "
                f"knows names such as {self.names[0]!r}). Train on this fleet, or use "
                "model=unitwise"
            )
        return rows

    def unchanged(self, fleet: Fleet, rows: np.ndarray) -> np.ndarray:
        """Which units are known, with parameters like those seen in training."""
        parameters, slack = unit_parameters(fleet), self._slack[rows]
        inside = (parameters >= self.lowest[rows] - slack) & (
            parameters <= self.highest[rows] + slack
        )
        return (rows >= 0) & inside.all(axis=1)
