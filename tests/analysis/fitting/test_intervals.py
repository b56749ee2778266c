import json

import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import erfc

import hydro
from analysis.fitting import fit, rank
from analysis.fitting.profile_likelihood import _linear_extreme
from benchmarks.recovery import holds, sparse_rule, trial, true_values

QUICK = {"closure": "mean-field"}


def test_beside_a_bound_the_intervals_hold_the_truth_and_agree_with_the_ranking(cli, data):
    cli("measure", data / "cases/positions/gap_near_one.csv", "--step 24 --out table.csv")
    done = cli("fit table.csv --rule gap,exclusion --proliferation --json")
    fits = {row["rule"]: row for row in json.loads(done.out)["ranking"]}
    assert fits["gap"]["p"] > 0.98  # or this would test no bound
    assert holds(fits["gap"]["p_interval"], 0.9)
    assert holds(fits["gap"]["diffusivity_interval"], 100.8)
    assert not holds(fits["gap"]["p_interval"], 0.5) and not fits["exclusion"]["plausible"]


def test_an_interval_ends_where_chi_squared_of_the_exact_solution_has_risen_by_3_84(invasion):
    found = fit(invasion.assign(rho_err=0.1), start="source", **QUICK)

    def excess(D):
        rho = erfc(invasion["x"] / np.sqrt(4 * D * invasion["t"]))
        return np.sum((rho - invasion["rho"]) ** 2) / 0.1**2 - 3.84

    # Student's t widens each arm by 3%. A symmetric interval would be off by 10%.
    ends = brentq(excess, 0.05, 0.25), brentq(excess, 0.25, 1)
    assert found.intervals["diffusivity"] == pytest.approx(ends, rel=0.025)


@pytest.mark.parametrize("seed", range(5))
def test_the_linearised_search_for_an_end_agrees_with_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    J = rng.normal(size=(9, 3))
    residuals = rng.normal(size=9)
    slope = rng.normal(size=3)
    box = rng.uniform(0, 0.6, (2, 3)) * [[-1], [1]]
    level = residuals @ residuals + 1
    inside = {"type": "ineq", "fun": lambda step: level - np.sum((residuals + J @ step) ** 2)}
    known = minimize(lambda step: -slope @ step, np.zeros(3), bounds=box.T, constraints=inside)
    assert _linear_extreme(J, residuals, level, slope, box) == pytest.approx(known.x, abs=2e-3)


def test_exclusion_is_ruled_out_just_when_the_gap_rules_interval_leaves_one_half():
    problem = hydro.Problem(hydro.gap(0.6), hydro.Cylinder(40), [100, 300], **QUICK)
    table = hydro.profiles(hydro.solve(problem))[["t", "x", "rho"]]
    verdicts = []
    for error in (0.034, 0.044):  # χ² of exclusion is higher by about 5.5 and 3.3
        stated = table.assign(rho_err=error)
        fits = [
            fit(stated, rule, start="source", sink=35, **QUICK) for rule in ("exclusion", "gap")
        ]
        verdicts.append(rank(fits).loc[0, "plausible"])
        assert verdicts[-1] == holds(fits[1].intervals["p"], 0.5)
    assert verdicts == [False, True]


def test_the_pde_engines_warnings_about_the_fitted_rule_are_passed_on():
    """Cells with few empty neighbours hardly move here, so few leave the full source."""
    problem = hydro.Problem(hydro.gap(0.02), hydro.Cylinder(40), [200, 400], **QUICK)
    with pytest.warns(hydro.HydroWarning, match="too steep"):
        result = hydro.solve(problem)
    own = json.loads(result.attrs["warnings"])
    with pytest.warns(hydro.HydroWarning, match="takes the PDE out of its range"):
        found = fit(result, "gap", fixed={"p": 0.02}, start="source", sink=20 * np.sqrt(3), **QUICK)
    assert own and all(any(text[-40:] in said for said in found.warnings) for text in own)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*p is not determined:hydro.HydroWarning")
@pytest.mark.filterwarnings("ignore:.*sits at a bound:hydro.HydroWarning")
@pytest.mark.filterwarnings("ignore:.*takes the PDE out of its range:hydro.HydroWarning")
def test_the_intervals_of_sparse_scratch_assays_hold_the_truth():
    """At a true coverage of 95%, a parameter misses more than 2 of 12 once in 50 samples."""
    found = {seed: trial("sparse-gap-3", seed) for seed in range(12)}
    for name in ("p", "diffusivity", "proliferation"):
        truth = [true_values(sparse_rule(seed))[name] for seed in found]
        intervals = [one[f"{name}_interval"] for one in found.values()]
        assert sum(map(holds, intervals, truth)) >= 10
    assert np.mean([one["p_interval"][0] > 0.2 for one in found.values()]) > 0.2  # not all 0 to 1
