"""Which fields a comparison holds, and which of them a report or a figure has room for.

A *result* is the Dataset that a solver returns. Its *fields* are the density ρ and the correlation
C of neighbouring sites along each bond direction. With several species these *totals* are of all
cells together, and it has a density for each species and a C for each ordered pair too.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import pandas as pd
import xarray as xr

from analysis.tables.species import FieldKey, field_keys
from hydro.model.result import result_lattice, result_species


def shared_fields(results: Mapping[str, xr.Dataset], reference: str) -> dict[str, FieldKey]:
    """The fields that every result has, by name and in the order of the `reference`."""
    directions = len(result_lattice(results[reference]).bonds)
    each = {name: field_keys(result_species(one), directions) for name, one in results.items()}
    return {
        name: key
        for name, key in each[reference].items()
        if all(fields.get(name) == key for fields in each.values())
    }


def shared_species(fields: Mapping[str, FieldKey]) -> list[str]:
    """The species that have a density of their own among these fields."""
    return [key.species[0] for key in fields.values() if key.is_density and key.species]


def most_different(table: pd.DataFrame, names: Iterable[str], count: int = 1) -> list[str]:
    """Up to `count` of the named fields: those that differ most in these rows of a comparison.

    Differences are measured in standard errors, if there are any.
    """
    rows = table[table["field"].isin(list(names))]
    size = rows["sigmas_max"] if rows["sigmas_max"].notna().all() else rows["difference"].abs()
    return size.groupby(rows["field"], sort=False).max().nlargest(count).index.tolist()


def fields_to_show(table: pd.DataFrame, fields: Mapping[str, FieldKey], a: str) -> list[str]:
    """Species a's density, and its C that differs most with its own kind and with another."""
    correlations = {
        name: key.species[1]
        for name, key in fields.items()
        if not key.is_density and key.species[:1] == (a,)
    }
    like = [name for name, partner in correlations.items() if partner == a]
    unlike = [name for name, partner in correlations.items() if partner != a]
    return [FieldKey(None, (a,)).name, *most_different(table, like), *most_different(table, unlike)]
