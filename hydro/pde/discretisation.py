"""The PDEs on a grid, as a system of ODEs."""

from __future__ import annotations

import numpy as np

from hydro.integration.groups import Group, NativeGroup
from hydro.integration.nodes import Nodes, node_count
from hydro.integration.system import System
from hydro.lattice.grid import FREE, WALL, Grid, check_size
from hydro.model.closures import CLOSURES
from hydro.model.folding import site_folding
from hydro.model.problem import Problem
from hydro.pde.boundaries import edges, mirror_weights
from hydro.pde.scheme import CUT, PLAIN, WALLED, node_map, stencil_places

#: Nodes with unknowns of their own. In a radial problem, symmetric sites share one.
MAX_NODES = 2_000_000
#: From so many nodes on, the scheme is worth compiling once instead of interpreting.
_NATIVE_NODES = 5000


def discretise(
    problem: Problem, grid: Grid, start: np.ndarray, shortcuts: bool = True
) -> tuple[Nodes, System]:
    """Without `shortcuts`, no symmetry is used and the scheme is interpreted on any grid."""
    fields = CLOSURES[problem.closure].fields(grid.lattice)
    folding = site_folding(problem, grid, start, fields, on_bonds=False) if shortcuts else None
    check_size(node_count(grid, folding), MAX_NODES, "The PDE grid, without its symmetric copies,")
    nodes = Nodes(grid, start, fields, folding)
    kind, conductance, reach = edges(problem.geometry, nodes)
    walled = kind == WALL
    contacts = len(grid.lattice.contacts)
    variety = np.where(((conductance != 1) | (reach != 1)).any(axis=1), CUT, PLAIN)
    variety[walled.any(axis=1)] = WALLED
    constants = nodes.constants
    left = np.ones(len(variety), dtype=bool)
    groups: list[Group] = []
    # Mean field and plain exclusion have few terms, and gain little from being compiled.
    if shortcuts and fields.has_moments and problem.model.interacting:
        interior = _interior(nodes) & (variety == PLAIN)
        if np.count_nonzero(interior) >= _NATIVE_NODES:
            groups.append(_native_group(problem, nodes, np.flatnonzero(interior)))
            left = ~interior
    for node in np.unique(variety[left]).tolist():
        chosen = np.flatnonzero(left & (variety == node))
        gather = _stencil_slots(nodes, chosen, kind[chosen])
        scatter = gather[:: 1 + contacts]
        places = tuple[int, ...]()
        if shortcuts and grid.reduced and node == PLAIN:  # a column is one node
            places = stencil_places(grid)
            first = np.unique(places, return_index=True)[1]
            gather = gather.reshape(len(fields), 1 + contacts, -1)[:, first].reshape(
                -1, len(chosen)
            )
        if node != PLAIN:
            numbers = [conductance[chosen], reach[chosen]]
            if node == WALLED:
                pattern = walled[chosen] @ 2 ** np.arange(contacts)
                numbers.append(mirror_weights(grid.lattice)[pattern].reshape(len(chosen), -1))
            distinct, index = np.unique(np.hstack(numbers), return_inverse=True)
            slots = nodes.size + len(constants) + index.reshape(len(chosen), -1).T
            gather = np.vstack([gather, slots])
            constants = np.append(constants, distinct)
        local, parameters = node_map(problem.rule, problem.closure, grid.spacing, node, places)
        groups.append(Group(local, parameters, gather, scatter, exclusive=True))
    return nodes, System(nodes.size, constants, groups)


def _interior(nodes: Nodes) -> np.ndarray:
    """The nodes whose neighbours all have unknowns, which no symmetry has permuted."""
    in_order = (np.diff(nodes.slots, axis=0) == 1).all(axis=0)
    return in_order[nodes.around].all(axis=1)


def _native_group(problem: Problem, nodes: Nodes, chosen: np.ndarray) -> Group:
    densities = nodes.slots[0]
    stencil = np.vstack([densities[nodes.sites], densities[nodes.around.T]]).take(chosen, axis=1)
    scheme = node_map(problem.rule, problem.closure, nodes.grid.spacing, PLAIN, general=True)
    return NativeGroup(*scheme, stencil)


def _stencil_slots(nodes: Nodes, chosen: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """[field and place in the stencil, node]. A wall shows the node its own values."""
    rows = []
    for field, slots in enumerate(nodes.slots):
        own = slots[nodes.sites[chosen]]
        reservoir = nodes.constant_slots[field, kind.T]
        around = np.where(kind.T == FREE, slots[nodes.around[chosen].T], reservoir)
        rows += [own[None], np.where(kind.T == WALL, own, around)]
    return np.vstack(rows)
