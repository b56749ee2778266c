from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hydro
from hydro.model.rule_section import rule_from_settings, rule_settings


def test_named_rules_fill_the_table_as_the_paper_defines_them():
    assert hydro.exclusion().rates.tolist() == [[1] * 4] * 3
    assert hydro.gap(0.75).rates.tolist() == [[0.25] * 4, [0.75] * 4, [0.75] * 4]
    assert hydro.adhesion(0.5).rates[2].tolist() == [1 / 4, 1 / 8, 1 / 16, 1 / 32]
    assert hydro.linear(1, 10, 100).rates[2].tolist() == [21, 121, 221, 321]


def test_a_function_of_m_and_n_gives_its_table():
    rule = hydro.table(lambda m, n: 0.8 ** (m + n))
    np.testing.assert_array_equal(rule.rates, hydro.adhesion(0.2).rates)


def test_a_rate_that_is_zero_but_for_round_off_is_zero():
    assert hydro.linear(1, -0.2, -0.2).rates[2, 3] == 0


@given(st.lists(st.floats(0, 100), min_size=13, max_size=13))
def test_a_rule_survives_its_settings(numbers):
    rule = hydro.table(np.reshape(numbers[:12], (3, 4)), proliferation=numbers[12])
    assert rule_from_settings(rule_settings(rule)) == rule


@pytest.mark.parametrize("rates", [np.ones((4, 3)), [[1, 2], [3]], np.full((3, 4), np.nan)])
def test_a_table_of_the_wrong_shape_or_without_numbers_is_refused(rates):
    with pytest.raises(hydro.InputError, match="needs 3×4 numbers|must be a number"):
        hydro.table(rates)


@pytest.mark.parametrize(
    ("rule", "changes", "words"),
    [
        (hydro.exclusion(), {"death": -0.001}, "death = -0.001 is refused"),
        (hydro.exclusion(), {"proliferation": np.nan}, "finite number"),
        (hydro.exclusion(), {"proliferation": 1e7}, "past the limit"),
        (hydro.exclusion(), {"lattice": "hexagonal"}, "Choose from: triangular"),
        (hydro.exclusion(), {"name": None}, "name = None is refused"),
        (hydro.gap(0.9), {"lattice": "square"}, "no jump keeps a contact"),
        (hydro.gap(0.9), {"name": "adhesion"}, "takes q, and was given p"),
        (hydro.gap(0.9), {"_parameters": (("p", 0.5),)}, "not that of the gap rule"),
        (hydro.gap(0.9), {"_parameters": 0.5}, "no parameters of a rule"),
        (hydro.gap(0.9), {"_rates": ((1.0,) * 4,) * 3}, "not that of the gap rule"),
        (hydro.linear(1, -0.3, 0), {"lattice": "square-moore"}, "negative rate"),
        (hydro.table(np.ones((3, 4))), {"lattice": "square"}, "needs 1×4 numbers"),
        (hydro.table(np.ones((3, 4))), {"_rates": -np.ones((3, 4))}, "negative rate"),
    ],
)
def test_a_changed_copy_of_a_rule_is_checked_like_a_new_one(rule, changes, words):
    with pytest.raises(hydro.InputError, match=words):
        replace(rule, **changes)


@pytest.mark.parametrize("lattice", ["triangular", "square", "square-moore", "cubic"])
def test_a_named_rule_that_is_copied_to_another_lattice_gets_the_table_of_that_one(lattice):
    copy = replace(hydro.adhesion(0.2), lattice=lattice, death="0.5")
    assert copy == hydro.adhesion(0.2, lattice=lattice, death=0.5)


def test_a_rule_under_a_name_of_the_users_is_stored_as_its_table():
    stored = rule_from_settings(rule_settings(replace(hydro.gap(0.75), name="mine")))
    assert stored == hydro.table([[0.25] * 4, [0.75] * 4, [0.75] * 4])


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda m: 1, "fails at m = 0, n = 0 with TypeError"),
        (lambda m, n: 1 / (3 - n), "fails at m = 0, n = 3 with ZeroDivisionError"),
        (lambda m, n: (1.5 - n) ** 0.5, "needs 3×4 numbers"),  # complex
    ],
)
def test_a_function_that_gives_no_rate_is_refused_by_name(function, words):
    with pytest.raises(hydro.InputError, match=words):
        hydro.table(function)


def test_an_integer_too_long_to_print_is_refused_as_a_lattice():
    with pytest.raises(hydro.InputError, match="lattice = <int> is unknown"):
        hydro.exclusion(lattice=10**5000)
