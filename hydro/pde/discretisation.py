"""The PDEs on a grid, as a system of ODEs: the method of lines.

A *node* is a free site of the grid that carries unknowns, one for each field. A *program* is the
list of instructions that gives their time derivatives (`hydro.pde.scheme`). It reads the node's
*stencil*: the node and its neighbours, the *contacts*. Each kind of node has its own program. A
PLAIN node lies in the bulk. A CUT node has an edge to a contact whose length or weight a boundary
alters, and a WALLED node lies beside a wall. Those two also read some numbers that describe their
edges (`hydro.pde.boundaries`).

The nodes are sorted into groups that run the same program. For each group, this module lists the
slots from which every node reads the program's inputs. A *slot* is an index into one array of
values, which holds the unknowns and then some constants: the densities of the reservoirs (sources
and sinks), and the numbers of the edges.

Symmetry spares work in three ways. A *folding* lets sites that are images of each other share a
node. A *reduced* grid, for fields that vary along x alone, has one site for each column. On it,
fields that are equal everywhere are solved only once.
"""

from __future__ import annotations

import numpy as np

from hydro.integration.groups import Group, NativeGroup
from hydro.integration.nodes import Nodes, node_count
from hydro.integration.system import System
from hydro.lattice.fields import Fields
from hydro.lattice.grid import FREE, WALL, Grid, check_size
from hydro.model.closures import CLOSURES
from hydro.model.folding import distinct_fields, site_folding
from hydro.model.model import Model
from hydro.model.problem import Problem
from hydro.pde.boundaries import PLAIN, WALLED, Edges, find_edges, mirror_weights
from hydro.pde.differences import first_at_each_place, separate_places, stencil_places
from hydro.pde.scheme import node_scheme

#: Nodes with unknowns of their own. In a radial problem, symmetric sites share one.
MAX_NODES = 2_000_000
#: From so many nodes on, the scheme is worth compiling once instead of interpreting.
_NATIVE_NODES = 5000


def discretise(
    problem: Problem, grid: Grid, start: np.ndarray, shortcuts: bool = True
) -> tuple[Nodes, System]:
    """The grid's nodes, and the ODEs of their unknowns, for a `start` [field, *grid].

    Without `shortcuts`, no symmetry is used and the scheme is interpreted on any grid.
    """
    fields = CLOSURES[problem.closure].fields(grid.lattice)
    folding = None
    if shortcuts:
        fields = distinct_fields(problem, grid, start, fields)
        folding = site_folding(problem, grid, start, fields, on_bonds=False)
    check_size(node_count(grid, folding), MAX_NODES, "The PDE grid, without its symmetric copies,")
    nodes = Nodes(grid, start, fields, folding)
    edges = find_edges(problem.geometry, nodes)
    kinds = edges.node_kinds()

    groups: list[Group] = []
    interpreted = np.ones(len(kinds), dtype=bool)
    compilable = (kinds == PLAIN) & _reads_fields_in_order(nodes)
    if shortcuts and not why_not_compiled(problem.model, fields, int(compilable.sum())):
        groups.append(_compiled_group(problem, nodes, np.flatnonzero(compilable)))
        interpreted = ~compilable

    constants = nodes.constants
    for kind in np.unique(kinds[interpreted]).tolist():
        chosen = np.flatnonzero(interpreted & (kinds == kind))
        field_slots = _stencil_slots(nodes, chosen, edges.kind[chosen])
        own_slots = field_slots[:, 0]
        # The places say which members of the stencil are one input, as those of a column can be.
        places = separate_places(grid.lattice)
        if shortcuts and grid.reduced and kind == PLAIN:
            places = stencil_places(grid)
            field_slots = field_slots[:, first_at_each_place(places)]
        input_slots = field_slots.reshape(-1, len(chosen))
        if kind != PLAIN:
            # Each distinct number of the edges is stored once, after the constants so far.
            numbers = _edge_numbers(grid, edges, chosen, kind)
            distinct, index = np.unique(numbers, return_inverse=True)
            number_slots = nodes.size + len(constants) + index.reshape(numbers.shape)
            input_slots = np.vstack([input_slots, number_slots])
            constants = np.append(constants, distinct)
        scheme = node_scheme(
            problem.model, problem.closure, grid.spacing, kind, places, solved=fields
        )
        # The group is exclusive, since no two nodes add to the same slot.
        groups.append(
            Group(scheme.local, scheme.parameters, input_slots, own_slots, exclusive=True)
        )
    return nodes, System(nodes.size, constants, groups)


def why_not_compiled(model: Model, fields: Fields, compilable_nodes: int) -> str | None:
    """Why the scheme is interpreted at every node; None if it gets machine code of its own.

    That code serves the PLAIN nodes whose neighbours all have unknowns in the fields' own order.
    """
    if not fields.has_moments:
        return "mean field has so few terms that it would gain little"
    if not model.interacting:
        return "a rule without interactions has so few terms that it would gain little"
    if compilable_nodes < _NATIVE_NODES:
        return f"fewer than {_NATIVE_NODES} nodes would not repay the compilation"
    return None


def _reads_fields_in_order(nodes: Nodes) -> np.ndarray:
    """Whether the fields of each neighbour lie in consecutive slots, for each node.

    They do not at a reservoir, nor where a symmetry has permuted them.
    """
    consecutive = (np.diff(nodes.slots, axis=0) == 1).all(axis=0)
    return consecutive[nodes.around].all(axis=1)


def _compiled_group(problem: Problem, nodes: Nodes, chosen: np.ndarray) -> Group:
    """The `chosen` nodes, as a group that runs machine code.

    Its program keeps the terms that vanish at these rates, so other rates need no new compilation.
    `stencil` is [the node and then each contact, node], and holds the slot of the first field
    there.
    """
    first_slot = nodes.slots[0]  # of each site. Its other fields follow.
    stencil = np.vstack([first_slot[nodes.sites], first_slot[nodes.around.T]])
    places = separate_places(problem.lattice)
    scheme = node_scheme(
        problem.model,
        problem.closure,
        nodes.grid.spacing,
        PLAIN,
        places,
        every_term=True,
        solved=nodes.fields,
    )
    return NativeGroup(scheme.local, scheme.parameters, stencil.take(chosen, axis=1))


def _stencil_slots(nodes: Nodes, chosen: np.ndarray, edge_kind: np.ndarray) -> np.ndarray:
    """[field, the node and then each contact, chosen node]: where each value is read.

    `edge_kind[chosen node, contact]` is the kind of site that each edge ends in. A wall shows the
    node its own values.
    """
    kind = edge_kind.T
    sites = nodes.sites[chosen]
    neighbours = nodes.around[chosen].T
    stencil = np.empty((len(nodes.fields), 1 + len(kind), len(chosen)), nodes.slots.dtype)
    for field, slots in enumerate(nodes.slots):
        own = slots[sites]
        beyond = np.where(kind == FREE, slots[neighbours], nodes.constant_slots[field, kind])
        stencil[field, 0] = own
        stencil[field, 1:] = np.where(kind == WALL, own, beyond)
    return stencil


def _edge_numbers(grid: Grid, edges: Edges, chosen: np.ndarray, kind: int) -> np.ndarray:
    """[input, chosen node]: what a CUT or WALLED node reads after its fields."""
    numbers = [edges.conductance[chosen], edges.reach[chosen]]
    if kind == WALLED:
        mirror = mirror_weights(grid.lattice, edges.kind[chosen] == WALL)
        numbers.append(mirror.reshape(len(chosen), -1))
    return np.hstack(numbers).T
