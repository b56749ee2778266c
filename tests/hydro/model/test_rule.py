import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hydro
from hydro.model.rule import rule_from_settings, rule_settings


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
