"""Every formulation in Pyomo, written to be read as its specification. Steps count from 1."""

import itertools
from typing import Any

import numpy as np
import pyomo.environ as pyo

from l2o.algebraic import resources
from l2o.algebraic.network import add_network
from l2o.algebraic.units import add_units
from l2o.errors import InputError
from l2o.problem import Instance, Schedule


def build_model(instance: Instance) -> pyo.ConcreteModel:
    """`model.unit[name]` has `on`, `start`, `stop`, `power` and `reserve`, each by hour.

    `model.hours` are the instance's steps, however long they are.
    """
    if instance.formulation == "pypsa":
        raise InputError("the formulation 'pypsa' has no Pyomo model: PyPSA's own defines it")
    model = pyo.ConcreteModel("unit commitment")
    model.hours = pyo.RangeSet(instance.periods)
    add_units(model, instance)
    cost = sum(
        b.running_cost[t] + b.startup_cost[t] + b.shutdown_cost[t]
        for b in model.unit.values()
        for t in model.hours
    )
    cost += resources.add_renewables(model, instance) + resources.add_reserves(model, instance)
    if instance.formulation == "grid":
        for add in (resources.add_storage, resources.add_flexible_loads, resources.add_shedding):
            cost += add(model, instance)

    supply = _supply(model, instance)
    if instance.grid.lines:
        cost += add_network(model, instance, supply)
    else:

        @model.Constraint(model.hours)
        def balance(m: Any, t: int) -> Any:
            total = sum(supply[bus, t] for bus in instance.grid.buses)
            demand = float(instance.demand[t - 1])
            return total >= demand if instance.classic else total == demand

    model.cost = pyo.Objective(expr=cost)
    return model


def commitment_variables(model: pyo.ConcreteModel) -> list[Any]:
    """The on/off binaries, in the order of a flattened (units, hours) array."""
    return [model.unit[name].on[t] for name in model.units for t in model.hours]


def read_schedule(model: pyo.ConcreteModel) -> Schedule:
    """The schedule in a solved model, rid of the solver's rounding."""
    on = [variable.value for variable in commitment_variables(model)]
    if None in on:
        raise InputError("the model holds no solution: solve it first")
    shape, blocks = (-1, len(model.hours)), list(model.unit.values())

    def values(*variables: Any) -> np.ndarray:
        return np.reshape([each.value for part in variables for each in part.values()], shape)

    commitment = np.rint(np.reshape(on, shape))
    parts = {}
    if model.component("shed") is not None:
        parts = {
            "charge": values(model.charge),
            "discharge": values(model.discharge),
            "flexible_power": values(model.flexible),
            "shed_load": values(model.shed),
        }
    if model.products:
        parts["reserves"] = commitment * [
            [[b.offer[p, t].value if p in b.products else 0.0 for t in model.hours] for b in blocks]
            for p in model.products
        ]
    power = values(*(b.power for b in blocks)) * commitment
    return Schedule(commitment, power, values(model.renewable), **parts)


def _supply(model: Any, instance: Instance) -> dict[tuple[str, int], Any]:
    """By bus and hour: all that is put in there, less what storage and flexible loads take."""
    buses = instance.grid.buses
    terms: dict[tuple[str, int], list[Any]] = {
        at: [] for at in itertools.product(buses, model.hours)
    }
    for part, term in (
        (instance.fleet, lambda name, t: model.unit[name].power[t]),
        (instance.renewables, lambda name, t: model.renewable[name, t]),
        (instance.storage, lambda name, t: model.discharge[name, t] - model.charge[name, t]),
        (instance.flexible_loads, lambda name, t: -model.flexible[name, t]),
    ):
        for (name, bus), t in itertools.product(
            zip(part.names, part.bus, strict=True), model.hours
        ):
            terms[buses[bus], t].append(term(name, t))
    for at in terms if instance.formulation == "grid" else ():
        terms[at].append(model.shed[at])
    return {at: sum(parts) for at, parts in terms.items()}
