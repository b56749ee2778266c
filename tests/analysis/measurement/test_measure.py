import warnings

import numpy as np
import pandas as pd
import pytest

import hydro
from analysis.measurement import measure
from hydro import HydroWarning, InputError

C = ["C0", "C1", "C2"]
SITE_AREA = np.sqrt(3) / 2
FIELD = (0, 80, 0, 60)


def scattered(density, replicates=1, seed=0, field=FIELD):
    """Independent points, with `density(x, y)` ≤ 0.3 of them to a site of step 1."""
    rng = np.random.default_rng(seed)
    (x0, x1, y0, y1) = field
    parts = []
    for replicate in range(replicates):
        count = rng.poisson(0.3 * (x1 - x0) * (y1 - y0) / SITE_AREA)
        x = rng.uniform(x0, x1, count)
        y = rng.uniform(y0, y1, count)
        kept = rng.uniform(0, 0.3, count) < density(x, y)
        parts.append(pd.DataFrame({"x": x[kept], "y": y[kept], "replicate": replicate}))
    return pd.concat(parts, ignore_index=True)


def uniform(x, y):
    return 0.25


def ramp(x, y):
    return 0.05 + 0.25 * x / 80


def cliff(x, y):
    return np.where(x < 40, 0.27, 0.05)


def bump(x, y):
    return 0.05 + 0.25 * np.exp(-((x - 40) ** 2 + (y - 30) ** 2) / 300)


@pytest.mark.parametrize("replicates", [1, 3, 16])
@pytest.mark.parametrize(
    "density, layout",
    [
        (uniform, {}),
        (ramp, {}),
        (ramp, {"bin_width": 8}),
        (cliff, {"bin_width": 4}),
        (uniform, {"along": 30}),
        (bump, {"centre": (40, 30), "radii": (4, 29)}),
    ],
)
def test_independent_points_have_no_correlation_within_the_errors(density, layout, replicates):
    tables = [
        measure(scattered(density, replicates, seed), step=1, field=FIELD, **layout)
        for seed in range(5)
    ]
    table = pd.concat(tables)
    values = table[C].to_numpy()
    errors = table[[f"{name}_err" for name in C]].to_numpy()
    # Adjacent bins share bonds, which at most doubles the variance of the overall mean.
    assert abs(values.mean()) < 3.5 * np.sqrt(2 * np.mean(errors**2) / errors.size)
    assert np.mean(np.abs(values) <= 2 * errors + 1e-15) > 0.93
    assert 0.65 < np.sqrt(np.mean(values**2) / np.mean(errors**2)) < 1.15


@pytest.mark.parametrize("replicates", [1, 3, 16])
def test_the_density_is_that_of_the_points_within_its_errors(replicates):
    table = measure(scattered(ramp, replicates), step=1, field=FIELD)
    z = (table["rho"] - ramp(table["x"], 0)) / table["rho_err"]
    assert abs(z.mean()) < 0.4  # 90 bins: a standard error of 0.1, and some skew
    assert 0.7 < z.std() < 1.3


def test_cells_in_pairs_are_correlated_along_the_pair_alone():
    cells = scattered(lambda x, y: 0.1, 12)
    pairs = pd.concat([cells, cells.assign(y=cells["y"] + 1)])
    means = measure(pairs, step=1, field=FIELD)[C].mean()
    np.testing.assert_allclose(means, [0.1, 0, 0], atol=0.005)  # 5 standard errors


def test_the_fraction_that_shares_a_site_is_poissons():
    facts = measure(scattered(uniform, 10), step=1, field=FIELD).attrs["summary"]
    assert facts["shared"] / facts["used"] == pytest.approx(1 - np.exp(-0.25), abs=0.015)


@pytest.mark.parametrize(
    "geometry",
    [hydro.Cylinder(14, circumference=8), hydro.Cylinder(20, circumference=6, axis="parallel")]
    + [hydro.Cylinder(10, circumference=6, full_2d=True), hydro.Radial(3, 9)],
)
def test_the_automatons_positions_give_back_its_profiles(geometry):
    import ca_reference

    problem = hydro.Problem(
        hydro.gap(0.9), geometry, [20, 60], replicas=30, configurations=30, seed=1
    )
    result = ca_reference.solve(problem)
    own = hydro.profiles(result)
    measured = measure(result)
    names = ["t", "x", "rho", *C, "rho_err"]
    np.testing.assert_allclose(measured[names], own[names], atol=1e-7)
    assert measured.attrs["summary"]["shared"] == 0


def test_the_profile_does_not_depend_on_the_unit_or_the_axis_of_the_image():
    cells = scattered(ramp, 2)
    table = measure(cells, step=1)
    turned = cells.assign(x=-20 * cells["y"], y=20 * cells["x"])
    other = measure(turned, capacity=1 / (400 * SITE_AREA), along="y")
    np.testing.assert_allclose(other["x"], 20 * table["x"])
    np.testing.assert_allclose(other[["rho", *C]], table[["rho", *C]], atol=1e-12)


def test_an_automatic_centre_follows_each_replicate():
    cells = scattered(lambda x, y: 0.2 * (np.hypot(x - 40, y - 30) < 20), 6)
    cells["x"] += 7 * cells["replicate"]
    table = measure(cells, step=1, centre="auto", field=(-10, 130, 0, 60), bin_width=4)
    assert table.query("4 < x < 16")["rho"].mean() == pytest.approx(0.2, abs=0.02)
    assert table.query("x > 24")["rho"].max() == 0


def test_unlike_replicates_are_pointed_out_and_the_image_baseline_cures_them():
    cells = pd.concat(
        scattered(lambda x, y, rho=rho: rho, seed=k).assign(replicate=k)
        for k, rho in enumerate([0.03, 0.15, 0.29])
    )
    with pytest.warns(HydroWarning, match="--baseline image"):
        assert measure(cells, step=1)[C].mean().min() > 0.01
    assert measure(cells, step=1, baseline="image")[C].mean().abs().max() < 0.005


def test_a_replicate_made_by_a_mistyped_label_is_pointed_out():
    cells = scattered(uniform, 2)
    cells.loc[0, "replicate"] = 11
    with pytest.warns(HydroWarning) as caught:
        measure(cells, step=1)
    assert "one replicate has 1 cells" in str(caught[0].message)


def test_a_guessed_or_crowded_lattice_is_pointed_out():
    with pytest.warns(HydroWarning, match="No lattice step is given"):
        measure(scattered(uniform))
    with pytest.warns(HydroWarning, match="share a site"):
        measure(scattered(uniform), step=3)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"step": 0}, "step = 0"),
        ({"step": 1e-4}, "limit of 2,000,000 sites"),
        ({"step": 500}, "too few lattice sites"),
        ({"capacity": 1}, "one of the two"),
        ({"along": "z"}, "angle in degrees"),
        ({"along": "y", "centre": (1, 2)}, "one kind"),
        ({"centre": (1, 2, 3)}, "x,y or auto"),
        ({"radii": (1, 2)}, "--centre"),
        ({"field": (5, 1, 0, 1)}, "empty"),
        ({"field": (100, 120, 0, 20)}, "No cell lies"),
        ({"period": 7.5}, "whole number"),
        ({"baseline": "replicates"}, "two or more"),
    ],
)
def test_a_layout_that_cannot_be_measured_is_refused(options, words):
    with warnings.catch_warnings(action="error"), pytest.raises(InputError, match=words):
        measure(scattered(uniform), **{"step": 1} | options)


def test_a_position_that_is_no_number_is_refused():
    with pytest.raises(InputError, match="Row 1.*y = nan"):
        measure(pd.DataFrame({"x": [1, 2], "y": [1, np.nan]}), step=1)
