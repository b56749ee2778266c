"""The finite-difference scheme at one node, as a program.

The inputs are each field at the node and at its contacts. A node at a boundary also gets
the numbers of `hydro.pde.boundaries.Edges`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import cache, lru_cache
from math import prod

import numpy as np

from hydro.codegen.program import MINUS, ONE, PLUS, Builder, Constant, LocalMap, Row
from hydro.derivation.coefficients import Coefficients
from hydro.derivation.continuum import CROSS, FIRST, VALUE, continuum_equations
from hydro.derivation.polynomial import Monomial, Variable
from hydro.derivation.stencil import weights
from hydro.lattice.grid import Grid
from hydro.lattice.lattice import Lattice
from hydro.model.channels import Mechanism
from hydro.model.rule import Rule
from hydro.pde.damping import damping, damping_weights

PLAIN, CUT, WALLED = range(3)
#: The C equations' derivative terms are divided by 1 + (LIMITER·s)², with s half the squared
#: gradient of ρ per lattice step. That acts at fourth order, and keeps steep fronts finite.
LIMITER = 25.0
#: Below this density of cells or of holes, the diagonals carry no flux.
_FAINT = 1e-7

_PER_STEP_SQUARED, _DAMPING = 1, 2  # parameter slots
_RHO: Variable = (VALUE, 0, 0)

Terms = dict[Monomial, Constant]
#: A polynomial in ρ: the constants that sum to each power's coefficient.
Series = dict[int, list[Constant]]


@cache
def _coefficients(mechanism: Mechanism, closure: str) -> Coefficients:
    derived = continuum_equations(mechanism, closure)
    return Coefficients([*derived.local, *(K for along in derived.flux for K in along)], reserved=3)


def stencil_places(grid: Grid) -> tuple[int, ...]:
    """Which input the node and each contact is. On a reduced grid, a column is one input."""
    if not grid.reduced:
        return tuple(range(1 + len(grid.steps)))
    return tuple(np.unique([0, *grid.steps[:, 0]], return_inverse=True)[1].tolist())


def node_map(
    rule: Rule,
    closure: str,
    spacing: float,
    node: int,
    places: tuple[int, ...] = (),
    general: bool = False,
) -> tuple[LocalMap, np.ndarray]:
    """The scheme for a PLAIN, CUT or WALLED node, and its parameters.

    `places` are the `stencil_places`; by default each is an input of its own. The `general` scheme
    keeps the terms that vanish for this rule, so it is the same for all.
    """
    coefficients = _coefficients(rule.model.mechanism, closure)
    kappa = damping(rule)
    parameters = np.append([1, 1 / spacing**2, kappa], coefficients.values(rule.model))
    pattern = coefficients.pattern(rule.model)
    pattern = b"\1" * len(pattern) if general else pattern
    places = places or tuple(range(1 + len(rule.lattice.contacts)))
    return _node_map(
        rule.model.mechanism, closure, pattern, node, places, general or kappa > 0
    ), parameters


@lru_cache(maxsize=64)
def _node_map(
    mechanism: Mechanism,
    closure: str,
    pattern: bytes,
    node: int,
    places: tuple[int, ...],
    damped: bool,
) -> LocalMap:
    derived = continuum_equations(mechanism, closure)
    coefficients = _coefficients(mechanism, closure)
    fields = len(derived.local)
    stencil = _Stencil(mechanism.lattice, fields, node, places, damped)
    flux = [[coefficients.terms(K, pattern) for K in along] for along in derived.flux]
    local = [coefficients.terms(polynomial, pattern) for polynomial in derived.local]
    outputs = [stencil.density_rate(flux, local[0]), *map(stencil.correlation_rate, local[1:])]
    return LocalMap(stencil.builder, outputs, len(set(places)) * fields)


class _Stencil:
    def __init__(
        self, lattice: Lattice, fields: int, node: int, places: tuple[int, ...], damped: bool
    ) -> None:
        self._lattice = lattice
        self._damped = damped
        self._bonds = len(lattice.bonds)
        count = len(set(places))
        edges = len(lattice.contacts)
        numbers = {PLAIN: 0, CUT: 2 * edges, WALLED: (2 + edges) * edges}[node]
        self.builder = b = Builder(count * fields + numbers)
        #: u[field][0] is at the node and u[field][1 + d] at its neighbour along step d.
        self.u = [[b.inputs[count * f + place] for place in places] for f in range(fields)]
        self.rise = [
            [b.add([(PLUS, there), (MINUS, u[0])]) if there != u[0] else b.zero for there in u[1:]]
            for u in self.u
        ]
        extra = b.inputs[count * fields :] or [ONE] * 2 * edges
        self.conductance, reach, *mirror = (
            extra[k : k + edges] for k in range(0, len(extra), edges)
        )
        #: The rise over a whole grid step: extrapolated through a reservoir, mirrored at a wall.
        self.full = [list(map(b.product, zip(self.rise[0], reach, strict=True))), *self.rise[1:]]
        if mirror:
            self.full = [
                [b.add([(PLUS, rise[d])], zip(mirror[d], rise, strict=True)) for d in range(edges)]
                for rise in self.full
            ]

    def _variable(self, variable: Variable) -> tuple[float, Row]:
        """A factor and a row, whose product is the variable with lengths in grid steps."""
        kind, f, d = variable
        if kind == VALUE:
            return 1.0, self.u[f][0]
        if kind == CROSS:
            return self._cross(f, d)
        behind, _, ahead = weights(1 if kind == FIRST else 2)  # they sum to zero: rises suffice
        rise = self.full[f]
        return ahead, self.builder.add(
            [(PLUS, rise[d]), ((0, behind / ahead), rise[d + self._bonds])]
        )

    def _cross(self, f: int, g: int) -> tuple[float, Row]:
        """∇_a f ∇_b g − ∇_b f ∇_a g, from the gradients that fit all the directions best."""
        b = self.builder
        bonds = range(self._bonds)
        factors, u = zip(*(self._variable((FIRST, f, d)) for d in bonds), strict=True)
        v = [self._variable((FIRST, g, d))[1] for d in bonds]
        along_a, along_b = np.linalg.pinv(self._lattice.bonds)
        weights = np.outer(along_b, along_a) - np.outer(along_a, along_b)
        scale = np.abs(weights).max()
        turned = [
            b.add(((0, weight), row) for weight, row in zip(line, u, strict=True))
            for line in (weights / scale).round(12).tolist()
        ]
        return factors[0] ** 2 * scale, b.add(products=zip(turned, v, strict=True))

    def _polynomial(self, terms: Terms) -> Row:
        """Each product of other variables, times its polynomial in ρ."""
        b = self.builder
        grouped: dict[Row, list[tuple[Constant, Row]]] = defaultdict(list)
        for monomial, (slot, factor) in terms.items():
            others = [self._variable(v) for v in reversed(monomial) if v != _RHO]
            constant = slot, factor * prod(scale for scale, _ in others)
            power = b.product([self.u[0][0]] * monomial.count(_RHO))
            grouped[b.product([row for _, row in others])].append((constant, power))
        return b.add(products=[(b.add(series), rest) for rest, series in grouped.items()])

    def _factored(self, pairs: Iterable[tuple[Row, Row]]) -> list[tuple[Row, Row]]:
        """The same sum of products, with each first factor only once."""
        grouped: dict[Row, list[tuple[Constant, Row]]] = defaultdict(list)
        for first, second in pairs:
            grouped[first].append((PLUS, second))
        return [(first, self.builder.add(seconds)) for first, seconds in grouped.items()]

    def _local(self, terms: Terms, limiter: Row) -> Row:
        """Every term with derivatives is of second order, so they share the grid's scale."""
        b = self.builder
        uniform = {m: c for m, c in terms.items() if all(kind == VALUE for kind, _, _ in m)}
        derivatives = {m: c for m, c in terms.items() if m not in uniform}
        scale = b.add([((_PER_STEP_SQUARED, 1.0), limiter)])
        return b.add([(PLUS, self._polynomial(uniform))], [(scale, self._polynomial(derivatives))])

    def correlation_rate(self, terms: Terms) -> Row:
        b = self.builder
        squares = b.add(products=zip(self.full[0], self.full[0], strict=True))
        lattice = self._lattice
        share = lattice.dimension / 2 / lattice.squared_length(lattice.contacts).sum()
        steepness = b.add([((_PER_STEP_SQUARED, LIMITER * share), squares)])
        return self._local(terms, b.add([(PLUS, ONE)], [(steepness, steepness)], reciprocal=True))

    def density_rate(self, flux: list[list[Terms]], growth: Terms) -> Row:
        b = self.builder
        means = [self._means(axis, K) for axis, K in enumerate(flux)]
        inflow = b.add(
            products=[(self._passage(d), self._inflow(d, mean)) for d, mean in enumerate(2 * means)]
        )
        return b.add([((_PER_STEP_SQUARED, 1.0), inflow), (PLUS, self._local(growth, ONE))])

    def _passage(self, d: int) -> Row:
        """An edge's conductance. No cell jumps along a diagonal, whose flux is that of C alone and
        could drain an empty node. So it is scaled by 2χχ′/(χ² + χ′²), with χ = ρ(1 − ρ) at the
        ends. That differs from 1 at second order."""
        b = self.builder
        if d in self._lattice.jump_directions:
            return self.conductance[d]
        ends = [self.u[0][0], self.u[0][1 + d]]
        chi = [b.add([(PLUS, rho), (MINUS, b.product([rho, rho]))]) for rho in ends]
        inverse = b.add([((0, _FAINT**2), ONE)], zip(chi, chi, strict=True), reciprocal=True)
        return b.product([b.add([((0, 2.0), chi[0])]), chi[1], inverse, self.conductance[d]])

    def _inflow(self, d: int, means: list[list[Row]]) -> Row:
        b = self.builder
        there = self.u[0][1 + d]
        pairs = [
            (b.add(products=[(row, b.product([there] * j)) for j, row in enumerate(mean)]), rise[d])
            for mean, rise in zip(means, self.rise, strict=True)
            if mean
        ]
        return b.add(products=self._factored(pairs))

    def _means(self, axis: int, K: list[Terms]) -> list[list[Row]]:
        """The factor of each Δu in an edge's ∫Σ_u K_u du, by powers of the neighbour's ρ.

        The fields vary linearly along the edge, with ρ from a to b. Only K_ρ holds C, in terms
        Cρ^(k−1). By parts, their integral is C(a)·⟨ρ^(k−1)⟩Δρ + (b^k − ⟨ρ^k⟩)ΔC/k.
        """
        b = self.builder
        averaged: list[Series] = [defaultdict(list) for _ in K]
        at_end: list[Series] = [defaultdict(list) for _ in K]
        of_C: list[Series] = [defaultdict(list) for _ in K]
        for u, terms in enumerate(K):
            if self._damped and u:
                averaged[u][0].append((_DAMPING, damping_weights(self._lattice)[axis][u - 1]))
            for monomial, (slot, factor) in terms.items():
                k = len(monomial)
                if C := max((f for _, f, _ in monomial), default=0):
                    of_C[C][k - 1].append((slot, factor))
                    at_end[C][k].append((slot, factor / k))
                    averaged[C][k].append((slot, -factor / k))
                else:
                    averaged[u][k].append((slot, factor))
        parts = [(ONE, averaged[0]), *((self.u[C][0], of_C[C]) for C in range(1, len(K)))]
        by_power: dict[int, list[tuple[Row, Row]]] = defaultdict(list)
        for value, series in parts:
            for j, row in enumerate(self._average(series)):
                by_power[j].append((row, value))
        return [[b.add(products=self._factored(pairs)) for pairs in by_power.values()]] + [
            [
                b.add([(PLUS, row), *((constant, ONE) for constant in at_end[C][j])])
                for j, row in enumerate(self._average(averaged[C]))
            ]
            for C in range(1, len(K))
        ]

    def _average(self, series: Series) -> list[Row]:
        """⟨Σ_k c_k ρ^k⟩ by powers of b, from ⟨ρ^k⟩ = Σ_j a^(k−j) b^j/(k + 1)."""
        rows: list[Row] = []
        for k in range(max(series, default=-1), -1, -1):
            own = [((slot, factor / (k + 1)), ONE) for slot, factor in series.get(k, [])]
            rows.insert(0, self.builder.add(own, [(self.u[0][0], row) for row in rows[:1]]))
        return rows
