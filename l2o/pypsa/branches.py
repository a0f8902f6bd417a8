"""Buses with their loads, lines and transformers, and links."""

from __future__ import annotations

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from pypsa.network import power_flow

from l2o.errors import InputError
from l2o.problem import Links, Network
from l2o.problem.arrays import sum_rows
from l2o.problem.topology import islands_and_bridges
from l2o.pypsa.tables import Table


def grid(network: pypsa.Network, steps: np.ndarray, outages: Sequence[Any] | bool) -> Network:
    """Its lines are the active lines, and then the active transformers."""
    buses, loads = Table(network, "Bus", steps), Table(network, "Load", steps)
    demand = -loads.values("sign")[:, None] * loads.series("p_set")
    tables = lines, transformers = _with_impedances(network, steps)
    transformers.refuse(
        "phase_shift", transformers.series("phase_shift") != 0, "is set, which l2o does not model"
    )
    source, target = (np.r_[lines.buses(end), transformers.buses(end)] for end in ("bus0", "bus1"))
    island, bridge = islands_and_bridges(len(buses), source, target)
    # The carrier of its first bus decides whether an island's flows follow x or r.
    first = np.unique(island, return_index=True)[1]
    alternating = (buses.static["carrier"].to_numpy() == "AC")[first][island[source]]
    impedances, limits = [], []
    for table, own in zip(tables, np.split(np.arange(len(source)), [len(lines)]), strict=True):
        table.refuse("bus1", source[own] == target[own], "is the same as bus0")
        impedance = np.where(alternating[own], *(table.values(z, True) for z in ("x_pu", "r_pu")))
        useless = (impedance == 0) | ~np.isfinite(impedance)
        for attribute, used in (("x", alternating[own]), ("r", ~alternating[own])):
            table.refuse(attribute, useless & used & ~bridge[own], "is 0 or not finite, in a loop")
        share, size = table.series("s_max_pu"), table.values("s_nom")[:, None]
        table.refuse("s_nom", size < 0, "is negative")
        table.refuse("s_max_pu", share < 0, "is negative")
        limits.append(share * np.where(share == 0, 0.0, size))
        impedances.append(np.where(useless, np.nan, impedance))
    # A line that is in no loop carries the same whatever its impedance.
    impedance = np.concatenate(impedances)
    impedance[np.isnan(impedance)] = np.abs(np.nan_to_num(impedance)).max(initial=0.0) or 1.0
    limit = np.concatenate(limits)
    return Network(
        buses=buses.labels(),
        load=sum_rows(loads.buses(), demand, len(buses)),
        lines=lines.labels(prefixed=True) + transformers.labels(prefixed=True),
        source=source,
        target=target,
        susceptance=1.0 / impedance,
        normal_limit=limit,
        emergency_limit=limit,
        outages=_outages(tables, bridge, outages),
        apart=True,
    )


def links(table: Table, weight: np.ndarray) -> Links:
    size = table.size("p_nom")
    low, high = size * table.series("p_min_pu"), size * table.series("p_max_pu")
    table.refuse("p_min_pu", low > high, "is above p_max_pu, so there is no schedule")
    return Links(
        table.labels(),
        table.buses("bus0"),
        table.buses("bus1"),
        *table.within("p_set", low, high),
        efficiency=table.series("efficiency"),
        price=table.series("marginal_cost") * weight,
    )


def _with_impedances(network: pypsa.Network, steps: np.ndarray) -> tuple[Table, Table]:
    """PyPSA works standard types out in place, so it is handed copies of the two tables."""
    lines, transformers = (Table(network, kind, steps) for kind in ("Line", "Transformer"))
    lines.static, transformers.static = lines.static.copy(), transformers.static.copy()
    components = SimpleNamespace(
        lines=lines,
        transformers=transformers,
        line_types=network.components["LineType"],
        transformer_types=network.components["TransformerType"],
    )
    stand_in: Any = SimpleNamespace(c=components, has_scenarios=False)
    for table, types in (
        (lines, components.line_types),
        (transformers, components.transformer_types),
    ):
        known = table.static["type"].isin(["", *types.static.index])
        table.refuse("type", ~known.to_numpy(), "is not among the network's types")
    power_flow.apply_line_types(stand_in)
    power_flow.apply_transformer_types(stand_in)
    base = network.components["Bus"].static["v_nom"].to_numpy()[lines.buses("bus0")] ** 2
    own = transformers.static
    for z in "xr":
        lines.static[f"{z}_pu"], own[f"{z}_pu"] = lines.static[z] / base, own[z] / own["s_nom"]
    # The optimisation takes these from before the T model is applied.
    own[["x_pu", "r_pu"]] = own[["x_pu", "r_pu"]].mul(own["tap_ratio"], axis=0)
    return lines, transformers


def _outages(
    tables: tuple[Table, Table], bridge: np.ndarray, wanted: Sequence[Any] | bool
) -> np.ndarray:
    if isinstance(wanted, bool):
        return np.flatnonzero(~bridge & wanted)
    if isinstance(wanted, str) or not pd.api.types.is_list_like(wanted):
        raise InputError(f"branch_outages is {wanted!r}: give a list of lines, True or False")
    branches = [(table.kind, name) for table in tables for name in table.names]
    index, chosen = {branch: i for i, branch in enumerate(branches)}, set()
    for outage in wanted:
        kind, name = outage if isinstance(outage, tuple) else ("Line", outage)
        if (kind, name) not in index:
            raise InputError(f"branch_outages: there is no active {kind} {name!r}")
        if bridge[index[kind, name]]:
            raise InputError(f"branch_outages: the loss of {kind} {name!r} splits the network")
        chosen.add(index[kind, name])
    return np.array(sorted(chosen), np.int64)
