"""Scaling, fits and measurements name the assumption that a new kind of problem breaks."""

import json

import numpy as np
import pandas as pd
import pytest

import analysis
import ca_reference
import hydro

JUMP = "cell empty -> empty cell"
SQUARE = hydro.exclusion(lattice="square")


def solved(rule, **ends):
    geometry = hydro.Cylinder(3, circumference=3, **ends)
    return ca_reference.solve_exact(hydro.Problem(rule, geometry, [1, 4, 16], start=0.01))


def events(rates):
    return hydro.events(rates, lattice="square")


@pytest.mark.parametrize(
    ("rule", "ends", "cause"),
    [
        (SQUARE, {"source": 0.7}, "a source at the density 0.7"),
        (SQUARE, {"sink": 0.1}, "a sink at the density 0.1"),
        (SQUARE, {"left": "periodic"}, "periodic ends"),
        (hydro.exclusion(lattice="chain"), {}, "On the chain"),
        (events({JUMP: "1 + 0.1 * ex"}), {}, "depend on the direction"),
        (events({JUMP: 1, "empty -> cell": 0.1}), {}, "add or remove cells"),
    ],
)
def test_a_run_that_is_no_invasion_of_the_papers_kind_has_no_class(rule, ends, cause):
    scaling = analysis.classify(solved(rule, **ends))
    assert scaling.kind == "undetermined" and cause in scaling.reason


def test_several_species_have_no_class_and_no_prediction(cli, two_exact):
    for name in ("run.nc", "run.csv"):
        hydro.save(two_exact, name)
        report = json.loads(cli("scaling", name, "--json").out)
        assert report["class"] == "undetermined" and "species (red, green)" in report["reason"]
    assert "do not take" in analysis.predict(events({JUMP: "0.5**gained"})).reason


def test_the_front_is_at_half_the_density_of_a_source_that_is_not_full(cli):
    """Under plain exclusion ρ = source × erfc(x/√t), which is half at x = 0.477 √t."""
    result = hydro.solve(hydro.Problem(SQUARE, hydro.Cylinder(80, source=0.4), [400]))
    assert analysis.scaling.track(result)["front"][0] == pytest.approx(0.477 * 20, rel=0.01)
    hydro.save(result, "run.nc")
    done = cli("scaling run.nc --limits limits.csv")
    assert done.status == 2 and "a source at the density 0.4" in done.err


def test_the_events_of_a_named_rule_have_its_prediction():
    assert (
        analysis.predict(hydro.events(hydro.gap(1).events, parameters={"p": 1})).kind == "contact"
    )


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ((SQUARE, {}), {"rule": events({JUMP: 1})}, "rule of events cannot be fitted"),
        ((SQUARE, {}), {"rule": "Events"}, "rule of events cannot be fitted"),
        ((hydro.exclusion(lattice="chain"), {}), {}, "chain lattice does not have"),
        ((SQUARE, {"source": 0.5}), {"start": "source"}, "source at the density 0.5"),
        ((SQUARE, {"left": "periodic"}), {}, "periodic ends"),
        ((events({JUMP: "1 + ex / 10"}), {}), {}, "knows no drift"),
    ],
)
def test_a_fit_refuses_what_its_equations_cannot_describe(data, options, cause):
    rule, ends = data
    with pytest.raises(hydro.InputError, match=cause):
        analysis.fit(solved(rule, **ends), **options)


def test_a_fit_of_labelled_cells_is_that_of_their_total_and_says_so():
    """The total is plain exclusion, whose diffusivity is 1/4."""
    table = hydro.profiles(hydro.solve(hydro.Problem(SQUARE, hydro.Cylinder(40), [50, 100])))
    halves = {"rho_a": table["rho"] / 2, "rho_b": table["rho"] / 2, "C0_a_a": 0.0, "C0_b_b": 0.0}
    with pytest.warns(hydro.HydroWarning, match=r"several species \(a, b\)"):
        fit = analysis.fit(table.assign(**halves), start="source")
    assert fit.values["diffusivity"] == pytest.approx(0.25, rel=0.01)


def test_a_result_with_species_is_measured_as_all_cells_with_a_warning(tmp_path):
    rule = hydro.events({"a -> b": 1}, species=["a", "b"])
    box = hydro.Cylinder(8, circumference=6, left="wall", right="wall")
    settings = {"start": {"a": 0.4}, "replicas": 8, "configurations": 8, "seed": 1}
    result = ca_reference.solve(hydro.Problem(rule, box, [1], **settings))
    hydro.save(result, tmp_path / "run.nc")
    for positions in (result, analysis.read_positions(tmp_path / "run.nc")):
        with pytest.warns(hydro.HydroWarning, match="several species"):
            table = analysis.measure(positions)
        names = ["rho", "C0", "C1", "C2"]
        np.testing.assert_allclose(table[names], hydro.profiles(result)[names], atol=1e-12)


def test_a_measurement_says_that_it_does_not_join_periodic_ends():
    ring = hydro.Cylinder(8, circumference=6, left="periodic")
    settings = {"start": 0.4, "replicas": 8, "configurations": 8, "seed": 1}
    result = ca_reference.solve(hydro.Problem(hydro.exclusion(), ring, [1], **settings))
    with pytest.warns(hydro.HydroWarning, match="periodic ends"):
        table = analysis.measure(result)
    np.testing.assert_allclose(table["C1"][1:-1], hydro.profiles(result)["C1"][1:-1], atol=1e-12)


def test_a_rare_species_in_a_file_is_not_pooled_in_silence(tmp_path):
    cells = pd.DataFrame(np.random.default_rng(1).uniform(0, 100, (80, 2)), columns=["x", "y"])
    cells.assign(Species=(["a"] * 19 + ["b"]) * 4).to_csv(tmp_path / "c.csv", index=False)
    with pytest.warns(hydro.HydroWarning, match="count as one species"):
        analysis.read_positions(tmp_path / "c.csv")
    assert len(analysis.read_positions(tmp_path / "c.csv", pool="species")) == 80
