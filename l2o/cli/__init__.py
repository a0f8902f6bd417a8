"""The `l2o` command. Each subcommand imports what it needs only when it runs."""

import atexit
import gc
import os
import sys
import warnings
from contextlib import suppress
from typing import Any

from l2o.errors import InputError, InternalError, SolverError

__all__ = ["main"]


def main(argv: list[str] | None = None) -> None:
    """Run a command. It returns on success, and otherwise raises SystemExit with the status.

    With no `argv` it is the program itself, and a solve then ends the process.
    """
    words = sys.argv[1:] if argv is None else argv
    if argv is not None or words[:1] != ["solve"]:
        return _run(words)
    gc.disable()  # until the solver is loaded
    status: object = 0
    try:
        _run(words)
    except SystemExit as ending:
        if not isinstance(status := ending.code, int):
            raise
    _exit_at_once(status)


def _exit_at_once(status: Any) -> None:
    """Python would spend longer on freeing Numba's objects than a solve takes."""
    atexit._run_exitfuncs()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError):
            stream.flush()
    os._exit(status)


def _dispatch(words: list[str]) -> None:
    from l2o.cli.flags import plain_arguments
    from l2o.cli.solve import solve

    if words[:1] == ["solve"] and (arguments := plain_arguments(solve, words[1:])):
        try:
            return solve(**arguments)
        except BrokenPipeError:
            raise SystemExit(1) from None  # as Typer does
    from l2o.cli.app import app

    app(args=words, prog_name="l2o")


def _run(words: list[str]) -> None:
    from l2o.cli.terminal import Exit, report, reporting_logs, reporting_warnings

    try:
        with warnings.catch_warnings(), reporting_logs():
            reporting_warnings()
            _dispatch(words)
    except SystemExit as ending:
        if ending.code:
            raise
    except InputError as error:
        report(f"error: {error}")
        raise SystemExit(Exit.BAD_INPUT.value) from None
    except SolverError as error:
        report(f"error: {error}")
        raise SystemExit(Exit.SOLVER_FAILED.value) from None
    except InternalError as error:
        report(f"internal error: {error}\nThis is a bug in l2o. Please report it, with the input.")
        raise SystemExit(Exit.INTERNAL_ERROR.value) from None
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        report(f"error: {place}{error.strerror or error}")
        raise SystemExit(Exit.BAD_INPUT.value) from None
    except MemoryError:
        report("error: out of memory")
        raise SystemExit(Exit.BAD_INPUT.value) from None
    except KeyboardInterrupt:
        raise SystemExit(Exit.INTERRUPTED.value) from None
