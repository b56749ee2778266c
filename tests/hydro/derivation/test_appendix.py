"""The derivation against the paper's appendix, as polynomials with rational coefficients."""

from math import prod

import numpy as np
import pytest
from sympy import QQ, ring

from hydro.derivation.continuum import CROSS, FIRST, SECOND, VALUE, continuum_equations
from hydro.derivation.lattice_equations import rate_of_change
from hydro.derivation.polynomial import DENOMINATOR
from hydro.lattice.catalogue import TRIANGULAR
from hydro.model.contact_rule import contact_mechanism

MECHANISM = contact_mechanism(TRIANGULAR)
JETS = ("", "_1", "_2", "_11", "_12", "_22")
RING, *_SYMBOLS = ring([f"{u}{jet}" for u in ("rho", "C0", "C1", "C2") for jet in JETS], QQ)
E = [np.array(e, dtype=object) for e in ((1, 1), (1, 0), (0, 1))]  # in the basis e1, e2
#: (e_j, e_j+1, e_j+2). Correction 3: the triple is rotated, so the first stays the others' sum.
ROTATED = [(E[0], E[1], E[2]), (E[1], -E[2], E[0]), (E[2], E[0], -E[1])]
RATES = {"alpha": lambda m, n: 1, "beta": lambda m, n: m, "gamma": lambda m, n: n}


class Field:
    """A field's value `v`, and its derivatives along any vectors."""

    def __init__(self, u):
        self.v, *self.jet = _SYMBOLS[6 * u : 6 * u + 6]
        self.laplacian = sum(self.dd(e, e) for e in E) * 2 / 3

    def d(self, e):
        return e[0] * self.jet[0] + e[1] * self.jet[1]

    def dd(self, e, f):
        mixed = e[0] * f[1] + e[1] * f[0]
        return e[0] * f[0] * self.jet[2] + mixed * self.jet[3] + e[1] * f[1] * self.jet[4]


FIELDS = [Field(u) for u in range(4)]
R, r = FIELDS[0], FIELDS[0].v


def variable(kind, u, index):
    field = FIELDS[u]
    if kind == CROSS:
        return field.d(E[1]) * FIELDS[index].d(E[2]) - field.d(E[2]) * FIELDS[index].d(E[1])
    return {VALUE: field.v, FIRST: field.d(E[index]), SECOND: field.dd(E[index], E[index])}[kind]


def rates(parameter):
    return [RATES[parameter](m, n) for m in range(3) for n in range(4)] + [0, 0]


def derived(polynomial, table):
    return sum(
        (
            QQ(int(c @ table), DENOMINATOR) * prod((variable(*v) for v in monomial), start=RING(1))
            for monomial, c in polynomial.items()
            if c @ table
        ),
        RING(0),
    )


def appendix_density(parameter):
    squares = R.d(E[1]) ** 2 + R.d(E[2]) * R.d(E[1]) + R.d(E[2]) ** 2
    pairs = list(zip(FIELDS[1:], E, strict=True))
    if parameter == "alpha":
        return R.laplacian / 4
    if parameter == "beta":
        own = (squares + 3 * r * R.laplacian / 4) * 2 / 3
        return own + sum((3 * C.laplacian - 4 * C.dd(e, e)) / 12 for C, e in pairs)
    own = (2 * (5 - 7 * r) * squares + 3 * (10 - 7 * r) * r * R.laplacian / 4) / 3
    return own + sum(
        (
            (1 - r) * (4 * C.dd(e, e) + 3 * C.laplacian)
            + C.v * (3 * R.laplacian - 14 * R.dd(e, e))
            - 18 * R.d(e) * C.d(e)
        )
        / 12
        for C, e in pairs
    )


def appendix_correlation(parameter, j, vectors=None, lost_factor=r, r_to_xi=1):
    """A^j + ΣB^j. `r_to_xi` is the factor of correction 4, which is 1 in lattice units."""
    e, a, b = vectors or ROTATED[j]
    C, Ca, Cb = (FIELDS[1 + (j + k) % 3] for k in range(3))
    mirrored = [(Ca, a, b), (Cb, b, a)]
    spreading = sum(N.dd(g, g) / 24 for N, _, g in mirrored)
    if parameter == "alpha":
        return (Ca.v + Cb.v - 5 * C.v) / 3 - R.d(a + b) ** 2 / 6 + spreading
    if parameter == "beta":
        return (
            (Ca.v + Cb.v - 2 * (1 + 3 * r) * C.v) / 3
            + ((1 - 4 * r) * R.d(e) ** 2 - 2 * r * (1 - r) * R.dd(a, b)) / 6
            + spreading
            - C.v * (28 * R.dd(a, b) + 57 * R.laplacian) / 48
            + sum((N.v * R.dd(f, e + f) - N.d(g) * R.d(e + f)) / 3 for N, f, g in mirrored)
        )
    source = -3 * r * (1 - r) ** 2 * r_to_xi
    A = r * (source + (r + 2) * (Ca.v + Cb.v) - (7 * r + 5) * C.v) / 3 - C.v
    density = (24 * r**2 - 26 * r + 3) * R.d(e) ** 2 + r * (r - 1) * (
        (3 - 14 * r) * (R.dd(a, a) + R.dd(b, b)) + 6 * (1 - 4 * r) * R.dd(a, b)
    )
    own = (
        4 * (1 - r) * r * C.dd(e, e)
        + 4 * (4 * r - 3) * C.d(e) * R.d(e)
        - C.v * (146 * R.d(e) ** 2 - 224 * R.d(a) * R.d(b))
        - C.v * (21 * R.dd(e, e) - 32 * R.dd(a, b) + r * (158 * R.dd(e, e) - 128 * R.dd(a, b)))
    )
    others = sum(
        r * (r - 1) * (N.dd(g, g) - 8 * N.dd(f, g) - 8 * N.dd(f, f))
        + 3 * lost_factor * N.dd(g, g)  # correction 2
        + 2 * N.v * R.d(e) * R.d(e + 16 * g)
        + 2 * (1 + r) * N.v * (26 * R.dd(f, g) + 5 * R.dd(f, f) + 9 * R.dd(g, g))
        - 64 * N.v * R.dd(f, g)
        + 8 * N.d(f) * ((2 * r - 1) * R.d(e) + (r - 1) * R.d(g))
        - 4 * N.d(g) * ((r + 1) * R.d(e) + 4 * (2 * r - 1) * R.d(g))
        for N, f, g in mirrored
    )
    return A + density / 12 + (own + others) / 24


def ours(parameter, field):
    return derived(continuum_equations(MECHANISM, "pair").expanded[field], rates(parameter))


@pytest.mark.parametrize("parameter", RATES)
def test_density_equation_has_every_term_of_the_appendix(parameter):
    assert ours(parameter, 0) == appendix_density(parameter)


@pytest.mark.parametrize("j", range(3))
@pytest.mark.parametrize("parameter", RATES)
def test_correlation_equation_has_every_term_of_the_corrected_appendix(parameter, j):
    assert ours(parameter, 1 + j) == appendix_correlation(parameter, j)


def test_correction_1_the_lattice_equation_keeps_the_jump_along_the_bond_itself():
    terms = {m: int(c @ rates("alpha")) for m, c in rate_of_change(MECHANISM, "pair", 1).items()}
    without_C = {m: c / DENOMINATOR for m, c in terms.items() if c and not any(v[0] for v in m)}
    i = (0, 0, 0)
    j = (0, 1, 1)
    assert without_C == {(i, i): -1 / 6, (i, j): 2 / 6, (j, j): -1 / 6}


def test_correction_2_the_printed_gamma_term_lacks_a_factor_rho():
    excess = appendix_correlation("gamma", 0, lost_factor=1) - ours("gamma", 1)
    assert excess == (1 - r) * (FIELDS[2].dd(E[2], E[2]) + FIELDS[3].dd(E[1], E[1])) / 8


@pytest.mark.parametrize("j", [1, 2])
def test_correction_3_indices_modulo_three_are_wrong_without_the_rotation(j):
    literal = [E[(j + k) % 3] for k in range(3)]
    assert ours("alpha", 1 + j) != appendix_correlation("alpha", j, literal)


def test_correction_4_the_gamma_source_has_r_to_the_plus_xi():
    """The paper has C = Ĉ/R^ξ, and without gradients ∂tĈ = γ·A_γ. Here R^ξ = 7."""
    scale = QQ(7)
    uniform = [(jet, 0) for field in FIELDS for jet in field.jet]
    scaled = [(C.v, C.v / scale) for C in FIELDS[1:]]
    A = scale * ours("gamma", 1).subs(uniform).compose(scaled)
    assert appendix_correlation("gamma", 0, r_to_xi=scale).subs(uniform) == A
    assert appendix_correlation("gamma", 0, r_to_xi=1 / scale).subs(uniform) != A  # as printed


@pytest.mark.parametrize("closure", ["pair", "mean-field"])
def test_flux_form_equals_the_expanded_density_equation_for_any_rule(closure):
    table = [*np.random.default_rng(1).integers(1, 1000, 14).tolist()]
    system = continuum_equations(MECHANISM, closure)
    total = derived(system.local[0], table)
    for e, along in zip(E, system.flux, strict=True):
        for field, polynomial in zip(FIELDS, along, strict=False):
            K = derived(polynomial, table)
            total += K * field.dd(e, e) + field.d(e) * sum(K.diff(u.v) * u.d(e) for u in FIELDS)
    assert total == derived(system.expanded[0], table)
