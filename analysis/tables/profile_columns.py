"""The columns of a profile table, and finding them on a sheet."""

from __future__ import annotations

from dataclasses import replace

from analysis.tables.frames import CORRELATIONS
from analysis.tables.header import Columns, Header, NoTable, Page, named_header, unnamed_header
from analysis.tables.names import Column, key, listed
from analysis.tables.sources import Given, sheet_time, side_by_side
from analysis.tables.wide import wide_header
from hydro.lattice.catalogue import TRIANGULAR

_DENSITY = ("rho", "ρ", "density", "cell density")
_CORRELATION = ("C", "correlation")
_ERROR_ENDINGS = ("err", "error", "sem", "se", "stderr")
_REPLICATES = ("replicate", "replica", "rep", "well", "Metadata_Well")
#: The flags that a wide table takes too.
_KEY_FLAGS = ("--t", "--x", "--replicate")
#: The columns of text with which a table describes itself.
_DESCRIPTIONS = ("x_unit", "t_unit", "geometry", "lattice", "varies_along")


def wanted(
    pages: list[Page],
    t: Given,
    x: Given,
    density: Given,
    density_err: str | None,
    correlation: str | None,
    correlation_err: str | None,
    replicate: Given,
) -> list[Columns]:
    """The columns to look for, once for each of the tables that stand side by side."""
    cells = [cell for page in pages for _, row in page.head[:20] for cell in row]
    densities = [
        part.strip()
        for name in listed(density)
        for part in (
            name.split(",") if "," in name and not Column((), name).matches(cells) else [name]
        )
    ]
    renamed = densities[0] if densities else None
    columns = {
        "t": Column(("t", "time"), flag="--t", infinite=True),
        "x": Column(("x", "r", "position", "distance", "radius"), flag="--x"),
        "rho": Column(_DENSITY, flag="--density"),
        "rho_err": _error_column(_DENSITY, renamed, density_err, "--density-err"),
        "C": Column(_CORRELATION, correlation, "--correlation", required=False),
        "C_err": _error_column(_CORRELATION, correlation, correlation_err, "--correlation-err"),
        "lattice_step": Column(("lattice_step",), required=False),
        **{name: Column((name,), required=False, numeric=False) for name in _DESCRIPTIONS},
        **replicate_roles(replicate),
    }
    for name in CORRELATIONS[1:] if correlation is None else ():
        # Few lattices have a direction that the triangular one lacks, and C3 also names a well.
        is_rare = name not in TRIANGULAR.field_names
        columns[name] = Column((name,), required=False, may_be_text=is_rare)
        columns[f"{name}_err"] = _error_column((name,), None, None, None)
    # A profile needs none of these, and their names may well stand for something else.
    for role, column in columns.items():
        if role.startswith(("replicate", "C3")) or role == "lattice":
            columns[role] = replace(column, may_repeat=True)
    if len(densities) < 2 or len(listed(x)) > 1:
        return side_by_side(columns, {"x": x, "t": t, "rho": densities})
    one = columns.pop("rho")
    if density_err is None:
        del columns["rho_err"]
    columns |= {f"rho {k}": replace(one, given=name, gaps=True) for k, name in enumerate(densities)}
    return side_by_side(columns, {"x": x, "t": t})


def replicate_roles(given: Given) -> dict[str, Column]:
    """The column of replicates under its usual names, or each of those that are given."""
    names: list[str | None] = [*listed(given)] if listed(given) else [None]
    return {
        f"replicate {k}": Column(_REPLICATES, name, "--replicate", required=False, numeric=False)
        for k, name in enumerate(names)
    }


def locate(page: Page, blocks: list[Columns], timed: bool, across: str | None) -> list[Header]:
    """A long table is preferred to a wide one. With `timed`, it needs no column of times."""
    headers = []
    for columns in blocks:
        long = dict(columns)
        if timed or sheet_time(page):
            long["t"] = replace(columns["t"], required=False)
        header: Header | None = None if across else named_header(page, long)
        chosen = any(column.given for column in columns.values() if column.flag not in _KEY_FLAGS)
        if header is None and not (timed or chosen):
            header = wide_header(page, columns, across)
        if header is None and across:
            raise NoTable(
                f"{page.source} has no row of times or positions above its data. Leave out --wide, "
                "or else --times and the flags that choose densities and correlations."
            )
        headers.append(header or unnamed_header(page, long, {}, "profiles"))
    return headers


def _error_column(
    usual: tuple[str, ...], renamed: str | None, given: str | None, flag: str | None
) -> Column:
    """The error of a renamed column goes by that column's name: rho_err belongs to rho alone."""
    stems = usual if renamed is None or key(renamed) in map(key, usual) else (renamed,)
    names = tuple(f"{stem}_{ending}" for stem in stems for ending in _ERROR_ENDINGS)
    return Column(names, given, flag, required=False)
