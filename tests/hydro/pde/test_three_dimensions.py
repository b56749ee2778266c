"""On a wide cubic grid nothing is factored, and the iterations give what factors would."""

from dataclasses import replace

import numpy as np
import pytest

import analysis
import hydro
from ca_reference.domain import make_domain
from ca_reference.steady import relaxation_time
from hydro.integration import methods
from hydro.integration.linear import krylov, sparse

RULE = hydro.adhesion(0.2, lattice="cubic")
ROOM = np.zeros((5, 5, 7), dtype=int)
ROOM[1:3, 2:4, 3] = 3
CLOSED = hydro.Mask(ROOM)
ROOM[:2, :, 0] = 1
ROOM[:, 3:, -1] = 2
OPEN = hydro.Mask(ROOM)

# The warnings that some of these problems rightly earn.
WALLS = pytest.mark.filterwarnings("ignore:.*walls change the jumps:hydro.HydroWarning")
DIVISION_AT_WALLS = pytest.mark.filterwarnings(
    "ignore:.*beside a wall divide less often:hydro.HydroWarning"
)


def lump(x, y, z):
    return 0.6 * np.exp(-(x**2 + y**2 + 2 * z**2) / 20)


def forbid_factors(monkeypatch):
    monkeypatch.setattr(krylov, "_WIDEST", 0)
    monkeypatch.setattr(sparse, "splu", lambda *_, **__: pytest.fail("a matrix was factored"))


CASES = {
    "BDF": hydro.Problem(RULE, OPEN, 1e4, method="BDF"),
    "Radau": hydro.Problem(RULE, OPEN, 3, method="Radau", rtol=1e-4, atol=1e-6),
    "steady": hydro.Problem(RULE, OPEN, steady=True),
    "closed": hydro.Problem(RULE, CLOSED, steady=True, start=lump),
    "growing": hydro.Problem(
        replace(RULE, proliferation=0.02, death=0.01), CLOSED, steady=True, start=lump
    ),
    "dying": hydro.Problem(
        replace(RULE, proliferation=0.01, death=0.02), CLOSED, steady=True, start=lump
    ),
}


@WALLS
@DIVISION_AT_WALLS
@pytest.mark.parametrize("engine", ["pde", "ode"])
@pytest.mark.parametrize("case", CASES)
def test_iteration_gives_what_factorisation_gives(monkeypatch, case, engine):
    problem = replace(CASES[case], engine=engine)
    factored = analysis.solve(problem)
    forbid_factors(monkeypatch)
    iterated = analysis.solve(problem)
    for name in ("rho", "C"):
        np.testing.assert_allclose(iterated[name], factored[name], atol=1e-7, rtol=problem.rtol)


def test_a_cube_is_iterated_and_a_rod_or_a_plane_is_factored():
    def wide(rule, length, circumference):
        cylinder = hydro.Cylinder(length, circumference=circumference, full_2d=True)
        grid = hydro.Problem(rule, cylinder, 1).grid()
        return krylov.too_wide(grid, np.flatnonzero(grid.kind == 0), fields=4)

    assert wide(RULE, 20, 20)
    assert not wide(RULE, 500, 6)
    assert not wide(hydro.exclusion(), 500, 500)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"times": 1, "method": "Radau"}, 'Use method = "auto"'),
        ({"times": 1, "method": "BDF", "engine": "ode"}, 'use engine = "pde"'),
        ({"steady": True, "engine": "ode"}, 'use engine = "pde"'),
        ({"times": 1e10, "engine": "ode"}, 'Use engine = "pde"'),
    ],
)
def test_a_whole_jacobian_that_would_not_fit_is_refused(monkeypatch, settings, remedy):
    monkeypatch.setattr(methods, "MAX_SPARSE_UNKNOWNS", 100)
    with pytest.raises(hydro.InputError, match=f"limit.*{remedy}"):
        analysis.solve(hydro.Problem(RULE, OPEN, **settings))


@pytest.mark.parametrize(
    ("engine", "side"), [("pde", 130), ("ode", 80), ("ca", 210), ("pde", 10**5)]
)
def test_a_cube_past_the_size_limit_is_refused(engine, side):
    cube = hydro.Cylinder(side, circumference=side, full_2d=True)
    with pytest.raises(hydro.InputError, match="past the limit"):
        analysis.solve(hydro.Problem(RULE, cube, 1, engine=engine, spacing=1))


@pytest.mark.parametrize("ends", ["sink", "wall"])
def test_the_automatons_relaxation_time_in_a_slab_is_that_of_its_slowest_wave(ends):
    slab = hydro.Cylinder(16, circumference=6, left=ends, right=ends)
    k = np.pi / (16 if ends == "sink" else 15)
    domain = make_domain(hydro.Problem(RULE, slab, 1))
    assert relaxation_time(domain) == pytest.approx(3 / (1 - np.cos(k)), rel=1e-3)
