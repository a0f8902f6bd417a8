"""Real cases, against the referee and the bounds of a prototype."""

import subprocess
import sys

import pytest
from random_instances import random_instance

import l2o
from l2o.dw.generation import ColumnGeneration
from l2o.dw.start import merit_order_prices
from l2o.formats import write_instance
from l2o.kernel.form import standard_form
from l2o.milp.matrix import build
from l2o.milp.program import load, optimum, run
from l2o.runtime.clock import Clock

# Not published figures: they come from a prototype that shares no code with l2o, to about 1e-5.
BOUNDS = {
    "200 2023-01-17": 52_961_194,
    "600 2023-05-06": 97_906_566,
    "1000 2023-01-17": 268_217_991,
    "ca/2014-09-01_reserves_3": 48_399.5,
    "ferc/2015-01-01_lw": 84_786_077,
    "rts_gmlc/2020-07-06": 3_722_477,
    "rts_gmlc/2020-01-27": 1_226_661,
}


def referee(shared, program, *arguments):
    command = [sys.executable, "-B", shared / "referee" / program, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("case", BOUNDS)
def test_the_bound_converges_and_the_referee_accepts_the_schedule(shared, tmp_path, case):
    path = shared / "data" / "pglib-uc" / f"{case}.json"
    if " " in case:
        path = tmp_path / "day.json"
        referee(shared, "make_instance.py", *case.split(), path)
    instance = l2o.read(path)
    form = standard_form(instance)
    generation = ColumnGeneration(form, form.duals(merit_order_prices(instance)))
    while not generation.converged:
        generation.price()
        generation.solve_master(Clock())
    assert generation.bound == pytest.approx(BOUNDS[case], rel=2e-5)

    result = l2o.solve(instance, gap=0.02 if "rts" in case else 0.001)
    l2o.write_solution(tmp_path / "plan.json", instance, result)
    verdict = referee(shared, "check.py", path, tmp_path / "plan.json")
    assert (result.status, verdict.returncode) == ("optimal", 0), verdict.stdout


_RELAXATION = """
import sys
sys.path.insert(0, sys.argv[1])
import milp
for path in sys.argv[2:]:
    solver = milp.build(milp.load(path))[0]
    solver.setOptionValue("solve_relaxation", True)
    solver.run()
    print(solver.getObjectiveValue())
"""


def test_the_relaxation_is_no_weaker_than_the_baselines(shared, tmp_path):
    paths = [shared / "data" / "pglib-uc" / "rts_gmlc" / "2020-01-27.json", tmp_path / "day.json"]
    referee(shared, "make_instance.py", "20", "2022-06-14", paths[1])
    command = [sys.executable, "-B", "-c", _RELAXATION, shared / "referee", *paths]
    for path, theirs in zip(paths, subprocess.check_output(command).split(), strict=True):
        form = standard_form(l2o.read(path))
        highs = load(build(form, form.fixings).program.relaxed(), {})
        run(highs)
        assert optimum(highs).objective >= float(theirs) * (1 - 1e-9)


@pytest.mark.parametrize("formulation", ["pglib", "classic"])
def test_the_referee_accepts_schedules_of_awkward_instances(shared, tmp_path, formulation):
    instances = (random_instance(seed, 7, 10, formulation) for seed in range(200))
    solved = ((i, r) for i in instances if (r := l2o.solve(i, gap=0.2)).schedule)
    for _ in range(6):
        instance, result = next(solved)
        write_instance(tmp_path / "day.json", instance)
        l2o.write_solution(tmp_path / "plan.json", instance, result)
        verdict = referee(shared, "check.py", tmp_path / "day.json", tmp_path / "plan.json")
        assert verdict.returncode == 0, verdict.stdout
