"""Exit statuses, and messages in which a user's text cannot act on the terminal."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterator
from enum import IntEnum
from typing import Annotated, Any, TextIO

from l2o.cli.flags import Option
from l2o.errors import InputWarning
from l2o.runtime.progress import printable

_log = logging.getLogger("l2o")


class Exit(IntEnum):
    SUCCESS = 0
    VIOLATION = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    NO_SCHEDULE = 4
    SOLVER_FAILED = 5
    INTERNAL_ERROR = 6
    INTERRUPTED = 130


def harmless(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a result, on standard output unless told otherwise."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    line = harmless(text).encode(encoding, "backslashreplace").decode(encoding)
    print(line, file=stream, flush=True)


def report(text: str) -> None:
    """Print progress, a warning or an error. A closed pipe must not cost the user a schedule."""
    with contextlib.suppress(OSError):
        say(text, sys.stderr)


class _Reporter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        report(f"{record.levelname.lower()}: {record.getMessage()}")


@contextlib.contextmanager
def reporting_logs() -> Iterator[None]:
    """Show what l2o logs: its warnings, and everything after `--verbose`."""
    handler, level, propagate = _Reporter(), _log.level, _log.propagate
    _log.addHandler(handler)
    _log.setLevel(logging.WARNING)
    _log.propagate = False
    try:
        yield
    finally:
        _log.removeHandler(handler)
        _log.setLevel(level)
        _log.propagate = propagate


def _log_everything(wanted: bool) -> None:
    if wanted:
        _log.setLevel(logging.DEBUG)


Verbose = Annotated[
    bool, Option("--verbose", "-v", callback=_log_everything, help="Log each step.")
]


def reporting_warnings() -> None:
    """Show each distinct InputWarning as one plain line. Call inside `catch_warnings`."""
    show_other, seen = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if not issubclass(category, InputWarning):
            show_other(message, category, *rest, **named)
        elif str(message) not in seen:
            seen.add(str(message))
            report(f"warning: {message}")

    warnings.simplefilter("always", InputWarning)
    warnings.showwarning = show
