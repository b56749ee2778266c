"""The equations in r on unequally spaced radii, as a system of ODEs.

These are the PDEs between a round source and a round sink, averaged over the angles
(`hydro.derivation.harmonics`). Their fields are the density ρ and the *harmonics* of the bond
correlations C: their mean over the angles, and the amplitude of their second angular harmonic. In d
dimensions, ∂t u = `local[u]` for each field u, plus r^(1−d) ∂r (r^(d−1) `flux`) for ρ. These are
polynomials in 1/r and in variables (field, order), each a field's derivative of that order by r.

A *node* is a radius that carries unknowns. It stands for a shell, which reaches halfway to its two
neighbours. ρ is in flux form, with each edge's exact conductance, so a steady state of plain
exclusion is exact on any radii. The C equations take central differences. As on the grid, their
derivative terms are multiplied by a *limiter*, which falls from 1 towards 0 at a steep front.

All nodes run one *program*, a list of arithmetic instructions (`hydro.codegen.program`). It reads
each field at the inner neighbour, the node and the outer neighbour, and then the numbers of `_Edge`
for its inner and its outer edge, and those of `_Centre`. A `Row` is one value of the program, and
ONE is the row of 1. A constant is a pair (slot, factor) that stands for factor · parameters[slot],
and PLUS is the constant 1. `builder.add(linear, products)` gives the row of
Σ constant·row + Σ row·row. A `LocalMap` is the finished program.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import count, islice
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from hydro.codegen.program import ONE, PLUS, Builder, LocalMap, Row
from hydro.derivation.harmonics import INVERSE_R, RHO, radial_equations, radial_fields
from hydro.derivation.polynomial import Monomial, Variable, for_model
from hydro.integration.groups import Group
from hydro.integration.nodes import Nodes
from hydro.integration.system import System
from hydro.lattice.grid import FREE, SINK, SOURCE, Grid
from hydro.model.problem import Problem
from hydro.pde.effective_radius import potential
from hydro.pde.terms import (
    ScaledRow,
    Terms,
    Variables,
    difference,
    limiter,
    local_rate,
    number,
    polynomial,
)

#: An array with a number for each node, or the row in which the program reads that number.
_Number = TypeVar("_Number", np.ndarray, Row)


class _Edge(NamedTuple, Generic[_Number]):
    """The geometry of the edge from a node to one of its neighbours."""

    inverse_length: _Number
    #: 1/r at its middle.
    inverse_r: _Number
    #: The factor of its flux in ∂tρ: its area over the shell's volume, negative for the inner edge.
    conductance: _Number
    #: The weight of its slope in the first derivative at the node.
    weight: _Number


class _Centre(NamedTuple, Generic[_Number]):
    """The geometry of a node's own shell."""

    inverse_width: _Number
    inverse_r: _Number


class _Values(NamedTuple):
    """One field at a node and at its two neighbours."""

    inner: Row
    here: Row
    outer: Row


class Ray(Nodes):
    """Nodes at the `radii` between the first, a source, and the last, a sink.

    The integrator expects a grid, so the radii pose as the columns of a *reduced* cylinder, which
    has one site for each column. `start` is [field, radius].
    """

    def __init__(self, problem: Problem, radii: np.ndarray, start: np.ndarray) -> None:
        self.radii = radii
        lattice = problem.lattice
        shape = (len(radii),) + (1,) * (lattice.dimension - 1)
        kind = np.full(shape, FREE, dtype=np.int8)
        kind[0] = SOURCE
        kind[-1] = SINK
        # The scheme reads the radii themselves. This spacing only guides the integrator.
        mean_step = max(1.0, float(np.diff(radii).mean()))
        grid = Grid(
            kind,
            mean_step,
            periodic=True,
            reduced=True,
            extends=True,
            lattice=lattice,
            reservoirs=problem.geometry.reservoirs,
        )
        super().__init__(grid, start, radial_fields(lattice, problem.closure))

    def place(self, unknown: int) -> str:
        return f"r = {self.radii[self.own[unknown // len(self.fields)]]:.6g}"


def discretise_ray(problem: Problem, ray: Ray) -> System:
    """The ODEs of the ray's unknowns.

    The program's inputs are read from one array, which holds the unknowns and then some constants.
    `input_slots` [input, node] are indices into it, and `ray.slots` [field, site] those of the
    fields.
    """
    derived = radial_equations(problem.model.mechanism, problem.closure)
    equations = [for_model(terms, problem.model) for terms in (derived.flux, *derived.local)]
    program = _program(tuple(tuple(equation) for equation in equations))
    coefficients = [value for equation in equations for value in equation.values()]
    parameters = np.array([1.0, *coefficients])

    neighbourhood = np.array([ray.sites - 1, ray.sites, ray.sites + 1])
    field_slots = ray.slots[:, neighbourhood].reshape(-1, len(ray.sites))
    # The numbers of the geometry are stored after the reservoirs' values.
    numbers = _geometry_numbers(ray.radii, problem.lattice.dimension)
    number_slots = ray.size + len(ray.constants) + np.arange(numbers.size).reshape(numbers.shape)
    input_slots = np.vstack([field_slots, number_slots])
    group = Group(program, parameters, input_slots, ray.slots[:, ray.sites])
    return System(ray.size, np.append(ray.constants, numbers), [group])


def _geometry_numbers(r: np.ndarray, dimension: int) -> np.ndarray:
    """[input, node]: the inner `_Edge`, the outer one and the `_Centre`, at the radii `r`.

    Areas and volumes are per unit of solid angle.
    """
    length = np.diff(r)
    middle = (r[1:] + r[:-1]) / 2
    # With this area, the potential of a point, ln r or −1/r, has the same flux through every edge.
    area = length / np.diff(potential(r, dimension))
    volume = np.diff(middle**dimension) / dimension
    both_lengths = length[:-1] + length[1:]
    # Each slope is weighted by the other edge's length, which is exact for a parabola.
    inner = _Edge(
        inverse_length=1 / length[:-1],
        inverse_r=1 / middle[:-1],
        conductance=-area[:-1] / volume,
        weight=length[1:] / both_lengths,
    )
    outer = _Edge(
        inverse_length=1 / length[1:],
        inverse_r=1 / middle[1:],
        conductance=area[1:] / volume,
        weight=length[:-1] / both_lengths,
    )
    centre = _Centre(inverse_width=2 / both_lengths, inverse_r=1 / r[1:-1])
    return np.array([*inner, *outer, *centre])


@lru_cache(maxsize=32)
def _program(equations: tuple[tuple[Monomial, ...], ...]) -> LocalMap:
    """The program for these monomials: those of the flux, and then those of each field's rate.

    Their coefficients are its parameters, in the same order, after the 1 in the first slot.
    """
    slots = count(1)
    polynomials: list[Terms] = [{m: (next(slots), 1.0) for m in terms} for terms in equations]
    flux, growth, *harmonic_rates = polynomials
    field_count = 1 + len(harmonic_rates)
    stencil = _Stencil(field_count)
    builder = stencil.builder
    at_node = stencil.at_node()

    rho = stencil.fields[0]
    inflow = []
    for side, far_rho in (stencil.inner, rho.inner), (stencil.outer, rho.outer):
        inflow.append((side.edge.conductance, _mean_flux(builder, flux, side, rho.here, far_rho)))
    rates = [builder.add([(PLUS, local_rate(builder, growth, at_node, ONE))], inflow)]
    # The limiter needs half the squared gradient: half the mean of the two squared slopes, which is
    # a quarter of their sum.
    slopes_of_rho = [stencil.inner.slopes[0], stencil.outer.slopes[0]]
    limited_scale = limiter(builder, slopes_of_rho, weight=number(1 / 4))
    rates += [local_rate(builder, terms, at_node, limited_scale) for terms in harmonic_rates]
    return LocalMap(builder, rates, stencil.field_inputs)


class _Side(NamedTuple):
    """An `edge`, with the mean and the slope ∂/∂r of each field along it."""

    edge: _Edge[Row]
    means: list[Row]
    slopes: list[Row]


class _Stencil:
    """A node's inputs, and their differences along its `inner` and its `outer` edge."""

    def __init__(self, field_count: int) -> None:
        self.field_inputs = field_count * len(_Values._fields)
        self.builder = Builder(self.field_inputs + 2 * len(_Edge._fields) + len(_Centre._fields))
        unread = iter(self.builder.inputs)
        self.fields = [_Values(*islice(unread, len(_Values._fields))) for _ in range(field_count)]
        inner_edge = _Edge(*islice(unread, len(_Edge._fields)))
        outer_edge = _Edge(*islice(unread, len(_Edge._fields)))
        self._centre = _Centre(*unread)
        self.inner = self._side(inner_edge, [(u.inner, u.here) for u in self.fields])
        self.outer = self._side(outer_edge, [(u.here, u.outer) for u in self.fields])

    def _side(self, edge: _Edge[Row], ends: Sequence[tuple[Row, Row]]) -> _Side:
        """`ends` holds each field at the edge's smaller radius, and at its larger one."""
        builder = self.builder
        means = []
        slopes = []
        for first, last in ends:
            means.append(builder.add([(number(0.5), first), (number(0.5), last)]))
            slopes.append(builder.product([difference(builder, last, first), edge.inverse_length]))
        return _Side(edge, means, slopes)

    def at_node(self) -> Variables:
        """Each field, its first two derivatives by r, and 1/r."""
        builder = self.builder
        values: dict[Variable, Row] = {}
        derivatives = {INVERSE_R: ScaledRow(self._centre.inverse_r)}
        for field, u in enumerate(self.fields):
            inner_slope = self.inner.slopes[field]
            outer_slope = self.outer.slopes[field]
            weighted = [
                (inner_slope, self.inner.edge.weight),
                (outer_slope, self.outer.edge.weight),
            ]
            change_of_slope = difference(builder, outer_slope, inner_slope)
            curvature = builder.product([change_of_slope, self._centre.inverse_width])
            values[field, 0] = u.here
            derivatives[field, 1] = ScaledRow(builder.add(products=weighted))
            derivatives[field, 2] = ScaledRow(curvature)
        return Variables(RHO, values, derivatives)


def _mean_flux(builder: Builder, flux: Terms, side: _Side, near_rho: Row, far_rho: Row) -> Row:
    """The flux through one edge, along which ρ goes from `near_rho` at the node to `far_rho`.

    The powers of ρ are averaged exactly, and all else is taken at the edge's middle.
    """
    values: dict[Variable, Row] = {(field, 0): mean for field, mean in enumerate(side.means)}
    values[RHO] = near_rho
    derivatives = {INVERSE_R: ScaledRow(side.edge.inverse_r)}
    for field, slope in enumerate(side.slopes):
        derivatives[field, 1] = ScaledRow(slope)
    return polynomial(builder, flux, Variables(RHO, values, derivatives), far_rho)
