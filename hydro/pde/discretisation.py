"""The PDEs on a grid, as a system of ODEs."""

from __future__ import annotations

import numpy as np

from hydro.derivation.closure import CLOSURES
from hydro.integration.nodes import Nodes
from hydro.integration.system import Group, System
from hydro.model.geometry import Radial
from hydro.model.grid import FREE, SOURCE, WALL, Grid, check_size
from hydro.model.problem import Problem
from hydro.pde.boundaries import edges, mirror_weights
from hydro.pde.scheme import CUT, PLAIN, WALLED, node_map
from hydro.pde.symmetry import radial_symmetry

#: Nodes with unknowns of their own. A symmetric radial problem needs one for twelve sites.
MAX_NODES = 2_000_000
#: From so many nodes on, the scheme is worth compiling once instead of interpreting.
_NATIVE_NODES = 5000


def discretise(
    problem: Problem, grid: Grid, start: np.ndarray, shortcuts: bool = True
) -> tuple[Nodes, System]:
    """Without `shortcuts`, no symmetry is used and the scheme is interpreted on any grid."""
    symmetry, free = None, np.flatnonzero(grid.kind == FREE)
    if shortcuts and isinstance(problem.geometry, Radial):
        symmetry = radial_symmetry(grid, start)
        free = free[symmetry.site[free] == free]
    check_size(len(free), MAX_NODES, "The PDE grid, without its symmetric copies,")
    nodes = Nodes(grid, start, CLOSURES[problem.closure].fields, symmetry)
    kind, conductance, reach = edges(problem.geometry, nodes)
    walled = kind == WALL
    variety = np.where(((conductance != 1) | (reach != 1)).any(axis=1), CUT, PLAIN)
    variety[walled.any(axis=1)] = WALLED
    constants, groups = np.array([0.0, 1.0]), []
    lengthy = shortcuts and np.ptp(problem.rule.rates) > 0  # plain exclusion has few terms
    for node in np.unique(variety).tolist():
        chosen = np.flatnonzero(variety == node)
        gather = _stencil_slots(nodes, chosen, kind[chosen])
        scatter = gather[::7]
        if node != PLAIN:
            numbers = [conductance[chosen], reach[chosen]]
            if node == WALLED:
                numbers.append(mirror_weights()[walled[chosen] @ 2 ** np.arange(6)].reshape(-1, 36))
            distinct, index = np.unique(np.hstack(numbers), return_inverse=True)
            slots = nodes.size + len(constants) + index.reshape(len(chosen), -1).T
            gather, constants = np.vstack([gather, slots]), np.append(constants, distinct)
        native = bool(lengthy) and node == PLAIN and len(chosen) >= _NATIVE_NODES
        local, parameters = node_map(problem.rule, problem.closure, grid.spacing, node, native)
        groups.append(Group(local, parameters, gather, scatter, exclusive=True, native=native))
    return nodes, System(nodes.size, constants, groups)


def _stencil_slots(nodes: Nodes, chosen: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """[field and place in the stencil, node]. A wall shows the node its own values."""
    rows = []
    for field, slots in enumerate(nodes.slots):
        own = slots[nodes.sites[chosen]]
        reservoir = (nodes.zero + (kind.T == SOURCE) * (field == 0)).astype(slots.dtype)
        around = np.where(kind.T == FREE, slots[nodes.around[chosen].T], reservoir)
        rows += [own[None], np.where(kind.T == WALL, own, around)]
    return np.vstack(rows)
