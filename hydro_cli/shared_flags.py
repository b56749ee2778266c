"""The means of declaring flags once for several commands.

typer reads a command's flags from its function's signature. So the decorator `shared_flags` wraps a
command in a function whose signature has a whole group of further flags, and hands their values to
the command as one dict.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Annotated, Any, NamedTuple

import typer

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

#: The type of the parameter by which every command takes --json.
Json = Annotated[bool, typer.Option("--json", help="Print the numbers as JSON.")]


def option(placeholder: str, text: str) -> Any:
    """An option that takes a value, named after its parameter. --help shows both arguments."""
    return typer.Option(metavar=placeholder, help=text, show_default=False)


class Flag(NamedTuple):
    """One flag of a group."""

    #: The type of its value: str, list[str] if it may be repeated, or bool if it takes none.
    kind: Any
    #: What stands for the value in --help.
    placeholder: str | None
    help: str
    #: Gives the values that a shell offers.
    choices: Callable[[], list[str]] | None = None


def shared_flags(
    flags: Mapping[str, Flag], into: str, convert: Callable[[dict[str, Any]], Any]
) -> Decorator:
    """A decorator that adds these flags to a command.

    The flags that the user gave are collected in a dict by their names. The command gets
    `convert` of that dict as its argument called `into`.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def with_flags(**arguments: Any) -> None:
            given = {}
            for name in flags:
                value = arguments.pop(name)
                if value not in (None, []):  # an older typer gives an empty list
                    given[name] = value
            arguments[into] = convert(given)
            command(**arguments)

        parameters = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for parameter in inspect.signature(command, eval_str=True).parameters.values()
            if parameter.name != into
        ]
        parameters += [_parameter(name, flag) for name, flag in flags.items()]
        with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_flags

    return decorate


def _parameter(name: str, flag: Flag) -> inspect.Parameter:
    """The parameter that typer turns into the flag --name. It is None if the flag is not given."""
    declaration = typer.Option(
        f"--{name.replace('_', '-')}",
        help=flag.help,
        metavar=flag.placeholder,
        autocompletion=flag.choices,
    )
    kind = flag.kind
    annotation: Any = Annotated[kind | None, declaration]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
