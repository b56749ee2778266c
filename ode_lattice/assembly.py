"""The lattice equations as a system of ODEs: an item for each bond that a cell can cross, and one
for each site at which it can die."""

from __future__ import annotations

from functools import cache, lru_cache

import numpy as np

from hydro.codegen.program import Builder, LocalMap
from hydro.derivation.coefficients import Coefficients
from hydro.derivation.lattice_equations import Moments, effects
from hydro.derivation.polynomial import Variable
from hydro.integration.groups import Group
from hydro.integration.nodes import Nodes
from hydro.integration.system import System
from hydro.lattice.grid import FREE, SINK, SOURCE, Grid
from hydro.lattice.lattice import Lattice, Site
from hydro.model.problem import Problem


@cache
def _coefficients(lattice: Lattice, closure: str, target: Site) -> Coefficients:
    return Coefficients(effects(lattice, closure, target).values())


@lru_cache(maxsize=64)
def _event_map(
    lattice: Lattice, closure: str, target: Site, pattern: bytes
) -> tuple[LocalMap, list[Variable], list[Variable]]:
    """The `effects` of the events towards `target`, with the variables read and changed."""
    changes = {
        variable: _coefficients(lattice, closure, target).terms(effect, pattern)
        for variable, effect in effects(lattice, closure, target).items()
    }
    factors = (v for terms in changes.values() for monomial in terms for v in monomial)
    read = sorted({(0, *lattice.origin), *factors})
    builder = Builder(len(read))
    row = dict(zip(read, builder.inputs, strict=True))
    around = [(0, *site) for site in lattice.contacts if site != target]
    inner = [row[variable] for variable in around if variable in row]
    outputs = [
        builder.polynomial({tuple(row[v] for v in m): c for m, c in terms.items()}, inner)
        for terms in changes.values()
    ]
    return LocalMap(builder, outputs, len(read)), read, list(changes)


def _group(
    problem: Problem, nodes: Nodes, target: Site, items: list[tuple[np.ndarray, np.ndarray]]
) -> Group:
    """The events towards `target`, turned by each item's operation and moved to its origins."""
    lattice, closure, grid = problem.lattice, problem.closure, nodes.padded
    coefficients, moments = _coefficients(lattice, closure, target), Moments(lattice, closure)
    local, read, changed = _event_map(lattice, closure, target, coefficients.pattern(problem.rule))

    def slots(variable: Variable, operation: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """A moment is zero unless all of its sites are free."""
        turned = sorted(map(tuple, (moments.sites(variable) @ operation).tolist()))
        sites = [grid.shifted(origins, grid.offset(site)) for site in turned]
        field = (moments.variable(turned) or variable)[0]
        free = (grid.kind.ravel()[sites] == FREE).all(axis=0)
        return np.where(free | (field == 0), nodes.slots[field, sites[0]], nodes.zero)

    gather, scatter = (
        np.hstack([[slots(variable, *item) for variable in variables] for item in items])
        for variables in (read, changed)
    )
    order = np.argsort(scatter.min(axis=0), kind="stable")
    parameters = np.append(1.0, coefficients.values(problem.rule))
    return Group(local, parameters, gather[:, order], scatter[:, order])


def assemble(problem: Problem, grid: Grid, start: np.ndarray) -> tuple[Nodes, System]:
    """A wall is an empty site that no bond enters. Reservoirs keep their values."""
    lattice = problem.lattice
    nodes = Nodes(grid, start, len(Moments(lattice, problem.closure).clusters))
    kind, first = nodes.padded.kind.ravel(), lattice.jumps[0]
    sources = np.unique(nodes.around[nodes.beside == SOURCE])
    bonds, groups = [], []
    for d, jump in zip(lattice.jump_directions, lattice.jumps, strict=True):
        operation = next(turn for turn in lattice.point_group if tuple(first @ turn) == jump)
        fed = kind[nodes.padded.shifted(sources, grid.steps[d])] == FREE
        movers = nodes.sites[np.isin(nodes.beside[:, d], (FREE, SINK))]
        bonds.append((operation, np.append(movers, sources[fed])))
    if any(origins.size for _, origins in bonds):
        groups.append(_group(problem, nodes, first, bonds))
    if problem.rule.death:
        groups.append(
            _group(problem, nodes, lattice.origin, [(lattice.point_group[0], nodes.sites)])
        )
    return nodes, System(nodes.size, np.array([0.0, 1.0]), groups)
