"""Solutions of grids: writing, reading, checking against the referee, and starting after one."""

import copy
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from grid_oracles import pyomo_optimum
from random_grids import random_grid, random_grid_document
from random_instances import random_instance

import l2o
from l2o import formats
from l2o.formats import solution as solutions
from l2o.problem import BindingLimit, MarginalPrices


@cache
def solved():
    """Seeds of feasible grids, with their instances and optima."""
    instances = {seed: random_grid(seed, steps=4) for seed in range(20, 36)}
    return [(s, each, best) for s, each in instances.items() if (best := pyomo_optimum(each))]


def with_storage(step_minutes):
    return next(
        (instance, result)
        for _, instance, result in solved()
        if instance.storage.names and instance.step_minutes == step_minutes
    )


def audit(put, instance, record):
    file = put("solution.json", json.dumps(record))
    return formats.check_solution(instance, formats.read_solution(file))


def spoiled(record, rng, buses):
    """One decision changed; most often with another that keeps the total supply as it was."""
    record, step = copy.deepcopy(record), rng.integers(4)
    units = list(record["thermal_generators"].values())
    supplies = [(plan["power"], 1) for plan in units if plan["commitment"][step]]
    supplies += [(plan["power"], 1) for plan in record["renewable_generators"].values()]
    supplies += [(plan["power"], -1) for plan in record.get("flexible_loads", {}).values()]
    for plan in record.get("storage_units", {}).values():
        supplies += [(plan["charge"], -1), (plan["discharge"], 1)]
    supplies.append((record.setdefault("shed_load", {}).setdefault(rng.choice(buses), [0] * 4), 1))
    amount, unit, kind = rng.choice([0.05, 0.7, 4.0]), units[rng.integers(len(units))], rng.random()
    if kind < 0.15:
        for offer in list(unit.get("reserves", {}).values())[:1]:
            offer[step] += amount * rng.choice([-1, 1])
        return record
    if kind < 0.3 and unit["commitment"][step]:
        amount, unit["power"][step], unit["commitment"][step] = unit["power"][step], 0.0, 0
    elif kind < 0.95:
        series, sign = supplies[rng.integers(len(supplies))]
        series[step] -= sign * amount
    series, sign = supplies[rng.integers(len(supplies))]
    series[step] += sign * amount
    return record


def test_the_check_agrees_with_the_referee(grid_referee, put):
    verdicts = []
    for seed, instance, result in solved():
        document, rng = random_grid_document(seed, steps=4), np.random.default_rng(seed)
        written = solutions.to_json(instance, result)
        assert grid_referee.check(document, written)[0] == []
        for _ in range(30):
            record = spoiled(written, rng, instance.network.buses)
            record["objective"] = grid_referee.check(document, record)[1]
            verdict = audit(put, instance, record)
            assert verdict.cost == pytest.approx(record["objective"], rel=1e-9, abs=1e-6)
            assert verdict.feasible == (not grid_referee.check(document, record)[0])
            verdicts.append(verdict.feasible)
    assert 0.15 < np.mean(verdicts) < 0.85


def test_the_referees_solutions_are_accepted(grid_referee, put):
    for seed, instance, _ in solved()[:4]:
        record = grid_referee.solve(random_grid_document(seed, steps=4))
        assert audit(put, instance, record).violations == ()


def test_a_solution_reads_back_in_any_order_and_hides_no_penalty(put):
    seen = set()
    for _, instance, result in solved():
        record = json.loads(solutions.to_text(instance, result))
        seen |= record.keys()
        assert record["format_version"] == 2
        for key, total in record["penalties"].items():
            mwh = np.sum(list(record.get(key, {}).values())) * instance.step_hours
            assert total == pytest.approx(
                {"mwh": mwh, "cost": result.verdict.penalties[key]}, abs=1e-4
            )
        assert all(map(any, record.get("shed_load", {}).values()))
        listed = {(limit["line"], limit["step"]) for limit in record.get("binding_limits", ())}
        full = np.abs(result.verdict.flows) > instance.network.normal_limit - 1e-7
        for line, step in np.argwhere(full | (result.verdict.overflow > 1e-7)):
            assert (instance.network.lines[line], step + 1) in listed
        backwards = {
            key: dict(reversed(part.items())) if isinstance(part, dict) else part
            for key, part in record.items()
        }
        assert audit(put, instance, backwards).violations == ()
        assert formats.check_solution(instance, formats.Solution.of(instance, result)).feasible
    assert seen > {"storage_units", "flexible_loads", "shed_load", "overflow", "reserve_shortfall"}


def test_what_is_missing_or_unknown_is_a_violation(put):
    instance, result = with_storage(60)
    record = solutions.to_json(instance, result)
    assert (
        "s0: not in the solution" in audit(put, instance, record | {"storage_units": {}}).violations
    )
    elsewhere = audit(put, instance, record | {"shed_load": {"moon": [1, 0, 0, 0]}})
    assert elsewhere.violations == ("moon: sheds load, but is not a bus",)


def test_marginal_prices_are_written_by_bus_and_read_back(tmp_path):
    _, instance, result = solved()[0]
    energy = np.arange(instance.network.load.size).reshape(-1, 4) * 1.5
    limit = BindingLimit("l0", None, 2, -10.0, 10.0, 7.5)
    prices = MarginalPrices(energy, np.zeros(instance.products.amount.shape), (limit,))
    l2o.write_solution(
        file := tmp_path / "s.json", instance, replace(result, marginal_prices=prices)
    )
    assert json.loads(file.read_text())["binding_limits"] == [vars(limit)]
    assert formats.read_solution(file).marginal_prices["b1"].tolist() == energy[1].tolist()


def test_other_solutions_stay_at_version_1():
    instance = next(i for s in range(9) if pyomo_optimum(i := random_instance(s, 3, 3, "pglib")))
    record = solutions.to_json(instance, pyomo_optimum(instance))
    assert record["format_version"] == 1
    assert record["thermal_generators"]["u0"].keys() == {"commitment", "power"}
    assert not record.keys() & {"penalties", "step_minutes"}


@pytest.mark.parametrize("minutes", [60, 30])
def test_after_carries_levels_and_counts_in_steps(tmp_path, minutes):
    instance, result = with_storage(minutes)
    l2o.write_solution(file := tmp_path / "s.json", instance, result)
    plan, done, fleet = result.schedule, 60 // minutes, instance.fleet
    handover = l2o.after(instance, file, 1)
    following = handover.instance
    levels = instance.storage.levels_under(plan, minutes / 60)
    assert following.storage.initial_level == pytest.approx(levels[:, done - 1], abs=1e-2)
    assert following.fleet.initial_output == pytest.approx(plan.power[:, done - 1], abs=1e-4)
    steady = (plan.commitment[:, :done] == fleet.initial_on[:, None]).all(axis=1)
    assert (following.fleet.initial_hours - fleet.initial_hours)[steady].tolist() == [done] * sum(
        steady
    )
    assert (handover.warm_start[:, : 4 - done] == plan.commitment[:, done:]).all()

    finer = l2o.after(replace(instance, step_minutes=minutes // 2), file, 1)
    assert (finer.instance.fleet.initial_hours == 2 * following.fleet.initial_hours).all()
    assert (finer.warm_start == plan.commitment[:, done : done + 2].repeat(2, axis=1)).all()


def test_after_needs_the_levels(put):
    instance, result = with_storage(60)
    record = solutions.to_json(instance, result)
    del record["storage_units"]["s0"]["level"]
    with pytest.raises(l2o.InputError, match="'s0' has no 'level'"):
        l2o.after(instance, put("solution.json", json.dumps(record)), 1)
