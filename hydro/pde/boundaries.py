"""Where each edge of the grid meets a reservoir or a wall.

The grid is the cells' lattice, magnified by the *spacing*. A site is FREE, a WALL, or a *reservoir*
of fixed density: a SOURCE or a SINK. A *node* is a free site that carries unknowns, and an *edge*
joins it to one of its neighbours, the *contacts*. At spacing 1 the boundaries are the lattice's own
sites. On a coarser grid they lie between the nodes, so an edge towards a reservoir is cut to the
length at which it meets the true boundary, and the reservoir's values hold there.

The geometry is a `Cylinder` with its ends along x, the `Radial` space between two circles or
spheres, or a `Mask` that is drawn site by site. In `Nodes`, `own` is each node's flat index in the
grid, and `sites` that in the grid `padded` with a margin. `around` and `beside` are
[node, contact]: each neighbour's index in the padded grid, and its kind.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from hydro.errors import InputError
from hydro.integration.nodes import Nodes, bond_graph
from hydro.lattice.grid import FREE, KIND_NAMES, SINK, SOURCE, WALL, Grid
from hydro.lattice.lattice import Lattice, minus
from hydro.model.geometry import Cylinder, Geometry, Mask, Radial, coarse_sites
from hydro.pde.effective_radius import effective_radii

#: The kinds of node, each with its own finite differences. All edges of a PLAIN node are whole.
#: A CUT node has an edge of another length or conductance, and a WALLED node one to a wall.
PLAIN, CUT, WALLED = range(3)

#: An edge's numbers are rounded to so many decimals, so that round-off makes no node CUT.
_DECIMALS = 13
#: Lengths below this, in steps, are round-off.
_ROUND_OFF = 1e-9


class Edges(NamedTuple):
    """For each [node, contact]: the `kind` of site that the edge ends in, and two numbers.

    `reach` is a grid step over the edge's length, which is shorter or longer where a reservoir
    cuts it. `conductance` weighs its flux: `reach` over the node's area, and 0 at a wall.
    """

    kind: np.ndarray
    conductance: np.ndarray
    reach: np.ndarray

    def node_kinds(self) -> np.ndarray:
        """Whether each node is PLAIN, CUT or WALLED."""
        is_cut = ((self.conductance != 1) | (self.reach != 1)).any(axis=1)
        kinds = np.where(is_cut, CUT, PLAIN)
        kinds[(self.kind == WALL).any(axis=1)] = WALLED
        return kinds


def find_edges(geometry: Geometry, nodes: Nodes) -> Edges:
    """The edges of these nodes, cut where the geometry's boundaries act."""
    kind = nodes.beside
    if nodes.grid.spacing == 1:
        kind = _close_corners(nodes.grid.lattice, kind)
        return Edges(kind, conductance=(kind != WALL).astype(float), reach=_whole_edges(nodes))
    area: np.ndarray | float = 1.0
    if isinstance(geometry, Cylinder):
        reach, area = _cut_cylinder(geometry, nodes)
    elif isinstance(geometry, Radial):
        reach = _cut_circles(geometry, nodes)
    else:
        kind, reach = _cut_mask(geometry, nodes)
    conductance = np.where(kind == WALL, 0.0, reach / area)
    return Edges(kind, conductance.round(_DECIMALS), reach.round(_DECIMALS))


def _whole_edges(nodes: Nodes) -> np.ndarray:
    """Ones, as [node, contact]."""
    return np.ones_like(nodes.beside, float)


def _close_corners(lattice: Lattice, kind: np.ndarray) -> np.ndarray:
    """The `kind` of each edge, with the diagonals that pass between two walls walled off.

    Cells cross a diagonal by two jumps. If walls block both ways, no mass may slip through.
    """
    kind = kind.copy(order="K")
    for contact, step in enumerate(lattice.contacts):
        if step in lattice.jumps:
            continue
        first_jumps = [
            d for d in lattice.jump_directions if minus(step, lattice.contacts[d]) in lattice.jumps
        ]
        blocked = (kind[:, first_jumps] == WALL).all(axis=1)
        kind[blocked, contact] = WALL
    return kind


def _cut_cylinder(cylinder: Cylinder, nodes: Nodes) -> tuple[np.ndarray, np.ndarray]:
    """Each edge's reach, and the area of its node over that of a whole one.

    Lengths are in columns of the lattice. `advance` [node, contact] is how far along x an uncut
    edge goes.
    """
    grid = nodes.padded
    left_end, right_end = cylinder.span()
    column = nodes.sites // grid.kind[0].size
    position = grid.x[column, None] / grid.frame.pitch[0]
    advance = np.broadcast_to(grid.steps[:, 0] * grid.spacing, nodes.beside.shape)
    distance_to_end = np.where(advance > 0, right_end - position, position - left_end)
    cut = np.isin(nodes.beside, (SOURCE, SINK))
    reach = _whole_edges(nodes)
    reach[cut] = np.abs(advance[cut]) / distance_to_end[cut]

    area = _whole_edges(nodes)
    if cylinder.right == "wall":
        # The last column's nodes stretch or shrink to meet the wall. Their edges within the column
        # grow in width as the area does, so they keep their conductance.
        out_of_last_column = (column == column.max())[:, None] & (advance != 0)
        area[out_of_last_column] = 0.5 + (right_end - position.max()) / grid.spacing
    return reach, area


def _cut_circles(radial: Radial, nodes: Nodes) -> np.ndarray:
    """Each edge's reach. The radius is taken to change linearly along it.

    The edge ends at the reservoir's effective radius: that of the true circle which acts as the
    reservoir's stepped outline does on the lattice.
    """
    r = nodes.padded.radius.ravel()
    radii = effective_radii(radial, nodes.grid.lattice)
    reach = _whole_edges(nodes)
    for kind, radius in (SOURCE, radii.source), (SINK, radii.sink):
        node, contact = np.nonzero(nodes.beside == kind)
        here = r[nodes.sites[node]]
        there = r[nodes.around[node, contact]]
        reach[node, contact] = (here - there) / (here - radius)
    return reach


def _cut_mask(mask: Mask, nodes: Nodes) -> tuple[np.ndarray, np.ndarray]:
    """The kind of site that each edge ends in, and its reach.

    Each edge is followed over the lattice, site by site, up to the first that is not free. So thin
    walls and reservoirs between two nodes are not missed.
    """
    fine = mask.grid(lattice=nodes.grid.lattice)
    spacing = int(nodes.grid.spacing)
    site_kind = np.append(fine.kind, WALL)  # the index −1 stands for what lies outside
    origins = coarse_sites(fine, spacing).ravel()[nodes.own, None]
    reach = _whole_edges(nodes)
    ends = np.broadcast_to(origins, reach.shape)
    for distance in range(1, spacing + 1):
        goes_on = site_kind[ends] == FREE
        ends = np.where(goes_on, fine.shifted(origins, distance * fine.steps), ends)
        reach[goes_on] = spacing / distance
    kind = site_kind[ends]
    reach[kind == WALL] = 1.0

    # Count the connected sets of nodes, to see whether the grid is true to the mask.
    jumps = fine.lattice.jump_directions
    joined_nodes = np.where(kind == FREE, nodes.node[nodes.around], -1)[:, jumps]
    coarse_regions, _ = csgraph.connected_components(bond_graph(joined_nodes))
    if fault := _what_the_grid_loses(fine, spacing, ends[:, jumps], coarse_regions):
        raise InputError(f"spacing = {spacing} is too coarse {fault}. Use a smaller spacing.")
    return kind, reach


def _what_the_grid_loses(
    fine: Grid, spacing: int, ends: np.ndarray, coarse_regions: int
) -> str | None:
    """For what a mask's coarse grid is too coarse, as part of a sentence; None if for nothing.

    A *region* is a connected set of lattice sites of one kind. The grid must meet every reservoir
    that touches free space, and must have as many `coarse_regions` as the lattice has free ones.
    `ends` are the lattice sites in which the grid's edges end.
    """
    kind = fine.kind.ravel()
    around = fine.neighbours()[:, fine.lattice.jump_directions]
    beside = np.append(kind, WALL)[around]
    alike_neighbours = np.where(beside == kind[:, None], around, -1)
    region_count, region = csgraph.connected_components(bond_graph(alike_neighbours))

    bonds_to_free = np.bincount(region, (beside == FREE).sum(axis=1))
    edges_that_meet = np.bincount(region[ends[ends >= 0]], minlength=region_count)
    # A reservoir is resolved if it has as many edges as one site has jumps. An edge stands for all
    # the lattice's bonds in its cross-section.
    bonds_per_edge = spacing ** (fine.kind.ndim - 1)
    too_small = bonds_to_free < len(fine.lattice.jumps) * bonds_per_edge
    unresolved = (bonds_to_free > 0) & (too_small | (edges_that_meet == 0))
    lost_sites = np.flatnonzero(unresolved[region] & np.isin(kind, (SOURCE, SINK)))
    if lost_sites.size:
        return f"for the {KIND_NAMES[kind[lost_sites[0]]]} at {fine.place(lost_sites[0])}"
    if len(np.unique(region[kind == FREE])) != coarse_regions:
        return "to keep the free space of the mask connected as it is"
    return None


def mirror_weights(lattice: Lattice, walled: np.ndarray) -> np.ndarray:
    """[node, d, e]: a field's rise towards the wall at contact d, per rise towards the open e.

    A *rise* is a field's value at a contact less that at the node. Central differences need one
    towards a wall too, so the field is mirrored there. It then has no slope across the wall, and
    along it the slope that fits the open neighbours best. `walled[node, contact]` says which edges
    end in a wall.
    """
    # Read as a binary number, each node's walls are an index into the table of all arrangements.
    arrangement = walled @ 2 ** np.arange(walled.shape[1])
    return _mirror_table(lattice)[arrangement]


@cache
def _mirror_table(lattice: Lattice) -> np.ndarray:
    """The `mirror_weights` of each arrangement of walls. Bit d of its index is contact d."""
    steps = lattice.position(lattice.contacts)
    contacts = len(steps)
    table = np.zeros((2**contacts, contacts, contacts))
    for arrangement in range(len(table)):
        walled = ((arrangement >> np.arange(contacts)) & 1).astype(bool)
        # This turns the rises towards the open neighbours into a gradient, by least squares.
        fit_gradient = np.linalg.pinv(steps * ~walled[:, None], rcond=_ROUND_OFF)
        # Opposite walls cancel in the normal. Then the whole gradient is kept.
        normal = steps[walled].sum(axis=0).round(9)
        across_wall = np.outer(normal, normal) / max(normal @ normal, _ROUND_OFF)
        along_wall = np.eye(lattice.dimension) - across_wall
        table[arrangement] = (steps * walled[:, None]) @ along_wall @ fit_gradient
    return table
