"""Whether a larger family of clusters can show the error of a smaller one.

The cluster closure keeps the moments of a *family* of clusters of sites. That is given by the
largest diameters of its pairs, its triplets and so on, as in `problem.clusters`. A *group* here is
a cluster of three or more sites. A site is *free* if it is neither a wall nor a reservoir.

The usual check of the closure solves the problem again with a larger family. That says nothing if
the smaller one is exact already, or if walls leave no room for the clusters that the larger one
adds.
"""

from __future__ import annotations

from math import ceil

import numpy as np

from hydro.lattice.families import family_of
from hydro.lattice.symmetry import NO_SYMMETRY
from hydro.model.geometry import Mask
from hydro.model.problem import Problem
from ode_lattice.clusters.family import holds_every_cluster
from ode_lattice.clusters.sites import Sites

#: The share of a family's new groups that must fit between a mask's walls. In a channel one site
#: wide, where few do, the next family showed a twentieth of the true error.
_FITTING_SHARE = 0.25
#: The groups are tried at about so many of the mask's sites.
_SAMPLED_SITES = 200


def is_exact(problem: Problem) -> bool:
    """Whether `problem.clusters` drops no set of the geometry's sites."""
    return holds_every_cluster(problem, _sites(problem), problem.clusters)


def has_room_for(problem: Problem, larger: tuple[int, ...]) -> bool:
    """Whether enough of the groups that the family `larger` adds fit between the walls."""
    if not isinstance(problem.geometry, Mask) or not problem.model.interacting:
        return True  # with equal rates, the pairs do not depend on any group
    sites = _sites(problem)
    sites.cover(larger[1])  # so that points as far away as a group is wide can be looked up
    kinds_before, fitting_before = _count_groups(sites, problem.clusters[1:])
    kinds, fitting = _count_groups(sites, larger[1:])
    return fitting - fitting_before >= _FITTING_SHARE * (kinds - kinds_before)


def _sites(problem: Problem) -> Sites:
    grid = problem.grid()
    return Sites(grid, problem.start.sample(grid, bonds=True), NO_SYMMETRY)


def _count_groups(sites: Sites, diameters: tuple[int, ...]) -> tuple[int, float]:
    """The number of groups with these diameters, and how many of them fit at an average site.

    A group fits at a site if all its sites are free when its first is put there.
    """
    if not diameters:
        return 0, 0.0
    # The pairs are not counted, so they get the least diameter allowed, that of the triplets.
    family = family_of(sites.grid.lattice, (diameters[0], *diameters))
    groups = family.decode(family.clusters[family.sizes > 2])  # [group, site, axis]
    fitting = []
    for origin in sites.points[:: ceil(len(sites.points) / _SAMPLED_SITES)]:
        is_free = sites.number(origin + groups) >= 0  # [group, site]
        fitting.append(is_free.all(axis=1).sum())
    return len(groups), float(np.mean(fitting))
