"""`l2o check`."""

from pathlib import Path
from typing import Annotated

from l2o.cli.flags import Argument, Option
from l2o.cli.terminal import Exit, report, say
from l2o.errors import InputError

_MOST_SHOWN = 50

InstanceFile = Annotated[
    Path,
    Argument(
        metavar="INSTANCE",
        help="pglib-uc or UnitCommitment.jl JSON, gzipped or not, or a .mod file.",
    ),
]
After = Annotated[
    Path | None,
    Option(metavar="FILE", help="Take the initial state from this earlier solution."),
]
AfterHour = Annotated[
    int | None,
    Option(
        metavar="H", show_default="24", help="The last hour of --after that has been carried out."
    ),
]


def require_after(after: Path | None, after_hour: int | None) -> None:
    if after_hour is not None and after is None:
        raise InputError("--after-hour needs --after")


def refuse_after_for_network(after: Path | None) -> None:
    if after:
        raise InputError("--after is not for a PyPSA network, which holds its own earlier state")


def check(
    instance_file: InstanceFile,
    solution_file: Annotated[Path, Argument(metavar="SOLUTION", help="A solution, as JSON.")],
    after: After = None,
    after_hour: AfterHour = None,
) -> None:
    """Check a solution against every constraint, and recompute its cost."""
    from l2o import formats
    from l2o.formats.solution import MalformedSchedule, initial_states

    require_after(after, after_hour)
    instance = formats.read(instance_file)
    if after:
        instance = formats.after(instance, after, after_hour).instance
    try:
        solution = formats.read_solution(solution_file)
    except MalformedSchedule as fault:
        say(str(fault))
        raise SystemExit(int(Exit.VIOLATION)) from None

    verdict = formats.check_solution(instance, solution)
    if verdict.feasible:
        say(f"feasible, cost {verdict.cost:.2f}")
        for key, cost in verdict.penalties.items():
            if round(cost, 2):
                say(f"of which {cost:.2f} for {key.replace('_', ' ')}")
        return
    say("\n".join(verdict.violations[:_MOST_SHOWN]))
    if len(verdict.violations) > _MOST_SHOWN:
        say(f"and {len(verdict.violations) - _MOST_SHOWN} more violations")
    ours = dict(zip(instance.fleet.names, initial_states(instance), strict=True))
    theirs = zip(solution.units, solution.initial_state, strict=True)
    if any(state and ours.get(name, state) != state for name, state in theirs):
        report("the solution starts from another initial state: was it solved with --after?")
    raise SystemExit(int(Exit.VIOLATION))
