"""Which cells each field of a result is about.

The *fields* (`hydro.lattice.fields.profile_fields`) are the density ρ and the correlation C^l of
two neighbours along each bond e_l: first of all cells together and then, if there are several
species, of each species and each pair of them. A *free* site is neither a reservoir nor a wall.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from hydro.lattice.grid import FREE, Grid

#: In the place of a species' number: a cell of any species.
ALL_CELLS = -1
#: In the place of a bond's number: the field is a density.
NO_BOND = -1


class Terms(NamedTuple):
    """Each array has one entry for each field. Species are numbered from 0."""

    #: The species at the site, and that at its neighbour. A density has the same for both.
    species: np.ndarray
    partner: np.ndarray
    #: The number l of the bond to that neighbour.
    bond: np.ndarray

    @property
    def densities(self) -> list[int]:
        """The numbers of the fields that are densities."""
        return np.flatnonzero(self.bond == NO_BOND).tolist()

    @property
    def correlations(self) -> list[int]:
        return np.flatnonzero(self.bond != NO_BOND).tolist()

    def ends(self, field: int) -> tuple[int, int]:
        """The fields that are the densities of this correlation's two species."""
        density_of = {self.species[density]: density for density in self.densities}
        return density_of[self.species[field]], density_of[self.partner[field]]


def field_terms(grid: Grid) -> Terms:
    bonds = range(len(grid.lattice.bonds))
    terms = [(ALL_CELLS, ALL_CELLS, bond) for bond in (NO_BOND, *bonds)]
    if len(grid.species) > 1:
        species = range(len(grid.species))
        terms += [(a, a, NO_BOND) for a in species]
        terms += product(species, species, bonds)
    return Terms(*np.array(terms, dtype=np.int64).T.copy())


def free_bonds(grid: Grid) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each l, the flat indices of the two ends of the bonds along e_l between free sites."""
    is_free = np.append(grid.kind == FREE, False)  # the last stands for all beyond the grid
    ends = []
    for beside in grid.neighbours().T[: len(grid.lattice.bonds)]:
        one = np.flatnonzero(is_free[:-1] & is_free[beside])
        ends.append((one, beside[one]))
    return ends
