from math import nan

import numpy as np
import pandas as pd
import pytest

import ca_reference
import hydro
from analysis.paper.problems import FULL_EFFORT, problems
from analysis.paper.readings import highest_mean_C
from analysis.paper.report import MAX_EFFORT
from analysis.paper.runs import automaton_run, estimate, solve_all
from analysis.paper.verdicts import Accepted, Claim, about, exponent

SMALL = hydro.Problem(
    hydro.gap(0.9), hydro.Cylinder(12), [10, 20], engine="ca", replicas=200, seed=1
)


def _claim(accepted, value, error):
    return Claim("topic", "rule", "quantity", "ode", accepted, value, error)


@pytest.mark.parametrize(
    ("accepted", "value", "error", "verdict"),
    [
        (exponent("", -0.5), -0.52, 0.01, "agrees"),
        (exponent("", -0.5), -0.52, 0.02, "undecided"),
        (exponent("", -0.5), -0.58, 0.02, "undecided"),
        (exponent("", -0.5), -0.58, 0.01, "disagrees"),
        (about("", -1 / 3), -0.36, 0.01, "agrees"),
        (Accepted("", low=0), 0.03, 0.01, "agrees"),
        (Accepted("", high=0), 0.03, 0.01, "disagrees"),
        (Accepted("", low=0), nan, 0.01, "undecided"),
        (Accepted("", low=0), 1, nan, "undecided"),
    ],
)
def test_a_verdict_holds_over_two_uncertainties(accepted, value, error, verdict):
    assert _claim(accepted, value, error).verdict == verdict


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-0.6123, 0.0251, "-0.612 ± 0.025"),
        (52.3, 15.2, "52 ± 15"),
        (0.49991, 1e-9, "0.4999 ± 0.0001"),
        (-1e-5, 4e-3, "0.000 ± 0.004"),
        (nan, nan, "not measurable"),
    ],
)
def test_a_value_is_shown_to_the_digits_of_its_uncertainty(value, error, text):
    assert _claim(Accepted(""), value, error).ours == text


def test_the_uncertainty_of_a_statistic_is_its_scatter_over_seeds():
    def growth(one, other):  # positions and times are correlated; the two runs are not
        return one["rho"].sum() / other["rho"].sum()

    plans = [{**vars(SMALL), "seed": seed} for seed in range(120)]
    runs = [automaton_run(ca_reference.solve(hydro.Problem(**plan), threads=1)) for plan in plans]
    values, errors = np.array([estimate(growth, *runs[k : k + 2]) for k in range(0, 120, 2)]).T
    # The scatter of 60 values is known to 9%.
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(ddof=1), rel=0.25)


def test_the_highest_mean_C_is_found_between_the_columns_and_is_not_smoothed():
    x = np.arange(1.0, 40)
    C = np.where(x < 25, np.exp(-((x - 10.5) ** 2) / 8), 0)  # 0.969 in the nearest columns
    table = pd.DataFrame({"t": 450, "x": x, "C0": 2 * C, "C1": C, "C2": 0.0})
    assert highest_mean_C(table, 450) == pytest.approx(1, abs=0.002)  # a spline's error


def test_full_effort_has_the_papers_replicas_and_no_two_ensembles_share_a_seed():
    plan = problems(FULL_EFFORT, seed=1)
    # At t = 450 the replicas of a word have about three times the variance of independent ones.
    assert plan["radial-ca"].replicas > 3 * 3_000_000
    seeds = [problem.seed for problem in plan.values() if problem.engine == "ca"]
    assert len(set(seeds)) == len(seeds) > 10


@pytest.mark.parametrize("effort", [0.1, 1, 7.3, MAX_EFFORT])
def test_means_come_from_full_words_and_the_feasible_experiment_from_independent_replicas(effort):
    plan = problems(effort, seed=1)
    few = plan.pop("radial-few-ca")
    assert (few.scheme, few.replicas) == ("clock", 1000)
    for name, problem in plan.items():
        if name.endswith("-order-ca"):
            assert problem.scheme == "order"
        elif problem.engine == "ca":
            assert problem.scheme == "sliced"
            assert problem.replicas % (20 * 256) == 0 and problem.replicas >= 60 * 256


def test_resuming_reads_only_a_whole_ensemble_of_the_same_problem(tmp_path):
    def total(problem, resume):
        return (
            solve_all({"run": problem}, tmp_path, resume, lambda _: None)["run"].table["rho"].sum()
        )

    def plant(**attributes):
        result = ca_reference.solve(SMALL).assign_attrs(attributes)
        hydro.save(result.assign(rho=0 * result["rho"]), tmp_path / "run.nc")

    true = total(SMALL, resume=True)
    plant()
    assert total(SMALL, resume=True) == 0
    assert total(SMALL, resume=False) == true
    plant()
    assert total(hydro.Problem(**{**vars(SMALL), "replicas": 220}), resume=True) > 0
    for attributes in ({"status": "partial"}, {"versions": '{"hydrolimit": "0.0"}'}):
        plant(**attributes)
        assert total(SMALL, resume=True) == true
    (tmp_path / "run.nc").write_text("damaged")
    assert total(SMALL, resume=True) == true
