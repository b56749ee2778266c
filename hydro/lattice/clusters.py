"""Families of clusters of sites, each cluster given once up to translation.

A *closure* ends the hierarchy of equations for the moments of the sites' occupancies, by keeping
only some of them. A *cluster* is a set of sites whose joint central moment it may keep, and a
*family* is all the clusters that one closure keeps.

Two sites are in *contact* if they are neighbours. The lattice's `contacts` are the steps between
such sites, and its `bonds` are one of each two opposite steps. Distance is the fewest such steps
from one site to another, and a cluster's diameter is the largest distance within it.
Clusters are tuples here; `hydro.lattice.families` holds large families as arrays.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

from hydro.lattice.lattice import Lattice, Site, minus, plus

#: Sites in increasing order, the first at the origin.
Cluster = tuple[Site, ...]


def anchored(sites: Iterable[Site]) -> tuple[Cluster, Site]:
    """The cluster of which these sites are a translate, and where its first site lies."""
    ordered = sorted(sites)
    return tuple(minus(site, ordered[0]) for site in ordered), ordered[0]


@cache
def ball(lattice: Lattice, radius: int) -> frozenset[Site]:
    """The sites whose distance from the origin is at most `radius`."""
    if radius == 0:
        return frozenset([lattice.origin])
    inner = ball(lattice, radius - 1)
    return inner.union(plus(site, step) for site in inner for step in lattice.contacts)


@cache
def family(lattice: Lattice, diameters: tuple[int, ...]) -> tuple[Cluster, ...]:
    """The single site, then the clusters of k + 2 sites no wider than `diameters[k]`.

    The pairs in contact come first among them, in the order of the lattice's bonds.
    """
    found: list[Cluster] = [(lattice.origin,)]
    if diameters:
        found += [(lattice.origin, bond) for bond in lattice.bonds]
    for size, diameter in enumerate(diameters, start=2):
        found += _clusters_of(lattice, size, diameter)
    return tuple(dict.fromkeys(found))  # the pairs in contact were found twice


def _clusters_of(lattice: Lattice, size: int, diameter: int) -> list[Cluster]:
    """Grown from the origin, by adding a later site that is near all the others.

    Later means greater as a tuple. Sites are added in rising order, so no cluster is found twice.
    """
    near = ball(lattice, diameter)
    grown: list[Cluster] = [(lattice.origin,)]
    for _ in range(size - 1):
        grown = [
            (*cluster, site)
            for cluster in grown
            for site in sorted(near)
            if site > cluster[-1] and all(minus(site, other) in near for other in cluster)
        ]
    return grown
