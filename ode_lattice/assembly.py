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
from hydro.lattice.symmetry import Symmetry, radial_bond_symmetry
from hydro.model.geometry import Radial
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
    problem: Problem,
    nodes: Nodes,
    written: np.ndarray,
    target: Site,
    items: list[tuple[np.ndarray, np.ndarray]],
) -> Group:
    """The events towards `target`, turned by each item's operation and moved to its origins.

    They read the `nodes.slots`, and add to the `written` ones.
    """
    lattice = problem.lattice
    closure = problem.closure
    grid = nodes.padded
    coefficients = _coefficients(lattice, closure, target)
    moments = Moments(lattice, closure)
    local, read, changed = _event_map(lattice, closure, target, coefficients.pattern(problem.rule))

    kind = grid.kind.ravel()
    variables = sorted({*read, *changed})
    members = sorted({site for variable in variables for site in moments.sites(variable)})
    gathers = []
    scatters = []
    for operation, origins in items:
        turned = dict(zip(members, map(tuple, (members @ operation).tolist()), strict=True))
        sites = grid.shifted(origins, grid.offset(list(turned.values()))[:, None])
        at = dict(zip(turned.values(), sites, strict=True))
        free = dict(zip(turned.values(), kind[sites] == FREE, strict=True))
        places = {}
        for variable in variables:  # a moment is zero unless all of its sites are free
            cluster = sorted(turned[site] for site in moments.sites(variable))
            field = (moments.variable(cluster) or variable)[0]
            live = np.all([free[s] for s in cluster], 0)
            places[variable] = field, np.where(live | (field == 0), at[cluster[0]], 0)
        gathers.append([nodes.slots[places[variable]] for variable in read])
        scatters.append([written[places[variable]] for variable in changed])
    gather = np.hstack(gathers)
    scatter = np.hstack(scatters)
    lowest = scatter.min(axis=0)
    order = np.argsort(lowest, kind="stable")[: np.count_nonzero(lowest < nodes.size)]
    parameters = np.append(1.0, coefficients.values(problem.rule))
    return Group(local, parameters, gather[:, order], scatter[:, order])


def _folded(grid: Grid, start: np.ndarray, fields: int) -> tuple[Nodes, np.ndarray]:
    """The nodes of a radial problem, where one unknown stands for all that symmetry makes equal.

    Also gives the slots without those copies, since only the unknown's own events add to it. A node
    at the wedge's edge may have unused unknowns.
    """
    free = np.flatnonzero(grid.kind == FREE)
    site, field = (part[:fields] for part in radial_bond_symmetry(grid, start))
    solved = (site == free) & (field == np.arange(fields)[:, None])
    twin = np.arange(grid.kind.size)
    twin[free] = np.where(solved.any(axis=0), free, site[0])
    nodes = Nodes(grid, start, fields, Symmetry(twin, np.zeros((fields, len(twin)), np.int8)))
    padded = np.flatnonzero(nodes.padded.kind == FREE)
    node = nodes.node[padded[np.searchsorted(free, site)]]
    nodes.slots[:, padded] = np.where(site >= 0, fields * node + field, nodes.zero)
    written = np.full_like(nodes.slots, nodes.zero)
    written[:, padded] = np.where(solved, nodes.slots[:, padded], nodes.zero)
    return nodes, written


def assemble(
    problem: Problem, grid: Grid, start: np.ndarray, shortcuts: bool = True
) -> tuple[Nodes, System]:
    """A wall is an empty site that no bond enters. Reservoirs keep their values.

    Without `shortcuts`, no symmetry is used.
    """
    lattice = problem.lattice
    fields = len(Moments(problem.lattice, problem.closure).clusters)
    if shortcuts and isinstance(problem.geometry, Radial) and fields <= len(start):
        nodes, written = _folded(grid, start, fields)
    else:
        nodes = Nodes(grid, start, fields)
        written = nodes.slots
    kind = nodes.padded.kind.ravel()
    near = np.zeros(nodes.padded.kind.size, dtype=bool)
    near[nodes.sites] = True
    for _ in range(2):  # an event changes the bonds at both of its ends
        near[nodes.padded.neighbours(np.flatnonzero(near))] = True
    movers = np.flatnonzero(near & ((kind == FREE) | (kind == SOURCE)))
    beside = kind[nodes.padded.neighbours(movers)]
    first = lattice.jumps[0]
    bonds = []
    for d, jump in zip(lattice.jump_directions, lattice.jumps, strict=True):
        operation = next(turn for turn in lattice.point_group if tuple(first @ turn) == jump)
        into_sink = (beside[:, d] == SINK) & (kind[movers] == FREE)
        bonds.append((operation, movers[(beside[:, d] == FREE) | into_sink]))
    events = {first: bonds} if any(origins.size for _, origins in bonds) else {}
    if problem.rule.death:
        events[lattice.origin] = [(lattice.point_group[0], movers[kind[movers] == FREE])]
    groups = [_group(problem, nodes, written, *event) for event in events.items()]
    return nodes, System(nodes.size, np.array([0.0, 1.0]), groups)
