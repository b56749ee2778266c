"""Formulas: their values, against Python's own arithmetic, and their faults."""

import math
import pickle
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hydro
from hydro.model.language.formula import parse_formula
from hydro.model.language.syntax import MAX_LENGTH, MAX_NESTING, Number


def value(text, **values):
    return parse_formula(text, values, "The formula").evaluate(values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * a^2 + 1", 19),
        ("-a^2", -9),
        ("2^a**2", 512),
        ("2^-1", 0.5),
        ("12 / a * 2 - 1 - 2", 5),
        ("1 < a <= 3", 1),
        ("1 < a < 2", 0),
        ("(a > 1) + (a > 2) - (a != 3)", 2),
        ("-(a == 3)", -1),
        ("not a < 2 and 0 or 5", 1),
        ("a and 7", 1),
        ("1 if a < 1 else 2 if a < 4 else 3", 2),
        ("min(5, a, 4) + max(0,1-a) + abs(-2)", 5),
        ("exp(a) + log(a) + sqrt(a)", math.exp(3) + math.log(3) + math.sqrt(3)),
        ("sin(pi / 6) + cos(a) + tanh(a)", 0.5 + math.cos(3) + math.tanh(3)),
        (".5 + 1. + 2E-1 + 0e9999999999999999999999", 1.7),
        ("2 × a − 1\xa0·\n(a ≥ 3)", 5),
        ("min(1, 1 / (a - 3))", 1),
    ],
)
def test_a_formula_has_the_value_that_arithmetic_gives(text, expected):
    assert value(text, a=3) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a / a if a else 7", [7, 1]),
        ("a > 0 and log(a - 1) < 1", [0, 1]),
        ("a == 0 or a / a > 2", [1, 0]),
        ("0 < a < a / a + 2", [0, 1]),
    ],
)
def test_a_branch_that_is_not_taken_cannot_fail(text, expected):
    assert value(text, a=[0, 2]).tolist() == expected


@pytest.mark.parametrize(
    "text", ["U > 1", "U != 1", "not U", "1 and U", "U or 1", "1 if U else 1", "U^0", "min(1, U)"]
)
def test_an_undefined_value_is_not_hidden_by_what_reads_it(text):
    assert np.isnan(value(text.replace("U", "sqrt(-1)")))


def test_a_sum_is_zero_where_only_round_off_is_left():
    assert 0.3 - 3 * 0.1 < 0
    assert value("sqrt(0.3 - 3 * 0.1)") == 0
    assert value("1 + 1e-14 - 1") > 0


def test_a_formula_is_a_value_that_keeps_its_numbers_exactly():
    formula = parse_formula("0.1 * lambda + β - lambda * pi", ["β", "lambda", "x"], "It")
    assert formula.names == ("lambda", "β")
    assert formula.tree.arguments[0].arguments[0] == Number(Decimal(1) / 10)
    assert {pickle.loads(pickle.dumps(formula)), formula} == {formula}
    assert formula.evaluate({"lambda": 0, "β": 2, "x": np.zeros((2, 3))}).shape == (2, 3)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("", "empty"),
        ("0,5 * q", "point as the decimal mark"),
        ("exp(0,5)", "point is the decimal mark"),
        ("min(q, 0,5)", "comma between digits is ambiguous"),
        ("2 q", r"Write \* for a product"),
        ("q(1 - q)", r"write q \* \(...\)"),
        ("ln(q)", "Did you mean 'log'"),
        ("Q", "Did you mean 'q'"),
        ("e^q", r"Write exp\("),
        ("np.exp(q)", "without its module"),
        ("q²", r"power with \^"),
        ("q = 1", "Write =="),
        ("q && q", "Write and"),
        ("q AND q", "Write and"),
        ("1 if q", "has no `else`"),
        ("(1 - q", "not closed"),
        ("1 - q)", "No bracket is open"),
        ("1 -", "it ends where"),
        ("min(q)", "two or more"),
        ("exp", "is a function"),
        ("q[0]", "species' name"),
        ("__import__('os')", "no function"),
        ("1e999", "outside the range"),
        ("9^9^9^9", "past the limit of 1,000"),
        ("q^(9^9)", "past the limit of 1,000"),
        ("1 / (9^200)^200", "outside the range"),
        ("1+" * MAX_LENGTH + "1", "past the limit of 2,000"),
        *[(start * 200 + "1", "nested past") for start in ("(", "-", "not ", "1^", "abs(")],
        ("1 if q else " * 100 + "1", "nested past"),
    ],
    ids=lambda text: text[:20],
)
def test_a_faulty_formula_is_refused_with_advice(text, advice):
    with pytest.raises(hydro.InputError, match=f"^The formula.*{advice}"):
        value(text, q=0.5)


def test_formulas_at_the_limits_are_evaluated():
    assert value("+".join("1" * (MAX_LENGTH // 2))) == MAX_LENGTH // 2
    assert value("1 + 1 * abs(" * MAX_NESTING + "0" + ")" * MAX_NESTING) == MAX_NESTING


def joined(inner):
    signs = st.sampled_from(["+", "-", "*", "<", ">=", "==", "!="])
    return st.one_of(
        st.tuples(inner, signs, inner).map(" ".join),
        inner.map("({})".format),
        inner.map("-{}".format),
        inner.map("(not {})".format),
        inner.map("({})**2".format),
        st.tuples(inner, inner, inner).map(lambda parts: "({} if {} else {})".format(*parts)),
        st.tuples(inner, inner).map(lambda parts: "max({}, {})".format(*parts)),
    )


@settings(max_examples=60)
@given(st.recursive(st.sampled_from(["0", "1", "2", "a"]), joined, max_leaves=8))
def test_precedence_is_that_of_python(text):
    expected = float(eval(text, {"a": 3}))  # the test's own text, as the reference
    assert value(text.replace("**", "^"), a=3) == pytest.approx(expected, rel=1e-12)
