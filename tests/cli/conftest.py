import json
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest
from file_samples import instance_record

from l2o.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def l2o(tmp_path, monkeypatch, capsys):
    """Runs a command line in a scratch folder that holds `examples/` and a small `day.json`."""
    shutil.copytree(Path(__file__).parents[2] / "examples", tmp_path / "examples")
    (tmp_path / "day.json").write_text(json.dumps(instance_record()))
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        status = 0
        try:
            main([*line.split(), *map(str, more)])
        except SystemExit as ending:
            status = ending.code
        return Outcome(status, *capsys.readouterr())

    return run
