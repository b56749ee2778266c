"""From a user's tables and flags to the experiments that are fitted together."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations
from math import isclose
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from analysis.fitting.domain import Domain, closed_domain, source_domains
from analysis.fitting.model import Experiment
from analysis.fitting.observations import Observations, Profiles, as_table, observe, own_lattice
from hydro.errors import InputError, warn, withheld_warnings
from hydro.lattice.catalogue import TRIANGULAR, as_lattice
from hydro.lattice.lattice import Lattice
from hydro.validation import Positive, checked, choice

MAX_EXPERIMENTS = 400

Tables: TypeAlias = Profiles | Sequence[Profiles] | Mapping[str, Profiles]


def candidates(
    tables: Tables,
    lattice: str | None,
    capacity: float | None,
    step: float | None,
    spacing: float | str,
    **each: Any,
) -> list[list[Experiment]]:
    """For each table, the experiments that it may be: with a sink in reach, or without.

    `each` holds start, geometry, source_radius and sink, as one value or one for each table.
    """
    named = {}
    found = []
    for name, table in _named(tables).items():
        with _naming(name):
            named[name] = as_table(table)
    chosen = common_lattice(named, lattice)
    each = {key: _one_each(key, value, len(named)) for key, value in each.items()}
    if str(spacing).strip().lower() != "auto":
        spacing = checked("spacing", spacing, Positive)
    for k, (name, table) in enumerate(named.items()):
        own = {key: values[k] for key, values in each.items()}
        own["start"] = choice("start", own["start"], ["data", "source"])
        with _naming(name):
            data = observe(table, own["start"], capacity, step, chosen)
            domains = _domains(data, **own)
        if not isinstance(spacing, str):
            domains = [replace(domain, spacing=spacing) for domain in domains]
        found.append([Experiment(data, domain, name) for domain in domains])
    for first, other in combinations([options[0] for options in found], 2):
        _check_pair(first, other)
    return found


def common_lattice(tables: Mapping[str, pd.DataFrame], asked: str | None) -> Lattice:
    """The lattice that is `asked` for, or else the tables' own, or else the triangular one."""
    lattice = None if asked is None else as_lattice(asked)
    for name, table in tables.items():
        own = own_lattice(table)
        lattice = lattice or own
        if own not in (None, lattice):
            raise InputError(
                f"{name or 'The table'} is in the units of the {own} lattice, and the fit is on "
                f"the {lattice} lattice. A step and a full layer differ between the two. Fit it "
                f"with --lattice {own}, or give a table of cells per unit area, with --capacity."
            )
    return lattice or TRIANGULAR


def _named(tables: Tables) -> dict[str, Profiles]:
    """A table alone has no name. One in a list is named by its file, or else by its number."""
    if isinstance(tables, Mapping) and not isinstance(tables, xr.Dataset):
        pairs = [(str(name), table) for name, table in tables.items()]
    elif isinstance(tables, Sequence) and not isinstance(tables, str):
        pairs = [
            (os.fspath(table) if isinstance(table, str | os.PathLike) else f"experiment {k}", table)
            for k, table in enumerate(tables, 1)
        ]
    else:
        return {"": tables}
    if not 0 < len(pairs) <= MAX_EXPERIMENTS:
        raise InputError(f"There are {len(pairs):,} tables. Give from 1 to {MAX_EXPERIMENTS}.")
    if len(dict(pairs)) < len(pairs):
        raise InputError("A table is given twice, and would count twice. Give each one once.")
    return dict(pairs) if len(pairs) > 1 else {"": pairs[0][1]}


def _one_each(key: str, value: Any, count: int) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if len(values) not in (1, count):
        raise InputError(
            f"--{key.replace('_', '-')} has {len(values)} values, and the number of tables is "
            f"{count}. Give one value for all, or one for each."
        )
    return values if len(values) == count else values * count


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Say which of several tables an error or a warning is about."""
    prefix = f"{name}: " if name else ""
    try:
        with withheld_warnings() as caught:
            yield
    except InputError as error:
        if str(error).startswith(name):
            raise
        raise InputError(f"{prefix}{error}") from None
    for message in caught:
        warn(prefix + message, stacklevel=5)


def _check_pair(first: Experiment, other: Experiment) -> None:
    if other.data.rows.equals(first.data.rows):
        raise InputError(
            f"{first.name} and {other.name} hold the same data, which would count twice. Give one."
        )
    for key, what, flag in [
        ("x_unit", "length", "--length-unit"),
        ("t_unit", "time", "--time-unit"),
    ]:
        one, another = (e.data.scales[key] or "not stated" for e in (first, other))
        if one != another:
            raise InputError(
                f"The unit of {what} is {one} in {first.name} and {another} in {other.name}. Bring "
                f"the tables to one unit, and name it with {flag} where it is not stated."
            )
    if not isclose(first.data.step, other.data.step, rel_tol=1e-3):
        raise InputError(
            f"The lattice step is {first.data.step:.4g} in {first.name} and {other.data.step:.4g} "
            f"in {other.name}, so one rule cannot hold for both. Measure them with the same --step."
        )


def _domains(
    data: Observations,
    start: str,
    geometry: str | None,
    source_radius: float | None,
    sink: float | None,
) -> list[Domain]:
    radius = source_radius
    geometry = geometry or data.scales["geometry"] or ("planar" if radius is None else "radial")
    radial = choice("geometry", geometry, ["planar", "radial"]) == "radial"
    if radial and data.rows["x"].min() < 0:
        raise InputError("A radial table has a negative radius. Give --geometry planar, or mend x.")
    if start == "data":
        if radius is not None or sink is not None:
            raise InputError("--source-radius and --sink belong to --start source. Give that too.")
        return [closed_domain(data, radial)]
    if radial != (radius is not None):
        raise InputError(
            "A radial invasion needs --source-radius, the radius of the spheroid."
            if radial
            else "--source-radius belongs to a radial table, and this one is planar. Leave it out."
        )
    radius, sink = (
        None if length is None else checked(name, length, Positive) / data.step
        for name, length in [("source_radius", radius), ("sink", sink)]
    )
    return source_domains(data, radius, sink)
