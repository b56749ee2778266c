"""From a user's tables and flags to the experiments that are fitted together.

Each table of density profiles becomes an `Experiment`: its rows in the units of the lattice
(`observations`), with the domain, that is the geometry and the start, in which the PDE is solved
for it (`domain_choice`). All experiments of a fit share their parameters, so they must agree in
their lattice and units.

In an invasion, cells spread from a full source towards an empty sink. The data may leave open
whether the sink is near enough to matter. The table then has two candidates, and the fit keeps the
closer.
"""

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

from analysis.fitting.domain_choice import possible_domains
from analysis.fitting.forward_model import Experiment
from analysis.fitting.observations import SAME_STEP, Profiles, as_table, observe, own_lattice
from hydro.errors import InputError, warn, withheld_warnings
from hydro.lattice.catalogue import LATTICES_2D_3D, TRIANGULAR, as_lattice
from hydro.lattice.lattice import Lattice
from hydro.validation import Positive, checked, choice

#: The most tables in one fit.
MAX_EXPERIMENTS = 400

Tables: TypeAlias = Profiles | Sequence[Profiles] | Mapping[str, Profiles]


def candidate_experiments(
    tables: Tables,
    lattice: str | None,
    capacity: float | None,
    step: float | None,
    spacing: float | str,
    per_table: Mapping[str, Any],
) -> list[list[Experiment]]:
    """For each table, the one or two experiments that it may be: without a sink in reach, or with.

    The arguments are the user's. `capacity` is the density of a full lattice and `step` the lattice
    step, both in the tables' units. `spacing` is the step of the PDE's grid. `per_table` holds the
    start, geometry, source_radius and sink of `fit`, each as one value for all tables or as a list
    with one for each.
    """
    frames = {}
    for name, table in _by_name(tables).items():
        with _naming_messages(name):
            frames[name] = as_table(table)
    shared_lattice = common_lattice(frames, lattice)
    lists = {key: _one_for_each(key, value, len(frames)) for key, value in per_table.items()}
    automatic_spacing = str(spacing).strip().lower() == "auto"
    if not automatic_spacing:
        spacing = checked("spacing", spacing, Positive)

    candidates = []
    for k, (name, frame) in enumerate(frames.items()):
        start = choice("start", lists["start"][k], ["data", "source"])
        with _naming_messages(name):
            data = observe(frame, start, capacity, step, shared_lattice)
            domains = possible_domains(
                data, start, lists["geometry"][k], lists["source_radius"][k], lists["sink"][k]
            )
        if not automatic_spacing:
            domains = [replace(domain, spacing=spacing) for domain in domains]
        candidates.append([Experiment(data, domain, name) for domain in domains])

    for first, other in combinations([choices[0] for choices in candidates], 2):
        _check_pair(first, other)
    return candidates


def common_lattice(tables: Mapping[str, pd.DataFrame], asked: str | None) -> Lattice:
    """The lattice that is `asked` for, or else the tables' own, or else the triangular one."""
    lattice = None if asked is None else as_lattice(asked)
    for name, table in tables.items():
        own = own_lattice(table)
        if lattice is None:
            lattice = own
        if own not in (None, lattice):
            raise InputError(
                f"{name or 'The table'} is in the units of the {own} lattice, and the fit is on "
                f"the {lattice} lattice. A step and a full layer differ between the two. Fit it "
                f"with --lattice {own}, or give a table of cells per unit area, with --capacity."
            )
    if lattice is not None and lattice.name not in LATTICES_2D_3D:
        raise InputError(
            f"A fit solves the PDEs, which the {lattice} lattice does not have. Fit data of two or "
            f"three dimensions, on one of {', '.join(LATTICES_2D_3D)}."
        )
    return lattice or TRIANGULAR


def _by_name(tables: Tables) -> dict[str, Profiles]:
    """A table alone has the name "". One in a list is named by its file, or else by its number."""
    if isinstance(tables, Mapping) and not isinstance(tables, xr.Dataset):
        names = [str(name) for name in tables]
        listed = list(tables.values())
    elif isinstance(tables, Sequence) and not isinstance(tables, str):
        listed = list(tables)
        names = [
            os.fspath(table) if isinstance(table, str | os.PathLike) else f"experiment {number}"
            for number, table in enumerate(listed, start=1)
        ]
    else:
        return {"": tables}
    if not 0 < len(names) <= MAX_EXPERIMENTS:
        raise InputError(f"There are {len(names):,} tables. Give from 1 to {MAX_EXPERIMENTS}.")
    if len(set(names)) < len(names):
        raise InputError("A table is given twice, and would count twice. Give each one once.")
    if len(names) == 1:
        return {"": listed[0]}
    return dict(zip(names, listed, strict=True))


def _one_for_each(key: str, value: Any, count: int) -> list[Any]:
    """The argument `key` as a list with a value for each of `count` tables."""
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if len(values) == 1:
        return values * count
    if len(values) != count:
        raise InputError(
            f"--{key.replace('_', '-')} has {len(values)} values, and the number of tables is "
            f"{count}. Give one value for all, or one for each."
        )
    return values


@contextmanager
def _naming_messages(name: str) -> Iterator[None]:
    """Begin the errors and warnings from within the block with the `name` of their table."""
    prefix = f"{name}: " if name else ""
    try:
        with withheld_warnings() as messages:
            yield
    except InputError as error:
        if str(error).startswith(name):  # a file's reader has named it already
            raise
        raise InputError(f"{prefix}{error}") from None
    for message in messages:
        # Past this function, contextlib, `candidate_experiments` and `fit` is the user's line.
        warn(prefix + message, stacklevel=5)


def _check_pair(first: Experiment, other: Experiment) -> None:
    """Two experiments must hold different data, in the same units and with the same step."""
    if other.data.rows.equals(first.data.rows):
        raise InputError(
            f"{first.name} and {other.name} hold the same data, which would count twice. Give one."
        )
    for key, quantity, flag in [
        ("x_unit", "length", "--length-unit"),
        ("t_unit", "time", "--time-unit"),
    ]:
        one = first.data.scales[key] or "not stated"
        another = other.data.scales[key] or "not stated"
        if one != another:
            raise InputError(
                f"The unit of {quantity} is {one} in {first.name} and {another} in {other.name}. "
                f"Bring the tables to one unit, and name it with {flag} where it is not stated."
            )
    if not isclose(first.data.step, other.data.step, rel_tol=SAME_STEP):
        raise InputError(
            f"The lattice step is {first.data.step:.4g} in {first.name} and {other.data.step:.4g} "
            f"in {other.name}, so one rule cannot hold for both. Measure them with the same --step."
        )
