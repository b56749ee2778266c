"""The one list of closures.

The equation for the mean occupation of a site involves the moments of several sites, theirs involve
still more, and so on. A *closure* cuts that hierarchy off. "mean-field" keeps the density ρ alone.
"pair" also keeps the correlation C of each two sites in contact, that is of neighbours. "cluster"
keeps the moments of larger and wider sets of sites, the *clusters*. A cluster's diameter is the
largest distance between two of its sites, in steps from neighbour to neighbour.

The *lattice equations* are the closed ODEs at every site, and the PDEs are their continuum limit.
"""

from __future__ import annotations

import re
from numbers import Real
from typing import Any, NamedTuple

from hydro.errors import InputError
from hydro.lattice.clusters import Cluster, family
from hydro.lattice.fields import Fields, cluster_fields
from hydro.lattice.lattice import Lattice
from hydro.validation import unquoted

#: The most sites in a cluster.
MAX_SITES = 12
#: Its largest diameter, in steps.
MAX_DIAMETER = 400


class Closure(NamedTuple):
    """Keeps the central moments of a family of clusters, and sets all others to zero.

    `diameters[k]` is the largest diameter of the clusters of k + 2 sites. Whatever is solved,
    a result reports ρ and the C of the pairs in contact. A closure without `diameters` takes them
    from the problem's `clusters`, and has lattice equations but no PDEs.
    """

    name: str
    diameters: tuple[int, ...] | None

    @property
    def has_pdes(self) -> bool:
        return self.diameters is not None

    def require_pdes(self) -> tuple[int, ...]:
        """The diameters, for a use that needs the PDEs."""
        if self.diameters is None:
            raise InputError(
                f'closure = "{self.name}" has no PDEs: it keeps distant pairs, which only the '
                'lattice equations can hold. Solve it with engine = "ode" (--engine ode).'
            )
        return self.diameters

    def clusters(self, lattice: Lattice) -> tuple[Cluster, ...]:
        """The single site, then each cluster whose moment is kept."""
        return family(lattice, self.require_pdes())

    def fields(self, lattice: Lattice) -> Fields:
        return cluster_fields(lattice, self.clusters(lattice))


CLOSURES = {
    closure.name: closure
    for closure in (Closure("pair", (1,)), Closure("mean-field", ()), Closure("cluster", None))
}


def as_diameters(value: Any) -> tuple[int, ...] | str:
    """The setting `clusters`, from "auto", a list, one number or text such as "8,3,2"."""
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    given = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(given, str):
        given = re.findall(r"[^\s,;\[\]()]+", given)  # all but separators and brackets
    numbers = list(map(unquoted, given if isinstance(given, list | tuple) else [given]))
    if not (0 < len(numbers) < MAX_SITES and all(map(_is_diameter, numbers))):
        raise InputError(
            f'clusters = {value!r} is refused. Give "auto", or the largest diameters of the '
            f"clusters of 2, 3, ... sites, such as [8, 3, 2]: up to {MAX_SITES - 1} whole numbers "
            f"from 1 to {MAX_DIAMETER}."
        )
    if numbers != sorted(numbers, reverse=True):
        raise InputError(
            f"clusters = {value!r} keeps clusters whose parts it drops. No diameter may be larger "
            "than the one before it, as in [8, 3, 2]."
        )
    return tuple(map(int, numbers))


def _is_diameter(number: Any) -> bool:
    if isinstance(number, bool) or not isinstance(number, Real):
        return False
    return number in range(1, MAX_DIAMETER + 1)
