"""PyPSA networks on the command line, and in the manual."""

import re
from pathlib import Path

import pypsa
import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def offline():
    with pypsa.option_context("general.allow_network_requests", False):
        yield


@pytest.mark.parametrize("page", ["README.md", "docs/pypsa.md"])
def test_the_line_in_the_manual(l2o, page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    (code,), names = [block for block in blocks if "l2o.pypsa" in block], {}
    exec(code, names)
    assert names["network"].generators_t.status["coal"].all()


def test_a_folder_and_a_file_are_solved(l2o):
    assert l2o("solve examples/network --gap 0 --output solved.nc").status == 0
    assert l2o("solve solved.nc --gap 0 --output again.nc --plot day.png").status == 0
    solved, again = pypsa.Network("solved.nc"), pypsa.Network("again.nc")
    assert again.objective == pytest.approx(solved.objective)
    assert solved.buses_t.marginal_price["city"].max() == pytest.approx(55)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve broken.nc", "PyPSA cannot read it"),
        ("solve examples/network --output plan.json", "is written as .nc"),
        ("solve day.json --output plan.nc", "is written as .nc"),
        ("solve examples/network --after day.json", "--after is not for"),
        ("solve examples/network --method milp --solver highs", "Pyomo model"),
    ],
)
def test_bad_usage(l2o, line, cause):
    Path("broken.nc").write_text("not a network")
    outcome = l2o(line)
    assert outcome.status == 2 and cause in " ".join(outcome.err.split())
