"""Choosing the family of clusters for a problem, and refusing one that cannot be solved.

The cluster closure keeps the moments of a *family* of clusters of sites, which is given by its
largest diameters. The first is the *reach* of its pairs, and the others are those of its *compact*
clusters of three sites and more. For "auto", the pairs reach as far as correlations can diffuse
during the run, and `cluster_choice` picks the compact clusters from the rule. That family is then
cut down until it fits a periodic grid, and a budget of time and memory.

Time is reckoned in *products*, the multiplications in the *tables* that list the terms of the
equations for each kind of bond. They are evaluated only within the *moving window*: at the sites
whose *depth*, the distance from the first cells, is small enough for cells to have come near. A
*reduced* grid has one site for each column of a cylinder, around which nothing varies. Distances
are in steps between *contacts*, or neighbouring sites.
"""

from __future__ import annotations

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from hydro.derivation.cluster_choice import COMPACT_FAMILIES, compact_diameters
from hydro.derivation.moment_equations import BondTable
from hydro.derivation.moment_form import Form, require_clustered
from hydro.derivation.moment_tables import bond_tables
from hydro.derivation.transport import closure_diffusivity
from hydro.errors import InputError
from hydro.integration.methods import time_unit
from hydro.lattice.families import JUMP_REACH, family_of
from hydro.lattice.grid import Grid
from hydro.lattice.lattice import Lattice
from hydro.lattice.symmetry import NO_SYMMETRY
from hydro.model.pair_correlation import separations
from hydro.model.problem import Problem
from ode_lattice.clusters.sites import Sites

#: The products that "auto" may spend in the whole run: a few minutes of one core.
BUDGET_PRODUCTS = 3e11
#: The memory that it may take.
BUDGET_BYTES = 1.2e9
#: This covers the integrator's vectors and the kernels' arrays. Where symmetry leaves only a wedge
#: of the sites to solve, those arrays also hold the sites just beyond its edges.
_BYTES_PER_UNKNOWN = 220

#: Pairs within so many √(Dt) give C to 1%. Half as far costs about 10%.
_PAIRS_PER_LENGTH = 1.6
#: "auto" wants pairs at least so long, however short the run. They cost little.
_SHORTEST = 8
#: It keeps none longer than this, unless the pair correlation needs them.
_LONGEST = 200
#: D is the largest of the mean-field diffusivities at these densities.
_DENSITIES = np.linspace(0, 1, 11)
#: Stands for the D of a rule that moves nothing, so that it can be divided by.
_LEAST_DIFFUSIVITY = 1e-100
#: A steady state takes about so many times L² / D, the time to diffuse across the geometry.
_CROSSINGS_TO_SETTLE = 4

#: A family beyond the budget has its pairs shortened by this factor, again and again. A finer step
#: would use the budget better, and build more tables on the way.
_SHORTENING = 0.8
#: They are never shortened to less than the usual diameter of the compact clusters.
_SHORTEST_ON_A_BUDGET = 3
#: A compact cluster's equation has about so many times as many products as a distant pair's.
_COST_OF_COMPACT = 3

# The work of a run, as measured on invasions.
#: The moving window is so many sites deep at first.
_FIRST_WINDOW = 35
#: It then grows by about so many √(Dt).
_WINDOW_PER_LENGTH = 9
#: In a run in which the fastest cell makes n attempts, the Runge–Kutta–Chebyshev method evaluates
#: the equations about 50 √n + n / 25 times.
_EVALUATIONS_PER_ROOT = 50
_ATTEMPTS_PER_EVALUATION = 25


class Choice(NamedTuple):
    """A family, with a warning if it is smaller than the problem needs."""

    diameters: tuple[int, ...]
    warnings: list[str]


def tables_for(problem: Problem, sites: Sites, diameters: tuple[int, ...]) -> tuple[BondTable, ...]:
    """The tables of the problem's rule.

    A table serves every site, so only symmetries that move no site can be built into it. Those are
    a reduced grid's.
    """
    symmetries = sites.symmetries if sites.grid.reduced else NO_SYMMETRY
    form = Form.of(problem.rule, problem.cumulants)
    return bond_tables(problem.lattice, diameters, form, symmetries)


def choose_family(problem: Problem, sites: Sites) -> Choice:
    """`problem.clusters` if it can be used, or for "auto" the family that the problem needs."""
    require_clustered(problem.model)
    if problem.clusters == "auto":
        return _automatic_family(problem, sites)
    needed = _reported_reach(problem)
    if problem.clusters[0] < needed:
        raise InputError(
            f"pair_distance = {problem.pair_distance:g} needs the pairs within {needed} steps, "
            f"and clusters = {list(problem.clusters)} keeps those within "
            f"{problem.clusters[0]}. Raise its first number, or shorten pair_distance."
        )
    _check_room(sites.grid, problem.clusters[0], f"clusters = {list(problem.clusters)}")
    return Choice(problem.clusters, [])


def holds_every_cluster(problem: Problem, sites: Sites, diameters: tuple[int, ...]) -> bool:
    """Whether the family keeps every set of the free sites, which makes the equations exact."""
    count = len(sites.free)
    largest_cluster = len(diameters) + 1
    if sites.grid.periodic or count > largest_cluster:
        return False
    # It is enough that the set of all the sites is kept, since every part of a cluster is one too.
    return count == 1 or diameters[count - 2] >= _diameter(sites)


def _automatic_family(problem: Problem, sites: Sites) -> Choice:
    needed = _reported_reach(problem)
    needed_by = f"pair_distance = {problem.pair_distance}" if needed > 1 else "a pair"
    _check_room(sites.grid, needed, needed_by)

    compact = compact_diameters(problem.rule, _span(problem, sites))
    wanted = (max(_wanted_reach(problem, sites), needed), *compact)
    wanted = _no_wider_than(wanted[0], wanted)
    # The family that is wanted is cut to the circumference, and then to the budget.
    fitting = _no_wider_than(_room(sites.grid), wanted)
    chosen = _no_wider_than(max(_LONGEST, needed), fitting)
    while not _affordable(problem, sites, chosen):
        smaller = _smaller(problem.lattice, chosen, needed)
        if smaller is None:
            break
        chosen = smaller
    if chosen == wanted:
        return Choice(chosen, [])

    if chosen == fitting:
        cause = "The circumference"
        remedy = "A wider cylinder has room for more"
    else:
        cause = "Its budget of time and memory"
        remedy = "Give clusters yourself to spend more"
    warning = (
        f'{cause} cut clusters = "auto" short, from {list(wanted)} to {list(chosen)}, so C is less '
        f"accurate. Pairs that reach half as far cost about 10%, and shorter ones more. {remedy}."
    )
    return Choice(chosen, [warning])


def _no_wider_than(limit: float, diameters: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(int(min(limit, diameter)) for diameter in diameters)


# How far the pairs should reach


def _normals(lattice: Lattice) -> np.ndarray:
    """[dimension, face]: the normals of the faces of the hull of a site's contacts.

    They measure distance: it takes `max(vector @ normals)` steps between contacts to go a vector.
    """
    dimension = lattice.dimension
    candidates = np.indices((3,) * dimension).reshape(dimension, -1) - 1  # of −1, 0 and 1
    farthest_contact = (np.array(lattice.contacts) @ candidates).max(axis=0)
    return candidates[:, farthest_contact == 1]


def _reported_reach(problem: Problem) -> int:
    """The reach that the result needs: for C, and for the pair correlation if that is asked for."""
    shells = separations(problem.lattice, problem.pair_distance or 1)
    vectors = np.vstack(list(shells.values()))
    return int((vectors @ _normals(problem.lattice)).max())


def _wanted_reach(problem: Problem, sites: Sites) -> int:
    """Correlations spread by diffusion, but no further than the geometry is wide."""
    widest = max(_SHORTEST, ceil(sites.extent)) if sites.grid.reduced else _diameter(sites)
    spread = ceil(_PAIRS_PER_LENGTH * _diffusion_length(problem, sites))
    return min(widest, max(_SHORTEST, spread))


def _diameter(sites: Sites) -> int:
    """The diameter of the set of free sites, and at least 1."""
    heights = sites.points @ _normals(sites.grid.lattice)
    return max(1, int(np.ptp(heights, axis=0).max()))


def _diffusion_length(problem: Problem, sites: Sites) -> float:
    """√(Dt) over the whole run."""
    return sqrt(_fastest_diffusion(problem) * _span(problem, sites))


def _fastest_diffusion(problem: Problem) -> float:
    D = closure_diffusivity(problem.rule, _DENSITIES, "mean-field")
    return max(_LEAST_DIFFUSIVITY, D.max())


def _span(problem: Problem, sites: Sites) -> float:
    """The length of the run, or an estimate of it for a steady state."""
    if problem.steady:
        return _CROSSINGS_TO_SETTLE * sites.extent**2 / _fastest_diffusion(problem)
    return problem.times[-1] - problem.start.t


# What fits a periodic grid


def _room(grid: Grid) -> float:
    """The largest diameter d that the grid has room for.

    A jump reads sites up to d + JUMP_REACH steps from a site of its cluster. The other way round
    a periodic grid they must be more than d steps from it, or they would form a cluster that way
    too. So the circumference must be at least 2d + JUMP_REACH + 1 steps.
    """
    if grid.reduced or not grid.periodic:
        return np.inf
    steps_around = _circumference(grid) * _steps_per_row(grid)
    return (steps_around - JUMP_REACH - 1) // 2


def _circumference(grid: Grid) -> int:
    """In rows, or in layers if those are fewer."""
    return min(grid.kind.shape[1:])


def _steps_per_row(grid: Grid) -> int:
    """One if a site has a contact in its own column. Otherwise the way leads through the next."""
    has_contact_in_column = (grid.steps[:, 0] == 0).any()
    return 1 if has_contact_in_column else 2


def _check_room(grid: Grid, diameter: int, needed_by: str) -> None:
    if diameter > _room(grid):
        least = ceil((2 * diameter + JUMP_REACH + 1) / _steps_per_row(grid))
        raise InputError(
            f"A circumference of {_circumference(grid)} is too small for {needed_by}: a cluster "
            f"would meet itself round the back. Use at least {least}, or smaller clusters."
        )


# What fits the budget


def _smaller(lattice: Lattice, diameters: tuple[int, ...], needed: int) -> tuple[int, ...] | None:
    """The next family down whose pairs still reach as far as `needed`; None if there is none.

    The pairs are shortened while they are most of the work, and otherwise the compact clusters
    give way to the next smaller ones.
    """
    reach = diameters[0]
    compact = diameters[1:]
    shorter = max(int(_SHORTENING * reach), needed, _SHORTEST_ON_A_BUDGET)
    if shorter < reach and _pairs_are_most_work(lattice, reach, compact):
        return _no_wider_than(shorter, diameters)
    # Families are ranked by their largest number of sites, and then by their diameters.
    lower = [other for other in COMPACT_FAMILIES if (len(other), other) < (len(compact), compact)]
    return _no_wider_than(reach, (reach, *lower[-1])) if lower else None


def _pairs_are_most_work(lattice: Lattice, reach: int, compact: tuple[int, ...]) -> bool:
    if not compact:
        return True
    # A family of long pairs may be too large to build, so their number is scaled from short ones.
    pairs = len(family_of(lattice, (_SHORTEST,))) * (reach / _SHORTEST) ** lattice.dimension
    compact_clusters = len(family_of(lattice, (compact[0], *compact)))
    return pairs > _COST_OF_COMPACT * compact_clusters


def _affordable(problem: Problem, sites: Sites, diameters: tuple[int, ...]) -> bool:
    """Whether a run with this family stays within BUDGET_BYTES and BUDGET_PRODUCTS."""
    try:
        clusters = len(family_of(problem.lattice, diameters))
        unknowns = clusters * len(sites.free) / len(sites.operations)
        if _BYTES_PER_UNKNOWN * unknowns > BUDGET_BYTES:
            return False
        tables = tables_for(problem, sites, diameters)
    except InputError:  # past the limit of any family
        return False
    attempts = _span(problem, sites) / time_unit(problem)
    evaluations = _EVALUATIONS_PER_ROOT * sqrt(attempts) + attempts / _ATTEMPTS_PER_EVALUATION
    products_per_site = sum(table.products for table in tables)
    return evaluations * _active_sites(problem, sites) * products_per_site <= BUDGET_PRODUCTS


def _active_sites(problem: Problem, sites: Sites) -> float:
    """About how many sites the tables are evaluated at by the end of the run."""
    if problem.model.birth_rate:
        window = np.inf  # there is no moving window where cells divide
    else:
        window = _FIRST_WINDOW + _WINDOW_PER_LENGTH * _diffusion_length(problem, sites)
    count = (sites.depth <= window).sum()
    # A reduced grid's symmetries spare no site. They have shortened the tables instead.
    return count if sites.grid.reduced else count / len(sites.operations)
