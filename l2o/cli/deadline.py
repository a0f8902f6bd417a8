"""`--deadline`: what it leaves for solving, after the start-up and before the writing."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from l2o.cli.terminal import Exit, report

if TYPE_CHECKING:
    from l2o.problem import Instance


class Allowance:
    """Seconds kept back: about twice what each took on the machine of docs/performance.md."""

    ending = 0.15  # for the solver's last step, and the exit
    per_number = {".json": 4e-7, ".gz": 3e-6, ".csv": 2e-6, ".nc": 2e-6}  # noqa: RUF012
    network = 1.0  # for filling in a PyPSA network and exporting it, however small
    plot = 2.0


def process_age() -> float:
    try:
        ticks = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[19])
        return time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    except (OSError, AttributeError):  # on Linux, psutil's answer can be a second out
        import psutil

        return time.time() - psutil.Process().create_time()


def left_for_solving(
    deadline: float, instance: Instance, output: Path | None, plot: Path | None
) -> float:
    kept = Allowance.ending + Allowance.plot * bool(plot)
    if output:
        kind, grid = output.suffix.lower(), instance.grid
        series = 4 * len(instance.fleet) + len(instance.renewables.names)
        series += len(grid.lines) + len(grid.buses)
        each = Allowance.per_number.get(kind, Allowance.per_number[".json"])
        kept += each * series * instance.periods + Allowance.network * (kind == ".nc")
    if (left := deadline - (age := process_age()) - kept) <= 0:
        report(
            f"warning: --deadline leaves no time to search: starting took {age:.1f} s, and "
            f"{kept:.1f} s are kept for {'the plot and ' * bool(plot)}the ending"
        )
    return max(left, 0.0)


@contextmanager
def giving_up_at(deadline: float | None) -> Iterator[None]:
    """End the process if the block is still running then: a compiler cannot be asked to stop."""
    if deadline is None:
        yield
        return
    timer = threading.Timer(min(deadline - process_age(), threading.TIMEOUT_MAX), _give_up)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def _give_up() -> None:
    report("error: the deadline came before the solve could begin, and nothing was written")
    os._exit(Exit.NO_SCHEDULE)
