"""Figures of many times stay legible."""

import numpy as np
import pandas as pd
import pytest

import analysis
from analysis.figures.style import time_label


@pytest.mark.parametrize(
    ("t", "label"), [(189.6157, "189.6"), (12800, "12800"), (1000.1, "1000.1"), (0.1 + 0.2, "0.3")]
)
def test_a_time_is_rounded_unless_it_was_typed(t, label):
    assert time_label(t) == f"t = {label}"


def test_a_noisy_correlation_is_drawn_at_three_times_which_are_named():
    t, x = (along.ravel() for along in np.mgrid[1:8, 1:6])
    table = pd.DataFrame({"t": t, "x": x, "rho": t / (t + x), "C0": 1e-3 / x, "C0_err": 1e-3})
    density, correlation = analysis.plot_result(table).axes
    assert (len(density.lines), len(correlation.collections)) == (7, 3)
    assert correlation.get_title("right") == "t = 1, t = 4, t = 7"
