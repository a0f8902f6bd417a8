"""From a network to an instance. The network is only read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from l2o.errors import InputError
from l2o.problem import Instance
from l2o.pypsa import branches, generators
from l2o.pypsa.budgets import budgets
from l2o.pypsa.outlets import intake
from l2o.pypsa.refusals import refuse_attributes, refuse_structure
from l2o.pypsa.storage import storage
from l2o.pypsa.tables import Table


@dataclass(frozen=True, eq=False)
class Mapping:
    """Where an instance's steps and generators are in its network.

    Other rows are the active components in their order, with lines before transformers and storage
    units before stores.
    """

    snapshots: pd.Index
    steps: np.ndarray  # their positions among the network's
    units: pd.Index  # if there is none, the fleet has one idle stand-in
    renewables: pd.Index


def to_instance(
    network: pypsa.Network,
    snapshots: Sequence[Any] | None = None,
    branch_outages: Sequence[Any] | bool = False,
) -> tuple[Instance, Mapping]:
    """A step is a snapshot, whatever its length: weightings are in the prices and the stores."""
    refuse_structure(network)
    steps = _positions(network, snapshots)
    refuse_attributes(network, steps)
    weight, hours, energy = (
        _weighting(network, steps, key) for key in ("objective", "stores", "generators")
    )
    plants = Table(network, "Generator", steps)
    is_unit = generators.are_units(plants)
    units, sources = plants.only(is_unit), plants.only(~is_unit)
    grid = branches.grid(network, steps, branch_outages)
    stores = Table(network, "StorageUnit", steps), Table(network, "Store", steps)
    if (hours == 0).any() and len(stores[1]):
        raise InputError("Network: snapshot_weightings.stores is 0, so a Store's p has no limit")
    renewables, stored = generators.renewables(sources, weight), storage(*stores, weight, hours)
    links = branches.links(Table(network, "Link", steps), weight)
    instance = Instance(
        demand=grid.load.sum(axis=0),
        reserve=np.zeros(len(steps)),
        formulation="pypsa",
        renewables=renewables,
        network=grid,
        storage=stored,
        links=links,
        budgets=budgets(network, plants, is_unit, energy),
        **generators.unit_fields(units, weight, grid, intake(grid, renewables, stored, links)),
    )
    return instance, Mapping(network.snapshots[steps], steps, units.names, sources.names)


def carriers(network: pypsa.Network, mapping: Mapping) -> dict[str, str]:
    """The carrier of each generator that has one, by its name in the instance."""
    table = Table(network, "Generator", mapping.steps)
    pairs = zip(table.labels(), table.static["carrier"], strict=True)
    return {name: str(carrier) for name, carrier in pairs if carrier}


def _positions(network: pypsa.Network, snapshots: Sequence[Any] | None) -> np.ndarray:
    if snapshots is None:
        return np.arange(len(network.snapshots))
    wanted = pd.Index(snapshots if pd.api.types.is_list_like(snapshots) else [snapshots])
    steps = network.snapshots.get_indexer(wanted)
    if (steps < 0).any():
        raise InputError(f"snapshots: {wanted[steps.argmin()]!r} is not one of the network's")
    if not len(steps) or (np.diff(steps) <= 0).any():
        raise InputError("snapshots: give one or more, each once, in the network's order")
    return steps


def _weighting(network: pypsa.Network, steps: np.ndarray, column: str) -> np.ndarray:
    values = network.snapshot_weightings[column].to_numpy(float)[steps]
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"Network: snapshot_weightings.{column} must be finite, and not negative")
    return values
