from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

import ca_reference
import hydro
from hydro.model.result import result_fields

#: No two rates are alike, so a miscounted neighbour shows.
UNEVEN = hydro.table(np.arange(1, 13).reshape(3, 4)[:, ::-1] ** 1.5 / 20, proliferation=0.3)


@pytest.mark.parametrize(
    "geometry",
    [
        hydro.Cylinder(3, circumference=3, full_2d=True),
        hydro.Cylinder(4, circumference=2, axis="parallel", full_2d=True),
        hydro.Cylinder(
            4, circumference=2, axis="parallel", left="wall", right="source", full_2d=True
        ),
        hydro.Mask(["S..#", "S.#K", "#..."]),
    ],
    ids=str,
)
def test_exact_solver_matches_a_naive_master_equation(naive, geometry):
    model = naive(geometry, UNEVEN)
    start = model.product_state(0.3)
    columns = [model.rate_of_change({cells: 1.0}) for cells in start]
    Q = np.array([[column.get(to, 0) for column in columns] for to in start])
    times = [0, 0.7, 5, 1e4]
    result = ca_reference.solve_exact(hydro.Problem(UNEVEN, geometry, times, start=0.3))
    for t, fields in zip(times, result_fields(result), strict=True):
        p = dict(zip(start, expm(Q * t) @ list(start.values()), strict=True))
        np.testing.assert_allclose(fields, model.fields(p), atol=1e-10)


@pytest.mark.parametrize("when", [{"steady": True}, {"times": [1e12]}], ids=str)
def test_steady_exclusion_is_linear_on_the_cylinder(when):
    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(5, circumference=3), **when)
    result = ca_reference.solve_exact(problem)
    np.testing.assert_allclose(result["rho"][0], np.linspace(1, 0, 6), atol=1e-10)
    assert (result["C"][0, 1, 1:4] < -1e-3).all()


@pytest.mark.parametrize("columns", [3, 4], ids=["dense", "sparse"])
def test_closed_adhesion_tends_to_boltzmann_weights_at_each_number_of_cells(naive, columns):
    geometry = hydro.Mask(["." * columns] * 3)
    q = 0.4
    model = naive(geometry, hydro.adhesion(q))
    start = model.product_state(0.4)
    weight = {
        cells: (1 - q)
        ** -sum(model.beside(s, e) in cells for s, e in product(cells, model.forward))
        for cells in start
    }
    sizes = [len(cells) for cells in start]
    share = np.bincount(sizes, list(start.values())) / np.bincount(sizes, list(weight.values()))
    truth = model.fields({cells: w * share[len(cells)] for cells, w in weight.items()})
    result = ca_reference.solve_exact(hydro.Problem(model.rule, geometry, steady=True, start=0.4))
    np.testing.assert_allclose(result_fields(result)[0], truth, atol=1e-10)


def test_a_very_slow_rate_still_acts_in_the_steady_state():
    rule = hydro.exclusion(proliferation=1e-18)
    problem = hydro.Problem(rule, hydro.Mask(["..", ".."]), steady=True, start=0.5)
    np.testing.assert_allclose(ca_reference.solve_exact(problem)["rho"], 1 - 0.5**4, atol=1e-12)


def test_sixteen_free_sites_are_solved_and_twenty_refused():
    geometry = hydro.Cylinder(5, circumference=4, left="wall", right="wall")
    start = np.array([0.9, 0.6, 0.2, 0.1])
    problem = hydro.Problem(hydro.exclusion(), geometry, [1.5], start=start)
    # The density of plain exclusion obeys the lattice's heat equation.
    laplacian = np.eye(4, k=1) + np.eye(4, k=-1) - np.diag([1, 2, 2, 1])
    rho = ca_reference.solve_exact(problem)["rho"][0, 1:-1]
    np.testing.assert_allclose(rho, expm(1.5 * laplacian / 3) @ start, atol=1e-12)
    with pytest.raises(hydro.InputError, match="limited to 18 free sites.*has 20"):
        ca_reference.solve_exact(replace(problem, geometry=hydro.Cylinder(6, circumference=4)))


def test_interrupted_exact_solver_keeps_the_finished_times():
    def stop(fraction):
        if fraction > 0.5:
            raise KeyboardInterrupt

    problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(3, circumference=3), [1, 10])
    with pytest.raises(hydro.Interrupted) as caught:
        ca_reference.solve_exact(problem, progress=stop)
    assert caught.value.partial["t"].values.tolist() == [1]
    assert caught.value.partial.attrs["status"] == "partial"
