"""PyPSA networks, with the conversion both ways, beside `network.optimize()` with HiGHS."""

import json
import subprocess
import time
from pathlib import Path

from harness import Bench, percent, table

from l2o.grid.screening import forget_factors
from l2o.pypsa import optimize
from l2o.pypsa.files import read_network, write_network
from l2o.solver import load_kernels

_CASES = {
    "RTS-GMLC, January": ("rts", "2020-01-15", 48),
    "RTS-GMLC, July": ("rts", "2020-07-15", 48),
    "SciGRID": ("scigrid",),
}
_LIMIT = 60  # seconds
_CUT_OFF = 25  # times our own time: a quarter more than the ratio to be shown
_LEAST = 30  # seconds that PyPSA gets


def _run(bench: Bench, *arguments: object) -> bytes:
    done = subprocess.run(bench.referee("pypsa_case.py", *arguments), capture_output=True)
    if done.returncode:
        raise SystemExit(f"pypsa_case.py {arguments} failed: {done.stdout + done.stderr!r}")
    return done.stdout


def _ours(bench: Bench, path: Path, gap: float) -> tuple[float, float | None]:
    forget_factors()
    network, began = read_network(path), time.perf_counter()
    result = optimize(network, gap=gap, time_limit=_LIMIT)
    seconds = time.perf_counter() - began
    if result.schedule is not None:
        write_network(bench.work / "solved.nc", network)
        _run(bench, "check", path, bench.work / "solved.nc")
    return seconds, result.gap


def pypsa(bench: Bench) -> str:
    load_kernels(grid=True)
    rows, path = [], bench.work / "network.nc"
    for name, case in _CASES.items():
        _run(bench, *case, path)
        seconds, gap = _ours(bench, path, 0.01)
        row = [name, f"{seconds:.1f}", percent(gap)]
        if gap is None or gap > 0.01:  # there is no time to compare with
            rows.append([*row, *["not run"] * 4])
            continue
        longer, closer = _ours(bench, path, 0.001)
        limit = max(_CUT_OFF * seconds, _LEAST)
        theirs = json.loads(_run(bench, "solve", path, 0.01, limit).splitlines()[-1])
        more = "" if theirs["status"] == "optimal" else "> "
        race = [f"{more}{theirs['seconds']:.1f}", f"{more}{theirs['seconds'] / seconds:.0f}×"]
        rows.append([*row, *race, f"{longer:.1f}", percent(closer)])
    header = ("case", "s to 1%", "gap", "PyPSA s", "l2o is faster by", "s to 0.1%", "gap")
    return table(header, rows)
