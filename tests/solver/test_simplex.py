"""Our dual simplex method, against HiGHS."""

import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from l2o.errors import SolverError
from l2o.milp.program import Program, load, optimum, run
from l2o.runtime.clock import Clock
from l2o.simplex.lp import Lp
from l2o.simplex.pivoting import CUT_OFF, OPTIMAL

seeds = st.integers(0, 2**31)


def random_program(rng, height, width):
    """Whole numbers make it degenerate, and some rows and columns repeat."""
    matrix = rng.integers(-3, 4, (height, width)) * (rng.random((height, width)) < 4 / width)
    matrix[-1], matrix[:, -1] = matrix[0], matrix[:, 0]
    matrix = matrix * 10.0 ** rng.integers(-1, 3, (height, 1))
    lower = 1.0 * rng.integers(-2, 1, width)
    upper = lower + rng.integers(0, 5, width)
    activity = matrix @ rng.uniform(lower, upper).round()
    below, above = rng.choice([0.0, 1.0, np.inf], (2, height))
    rows, columns = np.nonzero(matrix)
    return Program(
        1.0 * rng.integers(-5, 6, width), lower, upper, np.zeros(width, bool),
        activity - below, activity + above, rows, columns, matrix[rows, columns], offset=7.0,
    )  # fmt: skip


def new_lp(program):
    names = np.arange(len(program.cost) + len(program.row_lower))
    return Lp(program, Clock(), names, np.zeros(2, np.int64))


def least_cost(program):
    run(highs := load(program, {"presolve": "off"}))
    return np.inf if (found := optimum(highs)) is None else found.objective


def assert_solves(lp, program):
    least = least_cost(program)
    assert lp.solve() == (OPTIMAL if np.isfinite(least) else CUT_OFF)
    if np.isinf(least):
        dearest = np.maximum(program.cost * program.lower, program.cost * program.upper).sum()
        assert lp.proof()[0] > dearest + program.offset
        return False
    values, near = lp.solution().values, pytest.approx(least, rel=1e-5, abs=2e-3)
    activity = np.bincount(
        program.rows, program.values * values[program.columns], len(program.row_lower)
    )
    assert (program.row_lower - 1e-3 <= activity).all() and (
        activity <= program.row_upper + 1e-3
    ).all()
    assert (program.lower - 1e-5 <= values).all() and (values <= program.upper + 1e-5).all()
    assert program.cost @ values + program.offset == near
    assert lp.proof()[0] == near and lp.proof()[0] <= least + 1e-7 * (1 + abs(least))
    return True


@settings(max_examples=60)
@given(seeds, st.sampled_from([1, 3, 12, 60, 300]), st.sampled_from([2, 9, 70, 400]))
def test_it_agrees_with_highs_as_bounds_change_and_bases_return(seed, height, width):
    rng = np.random.default_rng(seed)
    root = random_program(rng, height, width)
    lp, everything = new_lp(root), np.arange(width)
    assert assert_solves(lp, root)
    mark, basis = lp.mark(), lp.basis()
    for by_mark in (True, True, False, False):
        held, lower, upper = (
            rng.choice(width, 2, replace=False),
            root.lower.copy(),
            root.upper.copy(),
        )
        lower[held] = upper[held] = rng.uniform(lower[held], upper[held]).round()
        if by_mark:
            lp.restore(mark)
            lp.bound(held, lower[held], upper[held])
        else:
            lp.load(basis, everything, lower, upper)
        assert_solves(lp, replace(root, lower=lower, upper=upper))


@settings(max_examples=30)
@given(seeds)
def test_the_proof_holds_after_any_pivot_and_at_any_cutoff(seed):
    program = random_program(np.random.default_rng(seed), 30, 40)
    lp, least = new_lp(program), least_cost(program)
    for _ in range(20):
        lp.solve(most=1)
        assert lp.proof()[0] <= least + 1e-6
    lp = new_lp(program)
    assert lp.solve(cutoff=least - 1.0) == CUT_OFF
    assert least - 1.01 <= lp.proof()[0] <= least + 1e-6


@settings(max_examples=30)
@given(seeds)
def test_a_singular_basis_is_mended(seed):
    rng = np.random.default_rng(seed)
    program = random_program(rng, 12, 20)
    lp, basic = new_lp(program), rng.permutation(32) < 12
    lp.load(
        lp.basis()._replace(bits=np.packbits([basic, ~basic], axis=1)),
        np.arange(20), program.lower, program.upper,
    )  # fmt: skip
    assert assert_solves(lp, program)


def test_an_unbounded_slack_may_take_up_what_another_row_calls_for():
    """x0 >= 100 by the first row, and x1 = x0 by the second, which has nothing else in it."""
    program = Program(
        np.ones(2), np.zeros(2), np.full(2, np.inf), np.zeros(2, bool), np.array([100.0, 0.0]),
        np.array([np.inf, 0.0]), np.array([0, 1, 1]), np.array([0, 0, 1]), np.array([1.0, 1, -1]),
    )  # fmt: skip
    assert assert_solves(new_lp(program), program)


@settings(max_examples=30)
@given(seeds, st.sampled_from([1e6, 1e9]), st.sampled_from([1, -1]))
def test_an_unlimited_column_costs_the_proof_nothing(seed, limit, sign):
    """It makes up what a new row lacks, as an import does, or takes what is over."""
    rng = np.random.default_rng(seed)
    program = random_program(rng, 12, 20).with_rows(*np.full((2, 1), 50.0 * sign))
    low, high = sorted([0.0, sign * limit])
    program = program.with_columns(np.array([3.0]), high, lower=low)
    program = program.with_entries(np.full(21, 12), np.arange(21), np.r_[rng.random(20), 1.0])
    assert assert_solves(new_lp(program), program)


@pytest.mark.parametrize("penalty", [1e6, 1e9, 1e12, 1e15])
def test_a_solve_ends_whatever_the_range_of_its_costs(penalty):
    """Beside such a cost a tolerance is lost in rounding, and no clock can stop a kernel."""
    proofs = {}

    def solve_all():
        for seed in range(60):
            program = random_program(rng := np.random.default_rng(seed), 12, 20)
            dear = np.where(rng.random(20) < 0.3, penalty * rng.random(20), 1.0)
            program = replace(program, cost=program.cost * dear)
            with suppress(SolverError):
                (lp := new_lp(program)).solve()
                proofs[seed] = program, lp.proof()[0]

    new_lp(random_program(np.random.default_rng(0), 3, 3)).solve()  # any compiling comes first
    (worker := threading.Thread(target=solve_all, daemon=True)).start()
    worker.join(60)
    assert not worker.is_alive() and len(proofs) > 50
    for program, proof in proofs.values():
        least = least_cost(replace(program, cost=program.cost / penalty, offset=0.0))
        assert (proof - program.offset) / penalty <= least + 1e-5


def test_nonsense_is_an_error_and_never_a_proof():
    program = random_program(np.random.default_rng(0), 12, 20)
    with pytest.raises(SolverError, match="cross"):
        new_lp(program).bound(np.arange(1), np.ones(1), np.zeros(1))
    lp = new_lp(program)
    lp.solve()
    lp._state.x[0] = lp._state.reduced[-1] = np.nan
    for step in (lp.solve, lp.proof):
        with pytest.raises(SolverError, match="rounding"):
            step()
