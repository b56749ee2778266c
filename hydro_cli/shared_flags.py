"""What the commands' flags share. typer reads flags from a function's signature."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Annotated, Any, NamedTuple

import typer

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


class Flag(NamedTuple):
    kind: Any
    placeholder: str | None
    help: str
    #: Gives the values that a shell offers.
    choices: Callable[[], list[str]] | None = None


def shared_flags(
    flags: Mapping[str, Flag], into: str, convert: Callable[[dict[str, Any]], Any]
) -> Decorator:
    """The command gets the flags that were given, converted, as its one argument `into`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def flagged(**arguments: Any) -> None:
            given = {name: value for name in flags if (value := arguments.pop(name)) is not None}
            command(**{into: convert(given)}, **arguments)

        own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in own if p.name != into]
        parameters += [_parameter(name, flag) for name, flag in flags.items()]
        flagged.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        flagged.__annotations__ = {p.name: p.annotation for p in parameters}
        return flagged

    return decorate


def _parameter(name: str, flag: Flag) -> inspect.Parameter:
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        help=flag.help,
        metavar=flag.placeholder,
        autocompletion=flag.choices,
    )
    kind = flag.kind
    annotation: Any = Annotated[kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
