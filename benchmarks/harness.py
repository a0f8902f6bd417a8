"""What the benchmarks share: test days, the referee, the HiGHS baseline and table writing."""

import argparse
import gzip
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import l2o
from l2o.formats import write_instance
from l2o.grid.screening import forget_factors
from l2o.runtime.atomic import write_atomically
from l2o.solver import load_kernels

HERE = Path(__file__).resolve().parents[1]
PAGE = HERE / "docs" / "performance.md"
# Spread over the year and the week. The first two are a winter and a summer day.
TEST_DAYS = (
    "2023-01-24",
    "2023-07-09",
    "2023-04-19",
    "2023-10-12",
    "2023-02-25",
    "2023-08-21",
    "2023-05-26",
    "2023-11-19",
    "2023-06-13",
    "2023-12-06",
)
_BUILD_SECONDS = 20  # that the baseline may spend before its own clock starts


@dataclass(frozen=True)
class Bench:
    """`shared` holds `referee/` and `data/`. `work` is a scratch folder."""

    shared: Path
    work: Path
    unjudged: list[tuple[Path, Path]] = field(default_factory=list)

    def referee(self, program: str, *arguments: object) -> list[str]:
        return [sys.executable, "-B", str(self.shared / "referee" / program), *map(str, arguments)]

    def day(self, units: int, date: str) -> Path:
        path = self.work / f"{units}-{date}.json"
        if not path.exists():
            subprocess.run(self.referee("make_instance.py", units, date, path), check=True)
        return path

    def store(self, instance: l2o.Instance, name: str) -> Path:
        write_instance(path := self.new_file(name), instance)
        return path

    def new_file(self, name: str) -> Path:
        handle, path = tempfile.mkstemp(".json", f"{name}-", self.work)
        os.close(handle)
        return Path(path)

    def judge(self, path: Path, instance: l2o.Instance, result: l2o.Result) -> None:
        """The referee must accept the schedule, if there is one, before the table is published.

        It runs then, when no clock does. So the file at `path` must stay as it is.
        """
        if result.schedule is not None:
            l2o.write_solution(solution := self.new_file("solution"), instance, result)
            self.unjudged.append((path, solution))

    def judge_the_rest(self) -> None:
        use_cores(*range(len(_CORES)))
        with ThreadPoolExecutor(len(_CORES) or 1) as pool:
            list(pool.map(lambda files: self.judge_file(*files), self.unjudged))

    def judge_file(self, instance: Path, solution: Path) -> None:
        opener = gzip.open if instance.suffix == ".gz" else open
        with opener(instance, "rb") as file:
            checker = "grid_check.py" if b'"Buses"' in file.read() else "check.py"
        alone = os.environ | {"OMP_NUM_THREADS": "1"}  # several at once would fight over the cores
        command = self.referee(checker, instance, solution)
        verdict = subprocess.run(command, capture_output=True, env=alone)
        if verdict.returncode:
            raise SystemExit(f"the referee rejects {instance}: {verdict.stdout + verdict.stderr!r}")

    def solve(self, path: Path, **options: Any) -> l2o.Result:
        instance = l2o.read(path)
        forget_factors()
        result = l2o.solve(instance, **options)
        self.judge(path, instance, result)
        print(
            path.name, options, result.status, result.gap, f"{result.seconds:.3f}", file=sys.stderr
        )
        return result

    def command(
        self, path: Path, *options: object, checkout: Path = HERE
    ) -> tuple[dict[str, Any], float, float]:
        """Run `l2o solve`. Returns its solution, its wall time and its peak memory in GB."""
        output = self.work / "command.json"
        output.unlink(missing_ok=True)  # or a run that fails would pass for the one before
        command = [sys.executable, "-P", "-m", "l2o", "solve", path, "--output", output, *options]
        environment, began = os.environ | {"PYTHONPATH": str(checkout)}, time.perf_counter()
        child = subprocess.Popen(map(str, command), stderr=subprocess.DEVNULL, env=environment)
        memory = os.wait4(child.pid, 0)[2].ru_maxrss / 2**20
        seconds = time.perf_counter() - began
        solution = json.loads(output.read_text())
        if solution["status"] != "no_solution":
            self.judge_file(path, output)
        return solution, seconds, memory

    def start_highs(
        self, path: Path, seconds: float, program: str = "milp.py"
    ) -> "subprocess.Popen[bytes]":
        command = self.referee(program, path, "--gap", 0.001, "--time-limit", seconds)
        return subprocess.Popen(command, stdout=subprocess.PIPE)


def highs_outcome(process: "subprocess.Popen[bytes]", seconds: float) -> dict[str, Any]:
    """What the baseline printed; nothing if it overran its time limit and had to be killed."""
    try:
        return json.loads(process.communicate(timeout=seconds + _BUILD_SECONDS)[0])
    except subprocess.TimeoutExpired:
        process.kill()
        process.communicate()
        return {}


def use_cores(*positions: int) -> None:
    """Keep this process, and those it starts from now on, to these of its first cores."""
    if _CORES:
        os.sched_setaffinity(0, {_CORES[position % len(_CORES)] for position in positions})


_CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def percent(share: float | None) -> str:
    return "none" if share is None else f"{share:.3%}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(name: str, text: str, write: bool) -> None:
    """Print a table, and with `write` put it between its markers on the performance page."""
    print(f"\n{name}\n{text}\n", flush=True)
    if write:
        block = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        page, found = block.subn(lambda match: f"{match[1]}{text}\n{match[2]}", PAGE.read_text())
        if not found:
            raise SystemExit(f"{PAGE} has no <!-- {name} --> marker")
        write_atomically(PAGE, page)


def command_line(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="*", help="by default, all")
    parser.add_argument("--shared", type=Path, required=True, help="holds referee/ and data/")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    parser.add_argument("--core", type=int, default=0, help="which core to run on")
    return parser


def run_tables(
    makers: Sequence[Callable[[Any], str]],
    arguments: argparse.Namespace,
    context: Callable[[Bench], Any],
) -> None:
    named = {maker.__name__: maker for maker in makers}
    if set(arguments.tables) - set(named):
        raise SystemExit(f"the tables are: {', '.join(named)}")
    load_kernels(grid=True)
    for name in arguments.tables or named:
        use_cores(arguments.core)
        with tempfile.TemporaryDirectory() as work:
            text = named[name](context(bench := Bench(arguments.shared, Path(work))))
            bench.judge_the_rest()
            publish(name, text, arguments.write)
