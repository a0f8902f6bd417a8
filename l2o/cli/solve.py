"""`l2o solve`."""

import gc
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from l2o.cli.check import After, AfterHour, refuse_after_for_network, require_after
from l2o.cli.deadline import giving_up_at, left_for_solving
from l2o.cli.flags import Argument, Option
from l2o.cli.outputs import require_writable
from l2o.cli.progress import showing_progress, summary
from l2o.cli.signals import stopping_on_signal
from l2o.cli.terminal import Exit, Verbose, report, say
from l2o.errors import InputError
from l2o.formats.text import about
from l2o.runtime.deferred import import_deferring

if TYPE_CHECKING:
    from l2o.models.model import Model

Method = Literal["auto", "recovery", "combination", "rmp", "learned", "fast-fix", "milp"]

FAILURES = {"infeasible": Exit.INFEASIBLE, "no_solution": Exit.NO_SCHEDULE}
_UNUSED_BY_KERNELS = (
    "yaml", "html", "importlib.metadata", "numba.experimental", "numba.typed",
    "numba.cpython.builtins", "numba.core.annotations.type_annotations",
)  # fmt: skip


def _tuning(*flags: str, **settings: Any) -> Any:
    return Option(*flags, rich_help_panel="Tuning", **settings)


# The flags that `simulate` has too.
MethodFlag = Annotated[Method, Option(help="auto is the fastest that we know.")]
ModelFlag = Annotated[Path | None, Option(metavar="DIR", help="A checkpoint from `l2o train`.")]
NetworkFlag = Annotated[
    str | None, _tuning(metavar="FILE.py:NAME", help="The class of a model with your own network.")
]
Gap = Annotated[float, Option(metavar="SHARE", help="The gap to prove: 0.001 is 0.1%.")]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="Then return the best so far.")]
Threads = Annotated[int, Option(min=1, metavar="N", help="Cores to use.")]
MarginalPrices = Annotated[
    bool,
    Option("--marginal-prices", help="Price energy at each bus, as markets settle it."),
]
NoRepair = Annotated[
    bool, _tuning("--no-repair", help="Fix from the prediction without making it feasible.")
]
Thresholds = Annotated[
    str | None,
    _tuning(metavar="A,B,...", show_default="the model's", help="Of the fixer."),
]
StartPrices = Annotated[
    Literal["merit", "lp"] | None,
    _tuning(help="Start column generation from the merit order or the LP relaxation."),
]
HeuristicFloor = Annotated[
    float, _tuning(metavar="SECONDS", help="The least time for a MILP heuristic in a round.")
]
Solver = Annotated[
    str | None,
    _tuning(metavar="NAME", help="A Pyomo solver for --method milp, or highs for the fixer."),
]
Seed = Annotated[int, _tuning(min=0, metavar="N", help="For random choices.")]


def solve(
    instance_file: Annotated[
        Path,
        Argument(
            metavar="INSTANCE",
            help="pglib-uc or UnitCommitment.jl JSON, gzipped or not, a .mod file, "
            "or a PyPSA network as .nc or a folder of CSV files.",
        ),
    ],
    method: MethodFlag = "auto",
    model: ModelFlag = None,
    gap: Gap = 0.001,
    time_limit: TimeLimit = None,
    deadline: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Have written the result and exited by then."),
    ] = None,
    threads: Threads = 1,
    output: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The solution as .json, a table as .csv, or a solved network as .nc.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the solve as .png, .svg or .pdf.")
    ] = None,
    marginal_prices: MarginalPrices = False,
    after: After = None,
    after_hour: AfterHour = None,
    no_repair: NoRepair = False,
    thresholds: Thresholds = None,
    start_prices: StartPrices = None,
    heuristic_floor: HeuristicFloor = 0.1,
    solver: Solver = None,
    seed: Seed = 0,
    network: NetworkFlag = None,
    verbose: Verbose = False,
) -> None:
    """Find a schedule, and prove how close to the cheapest it is."""
    settings = checked_settings(locals())
    require_after(after, after_hour)

    from l2o import formats
    from l2o.problem.limits import require_solvable
    from l2o.pypsa import files

    grid: Any = None
    warm_start = None
    with giving_up_at(deadline):
        _require_files(instance_file, after, output, plot)
        if files.is_network(instance_file):
            grid = files.read_network(instance_file)
            from l2o.pypsa.reading import to_instance

            with about(instance_file):
                instance, mapping = to_instance(grid)
        else:
            instance = formats.read(instance_file)
        with about(instance_file):
            require_solvable(instance.periods)
        if after:
            handover = formats.after(instance, after, after_hour)
            instance, warm_start = handover.instance, handover.warm_start
        load_solver(instance.on_grid, instance.fixed.size, hurried=deadline is not None)
        predictor = open_model(model, network)
    from l2o import solver as engine

    with stopping_on_signal() as stop:
        with showing_progress(endless=time_limit is None and deadline is None) as on_round:
            if deadline is not None:
                settings["deadline"] = left_for_solving(deadline, instance, output, plot)
            result = engine.solve(
                instance,
                model=predictor,
                warm_start=warm_start,
                on_round=on_round,
                stop=stop,
                marginal_prices=marginal_prices or grid is not None,
                **settings,
            )
        (report if output else say)(summary(instance, result))
        if result.explanation:
            report(result.explanation)
        if output and grid is None:
            formats.write_solution(output, instance, result)
            report(f"wrote {output}")
        elif output and result.schedule is not None:
            from l2o.pypsa.results import fill

            fill(grid, instance, mapping, result)
            files.write_network(output, grid)
            report(f"wrote {output}")
        elif result.schedule is not None:
            example = "plan.json or --output plan.csv" if grid is None else "solved.nc"
            report(f"to keep the schedule, give --output {example}")

    if result.status in FAILURES:
        raise SystemExit(int(FAILURES[result.status]))
    if plot:
        from l2o.plots import plot_solve

        plot_solve(plot, instance, result)
        report(f"wrote {plot}")


def checked_settings(flags: dict[str, Any]) -> dict[str, Any]:
    """The solver's keywords among a command's arguments, checked before anything slow is loaded."""
    from l2o.solver.options import validate_settings

    if flags["network"] and not flags["model"]:
        raise InputError("--network needs --model")
    names = "method gap time_limit threads start_prices heuristic_floor solver seed"
    settings = {name: flags[name] for name in names.split()}
    levels = None if flags["thresholds"] is None else _parse_thresholds(flags["thresholds"])
    settings |= {"repair": not flags["no_repair"], "thresholds": levels}
    others = {"model": flags["model"], "deadline": flags.get("deadline")}
    validate_settings(settings | others, lambda name: "--" + name.replace("_", "-"))
    return settings


def open_model(folder: Path | None, network: str | None) -> "Model | None":
    if folder is None:
        return None
    from l2o.models import load_model

    model = load_model(folder, network)
    if network and model.description.custom is None:
        report(f"warning: --network is not used, as {folder} has no network of your own")
    return model


def load_solver(grid: bool, unit_hours: int = 0, hurried: bool = False) -> None:
    """Numba makes so many lasting objects that scanning them would add a fifth to the start-up."""
    gc.disable()
    try:
        import_deferring("numba", *_UNUSED_BY_KERNELS)
        from l2o.solver import solve  # noqa: F401
        from l2o.solver.warmup import load_kernels_for

        load_kernels_for(grid, unit_hours, lambda: _say_compiling(hurried))
    finally:
        gc.freeze()
        gc.enable()


def _say_compiling(hurried: bool) -> None:
    from l2o.solver.warmup import compiling_notice

    gc.enable()  # compiling does make garbage
    report(compiling_notice())
    if hurried:
        report("that counts against --deadline: solve once without it, to have it done")


def _require_files(
    instance: Path, after: Path | None, output: Path | None, plot: Path | None
) -> None:
    for path in filter(None, (instance, after)):
        if not path.exists():
            raise InputError(f"{path}: no such file")
    from l2o.pypsa.files import is_network

    if is_network(instance):
        refuse_after_for_network(after)
    if output and is_network(instance) != (output.suffix.lower() == ".nc"):
        raise InputError(f"{output}: a PyPSA network, and nothing else, is written as .nc")
    if output and output.suffix.lower() in (".xlsx", ".xls", ".ods", ".tsv"):
        raise InputError(f"{output}: a solution is written as .json, or as a table in .csv")
    if plot:
        from l2o.plots import check_plot_path

        check_plot_path(plot)
    if output and plot and output.resolve() == plot.resolve():
        raise InputError("--output and --plot name the same file")
    for path in filter(None, (output, plot)):
        require_writable(path, [instance])


def _parse_thresholds(text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--thresholds is {text!r}: give numbers, as in 0.9,0.99,1") from None
