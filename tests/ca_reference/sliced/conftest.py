"""Random problems that are small enough for the exact solver, and a measure of disagreement.

A *word* is the replicas that the sliced automaton runs together, its *lanes*. z is the distance of
an estimate from the truth, in standard errors.
"""

import json
from contextlib import suppress

import numpy as np
import pytest
from scipy import stats

import ca_reference
import hydro
from ca_reference.sliced import sampling
from hydro.errors import withheld_warnings
from hydro.lattice.grid import FREE

#: Each lattice, with the cylinder's axis and the number of dimensions.
FRAMES = [
    ("triangular", "perpendicular", 2),
    ("triangular", "parallel", 2),
    ("square", "perpendicular", 2),
    ("square-moore", "perpendicular", 2),
    ("cubic", "perpendicular", 3),
    ("chain", "perpendicular", 1),
]
#: The most free sites for 1, 2 and 3 species: up to 6,561 configurations, which are quickly solved.
MOST_SITES = {1: 12, 2: 8, 3: 6}
ESTIMATES = ("rho", "C", "rho_species", "C_species", "pair_correlation")


def _pick(random, choices):
    return choices[random.integers(len(choices))]


def _random_rate(random, row_length, species, dimensions):
    counts = {1: ["neighbours"], 2: ["neighbours", "kept", "lost", "gained"]}.get(row_length, [])
    words = counts + [f"{count}[{name}]" for count in counts for name in species[1:]]
    if row_length > 1:
        words += ["ex", "ey", "ez"][:dimensions]
    factors = [f"{_pick(random, [0.02, 0.5, 1, 1, 2, 6]) * random.uniform(0.7, 1.3):.4f}"]
    for word in random.permutation(words)[: random.integers(4)]:
        if random.random() < 0.2:
            factors.append(f"({word} {_pick(random, ['> 0', '< 1', '!= 1'])})")
        else:
            factors.append(f"(1 + 0.9 * sin({random.uniform(0, 6):.2f} + 2 * {word}))")
    return " * ".join(factors)


def _random_rule(random, lattice, species, dimensions):
    states = ["empty", "empty", *species]
    longest = _pick(random, [1, 2, 2, 2, 3, 3, 4])
    wanted = random.integers(2, 7)
    events = {}
    before = []
    while len(events) < wanted:
        if not before or random.random() < 0.7:  # otherwise it competes with the event before it
            length = _pick(random, [longest, random.integers(1, longest + 1)])
            before = list(random.choice(states, length))
        after = random.permutation(before) if random.random() < 0.4 else random.choice(states, 4)
        after = list(after[: len(before)])
        if after != before:
            event = f"{' '.join(before)} -> {' '.join(after)}"
            events[event] = _random_rate(random, len(before), species, dimensions)
        elif longest == 1:
            wanted = max(2, wanted - 1)  # one site and one species have only two events
    return hydro.events(events, species=species, lattice=lattice)


def _random_density(random, species):
    kind = _pick(random, ["empty", "full", "one species", "mixture", "mixture", "full mixture"])
    if kind in ("empty", "full", "one species"):
        return {_pick(random, species): {"empty": 0, "full": 1}.get(kind, random.uniform(0.1, 0.9))}
    shares = random.dirichlet(np.ones(len(species) + (kind == "mixture")))
    return dict(zip(species, shares.tolist(), strict=False))


def _random_geometry(random, axis, dimensions, species):
    def densities(*present):
        reservoirs = [name for name in ("source", "sink") if name in present]
        return {name: _random_density(random, species) for name in reservoirs}

    kind = _pick(random, ["cylinder"] * 4 + ["ring", "mask", "mask", "radial"])
    if kind in ("cylinder", "ring") or axis == "parallel":
        ends = random.choice(["source", "sink", "wall"], 2).tolist()
        left, right = ["periodic"] * 2 if kind == "ring" else ends
        return hydro.Cylinder(
            random.integers(2, 9),
            circumference=random.integers(2, 5),
            axis=axis,
            left=left,
            right=right,
            full_2d=random.random() < 0.5,
            **densities(left, right),
        )
    if kind == "radial":
        r_src, r_snk = _pick(random, [(0, 1), (0, 1.5), (0, 1.8), (0, 2), (1, 2)])
        return hydro.Radial(r_src, r_snk, **densities("source", "sink"))
    shape = {1: (1, 10), 2: random.integers(3, 5, 2), 3: (3, 3, 2)}[dimensions]
    kinds = random.choice(4, shape, p=[0.55, 0.15, 0.15, 0.15])
    present = [("free", "source", "sink", "wall")[kind] for kind in np.unique(kinds)]
    return hydro.Mask(
        kinds, periodic=dimensions > 1 and random.random() < 0.4, **densities(*present)
    )


def _random_problem(random, frame, species_count, settings):
    lattice, axis, dimensions = frame
    species = ["a", "b", "c"][:species_count]
    geometry = _random_geometry(random, axis, dimensions, species)
    wave = _pick(random, ["x", "x", "x + 2 * y"] if dimensions > 1 else ["x"])
    start = {
        name: f"{random.uniform(0.2, 0.5) / len(species):.3f} * (1 + sin({k} + 2 * {wave}))"
        for k, name in enumerate(species)
    }
    rule = _random_rule(random, lattice, species, dimensions)
    when = {} if settings.get("steady") else {"times": [0.6, 2.5]}
    return hydro.Problem(
        rule, geometry, start=start, pair_distance=_pick(random, [None, 1, 2]), **when | settings
    )


def _numbered_problem(number, **settings):
    frame = FRAMES[number % len(FRAMES)]
    species_count = 1 + number // len(FRAMES) % 3
    for trial in range(1000):
        random = np.random.default_rng([number, trial])
        # A row may be longer than the circumference, and an event the mirror image of another.
        with suppress(hydro.InputError), withheld_warnings():
            problem = _random_problem(random, frame, species_count, settings | {"seed": number})
            free_sites = np.count_nonzero(problem.grid(reduced=False).kind == FREE)
            if 3 <= free_sites <= MOST_SITES[species_count]:
                return problem, ca_reference.solve_exact(problem)
    pytest.fail("Every random problem was refused.")


def _statistics(result):
    return json.loads(result.attrs["statistics"])


def _z_values(result, exact):
    # The error of a rare event is unreliable, and zero if no replica has had it. So it counts as at
    # least three such events, or clusters of them, since a word's lanes often have them together.
    counts = _statistics(result)
    lanes = counts["replicas"] / counts.get("words", counts["replicas"])
    resolution = 3 * np.sqrt(lanes) / counts["replicas"]
    found = []
    for name in set(ESTIMATES) & set(exact.data_vars):
        difference = (result[name] - exact[name]).values
        error = result[f"{name}_err"].values
        assert np.array_equal(np.isnan(difference + error), np.isnan(exact[name]))
        is_uncertain = (np.abs(difference) > 1e-9) | (error > 1e-9)
        found.append((difference / np.maximum(error, resolution))[is_uncertain])
    return np.concatenate(found)


def _largest_z(values):
    # Bonferroni's bound for one false alarm in 100,000, since an error has at least 54 degrees of
    # freedom. Skewed estimates use up some of that margin.
    return stats.t.isf(1e-5 / 2 / max(values, 1), 54)


def _assert_agreement(result, exact):
    z = _z_values(result, exact)
    assert np.abs(z).max(initial=0) < _largest_z(len(z))


@pytest.fixture
def random_problem():
    """Gives the problem of a number, with any further settings, and its exact result.

    Any 18 numbers in a row have each lattice with each number of species.
    """
    return _numbered_problem


@pytest.fixture
def statistics():
    """Gives the dict of a result's statistics."""
    return _statistics


@pytest.fixture
def z_values():
    """Gives z of every estimate in a result that is not certain, against the exact result."""
    return _z_values


@pytest.fixture
def largest_z():
    """Gives the |z| that none of so many right estimates should reach."""
    return _largest_z


@pytest.fixture
def assert_agreement():
    """Asserts that no estimate of a result is too far from the exact result's."""
    return _assert_agreement


@pytest.fixture
def alike_lanes(monkeypatch):
    """Lets the lanes of a small run act together as often as a large run's, and so grow alike."""
    monkeypatch.setattr(sampling, "_FEW_EVENTS", 1e-100)
