"""The table of commands."""

from typing import Annotated

import typer

from l2o.cli import check, instance, research, simulate, solve
from l2o.cli.flags import Option, for_typer
from l2o.cli.terminal import Verbose

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"l2o {version('l2o')}")
        raise typer.Exit


@app.callback()
@for_typer
def _root(
    version: Annotated[
        bool, Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Unit commitment in seconds, with a proven gap."""


app.command()(for_typer(solve.solve))
app.command()(for_typer(simulate.simulate))
app.command()(for_typer(check.check))
app.command(cls=instance.ManyFleets)(instance.instance)
app.command(context_settings=research.ANY_FLAGS)(research.train)
app.command(context_settings=research.ANY_FLAGS)(research.evaluate)
app.command()(research.sweep)
