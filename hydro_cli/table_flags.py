"""The flags that say how to read a user's table, shared by the commands that take one."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

#: keyword of the reader: (placeholder, help)
_FLAGS = {
    "t": ("COLUMN", "The column of times, if not t."),
    "x": ("COLUMN", "The column of positions, if not x."),
    "y": ("COLUMN", "The column of the second coordinate, if not y."),
    "replicate": ("COLUMN", "The column that tells replicates apart, if not replicate."),
    "density": ("COLUMN", "The column of densities, if not rho."),
    "density_err": ("COLUMN", "The column of their standard errors, if not rho_err."),
    "correlation": ("COLUMN", "The column of correlations, if not C or C0, C1, C2."),
    "correlation_err": ("COLUMN", "The column of their standard errors, if not C_err."),
    "sheet": ("NAME", "The sheet of a workbook that has several tables."),
    "decimal": ("MARK", "point or comma, where a number such as 1,600 leaves it open."),
}
PROFILE_FLAGS = tuple(name for name in _FLAGS if name not in ("y", "replicate"))
POSITION_FLAGS = ("t", "x", "y", "replicate", "sheet", "decimal")


def table_flags(
    names: tuple[str, ...] = PROFILE_FLAGS,
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add the flags to a command, which gets those given as `columns`, the reader's keywords."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def flagged(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in names}
            command(columns={k: v for k, v in given.items() if v is not None}, **arguments)

        own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in own if p.name != "columns"]
        parameters += map(_parameter, names)
        flagged.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        flagged.__annotations__ = {p.name: p.annotation for p in parameters}
        return flagged

    return decorate


def _parameter(name: str) -> inspect.Parameter:
    metavar, text = _FLAGS[name]
    option = typer.Option(f"--{name.replace('_', '-')}", help=text, metavar=metavar)
    annotation: Any = Annotated[str | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
