"""How far a solution of the PDEs lies from that of the lattice equations, without solving them.

The *lattice equations* hold the density ρ site by site, and the PDEs are their Taylor expansion.
`hydro.pde.validity` turns the estimates here into warnings. A *node* is a free site of the PDEs'
grid that carries unknowns. A site that is not free is a wall, or a *reservoir* of fixed density: a
source or a sink.

On each bond beside a boundary or on a steep slope, the lattice's own current J is evaluated at
the PDEs' densities. Its excess over the PDEs' current, both in mean field, is the *defect* δJ. That
drives an error e, which spreads as ρ does. One implicit step over the solution's age t gives

    e/t + Σ_bonds g·Δ(D e) = Σ_bonds δJ,

where Δ is the fall along a bond, and g is the bond's conductance: 1 in the bulk, and less where its
jumps are slower. Here the diffusivity D is in units in which a lone cell's is its rate of jumping,
and a current is z times the true one, for z directions of jump.

The PDEs' current along a bond is the fall of the *potential* ∫D dρ (Kirchhoff's transform). It is
tabulated at the DENSITIES, which are evenly spaced from 0 to 1. An edge of a grid of spacing h
stands for h bonds in series, over which that potential falls evenly.

The lattice's current depends on a bond's *surroundings*. For the jump out of the node and for the
jump back, these are the jumping cell's site and then the sites on which its rate depends.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from hydro.derivation.transport import DENSITIES, diffusivity_table
from hydro.integration.nodes import Nodes, bond_graph
from hydro.lattice.grid import FREE, SINK, SOURCE, WALL
from hydro.model.geometry import Cylinder
from hydro.model.problem import Problem
from hydro.pde.defect_spread import spread
from hydro.pde.lattice_current import lattice_current, mean_field_diffusivity, surroundings

#: In the bulk, δJ is of third order in the change of ρ along a bond, and negligible below this.
_SMOOTH = 0.004
#: A start has a sharp edge where ρ changes by more than this along a bond.
_SHARP = 0.1
#: D is averaged over this range of ρ on either side, since an error that is worth a warning moves
#: ρ by about so much.
_SECANT = 0.02
#: The density below which a node is ahead of the front.
_EMPTY = 1e-6
#: Bonds whose surroundings are held in memory together. Fewer need more calls, and more need
#: larger arrays. On the discs of the radial warnings, about so many are quickest.
_AT_A_TIME = 3000
#: The most e-foldings by which lost daughters are taken to delay a population.
_LONGEST_LAG = 10.0

# Floors that keep the arithmetic finite where cells cannot move.
#: Of D as a share of the fastest jump's rate, and of a bond's conductance.
_LEAST_MOBILITY = 1e-6
#: Of the *leak*, the coefficient of the term e/t. Without it, a closed box in its steady state
#: would have a singular matrix.
_LEAST_LEAK = 1e-11
#: Of the current across a sharp edge.
_LEAST_CURRENT = 1e-100
#: Of any other divisor.
_TINY = 1e-300


class Bonds(NamedTuple):
    """Each runs from a `node` along a `direction`, which is a number among the lattice's jumps."""

    node: np.ndarray
    direction: np.ndarray


class BlurTimes(NamedTuple):
    """The time in which the start's sharp edge at each node blurs. Both are 1 where it has none."""

    on_lattice: np.ndarray
    in_pde: np.ndarray


class _Currents(NamedTuple):
    """For each bond, the current into its node by the two descriptions, and its conductance."""

    on_lattice: np.ndarray
    in_pde: np.ndarray
    conductance: np.ndarray


class _Defects(NamedTuple):
    """The edges of the grid that have a defect, with their δJ and g."""

    bonds: Bonds
    excess: np.ndarray
    conductance: np.ndarray


def _potential(D: np.ndarray) -> np.ndarray:
    """∫D dρ from 0 to each of the DENSITIES, by the trapezoidal rule."""
    step = DENSITIES[1]
    return np.append(0.0, np.cumsum(D[1:] + D[:-1]) / 2 * step)


class Defect:
    """Estimates of the error in ρ at each of the `nodes`. `rho` always has one value a node."""

    def __init__(self, problem: Problem, nodes: Nodes) -> None:
        model = problem.model
        lattice = problem.lattice
        self._model = model
        self._nodes = nodes
        self._spacing = nodes.grid.spacing
        self._is_cylinder = isinstance(problem.geometry, Cylinder)
        # Sites are numbered in the padded grid, which has a margin of what lies beyond the grid.
        self._surroundings = nodes.padded.offset(surroundings(model.mechanism))

        # A site's density is read from `_with_fixed`, at its *slot*: a free site's is its node, and
        # the slots of the other kinds of site follow those of the nodes.
        node_count = len(nodes.own)
        self._fixed_densities = nodes.grid.reservoirs.total_density  # [kind]
        self._slot_count = node_count + len(self._fixed_densities)
        self._kind = nodes.padded.kind.ravel()
        self._slot = np.where(self._kind == FREE, nodes.node, node_count + self._kind.astype(int))

        # These three are [node, direction], and describe the far end of each bond.
        target_sites = nodes.around[:, lattice.jump_directions]
        self._targets = self._slot[target_sites]
        self._target_kind = self._kind[target_sites]
        touches_boundary = np.zeros(self._slot_count, dtype=bool)
        touches_boundary[:node_count] = (nodes.beside != FREE).any(axis=1)
        self._at_boundary = touches_boundary[:node_count, None] | touches_boundary[self._targets]

        D = diffusivity_table(problem.rule, problem.closure) / lattice.diffusivity
        least_D = _LEAST_MOBILITY * model.fastest_jump + _TINY  # so the potential has an inverse
        self._closure_potential = _potential(np.maximum(D, least_D))
        self._mean_field_potential = _potential(mean_field_diffusivity(model))

    # The estimates

    def of_currents(self, rho: np.ndarray, age: float) -> np.ndarray:
        """The error e that walls, reservoirs and steep slopes have made by this age."""
        defects = self._defects(rho)
        drive = np.bincount(defects.bonds.node, defects.excess, len(rho))
        conductance = (self._target_kind != WALL).astype(float)
        conductance[defects.bonds.node, defects.bonds.direction] = defects.conductance

        # An error fades at the rate 1/t, or faster where the logistic law restores ρ.
        logistic_rate = self._model.birth_rate * (2 * rho - 1) + self._model.death_rate
        fading_rate = np.maximum(1 / age, logistic_rate)
        # The unknown is u = D·e. The factor z·h² brings its fading to the units of the currents.
        D = self._secant_diffusivity(rho)
        z = len(self._model.lattice.jumps)
        leak = np.maximum(z * self._spacing**2 * fading_rate / D, _LEAST_LEAK)

        # The nodes ahead of the front come last. No error reaches them before the cells do.
        last = np.flatnonzero((rho > _EMPTY) | (drive != 0)).max(initial=0)
        reached = slice(last + 1)
        u = np.zeros(len(rho))
        u[reached] = spread(
            self._nodes, self._targets[reached], conductance[reached], leak[reached], drive[reached]
        )
        return u / D

    def of_lost_daughters(self, rho: np.ndarray, age: float) -> np.ndarray:
        """The lag in ρ of a population that loses the daughters which it would place on walls."""
        towards_walls = (self._target_kind == WALL).mean(axis=1)
        # Of the h layers of sites that a coarse node stands for, only one touches the wall.
        share_lost = rho @ towards_walls / (rho.sum() + _TINY) / self._spacing
        lag = min(share_lost * self._model.birth_rate * age, _LONGEST_LAG)
        # ρ grows logistically, so the lag is a factor in its odds ρ/(1 − ρ).
        factor = np.exp(-lag)
        return rho - rho * factor / (1 - rho + rho * factor)

    def blur_times(self, start: np.ndarray) -> BlurTimes:
        """Each sharp edge's height over the current across it, both summed along the edge.

        An edge is here a step in the `start`: a connected set of nodes that have a sharp bond. It
        is judged as a whole, since cells that leave it anywhere set their neighbours free.
        """
        times = BlurTimes(on_lattice=np.ones(len(start)), in_pde=np.ones(len(start)))
        rises = self._rises(start)
        bonds = self._bonds_where(np.abs(rises) > _SHARP)
        if not len(bonds.node):
            return times

        on_edges, bond_to_node = np.unique(bonds.node, return_inverse=True)
        edge_of_node = self._connected_sets(on_edges)
        edge_of_bond = edge_of_node[bond_to_node]

        height = np.bincount(edge_of_bond, np.abs(rises[bonds.node, bonds.direction]))
        currents = self._currents(bonds, start, refined=False)
        for time, current in (
            (times.on_lattice, currents.on_lattice),
            (times.in_pde, currents.in_pde),
        ):
            across_edge = np.bincount(edge_of_bond, np.abs(current)) + _LEAST_CURRENT
            time[on_edges] = (height / across_edge)[edge_of_node]
        return times

    # What a warning needs besides

    def kinds_at_largest_defect(self, rho: np.ndarray) -> np.ndarray:
        """The kinds of the sites that surround the bond with the largest defect."""
        bonds, excess, _ = self._defects(rho)
        worst = [np.abs(excess).argmax()]
        return self._kind[self._sites_around(Bonds(bonds.node[worst], bonds.direction[worst]))]

    def slopes(self, rho: np.ndarray) -> np.ndarray:
        """The largest change of ρ over a lattice step, from each node towards a free site."""
        changes = np.abs(self._rises(rho))
        return changes.max(axis=1, where=self._target_kind == FREE, initial=0.0) / self._spacing

    def near_reservoir(self, steps: int) -> np.ndarray:
        """Whether each node is fewer than so many lattice steps from a source or a sink."""
        node_count = len(self._targets)
        near = np.zeros(self._slot_count, dtype=bool)
        near[node_count + SOURCE] = True
        near[node_count + SINK] = True
        for _ in range(int((steps - 1) / self._spacing)):  # each pass reaches one grid step further
            near[:node_count] |= near[self._targets].any(axis=1)
        return near[:node_count]

    # The currents and their defects

    def _defects(self, rho: np.ndarray) -> _Defects:
        """δJ and g of the edges near a boundary and, at spacing 1, of those on a steep slope.

        On a coarse grid, only an edge's last bond is taken to have a defect. In series with h − 1
        bonds whose g is 1, it passes on the share 1/(1 + g(h − 1)) of its δJ. An edge's current is
        counted as the fall of the potential over all its h bonds, which gives a further factor h.
        """
        h = self._spacing
        chosen = self._at_boundary
        if h == 1:  # on a coarse grid, a steep slope earns a warning of its own
            chosen = chosen | (np.abs(self._rises(rho)) > _SMOOTH)
        bonds = self._bonds_where(chosen)
        on_lattice, in_pde, g = self._currents(bonds, rho, refined=h > 1)

        in_series = h / (1 + g * (h - 1))
        excess = (on_lattice - in_pde) * in_series
        if h > 1 and self._is_cylinder:
            # A closed end displaces the cells of one column, but a node stands for h columns.
            at_wall = (self._kind[self._sites_around(bonds)] == WALL).any(axis=(0, 1))
            excess[at_wall] /= h
        return _Defects(bonds, excess, g * in_series)

    def _currents(self, bonds: Bonds, rho: np.ndarray, refined: bool) -> _Currents:
        """Those of the grid's edges or, if `refined`, of one lattice bond within each edge."""
        densities = self._with_fixed(rho)
        currents = np.empty((len(_Currents._fields), len(bonds.node)))
        for first in range(0, len(bonds.node), _AT_A_TIME):
            part = slice(first, first + _AT_A_TIME)
            sites = self._sites_around(Bonds(bonds.node[part], bonds.direction[part]))
            around = densities[self._slot[sites]]
            if refined:
                around = np.where(self._kind[sites] == WALL, 0.0, self._on_last_bond(around))
            currents[:, part] = self._currents_from(around)
        return _Currents(*currents)

    def _currents_from(self, around: np.ndarray) -> _Currents:
        """From the densities `around` some bonds, laid out as `_sites_around` has them."""
        current = lattice_current(self._model, around)
        ends = around[:, 0]
        near_potential, far_potential = np.interp(ends, DENSITIES, self._mean_field_potential)

        # g is the mean rate of the bond's jumps over that in a uniform population, and at most 1.
        # If the far end is full, as a source may be, only the jump back from it can happen. If it
        # is empty, only the jump out can.
        _, far = ends
        rate = (current.out + current.back) / 2
        rate = np.where(far == 1, current.back, rate)
        rate = np.where(far == 0, current.out, rate)
        conductance = np.clip((rate + _TINY) / (current.uniform + _TINY), _LEAST_MOBILITY, 1.0)
        return _Currents(current.J, far_potential - near_potential, conductance)

    def _on_last_bond(self, around: np.ndarray) -> np.ndarray:
        """From the densities `around` a coarse edge, those around the lattice bond at its far end.

        That is where a reservoir lies, if the edge has one. The bond's surroundings are h times as
        near to that end as the edge's, and so are their potentials.
        """
        potential = np.interp(around, DENSITIES, self._closure_potential)
        at_far_end = potential[1, 0]
        nearer = at_far_end + (potential - at_far_end) / self._spacing
        return np.interp(nearer, self._closure_potential, DENSITIES)

    def _secant_diffusivity(self, rho: np.ndarray) -> np.ndarray:
        """The closure's D, averaged over the densities within `_SECANT` of each."""
        low = np.maximum(rho - _SECANT, 0)
        high = np.minimum(rho + _SECANT, 1)
        at_low, at_high = np.interp([low, high], DENSITIES, self._closure_potential)
        return (at_high - at_low) / (high - low)

    # Reading the grid

    def _with_fixed(self, rho: np.ndarray) -> np.ndarray:
        """The density at each slot: those of the nodes, then that of each kind of site."""
        return np.concatenate([rho, self._fixed_densities])

    def _rises(self, rho: np.ndarray) -> np.ndarray:
        """[node, direction]: the density at each bond's far end, less that at its node."""
        return self._with_fixed(rho)[self._targets] - rho[:, None]

    def _bonds_where(self, chosen: np.ndarray) -> Bonds:
        """The bonds that are `chosen` [node, direction], without those that end on a wall."""
        return Bonds(*np.nonzero(chosen & (self._target_kind != WALL)))

    def _connected_sets(self, chosen: np.ndarray) -> np.ndarray:
        """A number for each of the `chosen` nodes, shared by those that jumps among them join."""
        if len(chosen) == 1:  # as at a cylinder's source, which is spared the cost of a graph
            return np.zeros(1, dtype=int)
        among_chosen = np.full(self._slot_count, -1)
        among_chosen[chosen] = np.arange(len(chosen))
        _, numbers = csgraph.connected_components(bond_graph(among_chosen[self._targets[chosen]]))
        return numbers

    def _sites_around(self, bonds: Bonds) -> np.ndarray:
        """The bonds' `surroundings` in the padded grid, as [jump out or back, site, bond]."""
        offsets = self._surroundings[:, :, bonds.direction]
        return self._nodes.padded.shifted(self._nodes.sites[bonds.node], offsets)
