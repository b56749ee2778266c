"""The one list of closures."""

from __future__ import annotations

from typing import NamedTuple

from hydro.lattice.clusters import Cluster, family
from hydro.lattice.lattice import Lattice


class Closure(NamedTuple):
    """Keeps the central moments of a family of clusters, and sets all others to zero.

    `diameters[k]` is the largest diameter of the clusters of k + 2 sites. Whatever is solved,
    a result reports ρ and the C of the pairs in contact.
    """

    name: str
    diameters: tuple[int, ...]

    def clusters(self, lattice: Lattice) -> tuple[Cluster, ...]:
        """The fields that are solved: ρ of the single site, then a moment for each other."""
        return family(lattice, self.diameters)


CLOSURES = {closure.name: closure for closure in (Closure("pair", (1,)), Closure("mean-field", ()))}
