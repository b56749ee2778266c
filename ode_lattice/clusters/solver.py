"""Solving a problem with the cluster closure.

That closure keeps the central moments of the occupations on a *family* of clusters of sites. A
family is named by its `diameters`: the largest of its pairs, of its triplets, and so on. The
*plain* closure sets all other moments to zero. With `cumulants`, those of four sites become
products of pair correlations instead, which holds for somewhat stronger correlations.

The steps are: choose the family, see what to warn of, lay out the equations if they fit into
memory, and give them to the time loop that all equations share. The equations are a *table* of
terms for each kind of bond. Compiled kernels evaluate those on one flat array of moments, which a
`Layout` arranges. An *address* is an index into that array, and an *entry* is an address that holds
a copy of an unknown. The start and the result hold only the density ρ and the correlation C across
each bond.
"""

from __future__ import annotations

import json
import time
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hydro.derivation.cluster_choice import UNIFORM_FAMILY, advice, verdict
from hydro.errors import InputError, SolverError
from hydro.integration.breakdown import closure_cause
from hydro.integration.driver import density_range, solve_dynamics
from hydro.integration.dynamics import Progress
from hydro.integration.tolerance import low_density_warnings
from hydro.lattice.families import family_of
from hydro.lattice.grid import Grid
from hydro.machine import memory_limit, thread_count
from hydro.model.folding import shared_symmetries
from hydro.model.pair_correlation import with_pair_correlation
from hydro.model.problem import Problem
from hydro.model.recording import make_result
from ode_lattice.clusters.distances import PairAverage
from ode_lattice.clusters.family import choose_family, holds_every_cluster, tables_for
from ode_lattice.clusters.layout import Layout
from ode_lattice.clusters.marching import MomentDynamics, choose_method
from ode_lattice.clusters.sites import Sites
from ode_lattice.clusters.system import MomentSystem
from ode_lattice.clusters.unknowns import Unknowns
from ode_lattice.validity import closure_warnings

#: The most memory that a run may need, if the machine has it. No array then has 2³¹ numbers, so an
#: address fits into an int32.
MAX_BYTES = 16e9
#: The share of the machine's memory that a run may take. The rest is for all that is not counted.
_SHARE_OF_MEMORY = 0.8
_BYTES_PER_NUMBER = 8
#: The vectors of unknowns that are allowed for: with RK45, and with the other methods.
_RK45_VECTORS = 16
_OTHER_VECTORS = 14
#: What `Unknowns` keeps about each unknown, and needs for each of the layout's entries.
_INDEX_BYTES_PER_UNKNOWN = 20
_INDEX_BYTES_PER_ENTRY = 16
#: The steps by which a bond's equations may reach further than their clusters.
_EXTRA_REACH = 4

#: A start counts as correlated if some |C| is above this. Less is taken for round-off.
_CORRELATED = 1e-12
_RESTART = (
    "The start holds only ρ and the C of neighbours, so distant pairs and larger clusters begin "
    "again from zero. C is then wrong for about as long as the start took to develop. For the "
    "closure's own accuracy, run from the first start to the last time."
)


def solve_clusters(
    problem: Problem, grid: Grid, start: np.ndarray, progress: Progress
) -> xr.Dataset:
    """The result from the `start` [field, *grid], with the family that was used in its attrs."""
    began = time.perf_counter()
    choose_method(problem)  # to refuse an unsuitable one before any work
    sites = Sites(grid, start, shared_symmetries(problem, grid, start, on_bonds=True))
    densities = density_range(problem, grid, start)
    decided = _with_cumulants_decided(problem, densities)
    diameters, warnings = choose_family(decided, sites)

    # A family that holds every cluster of the geometry neglects nothing.
    exact = holds_every_cluster(problem, sites, diameters)
    beyond_closure = "" if exact else _why_beyond_closure(decided, diameters, densities)
    if beyond_closure:
        warnings.append(beyond_closure)
    warnings += _start_warnings(problem, sites, start, diameters)

    unknowns, system = _assemble(decided, sites, diameters)
    chosen = {"clusters": list(diameters), "cumulants": decided.cumulants}
    statistics: dict[str, Any] = chosen | {"unknowns": unknowns.size}
    fields = np.zeros((len(problem.output_times), *start.shape))
    average_pairs = PairAverage(problem, sites, unknowns) if problem.pair_distance else None
    pair_correlations: list[np.ndarray] = []

    def record(k: int, state: np.ndarray) -> None:
        unknowns.unpack(state, fields[k])
        if average_pairs:
            pair_correlations.append(average_pairs(state))

    def result(count: int) -> xr.Dataset:
        statistics.update(evaluations=system.evaluations, seconds=time.perf_counter() - began)
        done = fields[:count]
        doubts = [] if exact else closure_warnings(problem, sites.nodes, start, done, diameters[0])
        made = make_result(problem, "ode", grid, done, statistics, warnings + doubts)
        made.attrs.update({key: json.dumps(value) for key, value in chosen.items()})
        if average_pairs:
            made = with_pair_correlation(made, problem, grid, np.array(pair_correlations[:count]))
        return made

    dynamics = MomentDynamics(problem, sites, unknowns, system, start, statistics)
    cause = closure_cause(problem)
    try:
        return solve_dynamics(
            dynamics, unknowns.pack(start), progress, record=record, result=result, cause=cause
        )
    except SolverError as error:
        if beyond_closure:
            error.args = (f"{error} {beyond_closure}",)
        raise


def _with_cumulants_decided(problem: Problem, densities: tuple[float, float]) -> Problem:
    """The problem with cumulants = "auto" resolved, for the range of `densities` that may occur.

    Clusters that the user names get the plain closure, unless told otherwise.
    """
    if problem.cumulants != "auto":
        return problem
    if problem.clusters != "auto":
        return replace(problem, cumulants=False)
    needed = verdict(problem.rule, UNIFORM_FAMILY, *densities).needs_cumulants
    return replace(problem, cumulants=needed)


def _why_beyond_closure(
    problem: Problem, diameters: tuple[int, ...], densities: tuple[float, float]
) -> str:
    """A warning if the rule is beyond the closure at the densities that may occur; else "".

    If the closure is unstable there, a march to its steady state is refused.
    """
    found = verdict(problem.rule, diameters, *densities)
    warning = f"{found.fault} {advice(problem.cumulants)}" if found.fault else ""
    if found.unstable and problem.steady and not problem.cumulants:
        raise InputError(warning)
    return warning


def _start_warnings(
    problem: Problem, sites: Sites, start: np.ndarray, diameters: tuple[int, ...]
) -> list[str]:
    """Warnings of a start that is too sparse to follow, or whose further moments are unknown."""
    nodes = sites.nodes
    warnings = low_density_warnings(problem, nodes, nodes.pack(start))
    keeps_more_than_contacts = diameters != (1,)
    C = start[nodes.fields.density_count :]
    if keeps_more_than_contacts and np.abs(C).max() > _CORRELATED:
        warnings.append(_RESTART)
    return warnings


def _assemble(
    problem: Problem, sites: Sites, diameters: tuple[int, ...]
) -> tuple[Unknowns, MomentSystem]:
    """The unknowns and their equations. Each large part is refused before it is allocated."""
    family = family_of(problem.lattice, diameters)
    limit = min(MAX_BYTES, _SHARE_OF_MEMORY * memory_limit())

    def check_memory(needed: float) -> None:
        if needed > limit:
            raise InputError(
                f"clusters = {list(diameters)} has {len(family):,} clusters at each of "
                f"{len(sites.free):,} sites, and needs {needed / 1e9:.3g} GB or more. The limit "
                f"here is {limit / 1e9:.3g} GB. Give smaller clusters or a smaller geometry."
            )

    # Moments that the symmetry `operations` make equal share an unknown.
    unknown_count = len(family) * len(sites.free) / len(sites.operations)
    vectors = _RK45_VECTORS if choose_method(problem) == "RK45" else _OTHER_VECTORS
    for_unknowns = unknown_count * (vectors * _BYTES_PER_NUMBER + _INDEX_BYTES_PER_UNKNOWN)
    check_memory(for_unknowns)

    tables = tables_for(problem, sites, diameters)
    # The layout will look up lattice points as far as this from the free sites.
    sites.cover(diameters[0] + max(diameters[1:], default=0) + _EXTRA_REACH)
    layout = Layout(sites, family, tables)
    # The kernels read one array in this layout, the moments, and add to another, the rates.
    per_array = _BYTES_PER_NUMBER * layout.length
    needed = for_unknowns + 2 * per_array + _INDEX_BYTES_PER_ENTRY * layout.entry_count
    check_memory(needed)

    # Each further thread has an array of rates to itself. Those may at most double the memory.
    for_threads = min(limit - needed, needed)
    threads = int(min(thread_count(), 1 + for_threads // per_array))
    unknowns = Unknowns(layout)
    return unknowns, MomentSystem(problem.rule, layout, unknowns, tables, threads)
