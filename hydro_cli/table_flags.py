"""The flags that say how to read a user's table, shared by the commands that take one.

A table holds either *profiles*, the density rho and perhaps the correlation C of neighbouring sites
against the time t and the position x, or the *positions* of single cells. Each flag is a keyword of
the reader of that kind, `analysis.read_profiles` or `analysis.read_positions`. *Replicates* are
repeats of one experiment, and an *image* is the cells of one replicate at one time. A *wide* table
has a column of densities for each time or for each position.
"""

from __future__ import annotations

from typing import Any

from hydro.errors import InputError
from hydro_cli.shared_flags import Decorator, Flag, shared_flags


def _column(text: str) -> Flag:
    """A flag that names one column."""
    return Flag(str, "COLUMN", text)


def _columns(text: str) -> Flag:
    """A flag that names a column, and may be repeated."""
    return Flag(list[str], "COLUMN", text)


#: By the readers' keywords. A column is given by its name, or by its number from 1.
_FLAGS = {
    "t": _columns("The column of times, if not t: its name, or its number from 1."),
    "x": _columns("The column of positions, if not x. Repeat for tables side by side."),
    "y": _columns("The column of the second coordinate, if not y."),
    "density": _columns("The column of densities, if not rho. Repeat for replicates."),
    "density_err": _column("The column of their standard errors, if not rho_err."),
    "correlation": _column("The column of correlations, if not C or C0, C1, ..."),
    "correlation_err": _column("The column of their standard errors, if not C_err."),
    "replicate": _columns("A column that tells replicates apart. May be repeated."),
    "pool": _columns("A column that seems to separate images, but does not."),
    "wide": Flag(str, "KIND", "times or positions: what a wide table's columns are."),
    "sheet": Flag(list[str], "NAME", "A sheet of a workbook. May be repeated."),
    "times": Flag(str, "T,T,...", "One time for each file, sheet or table that has none."),
    "length_unit": Flag(str, "UNIT", "The unit of x, such as um, if the file states none."),
    "time_unit": Flag(str, "UNIT", "The unit of t, such as h, if the file states none."),
    "decimal": Flag(str, "MARK", "point or comma, where a number such as 1,600 leaves it open."),
    "encoding": Flag(str, "NAME", "A code page that cannot be guessed, such as cp1251."),
}
_ONLY_FOR_POSITIONS = ("y",)
_ONLY_FOR_PROFILES = ("density", "density_err", "correlation", "correlation_err", "wide")
#: The flags for a table of profiles, and those for a table of cells' positions.
PROFILE_FLAGS = tuple(name for name in _FLAGS if name not in _ONLY_FOR_POSITIONS)
POSITION_FLAGS = tuple(name for name in _FLAGS if name not in _ONLY_FOR_PROFILES)


def table_flags(names: tuple[str, ...] = PROFILE_FLAGS) -> Decorator:
    """Add the flags to a command, which gets those given as `columns`, the reader's keywords."""
    return shared_flags({name: _FLAGS[name] for name in names}, "columns", _keywords)


def _keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The reader's keywords: the flags as they were given, but with the times as numbers."""
    if "times" not in given:
        return given
    return given | {"times": numbers("times", given["times"])}


def numbers(flag: str, text: str | None) -> list[float] | None:
    """The numbers in a flag's value, such as 0,12,24, or None if the flag was not given."""
    if text is None:
        return None
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f"--{flag} {text} is refused: give plain numbers, with commas between."
        ) from None
