"""Storage units and stores."""

import numpy as np

from l2o.problem import Storage
from l2o.pypsa.tables import Table

Fields = dict[str, np.ndarray]


def storage(units: Table, stores: Table, weight: np.ndarray, hours: np.ndarray) -> Storage:
    """The storage units come first. `weight` is that of costs, and `hours` that of levels."""
    parts = _storage_units(units, weight, hours), _stores(stores, weight, hours)
    fields = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return Storage(
        names=units.labels(prefixed=True) + stores.labels(prefixed=True),
        final_minimum=fields["min_level"].min(axis=1),
        weight=np.broadcast_to(hours, fields["loss"].shape),
        **fields,
    )


def _common(
    table: Table, cyclic: str, initial: str, weight: np.ndarray, hours: np.ndarray
) -> Fields:
    loss, cycles = table.series("standing_loss"), table.values(cyclic) != 0
    table.refuse("standing_loss", (loss < 0) | (loss > 1), "must be from 0 to 1")
    loss = 1.0 - (1.0 - loss) ** hours
    loss[~cycles, 0] = 0.0  # PyPSA takes nothing off an initial level
    return {
        "bus": table.buses(),
        "cyclic": cycles,
        "initial_level": np.where(cycles, 0.0, table.values(initial)),
        "loss": loss,
        "discharge_price": table.series("marginal_cost") * weight,
        "level_price": table.series("marginal_cost_storage") * weight,
    }


def _storage_units(table: Table, weight: np.ndarray, hours: np.ndarray) -> Fields:
    fields = _common(table, "cyclic_state_of_charge", "state_of_charge_initial", weight, hours)
    size, nothing = table.size("p_nom"), np.zeros((len(table), len(hours)))
    low, high = table.within(
        "state_of_charge_set", nothing, size * table.size("max_hours") + nothing
    )
    charge, discharge = -size * table.series("p_min_pu"), size * table.series("p_max_pu")
    table.refuse("p_min_pu", charge < 0, "is positive, so there is no schedule")
    table.refuse("p_max_pu", discharge < 0, "is negative, so there is no schedule")
    for way, attribute in (("charge", "efficiency_store"), ("discharge", "efficiency_dispatch")):
        share = table.series(attribute)
        if way == "charge":  # the usual way to say that a reservoir has no pump
            share = np.where(charge == 0, 1.0, share)
        table.refuse(attribute, (share <= 0) | (share > 1), "must be above 0 and at most 1")
        fields[f"{way}_efficiency"] = share
    return fields | {
        "min_level": low,
        "max_level": high,
        "max_charge": charge + 0.0,
        "max_discharge": discharge,
        "charge_price": nothing,
        "inflow": table.series("inflow"),
        "spill_price": table.series("spill_cost") * weight,
    }


def _stores(table: Table, weight: np.ndarray, hours: np.ndarray) -> Fields:
    """A store has no limit on its power but what its levels imply."""
    fields, size = _common(table, "e_cyclic", "e_initial", weight, hours), table.size("e_nom")
    low, high = size * table.series("e_min_pu"), size * table.series("e_max_pu")
    table.refuse("e_min_pu", low > high, "is above e_max_pu, so there is no schedule")
    low, high = table.within("e_set", low, high)
    levels = np.column_stack([low, high, fields["initial_level"], np.zeros(len(table))])
    rate = np.ptp(levels, axis=1)[:, None] / hours
    ones = np.ones(rate.shape)
    return fields | {
        "min_level": low,
        "max_level": high,
        "max_charge": rate,
        "max_discharge": rate,
        "charge_efficiency": ones,
        "discharge_efficiency": ones,
        "charge_price": -fields["discharge_price"],
        "inflow": 0.0 * ones,
        "spill_price": 0.0 * ones,
    }
