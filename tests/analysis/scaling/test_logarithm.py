"""Distant correlations: the class of the cluster closure's results, and the coefficient of ln t."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import hydro
from analysis import classify, predict, scaling_figure, solve

TIMES = 25 * 2 ** np.arange(0, 4.1, 0.5)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def closed(rule, times=TIMES, clusters="auto"):
    cylinder = hydro.Cylinder(round(3.5 * times[-1] ** 0.5))
    options = {"engine": "ode", "closure": "cluster", "clusters": clusters}
    return solve(hydro.Problem(rule, cylinder, times, **options))


@pytest.mark.parametrize(
    ("rule", "scale", "kind", "form"),
    [
        (hydro.exclusion(), 1, "exclusion", "ln t"),
        (hydro.exclusion(lattice="square"), 1, "exclusion", "ln t"),
        (hydro.exclusion(lattice="cubic"), 1, "exclusion", None),
        (hydro.gap(0.9), 1, "exclusion", "ln t"),
        (hydro.adhesion(0.3, lattice="square"), 2, "adhesion", "t/(t + k)"),
        slow(hydro.gap(1), 2, "contact", "ln t"),
        slow(hydro.gap(0.99), 1, "undetermined", "ln t"),  # its pairs are still breaking up
        slow(hydro.adhesion(0.01), 1, "undetermined", "ln t"),
        slow(hydro.adhesion(0.2), 2, "adhesion", "t/(t + k)"),
        slow(hydro.linear(1, 0, 0.1), 2, "adhesion", None),
    ],
    ids=str,
)
def test_the_cluster_closure_gets_its_class(rule, scale, kind, form):
    found = classify(closed(rule, scale * TIMES))
    assert found.kind == kind
    assert (found.correction.form if found.correction else None) == form


def test_a_table_of_the_closure_is_known_by_its_logarithm_and_drawn_with_g():
    found = classify(hydro.profiles(closed(hydro.exclusion())))
    assert found.kind == "exclusion"
    assert found.raw["tail"].value < 1.6 < 1.8 < found.xi_tail.value
    figure = scaling_figure(found, predict(hydro.exclusion()))
    (axes,) = (axes for axes in figure.axes if r"\ln t" in axes.get_ylabel())
    assert axes.lines[-1].get_ydata()[0] == pytest.approx(-(3**0.5) / (2 * np.pi**2), rel=1e-3)


@pytest.mark.parametrize(("lattice", "area"), [("triangular", 3**0.5 / 2), ("square", 1)])
def test_the_logarithm_of_plain_exclusion_is_a_gaussian(lattice, area):
    """g = −a f′²/4π, with f = erfc(η)."""
    eta = np.linspace(0, 3, 31)
    g = predict(hydro.exclusion(lattice=lattice)).g(eta)
    np.testing.assert_allclose(g, -area * np.exp(-2 * eta**2) / np.pi**2, atol=1e-5)


def slope(table, eta):
    """Of t·C⁰ against ln t, between the table's two times."""
    times = []
    rescaled = []
    for t, rows in table.groupby("t"):
        times.append(t)
        rescaled.append(t * CubicSpline(rows["x"], rows["C0"])(eta * t**0.5))
    early, late = rescaled
    return (late - early) / np.log(times[1] / times[0])


@pytest.mark.parametrize(
    ("rule", "clusters", "share"),
    [slow(hydro.exclusion(), [48], 0.1), slow(hydro.gap(0.9), [48, 3, 2], 0.2)],
    ids=str,
)
def test_the_closure_has_the_predicted_logarithm(rule, clusters, share):
    """A slope is a difference, so it needs pairs half as far again as C itself."""
    eta = np.arange(0.1, 2, 0.05)
    found = slope(hydro.profiles(closed(rule, [400, 1600], clusters)), eta)
    g = predict(rule).g(eta)
    assert np.abs(found - g).max() < share * np.abs(g).max()


@pytest.mark.parametrize("p", [0.9, 1])
def test_the_automatons_tail_has_the_predicted_logarithm(data, p):
    folder = data / "reference" / "automaton"
    table = pd.concat(pd.read_csv(folder / f"gap{p}_L{length}.csv") for length in (30, 45))
    eta = np.linspace(0.15, 0.6, 46)
    found = slope(table[table["t"] >= 80], eta).mean()
    g = predict(hydro.gap(p)).g(eta).mean()
    # The standard error of this mean is about a tenth of it. Without ln t it would be zero.
    assert found == pytest.approx(g, rel=0.25)


@pytest.mark.parametrize(
    ("rule", "words"),
    [(hydro.adhesion(0.2), "contacts lost"), (hydro.exclusion(lattice="cubic"), "three dim")],
    ids=str,
)
def test_where_the_formula_does_not_apply_it_says_so(rule, words):
    with pytest.raises(hydro.InputError, match=words):
        predict(rule).g(0.5)


@pytest.mark.parametrize("rates", [(1, 0, 0), (1, 1, 0), (0, 1, 0), (1, 1, 1e-3)], ids=str)
def test_limits_that_diverge_at_the_source_are_left_out_with_a_warning(rates):
    with pytest.warns(hydro.HydroWarning, match="diverges at the source"):
        found = predict(hydro.table(np.repeat(rates, 4).reshape(3, 4)))
    assert np.isnan([found.h(0), found.g(1e-4)]).all() and found.f(0) == pytest.approx(1)
    assert np.abs(found.h(np.linspace(2e-3, 0.3, 200))).max() < 1e3
