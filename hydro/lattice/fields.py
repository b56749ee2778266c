"""The fields that are solved for: their names, their bounds, and which of them are densities.

A *field* is one unknown function of position: the density ρ, or the central moment of the
occupations of a *cluster*, which is a set of sites given up to translation. The moment of two
neighbouring sites along the lattice's bond e_l is the correlation C^l. The closure decides which
moments are kept. A *node* is a point of the grid at which the fields are solved for, and `y` is the
vector of all unknowns that a time integrator advances.

With several *species* of cell, each has its density ρ_a, and C^l_ab is the covariance of species a
at a site with species b at its neighbour along +e_l. The *totals* are the fields of all cells
together: ρ = Σ ρ_a, and C^l = Σ C^l_ab.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from hydro.lattice.clusters import Cluster
from hydro.lattice.lattice import Lattice

#: No central moment of two or more occupations can be larger than a site's variance, ρ(1 − ρ).
_LARGEST_MOMENT = 0.25


class Field(NamedTuple):
    """A density, or a central moment such as C, which lies between `low` and `high`.

    `cluster` holds the sites that it belongs to. It is empty for a field that has no place on the
    lattice, such as a harmonic of C around a round source.
    """

    name: str
    is_density: bool
    low: float
    high: float
    cluster: Cluster = ()


def density(name: str, cluster: Cluster = ()) -> Field:
    return Field(name, True, 0.0, 1.0, cluster)


def moment(name: str, cluster: Cluster = ()) -> Field:
    return Field(name, False, -_LARGEST_MOMENT, _LARGEST_MOMENT, cluster)


@dataclass(frozen=True)
class Fields:
    """The fields at each node, in their order along an array's `field` axis. Densities come first.

    A vector of unknowns holds the fields of one node after those of another. Where symmetry
    makes some fields equal at every node, one of them is a member and stands for the others.
    """

    members: tuple[Field, ...]
    _stand_ins: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.members)

    def __iter__(self) -> Iterator[Field]:
        return iter(self.members)

    @property
    def stand_ins(self) -> tuple[int, ...]:
        """For each field before any were `merged`, the number of the member that holds it."""
        return self._stand_ins or tuple(range(len(self)))

    @property
    def originals(self) -> list[int]:
        """For each member, the number that it had before any were `merged`."""
        return [self.stand_ins.index(number) for number in range(len(self))]

    def merged(self, equals: Sequence[int]) -> Fields:
        """Without the copies, where field f is a copy of the field `equals[f]`, or is that one."""
        kept = sorted(set(equals))
        members = tuple(self.members[number] for number in kept)
        return Fields(members, tuple(kept.index(number) for number in equals))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(field.name for field in self)

    @cached_property
    def density_count(self) -> int:
        return sum(field.is_density for field in self)

    @property
    def has_moments(self) -> bool:
        """Whether any field is no density. None is in mean field."""
        return len(self) > self.density_count

    @property
    def densities(self) -> slice:
        """The densities, as an index along a `field` axis."""
        return slice(0, self.density_count)

    @property
    def moments(self) -> slice:
        """The other fields, as an index along a `field` axis."""
        return slice(self.density_count, len(self))

    @cached_property
    def _numbers(self) -> dict[Cluster, int]:
        return {field.cluster: number for number, field in enumerate(self)}

    def of_cluster(self, cluster: Cluster) -> int | None:
        """The number of the field that belongs to this cluster, if there is one."""
        return self._numbers.get(cluster)

    def of_bond(self, direction: int) -> int:
        """The number of the field C^l, for l = `direction`."""
        return self.names.index(f"C{direction}")

    def by_node(self, y: np.ndarray) -> np.ndarray:
        """A view of the unknowns as [node, field]."""
        return y.reshape(-1, len(self))

    def rho(self, y: np.ndarray) -> np.ndarray:
        """The density of all cells together at each node."""
        return self.by_node(y)[:, self.densities].sum(axis=1)


def cluster_fields(lattice: Lattice, clusters: Iterable[Cluster]) -> Fields:
    """ρ for the single site, C^l for each pair in contact, and a moment M for any other cluster."""
    density_name, *bond_names = lattice.field_names
    members: list[Field] = []
    for cluster in clusters:
        if len(cluster) == 1:
            members.append(density(density_name, cluster))
        elif len(cluster) == 2 and cluster[1] in lattice.bonds:
            members.append(moment(bond_names[lattice.bonds.index(cluster[1])], cluster))
        else:
            members.append(moment(f"M{len(members)}", cluster))
    return Fields(tuple(members))


@cache
def density_field(lattice: Lattice) -> Fields:
    """ρ alone."""
    return cluster_fields(lattice, [(lattice.origin,)])


@cache
def reported_fields(lattice: Lattice) -> Fields:
    """The totals that a result holds, whatever the closure: ρ, and C of each pair in contact."""
    pairs = [(lattice.origin, bond) for bond in lattice.bonds]
    return cluster_fields(lattice, [(lattice.origin,), *pairs])


@cache
def species_fields(lattice: Lattice, species: tuple[str, ...]) -> Fields:
    """The `reported_fields` of each species, and for one species those themselves.

    The K densities come first, named like rho_red. With d bonds, C^l_ab has the number
    K + (a K + b) d + l, and is named like C0_red_green.
    """
    totals = reported_fields(lattice)
    if len(species) == 1:
        return totals
    rho, *bonds = totals
    members = [rho._replace(name=f"{rho.name}_{a}") for a in species]
    for a, b, C in product(species, species, bonds):
        members.append(C._replace(name=f"{C.name}_{a}_{b}"))
    return Fields(tuple(members))


def profile_fields(lattice: Lattice, species: tuple[str, ...]) -> tuple[str, ...]:
    """The names of a profile's fields: the totals and then, if there are several, each species'."""
    totals = reported_fields(lattice).names
    return totals if len(species) == 1 else totals + species_fields(lattice, species).names


def by_species(fields: np.ndarray, count: int, axis: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Split the `species_fields` of `count` species, which lie along an axis.

    Gives ρ [..., species, ...] and C [..., species, partner, direction, ...].
    """
    rho, C = np.split(fields, [count], axis)
    bonds = C.shape[axis] // count**2
    return rho, C.reshape(*C.shape[:axis], count, count, bonds, *C.shape[axis + 1 :])


def total_fields(fields: np.ndarray, count: int, axis: int = 0) -> np.ndarray:
    """The totals, from the `species_fields` of `count` species along an axis."""
    if count == 1:
        return fields
    rho, C = by_species(fields, count, axis)
    return np.concatenate([rho.sum(axis, keepdims=True), C.sum((axis, axis + 1))], axis)


def with_totals(fields: np.ndarray, count: int, axis: int = 0) -> np.ndarray:
    """The `profile_fields`, from the `species_fields` of `count` species along an axis."""
    if count == 1:
        return fields
    return np.concatenate([total_fields(fields, count, axis), fields], axis)


def renumbered(fields: np.ndarray, old: tuple[str, ...], new: tuple[str, ...]) -> np.ndarray:
    """The `species_fields` of the `old` species as those of the `new`. Any further ones are empty.

    A single species is the same whatever its name.
    """
    if old == new or len(new) == 1:
        return fields
    old_rho, old_C = by_species(fields, len(old))
    numbers = [new.index(name) for name in old]
    rho = np.zeros((len(new), *old_rho.shape[1:]))
    rho[numbers] = old_rho
    C = np.zeros((len(new), len(new), *old_C.shape[2:]))
    C[np.ix_(numbers, numbers)] = old_C
    return np.concatenate([rho, C.reshape(-1, *rho.shape[1:])])
