"""What is simulated: an instance, or a PyPSA network and the instance that it makes."""

from __future__ import annotations

import sys
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from l2o.errors import InputError
from l2o.problem import Instance, Result

if TYPE_CHECKING:
    from l2o.pypsa.reading import Mapping


@dataclass(frozen=True, eq=False)
class Subject:
    """`hours` has each step's length, and `carriers` the kind of each name that has its own."""

    instance: Instance
    hours: np.ndarray
    carriers: dict[str, str] = field(default_factory=dict)
    network: Any = None
    mapping: Mapping | None = None

    @classmethod
    def of(cls, given: Any, branch_outages: Any = False) -> Subject:
        pypsa = sys.modules.get("pypsa")  # whoever has a network has imported it
        if pypsa is not None and isinstance(given, pypsa.Network):
            from l2o.pypsa.reading import carriers, to_instance

            instance, mapping = to_instance(given, None, branch_outages)
            hours = given.snapshot_weightings["stores"].to_numpy(float)
            if not hours.all():
                raise InputError("Network: snapshot_weightings.stores, a snapshot's hours, is 0")
            return cls(instance, hours, carriers(given, mapping), given, mapping)
        if not isinstance(given, Instance):
            raise InputError("simulate needs a PyPSA network, or an Instance from l2o.read(path)")
        if branch_outages is not False:
            raise InputError("branch_outages are for a PyPSA network: an Instance lists its own")
        return cls(given, np.full(given.periods, given.step_hours))

    def fill(self, result: Result) -> None:
        """Give a network its results, if there is a schedule."""
        if self.mapping is not None and result.schedule is not None:
            from l2o.pypsa.results import fill

            fill(self.network, self.instance, self.mapping, result)

    @cached_property
    def step_hours(self) -> float:
        """The median step's length."""
        return float(np.quantile(self.hours, 0.5, method="lower"))

    @cached_property
    def edges(self) -> np.ndarray:
        """The hour at which each step begins, and the last one ends."""
        return np.r_[0.0, self.hours.cumsum()].round(6)
