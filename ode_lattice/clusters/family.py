"""Choosing the family of clusters for a problem, and refusing one that cannot be solved."""

from __future__ import annotations

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from hydro.derivation.cluster_choice import LADDER, compact_diameters
from hydro.derivation.moment_equations import BondTable
from hydro.derivation.moment_tables import bond_tables
from hydro.derivation.moment_terms import Form
from hydro.derivation.transport import closure_diffusivity
from hydro.errors import InputError
from hydro.integration.methods import time_unit
from hydro.lattice.families import family_of
from hydro.lattice.grid import Grid
from hydro.model.pair_correlation import separations
from hydro.model.problem import Problem
from ode_lattice.clusters.sites import Sites

#: What "auto" may spend: products in the whole run (a few minutes of one core), and bytes.
BUDGET_PRODUCTS, BUDGET_BYTES = 3e11, 1.2e9
#: Pairs within so many √(Dt) give C to 1%. Half as far costs about 10%.
_PAIRS_PER_LENGTH = 1.6
_SHORTEST, _LONGEST = 8, 200
#: The integrator's vectors and the kernels' arrays, with the sites beyond a wedge's edges.
_BYTES_PER_UNKNOWN = 220


class Choice(NamedTuple):
    diameters: tuple[int, ...]
    warnings: list[str]


def tables_for(problem: Problem, sites: Sites, diameters: tuple[int, ...]) -> tuple[BondTable, ...]:
    symmetries = sites.symmetries if sites.grid.reduced else (0,)
    form = Form.of(problem.rule, problem.cumulants)
    return bond_tables(problem.lattice, diameters, form, symmetries)


def choose_family(problem: Problem, sites: Sites) -> Choice:
    """`problem.clusters` if it can be used, or for "auto" the family that the problem needs."""
    grid = sites.grid
    needed = _measured_reach(problem)
    room = _room(grid)
    if problem.clusters != "auto":
        if problem.clusters[0] < needed:
            raise InputError(
                f"pair_distance = {problem.pair_distance:g} needs the pairs within {needed} steps, "
                f"and clusters = {list(problem.clusters)} keeps those within "
                f"{problem.clusters[0]}. Raise its first number, or shorten pair_distance."
            )
        _check_room(grid, problem.clusters[0], f"clusters = {list(problem.clusters)}")
        return Choice(problem.clusters, [])
    _check_room(
        grid, needed, f"pair_distance = {problem.pair_distance}" if needed > 1 else "a pair"
    )
    compact = compact_diameters(problem.rule, _span(problem, sites))
    wanted = _family(max(_wanted_reach(problem, sites), needed), compact)
    fitting = _family(min(wanted[0], room), wanted[1:])
    chosen = _family(min(fitting[0], max(_LONGEST, needed)), fitting[1:])
    while not _affordable(problem, sites, chosen) and (
        smaller := _smaller(problem, chosen, needed)
    ):
        chosen = smaller
    if chosen == wanted:
        return Choice(chosen, [])
    cause = "Its budget of time and memory"
    remedy = "Give clusters yourself to spend more"
    if chosen == fitting:
        cause = "The circumference"
        remedy = "A wider cylinder has room for more"
    warning = (
        f'{cause} cut clusters = "auto" short, from {list(wanted)} to {list(chosen)}, so C is less '
        f"accurate. Pairs that reach half as far cost about 10%, and shorter ones more. {remedy}."
    )
    return Choice(chosen, [warning])


def holds_every_cluster(problem: Problem, sites: Sites, diameters: tuple[int, ...]) -> bool:
    """Then nothing is dropped, and the equations are exact."""
    count = len(sites.free)
    if sites.grid.periodic or count > len(diameters) + 1:
        return False
    return count == 1 or diameters[count - 2] >= _width(problem, sites)


def _family(reach: float, compact: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(int(min(reach, diameter)) for diameter in (reach, *compact))


def _normals(problem: Problem) -> np.ndarray:
    """[dimension, face] of the contacts' hull. A vector takes `max(vector @ normals)` steps."""
    dimension = problem.lattice.dimension
    contacts = np.array(problem.lattice.contacts)
    normals = np.indices((3,) * dimension).reshape(dimension, -1) - 1
    return normals[:, (contacts @ normals).max(axis=0) == 1]


def _measured_reach(problem: Problem) -> int:
    shells = separations(problem.lattice, problem.pair_distance or 1)
    return int((np.vstack(list(shells.values())) @ _normals(problem)).max())


def _wanted_reach(problem: Problem, sites: Sites) -> int:
    """Correlations spread by diffusion, but no further than the geometry is wide."""
    widest = max(_SHORTEST, ceil(sites.extent)) if sites.grid.reduced else _width(problem, sites)
    length = sqrt(_fastest_diffusion(problem) * _span(problem, sites))
    return min(widest, max(_SHORTEST, ceil(_PAIRS_PER_LENGTH * length)))


def _width(problem: Problem, sites: Sites) -> int:
    """The diameter of the set of free sites."""
    return max(1, int(np.ptp(sites.points @ _normals(problem), axis=0).max()))


def _fastest_diffusion(problem: Problem) -> float:
    D = closure_diffusivity(problem.rule, np.linspace(0, 1, 11), "mean-field")
    return max(1e-100, D.max())


def _span(problem: Problem, sites: Sites) -> float:
    """The length of the run. A steady state takes a few times as long as crossing the geometry."""
    if problem.steady:
        return 4 * sites.extent**2 / _fastest_diffusion(problem)
    return problem.times[-1] - problem.start.t


def _room(grid: Grid) -> float:
    """The largest diameter at which no site that a jump reads is near a cluster round the back."""
    if grid.reduced or not grid.periodic:
        return np.inf
    return (min(grid.kind.shape[1:]) * _steps_per_row(grid) - 3) // 2


def _steps_per_row(grid: Grid) -> int:
    return 1 if (grid.steps[:, 0] == 0).any() else 2


def _check_room(grid: Grid, diameter: int, what: str) -> None:
    if diameter > _room(grid):
        raise InputError(
            f"A circumference of {min(grid.kind.shape[1:])} is too small for {what}: a cluster "
            f"would meet itself round the back. Use at least "
            f"{ceil((2 * diameter + 3) / _steps_per_row(grid))}, or smaller clusters."
        )


def _smaller(problem: Problem, diameters: tuple[int, ...], needed: int) -> tuple[int, ...] | None:
    """Shorten the pairs while they are most of the work, and else go a rung down."""
    reach = diameters[0]
    compact = diameters[1:]
    lattice = problem.lattice
    shorter = max(int(0.8 * reach), needed, 3)
    # A compact cluster's equation has about three times as many products as a distant pair's.
    others = 3 * len(family_of(lattice, (compact[0], *compact))) if compact else 0
    pairs = len(family_of(lattice, (_SHORTEST,))) * (reach / _SHORTEST) ** lattice.dimension
    if shorter < reach and (pairs > others or not compact):
        return _family(shorter, compact)
    lower = [rung for rung in LADDER if (len(rung), rung) < (len(compact), compact)]
    return _family(reach, lower[-1]) if lower else None


def _affordable(problem: Problem, sites: Sites, diameters: tuple[int, ...]) -> bool:
    try:
        clusters = len(family_of(problem.lattice, diameters))
        if _BYTES_PER_UNKNOWN * clusters * len(sites.free) / len(sites.operations) > BUDGET_BYTES:
            return False
        tables = tables_for(problem, sites, diameters)
    except InputError:  # past the limit of any family
        return False
    D = _fastest_diffusion(problem)
    span = _span(problem, sites)
    # The moving window, and the evaluations that RKC takes, as measured on invasions.
    reached = np.inf if problem.rule.proliferation else 35 + 9 * sqrt(D * span)
    evaluations = 50 * sqrt(span / time_unit(problem)) + span / time_unit(problem) / 25
    active = (sites.depth <= reached).sum() / (1 if sites.grid.reduced else len(sites.operations))
    return evaluations * active * sum(table.products for table in tables) <= BUDGET_PRODUCTS
