"""The forms in which a user may give a start, each turned into a `Start` that fits the rule.

A *start* is a problem's initial state. A *density* may be a number, a formula, a function of
position or an array with one value a site. The forms are: nothing or "empty", a density, a mapping
from the names of the rule's *species* (its kinds of cell) to their densities, an earlier result or
its file, and the settings in which a start was stored.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hydro.errors import InputError
from hydro.io.netcdf import open_result
from hydro.model.geometry import Geometry
from hydro.model.restart import start_from_result, start_from_settings
from hydro.model.rule import Rule
from hydro.model.start import Start
from hydro.model.start_array import start_from_array
from hydro.model.start_range import check_sum, for_species
from hydro.model.start_text import names_a_file, start_from_text
from hydro.validation import Fraction, checked, quoted, suggestion


def as_start(value: Any, geometry: Geometry, rule: Rule) -> Start:
    """Accept whatever a user may give as `start`. A `Start` is fitted to this rule anew."""
    if isinstance(value, os.PathLike) or (isinstance(value, str) and names_a_file(value)):
        value = open_result(value)
    elif isinstance(value, str):
        value = start_from_text(value, rule, may_be_file=True)
    if hasattr(value, "data_vars"):  # an xarray.Dataset
        value = start_from_result(value, geometry)
    elif _is_stored(value, rule):
        value = start_from_settings(value)

    if isinstance(value, Start) and value.fields is not None:
        return _with_species_of(rule, _on_lattice_of(rule, value))
    if (densities := _by_species(value)) is not None:
        return _from_densities(densities, geometry, rule)
    start = _from_density(value, geometry, rule)
    if len(rule.species) == 1:
        return start
    if not start.is_empty:
        first = rule.species[0]
        raise InputError(
            f"The rule has the species {', '.join(rule.species)}, and the start does not say "
            f"which of them has its density. Under [run], write start = {{ {first} = ... }}, or "
            f'in Python start={{"{first}": ...}}. A species that is left out has the density 0.'
        )
    return Start()


def _is_stored(value: Any, rule: Rule) -> bool:
    """Whether it holds the settings of a start with fields. A species may be called fields too."""
    return isinstance(value, Mapping) and "fields" in value and not set(value) <= set(rule.species)


def _by_species(value: Any) -> Mapping[Any, Any] | None:
    """The densities under the names of their species, if the value is of that form."""
    if isinstance(value, Start):
        return {name: part for name, part in value.named_parts.items() if not part.is_empty} or None
    if "species" in getattr(value, "dims", ()):  # a DataArray, such as a result's rho_species
        names = value["species"].values.tolist()
        if len(set(names)) < len(names):
            raise InputError("The start holds the same species twice. Give each once.")
        return {name: value.isel(species=number) for number, name in enumerate(names)}
    return value if isinstance(value, Mapping) else None


def _from_densities(densities: Mapping[Any, Any], geometry: Geometry, rule: Rule) -> Start:
    """The start with a density for each species. One that is left out has none."""
    for name in densities:
        _require_species(name, rule)
    parts = []
    for name in rule.species:
        with for_species(name):
            parts.append(_part(densities.get(name), geometry, rule))
    if len(parts) == 1:
        return parts[0]
    if all(part.is_empty for part in parts):
        return Start()
    # The other parts count as 0 here. Their sum is checked on the grid on which they are sampled.
    uniform = np.array([part.density for part in parts])
    check_sum(uniform, rule.species)
    return Start(density=float(uniform.sum()), species=rule.species, parts=tuple(parts))


def _part(value: Any, geometry: Geometry, rule: Rule) -> Start:
    """The start of one species among those of a mapping."""
    is_file = isinstance(value, os.PathLike) or (isinstance(value, str) and names_a_file(value))
    if isinstance(value, Mapping) and "fields" in value:
        value = start_from_settings(value)
    is_of_several = isinstance(value, Start) and len(value.species) > 1
    if is_file or is_of_several or isinstance(value, Mapping):  # a result is a mapping too
        raise InputError(
            f"{quoted(value)} is no density. Give a number, a formula, a function or an array. "
            "To continue a result, give it as the whole start."
        )
    return _from_density(value, geometry, rule)


def _from_density(value: Any, geometry: Geometry, rule: Rule) -> Start:
    """The start of one species."""
    if isinstance(value, Start):
        if value.formula is not None:  # it takes this rule's parameters
            return start_from_text(value.formula.text, rule)
        return _on_lattice_of(rule, value)
    if value is None:
        return Start()
    if isinstance(value, str):
        return start_from_text(value, rule)
    if callable(value):
        return Start(function=value)
    if np.isscalar(value) or getattr(value, "shape", None) == ():
        return Start(density=checked("start", value, Fraction))
    start = start_from_array(value, geometry, rule.lattice)
    return replace(start, species=rule.species) if len(rule.species) == 1 else start


def _on_lattice_of(rule: Rule, start: Start) -> Start:
    if start.fields is not None and start.lattice != rule.lattice:
        raise InputError(
            f"The start lies on the {start.lattice} lattice, and the rule on the {rule.lattice}. "
            "Use one lattice for both, or give the density as a function of position."
        )
    return start


def _with_species_of(rule: Rule, start: Start) -> Start:
    """A start with fields, whose species the rule must have. A single one may change its name."""
    if len(start.species) == len(rule.species) == 1:
        return replace(start, species=rule.species)
    remedy = (
        " To give a result's densities to other species, name them, as in "
        f'start={{"{rule.species[0]}": result["rho"].isel(t=-1)}}.'
    )
    for name in start.species:
        _require_species(name, rule, remedy)
    return start


def _require_species(name: Any, rule: Rule, remedy: str = "") -> None:
    if name not in rule.species:
        raise InputError(
            f"The start holds {quoted(name)}, which is no species of the rule. "
            f"{suggestion(str(name), rule.species)}{remedy}"
        )
