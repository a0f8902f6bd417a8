import base64
import csv
import io
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from rich.console import Console

from l2o.evaluation.metrics import Spread
from l2o.evaluation.report import Chart, write_report
from l2o.evaluation.tables import Table, print_table, write_csv
from l2o.plots.curves import Curve, gap_against_time

NAMES = [
    "<script>alert(1)</script>",
    "=1+1",
    "@SUM(A1)",
    "[bold]x[/]",
    r"$\oops$",
    "\x1b[2Jx",
    "_a",
]
TABLE = Table("t", "Title", "Note", ["name", "s"], [[n, Spread(-1.5, 1, 2, 3)] for n in NAMES])


def browse(page, folder):
    """The page as Chromium built it, and everything that it wrote to its console."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("no Chromium on PATH")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update --enable-logging=stderr"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    command = [browser, *flags.split(), f"--user-data-dir={folder / 'profile'}", page.as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    return done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line]


def test_a_real_report_loads_with_no_console_error(time_to_gap, tmp_path):
    page = time_to_gap / "report.html"
    dom, console = browse(page, tmp_path)
    assert console == []
    for title in ("Gap against time", "Trade-off", "Calibration", "Performance", "Predicted ag"):
        assert f'<img alt="{title}' in dom
    addresses = re.findall(r'(?:src|href)="([^"]*)"', dom)
    assert all(address.startswith("data:") for address in addresses)
    for address in addresses[1:]:
        assert ElementTree.fromstring(base64.b64decode(address.split(",")[1])).tag.endswith("svg")

    broken = tmp_path / "broken.html"
    faults = '<script>missing()</script><img src="missing.png"></body>'
    broken.write_text(page.read_text().replace("</body>", faults))
    assert len(browse(broken, tmp_path)[1]) == 2


def test_names_stay_text_in_the_page(tmp_path):
    curves = [Curve(n, np.array([1, 2.0]), np.array([2, 1.0]), i) for i, n in enumerate(NAMES[:5])]
    chart = Chart(NAMES[0], NAMES[0], lambda: gap_against_time(curves, [], "gap"))
    path = tmp_path / "report.html"
    write_report(path, NAMES[0], {NAMES[0]: NAMES[0]}, [TABLE], [chart], NAMES[0])
    page = path.read_text()
    assert "<script" not in page and "\x1b" not in page
    assert page.count("&lt;script&gt;alert(1)") == 9


def test_names_stay_text_in_a_spreadsheet_and_a_terminal(tmp_path):
    write_csv(tmp_path / "table.csv", TABLE)
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert [row["name"] for row in rows[1:3]] == ["'=1+1", "'@SUM(A1)"]
    assert rows[0]["s mean"] == "-1.5"
    screen = io.StringIO()
    print_table(TABLE, Console(file=screen))
    assert "[bold]x[/]" in screen.getvalue() and "\x1b" not in screen.getvalue()
