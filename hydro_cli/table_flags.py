"""The flags that say how to read a user's table, shared by the commands that take one."""

from __future__ import annotations

from typing import Any

import typer

from hydro_cli.shared_flags import Decorator, Flag, shared_flags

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


def table_flags(names: tuple[str, ...] = PROFILE_FLAGS) -> Decorator:
    """Add the flags to a command, which gets those given as `columns`, the reader's keywords."""
    return shared_flags({name: Flag(str, *_FLAGS[name]) for name in names}, "columns", dict)


def option(placeholder: str, text: str) -> Any:
    """An option that takes a value, named after its parameter."""
    return typer.Option(metavar=placeholder, help=text, show_default=False)
