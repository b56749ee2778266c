import warnings

import pytest

import hydro
import ode_lattice


@pytest.fixture
def solve():
    """The cluster closure's result. A warning that the test does not expect is an error."""

    def run(rule, geometry, times=(), clusters="auto", **settings):
        settings.setdefault("closure", "cluster")
        problem = hydro.Problem(rule, geometry, times, clusters=clusters, **settings)
        return ode_lattice.solve(problem)

    with warnings.catch_warnings(action="error", category=hydro.HydroWarning):
        yield run
