"""The lattice equations as a system of ODEs: one item for each bond that a cell can cross."""

from __future__ import annotations

from functools import cache, lru_cache

import numpy as np

from hydro.codegen.program import Builder, LocalMap
from hydro.derivation.closure import CLOSURES, density
from hydro.derivation.coefficients import Coefficients
from hydro.derivation.lattice_equations import bond_effects
from hydro.derivation.polynomial import Variable
from hydro.integration.groups import Group
from hydro.integration.nodes import Nodes
from hydro.integration.system import System
from hydro.lattice.grid import FREE, SINK, SOURCE, Grid
from hydro.lattice.lattice import DIRECTIONS, ORIGIN, STEPS, Site, bond, contacts
from hydro.model.problem import Problem


@cache
def _coefficients(closure: str) -> Coefficients:
    return Coefficients(bond_effects(closure, 0).values())


@lru_cache(maxsize=64)
def _bond_map(closure: str, pattern: bytes) -> tuple[LocalMap, list[Variable], list[Variable]]:
    """The effects of the bond along e0, with the variables that they read and change."""
    effects = {
        variable: _coefficients(closure).terms(effect, pattern)
        for variable, effect in bond_effects(closure, 0).items()
    }
    read = sorted({density(ORIGIN), *(v for terms in effects.values() for m in terms for v in m)})
    builder = Builder(len(read))
    row = dict(zip(read, builder.inputs, strict=True))
    around = [density(site) for sites in contacts(ORIGIN, STEPS[0]) for site in sites]
    inner = [row[variable] for variable in around if variable in row]
    outputs = [
        builder.polynomial({tuple(row[v] for v in m): c for m, c in terms.items()}, inner)
        for terms in effects.values()
    ]
    return LocalMap(builder, outputs, len(read)), read, list(effects)


def _turned(site: Site, turns: int) -> Site:
    """Turn by 60° so many times: e1 → e0 → e2 → −e1."""
    for _ in range(turns):
        site = (site[0] - site[1], site[0])
    return site


def _slots(nodes: Nodes, origins: np.ndarray, variable: Variable, turns: int) -> np.ndarray:
    """Where a variable of the e0 bond lies, for the turned bond that leaves each origin."""
    grid, kind = nodes.padded, nodes.padded.kind.ravel()

    def at(site: Site) -> np.ndarray:
        return grid.shifted(origins, np.array(site) @ grid.steps[1:DIRECTIONS])

    field, site = variable[0], _turned(variable[1:], turns)
    if field == 0:
        return nodes.slots[0, at(site)]
    step = _turned(STEPS[field - 1], turns)
    other = (site[0] + step[0], site[1] + step[1])
    direction, base = bond(site, other) or (0, site)
    free = (kind[at(site)] == FREE) & (kind[at(other)] == FREE)
    return np.where(free, nodes.slots[1 + direction, at(base)], nodes.zero)


def assemble(problem: Problem, grid: Grid, start: np.ndarray) -> tuple[Nodes, System]:
    """A wall is an empty site that no bond enters. Reservoirs keep their values."""
    nodes = Nodes(grid, start, CLOSURES[problem.closure].fields)
    coefficients = _coefficients(problem.closure)
    local, read, changed = _bond_map(problem.closure, coefficients.pattern(problem.rule))
    kind = nodes.padded.kind.ravel()
    sources = np.unique(nodes.around[nodes.beside == SOURCE])
    gathers, scatters = [], []
    for turns in range(len(STEPS)):
        d = STEPS.index(_turned(STEPS[0], turns))
        fed = kind[nodes.padded.shifted(sources, nodes.padded.steps[d])] == FREE
        origins = np.append(nodes.sites[np.isin(nodes.beside[:, d], (FREE, SINK))], sources[fed])
        gathers.append([_slots(nodes, origins, variable, turns) for variable in read])
        scatters.append([_slots(nodes, origins, variable, turns) for variable in changed])
    gather, scatter = np.hstack(gathers), np.hstack(scatters)
    order = np.argsort(scatter.min(axis=0), kind="stable")
    parameters = np.append(1.0, coefficients.values(problem.rule))
    groups = [Group(local, parameters, gather[:, order], scatter[:, order])] if order.size else []
    return nodes, System(nodes.size, np.array([0.0, 1.0]), groups)
