"""The cluster closure through the commands."""

import json

import hydro

PROBLEM = "--rule gap --length 10 --times 10"


def test_run_takes_the_clusters_and_records_them(cli):
    flags = "--p 0.9 --engine ode --clusters 4,2 --cumulants true --pair-distance 2 --out r.nc"
    assert cli("run", PROBLEM, flags).status == 0
    result = hydro.open_result("r.nc")
    problem = hydro.load("r.nc")
    assert (result.attrs["clusters"], result.attrs["cumulants"]) == ("[4, 2]", "true")
    assert (problem.closure, problem.clusters, problem.pair_distance) == ("cluster", (4, 2), 2)
    assert result["pair_correlation"].shape == (1, 3, 9)


def test_check_solves_the_next_larger_family(cli):
    done = cli("run", PROBLEM, "--p 0.9 --engine ode --closure cluster --check --out r.nc")
    found = json.loads(hydro.open_result("r.nc").attrs["check"])["closure"]
    assert found["against"] == "clusters = [12, 3, 3, 3]"
    assert 0 < found["C_relative"] < 0.05
    assert found["against"] in done.out + done.err


def test_compare_gives_the_pdes_the_pair_closure(cli):
    done = cli("compare", PROBLEM, "--p 0.9 --clusters 3,2 --engines pde,ode")
    assert (done.status, "ode-cluster" in done.out) == (0, True)
    refused = cli("compare", PROBLEM, "--p 0.9 --closure cluster --engines pde,ca")
    assert (refused.status, "--engine ode" in refused.err) == (2, True)


def test_a_sweep_of_the_pdes_is_refused_before_it_starts(cli):
    done = cli("sweep", PROBLEM, "--closure cluster --vary p=0.6,0.9 --out sweep")
    assert (done.status, "--engine ode" in done.err) == (2, True)
