"""How far a solution of the PDEs lies from that of the lattice equations, without solving them.

On each bond beside a boundary or on a steep slope, the lattice's own current J is evaluated at
the PDEs' densities. Its excess δJ over the PDEs' current, both in mean field, drives an error e
that spreads as ρ does. One implicit step over the solution's age t gives

    e/t + Σ_bonds g·Δ(D e) = Σ_bonds δJ,

where g is the bond's conductance, less than in the bulk if its jumps are slower there.
"""

from __future__ import annotations

from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_banded
from scipy.sparse import csgraph, linalg

from hydro.derivation.transport import DENSITIES, diffusivity_table
from hydro.integration.nodes import Nodes
from hydro.lattice.grid import FREE, SINK, SOURCE, WALL
from hydro.lattice.lattice import Lattice
from hydro.model.geometry import Cylinder
from hydro.model.problem import Problem

#: In the bulk, δJ is of third order in the change of ρ along a bond, and negligible below this.
_SMOOTH = 0.004
#: A start has a sharp edge where ρ changes by more than this along a bond.
_SHARP = 0.1
#: A slope, per step, at which the lattice's current is that of the continuum.
_GENTLE = 1e-5
#: D is averaged over this range of ρ on either side, as an error worth a warning would be.
_SECANT = 0.02
#: The density below which a node is ahead of the front.
_EMPTY = 1e-6
#: Up to so many nodes a factorisation is quicker than conjugate gradients.
_FACTORED = 3000
#: Bonds whose surroundings are held in memory together.
_AT_A_TIME = 8192


class Bonds(NamedTuple):
    """Jumps from a `node` along a `direction`."""

    node: np.ndarray
    direction: np.ndarray


def _mean_rate(rates: np.ndarray, contacts: np.ndarray) -> np.ndarray:
    """⟨T[m][n]⟩ if the kept and then the lost contacts [contact, item] are full independently."""
    table = rates[..., None]
    kept = len(rates) - 1
    for rho in contacts[kept:]:
        table = table[:, :-1] + rho * (table[:, 1:] - table[:, :-1])
    for rho in contacts[:kept]:
        table = table[:-1] + rho * (table[1:] - table[:-1])
    return table[0, 0]


def _current(rates: np.ndarray, rho: np.ndarray) -> tuple[np.ndarray, ...]:
    """The lattice's current into each node, from densities laid out as in `_surroundings`.

    Then ⟨T⟩ of the jump out, of the jump back, and of a jump in a uniform population.
    """
    here, there = rho[:, 0]
    middle = np.broadcast_to((here + there) / 2, rho[0, 1:].shape)
    out, back, bulk = _mean_rate(rates, np.hstack([rho[0, 1:], rho[1, 1:], middle])).reshape(3, -1)
    return there * (1 - here) * back - here * (1 - there) * out, out, back, bulk


@cache
def _surroundings(lattice: Lattice) -> np.ndarray:
    """The steps [out or back, site, direction, coordinate] to the sites that decide a jump's rate.

    They are the cell's own site, then the contacts that its jump keeps and those that it loses.
    """
    out = [[lattice.origin, *chain(*lattice.kept_and_lost(jump))] for jump in lattice.jumps]
    # A jump and the jump back are mirror images through the middle of their bond.
    return np.array([out, np.array(lattice.jumps)[:, None] - np.array(out)]).swapaxes(1, 2)


def _potential(D: np.ndarray) -> np.ndarray:
    """∫D dρ at the tabulated densities. A current is its fall along a bond."""
    return np.append(0.0, np.cumsum(D[1:] + D[:-1]) / 2 * DENSITIES[1])


class Defect:
    """Estimates of the error in ρ at each of the `nodes`. `rho` always has one value a node."""

    def __init__(self, problem: Problem, nodes: Nodes) -> None:
        self._nodes = nodes
        self._rule = problem.rule
        lattice = problem.lattice
        self._kind = nodes.padded.kind.ravel()
        self._spacing = nodes.grid.spacing
        targets = nodes.around[:, lattice.jump_directions]
        self._target_kind = self._kind[targets]
        self._is_cylinder = isinstance(problem.geometry, Cylinder)
        #: Each site's place in `_with_reservoirs`.
        self._place = np.where(
            self._kind == FREE, nodes.node, len(targets) + (self._kind == SOURCE)
        )
        self._targets = self._place[targets]
        bordering = np.append((nodes.beside != FREE).any(axis=1), [False, False])
        self._bordering = bordering[:-2, None] | bordering[self._targets]
        self._offsets = nodes.padded.offset(_surroundings(lattice))
        # In units in which D is the rate T of a lone cell, and a current is z times as large.
        D = diffusivity_table(self._rule, problem.closure) / lattice.diffusivity
        self._potential = _potential(np.maximum(D, 1e-6 * self._rule.rates.max() + 1e-300))
        # The PDEs' current in mean field is the lattice's, in the limit of a gentle slope.
        along = lattice.position(_surroundings(lattice)[:, :, 0]) @ lattice.position(
            lattice.jumps[0]
        )
        gentle = DENSITIES + _GENTLE * (along[..., None] - 0.5)
        self._bare_potential = _potential(_current(self._rule.rates, gentle)[0] / _GENTLE)

    def _bonds(self, rho: np.ndarray, steep: float, bordering: bool) -> Bonds:
        """Those along which ρ changes by more than `steep`, and perhaps those at a boundary."""
        chosen = np.abs(_with_reservoirs(rho)[self._targets] - rho[:, None]) > steep
        if bordering:
            chosen |= self._bordering
        return Bonds(*np.nonzero(chosen & (self._target_kind != WALL)))

    def _sites(self, node: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The `_surroundings` of these bonds, as [out or back, site, bond]."""
        return self._nodes.padded.shifted(self._nodes.sites[node], self._offsets[:, :, direction])

    def _currents_of(self, bonds: Bonds, rho: np.ndarray, refined: bool) -> np.ndarray:
        """`_currents` of the bonds or, if `refined`, of one lattice bond in each coarse edge."""
        rho = _with_reservoirs(rho)
        currents = np.empty((3, len(bonds.node)))
        for first in range(0, len(bonds.node), _AT_A_TIME):
            part = slice(first, first + _AT_A_TIME)
            sites = self._sites(bonds.node[part], bonds.direction[part])
            around = rho[self._place[sites]]
            around = self._on_lattice(around, self._kind[sites]) if refined else around
            currents[:, part] = self._currents(around)
        return currents

    def _currents(self, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Into each bond's node, on the lattice and in the PDEs; and the bond's conductance."""
        on_lattice, out, back, bulk = _current(self._rule.rates, rho)
        there = rho[1, 0]
        potential = np.interp(rho[:, 0], DENSITIES, self._bare_potential)
        # Beside a source only the jump out of it counts, and beside a sink only the jump into it.
        actual = np.where(there == 1, back, np.where(there == 0, out, (out + back) / 2))
        conductance = np.clip((actual + 1e-300) / (bulk + 1e-300), 1e-6, 1.0)
        return on_lattice, potential[1] - potential[0], conductance

    def _on_lattice(self, rho: np.ndarray, kind: np.ndarray) -> np.ndarray:
        """The densities around one lattice bond of each coarse edge, at its reservoir if any."""
        potential = np.interp(rho, DENSITIES, self._potential)
        anchor = potential[1, 0]
        nearer = anchor + (potential - anchor) / self._spacing
        return np.where(kind == WALL, 0.0, np.interp(nearer, self._potential, DENSITIES))

    def _defects(self, rho: np.ndarray) -> tuple[Bonds, np.ndarray, np.ndarray]:
        """The edges of the grid that have a defect, with their δJ and g."""
        h = self._spacing
        bonds = self._bonds(rho, _SMOOTH if h == 1 else np.inf, bordering=True)
        on_lattice, in_pde, g = self._currents_of(bonds, rho, refined=h > 1)
        in_series = h / (1 + g * (h - 1))  # with the edge's other h − 1 bonds
        excess = (on_lattice - in_pde) * in_series
        if h > 1 and self._is_cylinder:
            # A closed end displaces the cells of one column, but a node stands for h columns.
            at_wall = (self._kind[self._sites(*bonds)] == WALL).any(axis=(0, 1))
            excess[at_wall] /= h
        return bonds, excess, g * in_series

    def worst_surroundings(self, rho: np.ndarray) -> np.ndarray:
        """The kinds of the sites around the bond with the largest defect."""
        bonds, excess, _ = self._defects(rho)
        worst = [np.abs(excess).argmax()]
        return self._kind[self._sites(bonds.node[worst], bonds.direction[worst])][..., 0]

    def of_currents(self, rho: np.ndarray, age: float) -> np.ndarray:
        """The error that walls, reservoirs and steep slopes make."""
        h = self._spacing
        z = self._targets.shape[1]
        bonds, excess, g = self._defects(rho)
        drive = np.bincount(bonds.node, excess, len(rho))
        conductance = (self._target_kind != WALL).astype(float)
        conductance[bonds.node, bonds.direction] = g
        low, high = np.clip([rho - _SECANT, rho + _SECANT], 0, 1)
        ends = np.interp([low, high], DENSITIES, self._potential)
        D = (ends[1] - ends[0]) / (high - low)
        healing = np.maximum(1 / age, self._rule.proliferation * (2 * rho - 1) + self._rule.death)
        leak = np.maximum(z * h**2 * healing / D, 1e-11)
        # The nodes ahead of the front come last. No error reaches them before the cells do.
        size = 1 + np.flatnonzero((rho > _EMPTY) | (drive != 0)).max(initial=0)
        return (
            np.pad(
                self._spread(conductance[:size], leak[:size], drive[:size]), (0, len(rho) - size)
            )
            / D
        )

    def _spread(self, conductance: np.ndarray, leak: np.ndarray, drive: np.ndarray) -> np.ndarray:
        """Solve leak·u + Σ conductance·(u − the target's u) = drive for the first nodes.

        u is 0 at the others, and in a reservoir.
        """
        size = len(leak)
        diagonal = leak + conductance.sum(axis=1)
        node, direction = np.nonzero(self._targets[:size] < size)
        target = self._targets[node, direction]
        entries = -conductance[node, direction]
        if np.abs(target - node).max(initial=0) <= 2:  # a reduced cylinder
            band = np.bincount((2 + node - target) * size + target, entries, 5 * size)
            band = band.reshape(5, size) + np.outer([0, 0, 1, 0, 0], diagonal)
            return solve_banded((2, 2), band, drive, check_finite=False)
        # Weighted by the number of sites that each node stands for, the matrix is symmetric.
        copies = np.bincount(self._nodes.node[self._kind == FREE])[:size]
        own = np.arange(size)
        row = np.append(node, own)
        column = np.append(target, own)
        matrix = sparse.csc_matrix((np.append(entries, diagonal) * copies[row], (row, column)))
        if size <= _FACTORED:
            return linalg.spsolve(matrix, drive * copies, permc_spec="MMD_AT_PLUS_A")
        scaling = sparse.diags(1 / matrix.diagonal())
        steps = int(2 * np.sqrt(size))  # about enough to cross the grid
        return linalg.cg(matrix.T, drive * copies, rtol=1e-2, maxiter=steps, M=scaling)[0]

    def of_lost_daughters(self, rho: np.ndarray, age: float) -> np.ndarray:
        """The lag of a population that loses the daughters which it would place on walls."""
        lost = rho @ (self._target_kind == WALL).mean(axis=1) / (rho.sum() + 1e-300) / self._spacing
        # ρ grows logistically, so the lag is a factor in its odds ρ/(1 − ρ).
        factor = np.exp(-min(lost * self._rule.proliferation * age, 10.0))
        return rho - rho * factor / (1 - rho + rho * factor)

    def sharp_edges(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times in which the start's edge at each node blurs: on the lattice, and in the PDEs.

        Both are 1 where there is no edge. An edge is judged as a whole, since cells that leave
        it anywhere set their neighbours free.
        """
        bonds = self._bonds(start, _SHARP, bordering=False)
        times = np.ones((2, len(start)))
        sharp, edge = np.unique(bonds.node, return_inverse=True)
        labels = np.arange(len(sharp))
        if len(sharp) > 1:
            labels = csgraph.connected_components(self._nodes.jump_graph[sharp][:, sharp])[1]
        rises = _with_reservoirs(start)[self._targets[bonds]] - start[bonds.node]
        height = np.bincount(labels[edge], np.abs(rises))
        currents = self._currents_of(bonds, start, refined=False)
        for time, current in zip(times, currents, strict=False):
            time[sharp] = (height / (np.bincount(labels[edge], np.abs(current)) + 1e-100))[labels]
        return times[0], times[1]

    def slopes(self, rho: np.ndarray) -> np.ndarray:
        """The largest change of ρ over a lattice step, towards a free site."""
        rises = np.abs(_with_reservoirs(rho)[self._targets] - rho[:, None])
        return rises.max(axis=1, where=self._target_kind == FREE, initial=0.0) / self._spacing

    def near_reservoir(self, steps: int) -> np.ndarray:
        """Whether each node is fewer than so many lattice steps from a source or a sink."""
        near = np.zeros(len(self._targets) + 2, dtype=bool)
        reservoir = np.isin(self._target_kind, (SOURCE, SINK))
        for _ in range(int((steps - 1) / self._spacing)):
            near[:-2] |= (near[self._targets] | reservoir).any(axis=1)
        return near[:-2]


def _with_reservoirs(rho: np.ndarray) -> np.ndarray:
    """ρ of the nodes, then that of a sink or a wall, then that of a source."""
    return np.append(rho, [0.0, 1.0])
