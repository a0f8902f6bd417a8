"""Limits on a generator's energy, and on emissions."""

import numpy as np
import pandas as pd
import pypsa

from l2o.problem import Budgets
from l2o.pypsa.tables import Table

_SIDES = {"<=": (False, True), ">=": (True, False), "==": (True, True), "=": (True, True)}


def budgets(
    network: pypsa.Network, generators: Table, is_unit: np.ndarray, weight: np.ndarray
) -> Budgets:
    """Each is named by its kind of component, and that one's name."""
    least, most = generators.values("e_sum_min"), generators.values("e_sum_max")
    generators.refuse("e_sum_min", least > most, "is above e_sum_max, so there is no schedule")
    rows = [
        (f"Generator {generators.names[i]}", least[i], most[i], np.arange(len(generators)) == i)
        for i in np.flatnonzero(np.isfinite(least) | np.isfinite(most))
    ]
    limits = Table(network, "GlobalConstraint", generators.steps)
    other = (limits.static["type"] != "primary_energy").to_numpy()
    limits.refuse("type", other, "is not 'primary_energy', the only one that l2o models")
    limits.refuse("sense", ~limits.static["sense"].isin(_SIDES).to_numpy(), "is not <=, >= or ==")
    carriers = network.components["Carrier"].static
    unknown = ~limits.static["carrier_attribute"].isin(carriers.columns).to_numpy()
    limits.refuse("carrier_attribute", unknown, "is not an attribute of the carriers")
    for (name, limit), constant in zip(
        limits.static.iterrows(), limits.values("constant"), strict=True
    ):
        content = carriers[limit["carrier_attribute"]].loc[lambda values: values != 0]
        _refuse_emitting_storage(network, generators.steps, content, name)
        # PyPSA leaves out a limit that nothing counts towards, whatever its sense.
        if (emits := generators.static["carrier"].isin(content.index).to_numpy()).any():
            lower, upper = _SIDES[limit["sense"]]
            sides = constant if lower else -np.inf, constant if upper else np.inf
            rows.append((f"GlobalConstraint {name}", *sides, _rates(generators, emits, content)))
    if not rows:
        return Budgets()
    names, minimum, maximum, rates = zip(*rows, strict=True)
    rate = np.array(rates, float)
    return Budgets(
        names,
        np.array(minimum),
        np.array(maximum),
        unit_rate=rate[:, is_unit] if is_unit.any() else np.array(0.0),
        renewable_rate=rate[:, ~is_unit],
        weight=np.broadcast_to(weight, (len(names), len(weight))),
    )


def _rates(generators: Table, emits: np.ndarray, content: pd.Series) -> np.ndarray:
    table, rates = generators.only(emits), np.zeros(len(generators))
    efficiency = table.steady("efficiency")
    table.refuse("efficiency", efficiency == 0, "is 0, so its emissions have no end")
    per_fuel = table.static["carrier"].map(content).to_numpy(float)
    table.refuse("carrier", ~np.isfinite(per_fuel), "has no finite value to count towards a limit")
    rates[emits] = per_fuel / efficiency
    return rates


def _refuse_emitting_storage(
    network: pypsa.Network, steps: np.ndarray, content: pd.Series, limit: object
) -> None:
    of_bus = network.components["Bus"].static["carrier"]
    for kind, cyclic in (("StorageUnit", "cyclic_state_of_charge"), ("Store", "e_cyclic")):
        table = Table(network, kind, steps)
        carrier = table.static["carrier"]
        if kind == "Store":
            carrier = carrier.where(carrier != "", table.static["bus"].map(of_bus))
        counts = carrier.isin(content.index).to_numpy() & (table.values(cyclic) == 0)
        why = f"counts towards GlobalConstraint {limit!r}, which l2o models only for generators"
        table.refuse("carrier", counts, why)
