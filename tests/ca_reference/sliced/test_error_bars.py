"""The errors of the sliced automaton are honest, and its C is unbiased.

The replicas of one *word*, its *lanes*, run together and are correlated. An *interval* is an
estimate ± 1.96 errors, and its *coverage* is how often it holds the exact value.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ca_reference
import hydro

#: The problem of the coverage is so many copies of one box, which walls keep apart. A run then has
#: many independent intervals.
BOXES = 20
BOX = "S...K#"
FIELDS = ["rho", "C0", "C1"]


def _coverages(problem, runs):
    """Of ρ and of C, at the sites and in the profile, over so many seeds."""
    exact = ca_reference.solve_exact(problem)
    exact_profile = np.tile(hydro.profiles(exact)[FIELDS].values, (BOXES, 1))
    boxes = replace(problem.geometry, layout=[row * BOXES for row in problem.geometry.layout])
    z = {"rho": [], "C": [], "profile of rho": [], "profile of C": []}
    for seed in range(runs):
        result = ca_reference.solve(replace(problem, geometry=boxes, seed=seed), threads=1)
        for name in ("rho", "C"):
            truth = np.concatenate([exact[name].values] * BOXES, exact[name].get_axis_num("x"))
            error = result[f"{name}_err"].values
            z[name].append((result[name].values - truth)[error > 0] / error[error > 0])
        table = hydro.profiles(result)
        on_profile = (table[FIELDS] - exact_profile) / table[[f"{f}_err" for f in FIELDS]].values
        z["profile of rho"].append(on_profile["rho"].values)
        z["profile of C"].append(on_profile[FIELDS[1:]].values.ravel())
    return {name: np.mean(np.abs(np.concatenate(values)) < 1.96) for name, values in z.items()}


def _box(division, replicas):
    events = {"cell empty -> empty cell": "0.6**lost", "cell empty -> cell cell": division}
    rule = hydro.events(events, lattice="square")
    return hydro.Problem(rule, hydro.Mask([BOX] * 2), [3], start=0.3, replicas=replicas)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("division", "replicas", "are_alike"),
    [(0, 1000, True), (0.3, 1000, False), (0, 15_360, False), (0.3, 15_360, True)],
)
def test_93_to_97_percent_of_the_intervals_hold_the_exact_value(
    request, division, replicas, are_alike
):
    if are_alike:
        request.getfixturevalue("alike_lanes")
    coverages = _coverages(_box(division, replicas), runs=200)
    # Each counts 12,000 intervals or more, and so scatters by 0.003 at most.
    assert coverages == pytest.approx(dict.fromkeys(coverages, 0.95), abs=0.02)


@pytest.mark.parametrize("replicas", [90, 1000, 15_360])
def test_the_errors_are_the_scatter_between_independent_sites(alike_lanes, replicas):
    # Cells only die. The lanes of a word share their attempts, so 256 are worth about two.
    rule = hydro.events({"cell -> empty": 1}, lattice="chain")
    ring = hydro.Cylinder(3000, left="periodic")
    problem = hydro.Problem(rule, ring, [0.6], start=1, replicas=replicas, pair_distance=2, seed=1)
    result = ca_reference.solve(problem)
    # The rms of 3,000 values scatters by 1.3%. The jackknife overstates the error of a covariance
    # by up to a tenth, if it comes from the product of two densities in blocks of ten words.
    for name, truth, least in [("rho", np.exp(-0.6), 0.94), ("C", 0, 0.83)]:
        ratio = np.sqrt(((result[name] - truth) ** 2).mean() / (result[f"{name}_err"] ** 2).mean())
        assert least < ratio < 1.06
    ratio = np.sqrt(
        (result["pair_correlation"] ** 2).mean() / (result["pair_correlation_err"] ** 2).mean()
    )
    assert 0.83 < ratio < 1.06


def test_the_error_of_very_alike_lanes_does_not_overflow():
    # The late time makes this a large run. Its scatter is 130 times that of independent replicas.
    rule = hydro.events({"cell -> empty": 1}, lattice="chain")
    ring = hydro.Cylinder(30, left="periodic")
    result = ca_reference.solve(hydro.Problem(rule, ring, [0.6, 1e5], start=1, replicas=65_000))
    # No error is below that of independent replicas, nor above that of 260 words of equal lanes.
    assert (result["rho_err"][0] > 0.4 / np.sqrt(65_000)).all()
    assert (result["rho_err"][0] < 0.6 / np.sqrt(260)).all()


@pytest.mark.parametrize("replicas", [90, 480])
def test_C_is_unbiased_although_lanes_are_alike(alike_lanes, replicas):
    # 5,000 boxes of two sites, whose cells die together: C = ρ (1 − ρ). Taking lanes as independent
    # would lose their covariance over the 60 words, which is 0.002 with full words.
    rule = hydro.events({"cell cell -> empty empty": 1}, lattice="chain")
    boxes = hydro.Mask(["..#" * 5000])
    problem = hydro.Problem(rule, boxes, [0.7], start=1, replicas=replicas, pair_distance=1, seed=1)
    result = ca_reference.solve(problem)
    rho = np.exp(-0.7)
    C = result["C"].values[0, 0, ::3]
    # ρ is near a half, where C hardly depends on it. So the mean has an error of 0.0001.
    assert C.mean() == pytest.approx(rho * (1 - rho), abs=0.0005)
    assert float(result["pair_correlation"].mean()) == pytest.approx(C.mean())


@pytest.mark.parametrize("replicas", [2, 3])
@pytest.mark.filterwarnings("ignore:Too few replicas")
def test_C_is_unbiased_with_two_or_three_replicas(replicas):
    # One cell in each box of two sites: C = −1/4. The plain covariance gives (R − 1)/R of it.
    rule = hydro.events({"cell empty -> empty cell": 2}, lattice="chain")
    boxes = hydro.Mask(["..#" * 3000])
    start = np.tile([1.0, 0, 0], 3000)
    result = ca_reference.solve(
        hydro.Problem(rule, boxes, [10], start=start, replicas=replicas, seed=1)
    )
    # The estimate of one box scatters by 0.25 at most.
    assert float(result["C"].sum()) / 3000 == pytest.approx(-0.25, abs=4.5 * 0.25 / np.sqrt(3000))


@pytest.mark.parametrize("replicas", [100, 15_360])
def test_the_groups_average_to_the_profile_and_scatter_like_its_error(alike_lanes, replicas):
    rule = hydro.events({"cell empty -> empty cell": "0.6**lost"}, lattice="square")
    ring = hydro.Cylinder(400, circumference=4, left="periodic")
    result = ca_reference.solve(
        hydro.Problem(rule, ring, [1], start=0.4, replicas=replicas, seed=1)
    )
    groups = result["profile_groups"].values[0]
    errors = result["profile_err"].values[0]
    profile = hydro.profiles(result)[FIELDS].values.T
    # They differ a little in C, where the groups take the product of the densities from blocks.
    assert np.sqrt(np.mean(((groups.mean(axis=0) - profile) / errors) ** 2)) < 0.4
    # Each field has 400 ratios, which scatter by 0.15.
    ratios = np.sqrt(np.mean((stats.sem(groups) / errors) ** 2, axis=1))
    assert ratios == pytest.approx(1, abs=0.06)
