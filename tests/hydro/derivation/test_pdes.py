"""`hydro.equations`: what is printed, and its sympy form, equal what the solvers use."""

import re
from collections import defaultdict
from math import prod

import numpy as np
import pytest
import sympy

import hydro
from hydro.derivation.continuum import CROSS, FIRST, SECOND, VALUE, continuum_equations
from hydro.derivation.polynomial import for_model

DIGITS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹₀₁₂₃₄₅₆₇₈₉", "0123456789" * 2)
FIELD = "(?:ρ|C[⁰¹²³](?!_eq))"
TOKEN = rf"∇.²?{FIELD}|{{.*?}}|{FIELD}|C[⁰¹²³]?_eq'?|T[₀-₉]+|[0-9]+|[⁰¹²³⁴-⁹]+|\S"
LETTERS = {"p": "p", "q": "q", "α": "alpha", "β": "beta", "γ": "gamma"}
RATES = np.random.default_rng(1).uniform(0.2, 1, (3, 4))
#: A rule, and the arguments that derive it with symbols in place of some of its numbers.
CASES = {
    "gap": (hydro.gap(0.83), {"rule": "gap"}),
    "linear": (hydro.linear(1, 0.3, -0.1), {"rule": "linear"}),
    "adhesion": (hydro.adhesion(0.2), {}),
    "table": (hydro.table(RATES), {}),
    "square": (
        hydro.adhesion(0.3, lattice="square", proliferation=0.02, death=0.01),
        {"rule": "adhesion", "lattice": "square", "proliferation": "symbolic", "death": 0.01},
    ),
    "square-moore": (hydro.linear(1, 0.5, -0.25, lattice="square-moore"), {}),
    "cubic": (hydro.adhesion(0.25, lattice="cubic"), {}),
}


def printed_value(text, numbers, state, turn):
    """Read a printed formula as a person would, with each direction d replaced by `turn[d]`."""

    def field(name):
        return 0 if name == "ρ" else 1 + turn[int(name[1].translate(DIGITS))]

    def value(token):
        if token[0] == "∇":
            kind = SECOND if token[2] == "²" else FIRST
            u = field(re.search(f"{FIELD}$", token)[0])
            return state[kind, u, turn[int(token[1].translate(DIGITS))]]
        if token[0] == "{":
            u, v = map(field, token[1:-1].split(", "))
            return state[CROSS, u, v] if u < v else -state[CROSS, v, u]
        if re.fullmatch(FIELD, token):
            return state[VALUE, field(token), 0]
        return int(token) if token.isdecimal() else numbers[token.translate(DIGITS)]

    code = ""
    for token in re.findall(TOKEN, " ".join(text.split())):
        if token[0] in "⁰¹²³⁴⁵⁶⁷⁸⁹":
            code += f"**{token.translate(DIGITS)}"
        elif token in "+−/)]":
            code += token.replace("−", "-").replace("]", ")")
        else:
            code += "*" if re.fullmatch("[)0-9]", code[-1:]) else ""
            code += "(" if token in "([" else f"({float(value(token))!r})"
    return eval(code)


@pytest.mark.parametrize("case", CASES)
def test_the_printed_equations_and_their_rotations_are_the_derived_ones(case):
    rule, arguments = CASES[case]
    text = hydro.equations(**({"rule": rule} | arguments)).text()
    printed = dict(block.split(" = ", 1) for block in text.split("\n\n")[1:] if " = " in block)
    numbers = {f"T{m}{n}": rate for (m, n), rate in np.ndenumerate(rule.rates)}
    numbers |= {k: rule.parameters.get(name) for k, name in LETTERS.items()}
    numbers["λ"] = rule.proliferation
    state = defaultdict(np.random.default_rng(2).random)
    derived = continuum_equations(rule.model.mechanism, "pair")

    def exact(polynomial):
        return sum(
            c * prod(state[v] for v in m) for m, c in for_model(polynomial, rule.model).items()
        )

    same = list(range(len(rule.lattice.bonds)))
    turns = re.findall(r"replace the directions [\d, ]+ by ([\d, ]+)", " ".join(text.split()))
    checked = set()
    for turn in [same, *(list(map(int, listed.split(","))) for listed in turns)]:
        for first, *_ in rule.lattice.bond_classes:
            d = turn[first]
            rate = printed_value(printed[f"∂t C{'⁰¹²³'[first]}"], numbers, state, turn)
            assert rate == pytest.approx(exact(derived.local[1 + d]), abs=1e-11)  # round-off
            J = printed_value(printed.get(f"J{'₀₁₂₃'[first]}", "0"), numbers, state, turn)
            flux = sum(exact(K) * state[FIRST, u, d] for u, K in enumerate(derived.flux[d]))
            assert pytest.approx(-flux, abs=1e-11) == J
            checked.add(d)
    assert checked == set(same)
    growth = "0" + re.sub("− ∇.J.", "", printed["∂t ρ"])
    assert printed_value(growth, numbers, state, same) == pytest.approx(exact(derived.local[0]))

    state[VALUE, 0, 0] = 0.4
    for name in (left.removesuffix("(ρ)") for left in printed if left.endswith("_eq(ρ)")):
        below, at, above = (
            printed_value(printed[f"{name}(ρ)"], numbers, {(VALUE, 0, 0): 0.4 + h}, same)
            for h in (-1e-5, 0, 1e-5)
        )
        name = name.translate(DIGITS)
        numbers |= {name: at, f"{name}'": (above - below) / 2e-5}
    D = printed_value(printed["D(ρ)"], numbers, state, same)
    assert pytest.approx(hydro.diffusivity(rule, 0.4), rel=1e-7) == D  # the difference quotient


@pytest.mark.parametrize("lattice", ["triangular", "square", "square-moore", "cubic"])
def test_the_sympy_rate_of_plain_exclusion_is_the_heat_equation(lattice):
    x, y, z = sympy.symbols("x y z")
    rate = hydro.equations("exclusion", "mean-field", lattice=lattice).rates["rho"]
    dimension = 3 if lattice == "cubic" else 2
    rho = x**3 * y + y**2 * z**2
    laplacian = sum(rho.diff(axis, 2) for axis in (x, y, z)[:dimension])
    assert (
        sympy.expand(rate.subs({"rho": rho}, simultaneous=True) - laplacian / (2 * dimension)) == 0
    )


def test_the_sympy_rate_of_a_correlation_is_the_derived_one():
    rule = hydro.gap(0.8765)
    (x, y) = sympy.symbols("x y")
    fields = [(1 + x + 2 * y + x * y) / 5, (x * x - y) / 9, (1 + x - y * y) / 7, (2 * y + x) / 8]
    e = rule.lattice.position(rule.lattice.bonds)

    def nabla(u, d):
        return e[d][0] * u.diff(x) + e[d][1] * u.diff(y)

    def variable(kind, field, k):
        u = fields[field]
        if kind == CROSS:
            return nabla(u, 1) * nabla(fields[k], 2) - nabla(u, 2) * nabla(fields[k], 1)
        return [u, nabla(u, k), nabla(nabla(u, k), k)][kind]

    terms = for_model(
        continuum_equations(rule.model.mechanism, "pair").local[2], rule.model
    ).items()
    place = {x: 0.3, y: 0.2}
    expected = sum(c * prod(float(variable(*v).xreplace(place)) for v in m) for m, c in terms)
    rate = hydro.equations(rule).rates["C1"]
    rate = rate.xreplace(dict(zip(sympy.symbols("rho C0 C1 C2"), fields, strict=True)))
    assert float(rate.xreplace(place)) == pytest.approx(expected, rel=1e-11)


def test_a_long_number_keeps_its_name_in_print_and_its_value_in_sympy():
    rule = hydro.adhesion(0.123456789)
    pdes = hydro.equations(rule, "mean-field")
    assert "(1 − qρ)⁴" in pdes.text() and "q = 0.123456789" in pdes.text()
    D = hydro.diffusivity(rule, 0.4, "mean-field")
    assert float(pdes.diffusivity.subs("rho", 0.4)) == pytest.approx(D, rel=1e-12)


def test_a_notebook_gets_the_formulas_between_dollars():
    pdes = hydro.equations("gap")
    page = pdes._repr_markdown_()
    assert "[1 - p + (2p - 1)\\rho (2 - \\rho )]" in page
    assert page.isascii() and "\\" not in re.sub(r"\$\$.*?\$\$|\$.*?\$", "", page, flags=re.S)
    assert r"\nabla_{0} \rho" in sympy.latex(pdes.currents[0])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"rule": hydro.gap(0.9), "p": 0.5}, "cannot be given beside it"),
        ({"rule": "gap", "q": 0.5}, "q"),
        ({"rule": "gap", "closure": "cluster"}, "has no PDEs"),
        ({"rule": 0.9}, "is no rule"),
    ],
)
def test_what_has_no_equations_is_refused(arguments, cause):
    with pytest.raises(hydro.InputError, match=cause):
        hydro.equations(**arguments)


def lone_rate(number):
    """The exact value that the equations take for T[0][0], from D(0) = T[0][0]/4."""
    rule = hydro.table([[number, 1, 1, 1]], lattice="square")
    return 4 * hydro.equations(rule, "mean-field").diffusivity.subs("rho", 0)


@pytest.mark.parametrize(
    ("number", "exact"),
    [
        (4 / 3, "4/3"),
        (1 - 2 / 3, "1/3"),
        ((1 - 1 / 3) ** 7, "128/2187"),
        (1 / 86400, "1/86400"),
        (1000 / 7, "1000/7"),
        (0.1 + 0.2, "0.3"),
        (0.0, "0"),
        (1e-300, "1e-300"),
        (0.3333, "0.3333"),
        (0.33333333333333, "0.33333333333333"),
        (1 / 3 + 1e-13, "0.333333333333433"),
        (3.141592653589793, "3.14159265358979"),
        (123456.78901234567, "123456.789012346"),
    ],
)
def test_a_rate_is_a_simple_fraction_only_where_it_is_one_to_round_off(number, exact):
    assert lone_rate(number) == sympy.Rational(exact)


def test_a_table_of_thirds_is_printed_in_thirds():
    pdes = hydro.equations(hydro.table(lambda m, n: 4 / (4 - n), lattice="square"))
    printed = pdes.text() + pdes.latex() + str(pdes.rates) + str(pdes.diffusivity)
    assert "333" not in printed
