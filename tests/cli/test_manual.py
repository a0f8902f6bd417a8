"""The manual's commands and examples do what it says."""

import json
import re
from pathlib import Path

import pytest
import typer

from l2o import formats
from l2o.cli.app import app
from l2o.formats import pglib

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_tutorial(l2o, capsys):
    printed = ""
    for line in "".join(blocks("tutorial.md", "sh")).replace("\\\n", "").splitlines():
        command, _, status = line.removeprefix("l2o ").partition("# exits with")
        outcome = l2o(command)
        assert outcome.status == int(status or 0), outcome
        assert "warning" not in outcome.err or "heavy" in command
        printed += outcome.err
    assert all(text in printed for text in blocks("tutorial.md", "text"))
    assert Path("outputs/monday.png").read_bytes().startswith(b"\x89PNG")
    exec(*blocks("tutorial.md", "python"), {})
    assert capsys.readouterr().out.startswith("optimal")
    assert "Biomass 1,thermal,25,0,0.0" in Path("outputs/outage-plan.csv").read_text()


def test_the_api_example(l2o, capsys):
    exec(*blocks("commands.md", "python"), {})
    assert capsys.readouterr().out.count("optimal") == 3


@pytest.mark.filterwarnings("error::l2o.InputWarning")
def test_the_example_solution_solves_the_example_instance(tmp_path):
    instance, solution = blocks("formats.md", "json")
    (tmp_path / "plan.json").write_text(solution)
    verdict = formats.check_solution(
        pglib.from_json(json.loads(instance), "page"), formats.read_solution(tmp_path / "plan.json")
    )
    assert verdict.violations == ()


def test_every_option_is_documented():
    page = (DOCS / "commands.md").read_text("utf-8")
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for c in commands for p in c.params for flag in p.opts if flag.startswith("--")}
    assert "--gap" in flags
    assert [flag for flag in flags if not re.search(rf"{flag}(?![\w-])", page)] == []
