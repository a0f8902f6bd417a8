"""Declaring a command's flags, and reading a command line that has nothing wrong with it.

Typer and its Pydantic take longer to import than most solves. So they are left with help, mistakes
and all else that is not plain, and the command's signature stays the one definition.
"""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

Command = Callable[..., None]


class Option:
    """What `typer.Option` takes."""

    def __init__(self, *names: str, **settings: Any) -> None:
        self.names, self.settings = names, settings


class Argument(Option):
    """What `typer.Argument` takes."""


def for_typer(command: Command) -> Command:
    import typer

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        command(**arguments)

    signature, wrapper.__annotations__ = inspect.signature(command), {}
    for name, (kind, flag) in _declared(command).items():
        make: Any = typer.Argument if isinstance(flag, Argument) else typer.Option
        wrapper.__annotations__[name] = Annotated[kind, make(*flag.names, **flag.settings)]
    parameters = [
        parameter.replace(annotation=wrapper.__annotations__[name])
        for name, parameter in signature.parameters.items()
    ]
    vars(wrapper)["__signature__"] = signature.replace(parameters=parameters)
    return wrapper


def plain_arguments(command: Command, words: Sequence[str]) -> dict[str, Any] | None:
    """What Typer would call the command with, or None if it must be asked."""
    declared = _declared(command)
    places = [name for name, (_, flag) in declared.items() if isinstance(flag, Argument)]
    names = {f"--{name.replace('_', '-')}": name for name in declared if name not in places}
    given: dict[str, Any] = {}
    rest = iter(words)
    try:
        for word in rest:
            key, equals, text = word.partition("=")
            name = names[key] if word.startswith("-") else places.pop(0)
            kind, flag = declared[name]
            if flag.settings.get("callback") or (kind is bool and equals):
                return None
            if not word.startswith("-"):
                text = word
            elif kind is not bool and not equals:
                text = next(rest)
            given[name] = kind is bool or _value(kind, text, flag.settings.get("min"))
    except (LookupError, StopIteration, ValueError):
        return None
    return None if places else given


def _declared(command: Command) -> dict[str, tuple[Any, ...]]:
    hints = get_type_hints(command, include_extras=True)
    return {name: get_args(hint) for name, hint in hints.items() if name != "return"}


def _value(kind: Any, text: str, least: float | None) -> Any:
    if type(None) in get_args(kind):
        kind = get_args(kind)[0]
    if kind is str or (get_origin(kind) is Literal and text in get_args(kind)):
        return text
    if kind is Path and text and (os.access(text, os.R_OK) or not os.path.exists(text)):
        return Path(text)
    if kind in (int, float) and text.isascii() and (least is None or kind(text) >= least):
        return kind(text)
    raise ValueError(text)
