"""Where each edge of the grid meets a reservoir or a wall."""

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


class Edges(NamedTuple):
    """For each [node, step]: the `kind` of what the edge ends in, and two numbers.

    `reach` is a grid step over the edge's length, which is shorter or longer where a reservoir
    cuts it. `conductance` weighs its flux: `reach` over the node's area, and 0 at a wall.
    """

    kind: np.ndarray
    conductance: np.ndarray
    reach: np.ndarray


def edges(geometry: Geometry, nodes: Nodes) -> Edges:
    """At spacing 1 the boundaries are the lattice's own; on coarser grids, where they act."""
    kind = nodes.beside
    if nodes.grid.spacing == 1:
        kind = _close_corners(nodes.grid.lattice, kind)
        return Edges(kind, (kind != WALL).astype(float), np.ones_like(kind, float))
    reach = np.ones_like(kind, float)
    area = np.ones_like(kind, float)
    if isinstance(geometry, Cylinder):
        _cut_cylinder(geometry, nodes, reach, area)
    elif isinstance(geometry, Radial):
        _cut_circles(geometry, nodes, reach)
    else:
        kind = _cut_mask(geometry, nodes, reach)
    conductance = np.where(kind == WALL, 0.0, reach / area)
    return Edges(kind, conductance.round(13), reach.round(13))


def _close_corners(lattice: Lattice, kind: np.ndarray) -> np.ndarray:
    """Wall off each diagonal edge that no two jumps replace, so that no mass slips through."""
    kind = kind.copy(order="K")
    for d, step in enumerate(lattice.contacts):
        if step not in lattice.jumps:
            ways = [
                k
                for k in lattice.jump_directions
                if minus(step, lattice.contacts[k]) in lattice.jumps
            ]
            kind[(kind[:, ways] == WALL).all(axis=1), d] = WALL
    return kind


def _cut_cylinder(cylinder: Cylinder, nodes: Nodes, reach: np.ndarray, area: np.ndarray) -> None:
    grid = nodes.padded
    (low, high) = cylinder.span()
    column = nodes.sites // grid.kind[0].size
    position = grid.x[column, None] / grid.frame.pitch[0]
    advance = np.broadcast_to(grid.steps[:, 0] * grid.spacing, reach.shape)
    room = np.where(advance > 0, high - position, position - low)
    cut = np.isin(nodes.beside, (SOURCE, SINK))
    reach[cut] = np.abs(advance[cut]) / room[cut]
    if cylinder.right == "wall":  # the last column's cells stretch or shrink to meet the wall
        last = (column == column.max())[:, None] & (advance != 0)
        area[last] = 0.5 + (high - position.max()) / grid.spacing


def _cut_circles(radial: Radial, nodes: Nodes, reach: np.ndarray) -> None:
    r = nodes.padded.radius.ravel()
    radii = effective_radii(radial, nodes.grid.lattice)
    for kind, radius in zip((SOURCE, SINK), radii, strict=True):
        node, step = np.nonzero(nodes.beside == kind)
        here = r[nodes.sites[node]]
        there = r[nodes.around[node, step]]
        reach[node, step] = (here - there) / (here - radius)


def _cut_mask(mask: Mask, nodes: Nodes, reach: np.ndarray) -> np.ndarray:
    """Walk along each edge, site by site, so that thin walls and reservoirs are not missed."""
    fine = mask.grid(lattice=nodes.grid.lattice)
    spacing = int(nodes.grid.spacing)
    kinds = np.append(fine.kind, WALL)
    jumps = fine.lattice.jump_directions
    origins = coarse_sites(fine, spacing).ravel()[nodes.own]
    ends = np.broadcast_to(origins[:, None], reach.shape)
    for distance in range(1, spacing + 1):
        walking = kinds[ends] == FREE
        ends = np.where(walking, fine.shifted(origins[:, None], distance * fine.steps), ends)
        reach[walking] = spacing / distance
    kind = kinds[ends]
    reach[kind == WALL] = 1.0
    coarse = bond_graph(np.where(kind == FREE, nodes.node[nodes.around], -1)[:, jumps])
    _check_resolved(fine, spacing, ends[:, jumps], csgraph.connected_components(coarse)[0])
    return kind


def _check_resolved(fine: Grid, spacing: int, ends: np.ndarray, coarse_regions: int) -> None:
    """A reservoir needs as many coarse edges as one site has jumps."""
    kind = fine.kind.ravel()
    around = fine.neighbours()[:, fine.lattice.jump_directions]
    beside = np.append(kind, WALL)[around]
    count, region = csgraph.connected_components(
        bond_graph(np.where(beside == kind[:, None], around, -1))
    )
    bonds = np.bincount(region, (beside == FREE).sum(axis=1))
    met = np.bincount(region[ends[ends >= 0]], minlength=count)
    fewest = len(fine.lattice.jumps) * spacing ** (fine.kind.ndim - 1)
    poor = (bonds > 0) & ((bonds < fewest) | (met == 0))
    fault = "to keep the free space of the mask connected as it is"
    if len(lost := np.flatnonzero(poor[region] & np.isin(kind, (SOURCE, SINK)))):
        fault = f"for the {KIND_NAMES[kind[lost[0]]]} at {fine.place(lost[0])}"
    elif len(np.unique(region[kind == FREE])) == coarse_regions:
        return
    raise InputError(f"spacing = {spacing} is too coarse {fault}. Use a smaller spacing.")


@cache
def mirror_weights(lattice: Lattice) -> np.ndarray:
    """[walls, d, e]: the rise towards wall neighbour d, per rise towards open neighbour e.

    Bit d of `walls` says that step d ends in a wall. The mirrored field has no slope across the
    wall, and along it the slope that fits the open neighbours best.
    """
    steps = lattice.position(lattice.contacts)
    table = np.zeros((2 ** len(steps), len(steps), len(steps)))
    for walls in range(len(table)):
        walled = (walls >> np.arange(len(steps)) & 1).astype(bool)
        gradient = np.linalg.pinv(steps * ~walled[:, None], rcond=1e-9)
        normal = steps[walled].sum(axis=0).round(9)
        along = np.eye(lattice.dimension) - np.outer(normal, normal) / max(normal @ normal, 1e-9)
        table[walls] = (steps * walled[:, None]) @ along @ gradient
    return table
