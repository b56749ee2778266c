import pytest

import ca_reference
import hydro


@pytest.fixture(scope="session")
def two_species():
    """Red cells come from the left and green ones from the right, on a chain of four free sites."""
    events = {
        "red empty -> empty red": "1 + 0.5 * ex",
        "green empty -> empty green": "q",
        "red green -> green red": 0.2,
    }
    rule = hydro.events(events, parameters={"q": 0.5}, species=["red", "green"], lattice="chain")
    ends = hydro.Cylinder(5, source={"red": 0.8}, sink={"green": 0.4})
    return hydro.Problem(rule, ends, [2, 10], engine="ca", replicas=3000, seed=1, configurations=2)


@pytest.fixture(scope="session")
def two_exact(two_species):
    return ca_reference.solve_exact(two_species)


@pytest.fixture(scope="session")
def two_simulated(two_species):
    return ca_reference.solve(two_species)
