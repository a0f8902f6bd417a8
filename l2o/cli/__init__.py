"""The `l2o` command. Each subcommand imports what it needs only when it runs."""

import sys
import warnings

from l2o.cli.app import app
from l2o.cli.terminal import Exit, report, reporting_logs, reporting_warnings
from l2o.errors import InputError, InternalError, SolverError

__all__ = ["main"]


def main(argv: list[str] | None = None) -> None:
    """Run a command. It returns on success, and otherwise raises SystemExit with the status."""
    try:
        with warnings.catch_warnings(), reporting_logs():
            reporting_warnings()
            app(args=sys.argv[1:] if argv is None else argv, prog_name="l2o")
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
