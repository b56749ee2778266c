"""The columns of a profile table that belong to single species of cell.

A profile table has a row for each time and position. Its *totals* are the density `rho` of all
cells together, and their correlations C0, C1, ... between neighbouring sites, one for each
direction of a bond. A result with several species adds a density such as `rho_red` for each, and a
correlation such as `C0_red_green` for each direction and each ordered pair of them.

A species' name may itself hold an underscore or a digit. So a column's name is never taken apart:
the species are found first, and the names are built from them.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

from hydro.lattice.catalogue import LATTICES
from hydro.model.language.words import MAX_SPECIES

_MOST_DIRECTIONS = max(len(lattice.bonds) for lattice in LATTICES.values())
_DENSITY_OF_SPECIES = re.compile(r"rho_(\S+)", re.IGNORECASE)


class FieldKey(NamedTuple):
    """What a column holds: a density if `direction` is None, and otherwise a correlation.

    `species` is empty for a total. It has one name for a density, and two for a correlation: that
    at a site, and that at its neighbour.
    """

    direction: int | None = None
    species: tuple[str, ...] = ()

    @property
    def is_density(self) -> bool:
        return self.direction is None

    @property
    def name(self) -> str:
        total = "rho" if self.is_density else f"C{self.direction}"
        return "_".join([total, *self.species])


def field_keys(species: tuple[str, ...], directions: int = _MOST_DIRECTIONS) -> dict[str, FieldKey]:
    """Each field by its column's name: the totals and, if the `species` are several, theirs."""
    found = [FieldKey(), *map(FieldKey, range(directions))]
    if len(species) > 1:
        found += [FieldKey(None, (a,)) for a in species]
        for a, b, direction in product(species, species, range(directions)):
            found.append(FieldKey(direction, (a, b)))
    return {key.name: key for key in found}


def table_species(names: Iterable[Any]) -> tuple[str, ...]:
    """The species of a table with these columns' names; none unless a rule could have several such.

    A species is known by two columns, such as rho_red and C0_red_red. The first alone might be a
    replicate, or an error.
    """
    texts = [str(name) for name in names]
    present = {text.casefold() for text in texts}
    candidates = [match[1] for text in texts if (match := _DENSITY_OF_SPECIES.fullmatch(text))]
    species = tuple(
        a for a in dict.fromkeys(candidates) if FieldKey(0, (a, a)).name.casefold() in present
    )
    return species if 1 < len(species) <= MAX_SPECIES else ()


def species_columns(names: Iterable[Any]) -> list[str]:
    """The names that the fields of single species may have, in a table with these columns."""
    fields = field_keys(table_species(names))
    return [name for name, key in fields.items() if key.species]
