import json

import pytest
import sympy

import hydro

rho, p, q = sympy.symbols("rho p q")


def expression(done, key):
    return sympy.sympify(json.loads(done.out)[key], {"beta": sympy.Symbol("beta")})


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("gap", (1 - p + (2 * p - 1) * rho * (2 - rho)) / 4),
        ("adhesion", (1 - q * rho) ** 4 * (1 - 8 * q * rho + 7 * q * rho**2) / 4),
        ("linear --alpha 1 --gamma 0", (1 + 2 * sympy.Symbol("beta") * rho) / 4),
    ],
)
def test_parameters_left_out_stay_symbols(cli, rule, expected):
    done = cli("equations --json --closure mean-field --rule", rule)
    assert sympy.expand(expression(done, "diffusivity") - expected) == 0


def test_printed_formulas_give_the_solver_s_numbers(cli):
    done = cli("equations --json --rule adhesion --q 0.2")
    rule = hydro.adhesion(0.2)
    for function in (hydro.diffusivity, hydro.equilibrium_correlation):
        printed = float(expression(done, function.__name__).subs(rho, 0.4))
        assert printed == pytest.approx(function(rule, 0.4), rel=1e-12)


def test_text_groups_the_terms_of_plain_exclusion(cli):
    text = cli("equations --rule exclusion --all-directions").out
    for line in ("∂t ρ = − ∇₀J₀ − ∇₁J₁ − ∇₂J₂", "J₁ = − (1/6) ∇₁ρ", "(1/6) (∇₀ρ)²", "D(ρ) = 1/4"):
        assert line in text


def test_latex_is_balanced_and_needs_no_unicode(cli):
    text = cli("equations --rule gap --p 0.9 --proliferation symbolic --latex").out
    body = "\n".join(line for line in text.splitlines() if not line.startswith("%"))
    assert text.isascii()
    assert r"\lambda" in body
    assert body.count("{") == body.count("}")
    assert body.count(r"\begin{align*}") == body.count(r"\end{align*}") == 5


def test_a_parameter_out_of_range_is_refused(cli):
    done = cli("equations --rule gap --p 2")
    assert done.status == 2
    assert "p = 2" in done.err


def test_the_gap_rule_reads_as_in_the_paper_and_each_equation_stands_once(cli):
    text = cli("equations --rule gap").out
    assert "J₀ = − (1/6) [1 − p + (2p − 1)ρ(2 − ρ)] ∇₀ρ" in text
    assert "∂t C⁰ =" in text and "∂t C¹ =" not in text and "J₁ =" not in text
