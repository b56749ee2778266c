"""Solving a problem with the cluster closure."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import psutil
import xarray as xr

from hydro.derivation.cluster_choice import UNIFORM_FAMILY, advice, verdict
from hydro.errors import InputError, SolverError, keeping_partial
from hydro.integration.breakdown import closure_cause, explaining_breakdown
from hydro.integration.driver import density_range
from hydro.integration.steady import steady_state
from hydro.integration.threads import thread_count
from hydro.integration.tolerance import too_faint
from hydro.lattice.families import family_of
from hydro.lattice.grid import Grid
from hydro.model.folding import shared_symmetries
from hydro.model.pair_correlation import with_pair_correlation
from hydro.model.problem import Problem
from hydro.model.recording import make_result
from ode_lattice.assembly import assemble
from ode_lattice.clusters.distances import PairAverage
from ode_lattice.clusters.family import choose_family, holds_every_cluster, tables_for
from ode_lattice.clusters.layout import Layout
from ode_lattice.clusters.marching import March, choose_method
from ode_lattice.clusters.sites import Sites
from ode_lattice.clusters.system import MomentSystem
from ode_lattice.clusters.unknowns import Unknowns
from ode_lattice.validity import closure_warnings

#: The most memory that a run may need, if the machine has it. Addresses have 31 bits.
MAX_BYTES = 16e9
_RESTART = (
    "The start holds only ρ and the C of neighbours, so distant pairs and larger clusters begin "
    "again from zero. C is then wrong for about as long as the start took to develop. For the "
    "closure's own accuracy, run from the first start to the last time."
)


def solve_clusters(
    problem: Problem, grid: Grid, start: np.ndarray, progress: Callable[[float], None] | None
) -> xr.Dataset:
    began = time.perf_counter()
    choose_method(problem)
    sites = Sites(grid, start, shared_symmetries(problem, grid, start, on_bonds=True))
    densities = density_range(problem, grid, start)
    decided = _with_cumulants_decided(problem, densities)
    diameters, warnings = choose_family(decided, sites)
    exact = holds_every_cluster(problem, sites, diameters)
    fault = "" if exact else _fault(decided, diameters, densities)
    warnings += [fault] if fault else []
    warnings += too_faint(problem, sites.nodes, sites.nodes.pack(start))
    if diameters != (1,) and np.abs(start[1:]).max() > 1e-12:
        warnings.append(_RESTART)
    unknowns, system = _assemble(decided, sites, diameters)
    average = PairAverage(problem, sites, unknowns) if problem.pair_distance else None
    chosen = {"clusters": list(diameters), "cumulants": decided.cumulants}
    statistics: dict[str, Any] = chosen | {"unknowns": unknowns.size}
    march = March(problem, unknowns, system, statistics)
    fields = np.zeros((len(problem.output_times), *start.shape))
    finished = 0
    pairs: list[np.ndarray] = []

    def states() -> Iterator[np.ndarray]:
        if problem.steady:
            y = unknowns.pack(_near_steady(problem, sites, start))
            yield march.steady_state(y, sites.extent, progress)
        else:
            times = [t - problem.start.t for t in problem.times]
            yield from march.states(unknowns.pack(start), times, progress)

    def result() -> xr.Dataset:
        statistics.update(evaluations=system.evaluations, seconds=time.perf_counter() - began)
        done = fields[:finished]
        doubts = [] if exact else closure_warnings(problem, sites.nodes, start, done, diameters[0])
        made = make_result(problem, "ode", grid, done, statistics, warnings + doubts)
        made.attrs.update({key: json.dumps(value) for key, value in chosen.items()})
        if average:
            made = with_pair_correlation(made, problem, grid, np.array(pairs[:finished]))
        return made

    with keeping_partial(lambda: result() if finished else None), np.errstate(all="ignore"):
        try:
            with explaining_breakdown(problem, closure_cause(problem)):
                for y in states():
                    unknowns.unpack(y, fields[finished])
                    pairs += [average(y)] if average else []
                    finished += 1
        except SolverError as error:
            error.args = (f"{error} {fault}".strip(),)
            raise
        return result()


def _with_cumulants_decided(problem: Problem, densities: tuple[float, float]) -> Problem:
    """Clusters that the user names get the plain closure, unless told otherwise."""
    if problem.cumulants != "auto":
        return problem
    free = problem.clusters == "auto"
    needed = free and verdict(problem.rule, UNIFORM_FAMILY, *densities).needs_cumulants
    return replace(problem, cumulants=needed)


def _fault(problem: Problem, diameters: tuple[int, ...], densities: tuple[float, float]) -> str:
    """A warning if the rule is beyond the closure at the densities that may occur."""
    found = verdict(problem.rule, diameters, *densities)
    fault = found.fault and f"{found.fault} {advice(problem.cumulants)}"
    if found.unstable and problem.steady and not problem.cumulants:
        raise InputError(fault)
    return fault


def _assemble(
    problem: Problem, sites: Sites, diameters: tuple[int, ...]
) -> tuple[Unknowns, MomentSystem]:
    family = family_of(problem.lattice, diameters)
    limit = min(MAX_BYTES, 0.8 * psutil.virtual_memory().total)

    def check_memory(needed: float) -> None:
        if needed > limit:
            raise InputError(
                f"clusters = {list(diameters)} has {len(family):,} clusters at each of "
                f"{len(sites.free):,} sites, and needs {needed / 1e9:.3g} GB or more. The limit "
                f"here is {limit / 1e9:.3g} GB. Give smaller clusters or a smaller geometry."
            )

    vectors = 8 * (16 if choose_method(problem) == "RK45" else 14) + 20
    count = len(family) * len(sites.free) / len(sites.operations)
    check_memory(vectors * count)
    tables = tables_for(problem, sites, diameters)
    sites.cover(diameters[0] + max(diameters[1:], default=0) + 4)
    layout = Layout(sites, family, tables)
    needed = vectors * count + 16 * layout.length + 16 * layout.entry_count
    check_memory(needed)
    # Each further thread has an array of rates to itself.
    threads = int(min(thread_count(), 1 + min(limit - needed, needed) // (8 * layout.length)))
    unknowns = Unknowns(layout)
    return unknowns, MomentSystem(problem.rule, layout, unknowns, tables, threads)


def _near_steady(problem: Problem, sites: Sites, start: np.ndarray) -> np.ndarray:
    """The start, with the pair closure's steady state wherever a source makes it forget."""
    fed = sites.nodes.own[sites.nodes.regions()[1]]
    fields = start.copy()
    pair = replace(problem, closure="pair", method="auto")
    if fed.size:
        nodes, system = assemble(pair, sites.grid, start)
        with suppress(SolverError):
            nodes.unpack(steady_state(pair, nodes, system, nodes.pack(start), {}), fields)
    near = start.reshape(len(start), -1).copy()
    near[:, fed] = fields.reshape(near.shape)[:, fed]
    return near
