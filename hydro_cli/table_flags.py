"""The flags that say how to read a user's table, shared by the commands that take one."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

import typer

from hydro.errors import InputError, warn
from hydro_cli.shared_flags import Decorator, Flag, shared_flags

if TYPE_CHECKING:
    import pandas as pd

_Read = TypeVar("_Read")

_COLUMN = (str, "COLUMN")
_COLUMNS = (list[str], "COLUMN")
#: By the readers' keywords. A column is given by its name, or by its number from 1.
_FLAGS = {
    "t": Flag(*_COLUMNS, "The column of times, if not t: its name, or its number from 1."),
    "x": Flag(*_COLUMNS, "The column of positions, if not x. Repeat for tables side by side."),
    "y": Flag(*_COLUMNS, "The column of the second coordinate, if not y."),
    "density": Flag(*_COLUMNS, "The column of densities, if not rho. Repeat for replicates."),
    "density_err": Flag(*_COLUMN, "The column of their standard errors, if not rho_err."),
    "correlation": Flag(*_COLUMN, "The column of correlations, if not C or C0, C1, ..."),
    "correlation_err": Flag(*_COLUMN, "The column of their standard errors, if not C_err."),
    "replicate": Flag(*_COLUMNS, "A column that tells replicates apart. May be repeated."),
    "pool": Flag(*_COLUMNS, "A column that seems to separate images, but does not."),
    "wide": Flag(str, "KIND", "times or positions: what a wide table's columns are."),
    "sheet": Flag(list[str], "NAME", "A sheet of a workbook. May be repeated."),
    "times": Flag(str, "T,T,...", "One time for each file, sheet or table that has none."),
    "length_unit": Flag(str, "UNIT", "The unit of x, such as um, if the file states none."),
    "time_unit": Flag(str, "UNIT", "The unit of t, such as h, if the file states none."),
    "decimal": Flag(str, "MARK", "point or comma, where a number such as 1,600 leaves it open."),
    "encoding": Flag(str, "NAME", "A code page that cannot be guessed, such as cp1251."),
}
#: The flags that take a list, but whose last value may also be meant alone.
_OVERRIDABLE = ("t", "x", "y", "density", "replicate", "sheet")
PROFILE_FLAGS = tuple(name for name in _FLAGS if name != "y")
POSITION_FLAGS = tuple(name for name in _FLAGS if not name.startswith(("dens", "corr", "wide")))


def table_flags(names: tuple[str, ...] = PROFILE_FLAGS) -> Decorator:
    """Add the flags to a command, which gets those given as `columns`, the reader's keywords."""
    return shared_flags({name: _FLAGS[name] for name in names}, "columns", _keywords)


def _keywords(given: dict[str, Any]) -> dict[str, Any]:
    return given | ({"times": numbers("times", given["times"])} if "times" in given else {})


def numbers(flag: str, text: str | None) -> list[float] | None:
    """The numbers in a flag's value, such as 0,12,24."""
    try:
        return None if text is None else [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f"--{flag} {text} is refused: give plain numbers, with commas between."
        ) from None


def read_with(reader: Callable[..., _Read], columns: dict[str, Any]) -> _Read:
    """Call a reader with the table flags as its keywords.

    Some flags may be repeated to give a list. But a wrapper also repeats a flag to override its
    default, so where the table cannot be read with the lists, the last values count.
    """
    last = {name: columns[name][-1:] for name in _OVERRIDABLE if len(columns.get(name, ())) > 1}
    try:
        return reader(**columns)
    except InputError as refusal:
        if not last or _names_several_tables(reader, columns | last, columns.get("sheet", ())):
            raise
        try:
            read = reader(**columns | last)
        except InputError:
            raise refusal from None
        if any(len(set(columns[name])) > 1 for name in last):
            counted = " ".join(f"--{name} {value}" for name, [value] in last.items())
            warn(
                f"Of the flags given more than once, only the last values count: {counted}. "
                f"With all their values, the table cannot be read: {refusal}"
            )
        return read


def _names_several_tables(
    reader: Callable[..., object], columns: dict[str, Any], sheets: Sequence[str]
) -> bool:
    """Whether an earlier sheet holds such a table too. To drop it would be to drop data."""
    for sheet in set(sheets) - set(sheets[-1:]):
        with suppress(InputError):
            reader(**columns | {"sheet": [sheet]})
            return True
    return False


def report_reading(*tables: pd.DataFrame | Any, json: bool) -> dict[str, Any]:
    """Say on standard error what was read from these tables, and return the same for JSON.

    With `json`, nothing is printed. A result, which is no user's table, adds nothing.
    """
    read = [table for table in tables if "read" in getattr(table, "attrs", ())]
    for table in () if json else read:
        from analysis.tables import reading_report

        print(reading_report(table), end="\n\n", file=sys.stderr, flush=True)
    return {"read": [entry for table in read for entry in table.attrs["read"]]} if read else {}


def option(placeholder: str, text: str) -> Any:
    """An option that takes a value, named after its parameter."""
    return typer.Option(metavar=placeholder, help=text, show_default=False)
