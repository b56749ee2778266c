"""The equations in r alone, against the whole grid and against closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfc

import analysis
import hydro
import ode_lattice
from benchmarks.radial_accuracy import RHO, C, errors, survey
from hydro.lattice.catalogue import CUBIC, LATTICES, LATTICES_2D_3D, TRIANGULAR
from hydro.model.problem import problem_from_settings
from hydro.model.result import result_fields, result_grid
from hydro.pde import effective_radius
from hydro.pde.effective_radius import effective_radii
from hydro.pde.radial.reduction import Reduction
from hydro.pde.radial.scheme import Ray, discretise_ray

# The warnings that some of these problems rightly earn.
COARSE_GRID = pytest.mark.filterwarnings("ignore:.*too steep for spacing:hydro.HydroWarning")
STEEP_FRONT = pytest.mark.filterwarnings("ignore:.*too steep for the continuum:hydro.HydroWarning")

DISC = hydro.Radial(5, 36)
SPHERE = hydro.Radial(5, 18)
NAMED = [hydro.exclusion(), hydro.gap(0.9), hydro.adhesion(0.2), hydro.linear(1, 0.5, -0.1)]
OTHERS = [
    hydro.gap(0.7, proliferation=2e-3, death=5e-4),
    hydro.adhesion(0.2, lattice="square"),
    hydro.gap(0.8, lattice="square-moore"),
    hydro.adhesion(0.15, lattice="cubic"),
]


def along_radius(result):
    return json.loads(result.attrs["statistics"]).get("times_along_radius", 0)


def both(problem):
    whole = replace(problem, geometry=replace(problem.geometry, full_2d=True))
    return hydro.solve(problem), hydro.solve(whole)


@STEEP_FRONT
@pytest.mark.parametrize("rule", NAMED + OTHERS, ids=str)
def test_profiles_and_each_correlation_along_two_rays_are_those_of_the_whole_grid(rule):
    geometry = SPHERE if rule.lattice == CUBIC else DISC
    result, whole = both(hydro.Problem(rule, geometry, 600, spacing=1))
    assert (along_radius(result), along_radius(whole)) == (1, 0)
    assert (errors(result, whole, geometry) <= [RHO, C]).all()
    grid = result_grid(whole)
    x, y, *z = np.broadcast_arrays(*grid.coordinates)
    inside = (grid.radius >= geometry.r_src + 3) & (grid.radius <= geometry.r_snk - 3)
    assert np.abs(result["rho"] - whole["rho"]).values[0][inside].max() <= RHO
    ours = result["C"].values[0]
    theirs = whole["C"].values[0]
    diagonal = x / np.sqrt(3) if rule.lattice == TRIANGULAR else x
    for ray in (np.isclose(y, 0), np.isclose(y, diagonal), np.isclose(x, 0)):
        sites = ray & inside & np.all(np.isclose(z, 0), axis=0)
        assert sites.sum() >= 8
        assert np.abs(ours - theirs)[:, sites].max() <= C * np.abs(theirs[:, inside]).max()


def test_the_correlations_differ_by_direction_far_more_than_they_err():
    result = hydro.solve(hydro.Problem(hydro.gap(0.9), DISC, 600)).isel(t=0)
    assert np.ptp(result["C"].values, axis=0).max() > 10 * C * np.abs(result["C"]).max()


@pytest.mark.parametrize("rule", [hydro.adhesion(0.2), hydro.exclusion(death=2e-3)], ids=str)
def test_a_steady_state_is_that_of_the_whole_grid(rule):
    result, whole = both(hydro.Problem(rule, DISC, steady=True, spacing=1))
    assert along_radius(result) == 1
    assert (errors(result, whole, DISC) <= [RHO, C]).all()


@pytest.mark.parametrize(
    "start",
    [
        0.3,
        hydro.by_radius(lambda r: 0.6 * (r < 17.2)),
        hydro.by_radius(lambda r: 0.5 * np.exp(-(((r - 20) / 7) ** 2))),
        lambda x, y: 0.6 * (x**2 + y**2 < 300.5),
    ],
)
def test_a_start_that_depends_on_r_alone_is_solved_along_the_radius(start):
    result, whole = both(hydro.Problem(hydro.gap(0.7), DISC, 300, start=start, spacing=1))
    assert along_radius(result) == 1
    assert (errors(result, whole, DISC) <= [RHO, C]).all()


@STEEP_FRONT
@pytest.mark.parametrize(
    ("rule", "geometry", "start"),
    [
        (hydro.gap(1), DISC, None),
        (hydro.adhesion(0.43), DISC, None),
        (hydro.exclusion(), hydro.Radial(1, 20), None),
        (hydro.exclusion(), DISC, lambda x, y: 0.9 * ((x - 20) ** 2 + y**2 < 2)),
        (hydro.exclusion(), DISC, lambda x, y: 0.3 + 0.2 * np.cos(6 * np.arctan2(y, x))),
    ],
)
def test_the_grid_is_used_where_one_radius_would_not_do(rule, geometry, start):
    assert along_radius(hydro.solve(hydro.Problem(rule, geometry, 700, start=start))) == 0


def test_early_times_come_from_the_grid_and_later_ones_from_the_radius():
    problem = hydro.Problem(hydro.gap(0.9), DISC, [0, 30, 600], spacing=1, rtol=1e-8)
    result, whole = both(problem)
    assert along_radius(result) == 1
    np.testing.assert_allclose(result_fields(result)[:2], result_fields(whole)[:2], atol=1e-6)
    assert problem_from_settings(json.loads(result.attrs["problem"])) == problem


def test_ctrl_c_keeps_the_times_that_were_finished_along_the_radius():
    def interrupt(fraction):
        if fraction > 0.8:
            raise KeyboardInterrupt

    problem = hydro.Problem(hydro.gap(0.9), DISC, [600, 1200, 4800])
    with pytest.raises(hydro.Interrupted) as stop:
        hydro.solve(problem, progress=interrupt)
    partial = stop.value.partial
    assert partial.attrs["status"] == "partial"
    np.testing.assert_array_equal(partial["rho"], hydro.solve(problem)["rho"][:2])


@STEEP_FRONT
def test_profiles_alone_are_those_of_the_whole_field_and_can_be_saved_and_continued(tmp_path):
    geometry = hydro.Radial(5, 90, profiles_only=True)
    problem = hydro.Problem(hydro.adhesion(0.2), geometry, [60, 600, 1200], spacing=1)
    result = hydro.solve(problem)
    assert result["C"].dims == ("t", "direction", "x")
    whole = hydro.solve(replace(problem, geometry=hydro.Radial(5, 90, full_2d=True)))
    # The comparison interpolates linearly between annuli, which adds ρ″/8 at the first time.
    comparison = analysis.Comparison({"ray": result, "grid": whole}, reference="ray", margin=4)
    assert comparison.misses(4e-3, tolerance_c=0.04) == []
    hydro.save(result.isel(t=[0, 1]), tmp_path / "early.nc")
    later = hydro.solve(replace(problem, times=1200, start=tmp_path / "early.nc"))
    assert along_radius(later) == 1
    np.testing.assert_allclose(later["rho"][0], result["rho"][-1], atol=3e-4)
    with pytest.raises(hydro.InputError, match="no single sites"):
        analysis.Comparison({"ray": result, "grid": whole}, sites=True)


def test_a_sphere_too_large_for_its_field_gives_its_profiles_and_says_so():
    problem = hydro.Problem(hydro.exclusion(lattice="cubic"), hydro.Radial(20, 400), 1e4)
    with pytest.warns(hydro.HydroWarning, match="profiles along the radius alone"):
        table = hydro.profiles(hydro.solve(problem))
    a = effective_radii(problem.geometry, CUBIC).source
    r = table["x"]
    np.testing.assert_allclose(table["rho"], a / r * erfc((r - a) / np.sqrt(4e4 / 6)), atol=1e-4)


def test_the_range_of_the_continuum_is_judged_along_the_radius_too():
    problem = hydro.Problem(hydro.gap(0.0), DISC, 2000, closure="mean-field")
    with pytest.warns(hydro.HydroWarning, match='engine = "ode"'):
        hydro.solve(problem)


@pytest.mark.parametrize("lattice", LATTICES_2D_3D)
def test_the_scheme_along_the_radius_conserves_mass_and_has_its_jacobian(lattice):
    rng = np.random.default_rng(0)
    d = LATTICES[lattice].dimension
    rule = hydro.table(rng.uniform(0.7, 1.3, LATTICES[lattice].table_shape), lattice=lattice)
    problem = hydro.Problem(rule, SPHERE, 1)
    reduction = Reduction(problem, SPHERE, problem.grid())
    radii = reduction.radii.copy()
    radii[1:-1] += rng.uniform(-0.1, 0.1, len(radii) - 2)
    ray = Ray(problem, radii, reduction.start)
    system = discretise_ray(problem, ray)
    y = rng.uniform(-0.02, 0.02, ray.size)
    ray.fields.by_node(y)[:, ray.fields.densities] += 0.5
    steps = [system.rhs(0, y + e) - system.rhs(0, y - e) for e in 1e-6 * np.eye(y.size)]
    jacobian = system.sparse_jacobian(y).toarray()
    np.testing.assert_allclose(jacobian, np.transpose(steps) / 2e-6, atol=2e-8)
    volumes = np.diff(((radii[1:] + radii[:-1]) / 2) ** d)
    total = volumes @ np.column_stack([ray.fields.rho(column) for column in jacobian.T])
    # Only the two end nodes exchange with a reservoir.
    assert np.abs(ray.fields.by_node(total)[1:-1]).max() < 1e-10


@pytest.mark.parametrize(("r_src", "expected"), [(3, 2.807), (5, 4.638), (10, 9.692)])
def test_the_effective_radius_is_that_of_a_separate_fit_to_the_logarithm(r_src, expected):
    found = effective_radii(hydro.Radial(r_src, 50), TRIANGULAR).source
    assert found == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize(("lattice", "radius"), [("triangular", 181.3), ("cubic", 24.5)])
def test_a_large_staircase_acts_where_its_volume_says(lattice, radius):
    solved = [
        effective_radius._solve_in_band(radius, LATTICES[lattice], side) for side in (True, False)
    ]
    source = effective_radii(hydro.Radial(radius, 500), LATTICES[lattice]).source
    sink = effective_radii(hydro.Radial(1, radius), LATTICES[lattice]).sink
    np.testing.assert_allclose([source, sink], solved, atol=0.015)


@COARSE_GRID
@pytest.mark.parametrize("spacing", [2, 3, 6])
def test_a_coarse_grid_has_its_reservoirs_where_the_lattice_has(spacing):
    """With the nominal radii, the error would be above 0.01 at any spacing."""
    problem = hydro.Problem(hydro.exclusion(), hydro.Radial(12, 76, full_2d=True), steady=True)
    lattice = hydro.profiles(ode_lattice.solve(replace(problem, closure="mean-field")))
    table = hydro.profiles(hydro.solve(replace(problem, spacing=spacing))).query("18 < x < 70")
    expected = np.interp(table["x"], lattice["x"], lattice["rho"])
    np.testing.assert_allclose(table["rho"], expected, atol=1.5e-3)


@STEEP_FRONT
@pytest.mark.filterwarnings("ignore:.*division leaves related cells:hydro.HydroWarning")
@pytest.mark.slow
def test_random_problems_stay_within_the_bounds_wherever_the_radius_is_used():
    _, found = survey(30, seed=5)
    assert len(found) > 20
    assert (found[:, 0] <= [RHO, C]).all()
