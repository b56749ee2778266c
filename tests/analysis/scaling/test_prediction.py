import numpy as np
import pytest
from scipy.special import erfc

import hydro
from analysis import classify, predict
from hydro.lattice.fields import reported_fields

ETA = np.linspace(0, 3, 61)


@pytest.mark.parametrize(
    ("rule", "kind"),
    [
        (hydro.exclusion(), "exclusion"),
        (hydro.gap(0.999), "exclusion"),
        (hydro.linear(0.5, 0.2, 0), "exclusion"),
        (hydro.gap(1), "contact"),
        (hydro.linear(0, 0.5, 0), "contact"),
        (hydro.adhesion(1e-4), "adhesion"),
        (hydro.linear(1, -0.1, -0.1), "adhesion"),
    ],
    ids=str,
)
def test_the_equations_give_the_papers_classes(rule, kind):
    assert predict(rule).kind == kind


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (hydro.adhesion(0.6), "diffusivity"),
        (hydro.exclusion(proliferation=0.01), "growing population"),
        (hydro.table(np.zeros((3, 4))), "move"),
        (hydro.exclusion(death=0.01), "cells die"),
    ],
    ids=["unstable", "growing", "frozen", "dying"],
)
def test_a_rule_without_a_limit_says_why(rule, cause):
    found = predict(rule)
    assert found.kind == "undetermined" and cause in found.reason
    with pytest.raises(hydro.InputError, match=cause):
        found.f(ETA)


def test_plain_exclusion_tends_to_the_error_function():
    np.testing.assert_allclose(predict(hydro.exclusion()).f(ETA), erfc(ETA), atol=2e-5)


def test_gap_with_p_1_tends_to_a_straight_line():
    """With D = ρ(2 − ρ)/4, f = 1 − η solves (D f′)′ = −η f′/2 up to a sharp front at η = 1."""
    np.testing.assert_allclose(predict(hydro.gap(1)).f(ETA), (1 - ETA).clip(min=0), atol=1e-4)


@pytest.mark.parametrize(("axis", "gain"), [("perpendicular", 3), ("parallel", 1.4)])
@pytest.mark.parametrize("rule", [hydro.gap(0.9), hydro.adhesion(0.2)], ids=str)
def test_late_solutions_converge_to_the_limits(rule, axis, gain):
    """Errors fall as 1/t, or as 1/√t where the source's staggered edge shifts the origin."""
    limit = predict(rule, axis)
    times = [1600, 6400, 25_600]
    result = hydro.solve(hydro.Problem(rule, hydro.Cylinder(700, axis=axis), times, spacing=1))
    errors = []
    for t, rows in hydro.profiles(result).groupby("t"):
        rows = rows[rows["x"] > 0.1 * t**0.5]  # the bonds beside the source are special
        eta = rows["x"] / t**0.5
        h = np.array([limit.h(eta, field) for field in ("C0", "C1", "C2")])
        C = rows[["C0", "C1", "C2"]].to_numpy().T * t ** (limit.xi / 2)
        errors.append([np.abs(rows["rho"] - limit.f(eta)).max(), np.abs(C - h).max() / h.max()])
    errors = np.array(errors)
    assert (errors[1:] < errors[:-1] / gain).all()
    assert (errors[-1] < [1e-4 if axis == "perpendicular" else 2e-3, 0.02]).all()


@pytest.mark.parametrize(
    ("rule", "kind"),
    [
        (hydro.exclusion(lattice="square"), "exclusion"),
        (hydro.exclusion(lattice="cubic"), "exclusion"),
        (hydro.gap(0.9, lattice="square-moore"), "exclusion"),
        (hydro.gap(1, lattice="square-moore"), "contact"),
        (hydro.adhesion(0.3, lattice="square"), "adhesion"),
        (hydro.adhesion(0.15, lattice="square-moore"), "adhesion"),
        (hydro.adhesion(0.2, lattice="cubic"), "adhesion"),
    ],
    ids=str,
)
def test_on_each_lattice_the_late_solution_has_the_predicted_class_and_profiles(rule, kind):
    times = [400 * 2**k for k in range(7)]
    result = hydro.solve(hydro.Problem(rule, hydro.Cylinder(700), times, spacing=1))
    limit = predict(rule)
    t = times[-1]
    names = list(reported_fields(rule.lattice).names[1:])
    assert limit.kind == classify(result).kind == kind
    rows = hydro.profiles(result.sel(t=[t])).query("x > 16")
    rows = rows.query("rho > 0.3") if kind == "contact" else rows  # its h is the tail alone
    eta = rows["x"] / t**0.5
    h = np.array([limit.h(eta, name) for name in names])
    # What is left falls as 1/t. A wrong factor or direction would be off by tens of per cent.
    assert np.abs(rows["rho"] - limit.f(eta)).max() < 5e-5
    assert np.abs(rows[names].to_numpy().T * t ** (limit.xi / 2) - h).max() < 0.004 * abs(h).max()
