"""The finite-difference scheme at one node, as a program.

The inputs are each field at the node and at its six neighbours. A node at a boundary also gets
the numbers of `hydro.pde.boundaries.Edges`.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cache, lru_cache

import numpy as np

from hydro.derivation.coefficients import Coefficients
from hydro.derivation.continuum import CROSS, FIRST, SECOND, VALUE, equations
from hydro.derivation.polynomial import Monomial, Variable
from hydro.derivation.program import MINUS, ONE, PLUS, Builder, Constant, LocalMap, Row
from hydro.derivation.stencil import weights
from hydro.model.rule import Rule

PLAIN, CUT, WALLED = range(3)
#: The C equations' derivative terms are divided by 1 + (LIMITER·s)², with s the mean squared
#: slope of ρ per lattice step. That acts at fourth order, and keeps steep fronts from blowing up.
LIMITER = 25.0

_PER_STEP, _PER_STEP_SQUARED, _DAMPING = 1, 2, 3  # parameter slots
_RHO: Variable = (VALUE, 0, 0)

Terms = dict[Monomial, Constant]


@cache
def _coefficients(closure: str) -> Coefficients:
    derived = equations(closure)
    return Coefficients([*derived.local, *(K for along in derived.flux for K in along)], reserved=4)


def damping(rule: Rule) -> float:
    """κ of the term κ Σ_l ∇_l² (C^l − mean C) that is added to ∂tρ.

    Where lone cells hardly move, the shortest waves of the grid grow at small ρ. The three C
    differ by second derivatives, so this term acts at fourth order; κ = T[1][0]/4 is the least
    that damps those waves at gap p = 1. It fades out as T[0][0] reaches T[1][0]/50.
    """
    return max(0.0, rule.rates[1, 0] - 50 * rule.rates[0, 0]) / 4


def node_map(
    rule: Rule, closure: str, spacing: float, node: int, general: bool = False
) -> tuple[LocalMap, np.ndarray]:
    """The scheme for a PLAIN, CUT or WALLED node, and its parameters.

    The `general` scheme keeps the terms that vanish for this rule, so it is the same for all.
    """
    coefficients = _coefficients(closure)
    kappa = damping(rule)
    parameters = np.append([1, 1 / spacing, 1 / spacing**2, kappa], coefficients.values(rule))
    pattern = coefficients.pattern(rule)
    pattern = b"\1" * len(pattern) if general else pattern
    return _node_map(closure, pattern, node, general or kappa > 0), parameters


@lru_cache(maxsize=64)
def _node_map(closure: str, pattern: bytes, node: int, damped: bool) -> LocalMap:
    derived, coefficients = equations(closure), _coefficients(closure)
    fields = len(derived.local)
    stencil = _Stencil(fields, node, damped)
    flux = [[coefficients.terms(K, pattern) for K in along] for along in derived.flux]
    local = [coefficients.terms(polynomial, pattern) for polynomial in derived.local]
    outputs = [stencil.density_rate(flux, local[0]), *map(stencil.correlation_rate, local[1:])]
    return LocalMap(stencil.builder, outputs, 7 * fields)


class _Stencil:
    def __init__(self, fields: int, node: int, damped: bool) -> None:
        self._damped = damped
        self.builder = b = Builder(7 * fields + (0, 12, 48)[node])
        #: u[field][0] is at the node and u[field][1 + d] at its neighbour along step d.
        self.u = [b.inputs[7 * f : 7 * f + 7] for f in range(fields)]
        self.rise = [[b.add([(PLUS, there), (MINUS, u[0])]) for there in u[1:]] for u in self.u]
        extra = b.inputs[7 * fields :] or [ONE] * 12
        self.conductance, reach, mirror = extra[:6], extra[6:12], extra[12:]
        #: The rise over a whole grid step: extrapolated through a reservoir, mirrored at a wall.
        self.full = [list(map(b.product, zip(self.rise[0], reach, strict=True))), *self.rise[1:]]
        if mirror:
            self.full = [
                [
                    b.add([(PLUS, rise[d])], zip(mirror[6 * d : 6 * d + 6], rise, strict=True))
                    for d in range(6)
                ]
                for rise in self.full
            ]

    def variable(self, variable: Variable) -> Row:
        kind, f, d = variable
        if kind == VALUE:
            return self.u[f][0]
        if kind == CROSS:
            return self._cross(f, d)
        behind, _, ahead = weights(1 if kind == FIRST else 2)  # they sum to zero: rises suffice
        slot = _PER_STEP_SQUARED if kind == SECOND else _PER_STEP
        rise = self.full[f]
        return self.builder.add([((slot, ahead), rise[d]), ((slot, behind), rise[d + 3])])

    def _cross(self, f: int, g: int) -> Row:
        """∇₁f ∇₂g − ∇₂f ∇₁g, averaged over the three pairs of directions that can express it."""
        b = self.builder
        u, v = ([self.variable((FIRST, field, d)) for d in range(3)] for field in (f, g))
        plus, minus = (0, 1 / 3), (0, -1 / 3)
        turned = [
            b.add([(plus, u[1]), (minus, u[2])]),
            b.add([(minus, u[0]), (minus, u[2])]),
            b.add([(plus, u[0]), (plus, u[1])]),
        ]
        return b.add(products=zip(turned, v, strict=True))

    def _polynomial(self, terms: Terms) -> Row:
        """Each product of other variables, times its polynomial in ρ."""
        b = self.builder
        grouped: dict[Monomial, list[tuple[Constant, Row]]] = defaultdict(list)
        for monomial, constant in terms.items():
            power = b.product([self.u[0][0]] * monomial.count(_RHO))
            grouped[tuple(v for v in monomial if v != _RHO)].append((constant, power))
        return b.add(
            products=[
                (b.add(series), b.product([self.variable(v) for v in reversed(rest)]))
                for rest, series in grouped.items()
            ]
        )

    def correlation_rate(self, terms: Terms) -> Row:
        b = self.builder
        squares = b.add(products=zip(self.full[0], self.full[0], strict=True))
        steepness = b.add([((_PER_STEP_SQUARED, LIMITER / 6), squares)])
        limiter = b.add([(PLUS, ONE)], [(steepness, steepness)], reciprocal=True)
        uniform = {m: c for m, c in terms.items() if all(kind == VALUE for kind, _, _ in m)}
        derivatives = {m: c for m, c in terms.items() if m not in uniform}
        return b.add(
            [(PLUS, self._polynomial(uniform))], [(limiter, self._polynomial(derivatives))]
        )

    def density_rate(self, flux: list[list[Terms]], growth: Terms) -> Row:
        b = self.builder
        inflow = b.add(
            products=[(self.conductance[d], self._inflow(d, flux[d % 3])) for d in range(6)]
        )
        return b.add([((_PER_STEP_SQUARED, 1.0), inflow), (PLUS, self._polynomial(growth))])

    def _inflow(self, d: int, K: list[Terms]) -> Row:
        """Σ_u ⟨K_u⟩ Δu along edge d, with K averaged exactly as the fields vary linearly.

        With ρ from a to b as s goes from 0 to 1, ∫ρ^k ds = h_k/(k + 1) and ∫sρ^k ds =
        g_k/((k + 1)(k + 2)), where h_k = b·h_(k−1) + a^k and g_k = b·g_(k−1) + h_k.
        """
        b = self.builder
        here, there = self.u[0][0], self.u[0][1 + d]
        h, g = [ONE], [ONE]
        for k in range(1, 1 + max((len(m) for terms in K for m in terms), default=0)):
            h.append(b.add([(PLUS, b.product([here] * k))], [(there, h[-1])]))
            g.append(b.add([(PLUS, h[-1])], [(there, g[-1])]))
        products = []
        for u, (terms, rise) in enumerate(zip(K, self.rise, strict=True)):
            series: dict[Row, list[tuple[Constant, Row]]] = defaultdict(list)
            if u and self._damped:
                series[ONE].append(((_DAMPING, (u - 1 == d % 3) - 1 / 3), ONE))
            for monomial, (slot, factor) in terms.items():
                k = monomial.count(_RHO)
                (C,) = [f for _, f, _ in monomial if f] or [0]  # K is linear in C
                series[self.u[C][0] if C else ONE].append(((slot, factor / (k + 1)), h[k]))
                if C:
                    series[self.rise[C][d]].append(((slot, factor / (k + 1) / (k + 2)), g[k]))
            if series:
                mean = b.add(products=[(row, b.add(parts)) for row, parts in series.items()])
                products.append((mean, rise[d]))
        return b.add(products=products)
