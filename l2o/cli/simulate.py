"""`l2o simulate`."""

from __future__ import annotations

import time
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from l2o.cli import solve
from l2o.cli.check import After, AfterHour, refuse_after_for_network, require_after
from l2o.cli.flags import Argument, Option
from l2o.cli.outputs import require_writable
from l2o.cli.signals import stopping_on_signal
from l2o.cli.terminal import Exit, Verbose, report
from l2o.errors import InputError

if TYPE_CHECKING:
    from l2o.runtime.progress import Meter
    from l2o.simulation import Simulation


def simulate(
    instance_files: Annotated[
        list[Path],
        Argument(metavar="INSTANCE...", help="Instances or PyPSA networks, of any length."),
    ],
    output: Annotated[
        Path, Option(metavar="DIR", help="For the results. The same command carries on.")
    ],
    window: Annotated[float, Option(metavar="HOURS", help="Solved at a time.")] = 48,
    step: Annotated[float, Option(metavar="HOURS", help="Kept of each window.")] = 24,
    method: solve.MethodFlag = "auto",
    model: solve.ModelFlag = None,
    gap: solve.Gap = 0.001,
    time_limit: solve.TimeLimit = None,
    threads: solve.Threads = 1,
    marginal_prices: solve.MarginalPrices = False,
    workers: Annotated[
        int | None,
        Option(min=1, metavar="N", show_default="every core", help="Instances at once."),
    ] = None,
    cluster: Annotated[
        str | None, Option(metavar="tcp://HOST:PORT", help="A Dask scheduler to solve on.")
    ] = None,
    after: After = None,
    after_hour: AfterHour = None,
    no_repair: solve.NoRepair = False,
    thresholds: solve.Thresholds = None,
    start_prices: solve.StartPrices = None,
    heuristic_floor: solve.HeuristicFloor = 0.1,
    solver: solve.Solver = None,
    seed: solve.Seed = 0,
    network: solve.NetworkFlag = None,
    verbose: Verbose = False,
) -> None:
    """Roll a window through long instances. The gap and the time limit are each window's."""
    settings = solve.checked_settings(locals())
    require_after(after, after_hour)
    if workers and cluster:
        raise InputError("give --workers or --cluster, not both")
    if output.exists() and not output.is_dir():
        raise InputError(f"{output}: is a file; give a folder")
    files = _by_name(instance_files)
    for name in files:
        require_writable(output / name / "solution.json", filter(None, [*instance_files, after]))

    from l2o import formats
    from l2o.pypsa.files import is_network, read_network

    networks = [name for name, path in files.items() if is_network(path)]
    if networks:
        refuse_after_for_network(after)
    instances: dict[str, Any] = {
        name: (read_network if name in networks else formats.read)(path)
        for name, path in files.items()
    }
    if after:
        instances = {n: formats.after(i, after, after_hour).instance for n, i in instances.items()}
    if cluster is None:
        solve.load_solver(grid=bool(networks) or any(i.on_grid for i in instances.values()))

    from l2o import simulation
    from l2o.runtime.progress import Meter

    with stopping_on_signal() as stop, Meter(1.0) as meter:
        found = simulation.simulate(
            instances.get("", instances),
            output,
            window=window,
            step=step,
            model=solve.open_model(model, network),
            marginal_prices=marginal_prices or None,
            workers=workers,
            cluster=cluster,
            on_progress=_Progress(meter),
            stop=stop,
            **settings,
        )
    outcomes = {"": found} if "" in instances else found
    statuses = [_conclude(files[name], output / name, each) for name, each in outcomes.items()]
    raise SystemExit(int(max(statuses)))


class _Progress:
    """The time left goes by the pace of this run."""

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._began: tuple[float, float] | None = None

    def __call__(self, done: float, hours: float) -> None:
        line = f"{done:,.10g} of {hours:,.10g} hours"
        if self._began is None:
            self._began = time.monotonic(), done
            report(f"carrying on after {line}" if done else f"simulating {hours:,.10g} hours")
        elif new := done - self._began[1]:
            left = (time.monotonic() - self._began[0]) * (hours - done) / new
            line += f", {timedelta(seconds=round(left))} left"
        self._meter.update(done / hours, line)


def _by_name(paths: list[Path]) -> dict[str, Path]:
    """Each file by the folder that it gets, which for a single one is the output itself."""
    files: dict[str, Path] = {}
    for path in paths:
        name = Path(path.name.removesuffix(".gz")).stem if len(paths) > 1 else ""
        if name in files:
            raise InputError(f"{files[name]} and {path} would share a folder: rename one")
        files[name] = path
    return files


def _conclude(file: Path, folder: Path, outcome: Simulation) -> Exit:
    count = len(outcome.windows)
    windows = f"{count:,} window{'s' * (count != 1)}"
    if outcome.schedule is not None:
        proved = sum(window.status == "optimal" for window in outcome.windows)
        report(
            f"{file}: cost {outcome.objective:,.2f} in {windows}, of which {proved:,} proved the "
            f"gap, and {outcome.seconds:,.1f} s of solving\n"
            f"wrote {'solved.nc, ' * (folder / 'solved.nc').exists()}solution.json, windows.csv "
            f"and report.html in {folder}"
        )
        return Exit.SUCCESS
    if outcome.ended_by == "interrupted":
        report(f"{file}: interrupted after {windows}; the same command carries on")
        return Exit.INTERRUPTED
    report(f"{file}: {outcome.explanation}")
    if count:
        report(f"kept the {windows} before it, and wrote {folder / 'partial.json'}")
    return solve.FAILURES[outcome.status]
