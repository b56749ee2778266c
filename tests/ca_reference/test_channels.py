"""The exact solver and the lattice equations on models that no named rule gives."""

from itertools import product

import numpy as np
import pytest

import ca_reference
import hydro
import ode_lattice
from ca_reference.domain import make_domain
from ca_reference.generator import generator, product_state
from ca_reference.master_equation import occupations
from ca_reference.tables import why_not_in_kernel
from hydro.derivation.continuum import continuum_equations, taylor
from hydro.lattice.catalogue import LATTICES, SQUARE
from hydro.lattice.grid import FULL_AND_EMPTY, Reservoirs
from hydro.lattice.lattice import Lattice
from hydro.model.channels import Mechanism
from hydro.model.contact_rule import JUMP
from hydro.model.events import Event
from hydro.model.folding import shared_symmetries, why_not_folded
from hydro.model.model import Model
from ode_lattice.assembly import assemble
from ode_lattice.solver import solve_checked

HOP = "cell empty -> empty cell"
ONE_SPECIES = [
    f"{HOP}: lost gained",
    f"{HOP}: neighbours ex ey",
    "cell cell empty -> empty cell cell",
    "cell empty empty cell -> empty cell empty cell: ex ey",
    "cell cell -> cell empty: neighbours",
    "empty -> cell: neighbours",
]
TWO_SPECIES = [
    "green empty -> empty green: lost[red] lost gained[green] ex ey",
    "red green -> green red: neighbours[green]",
    "red -> green: neighbours",
    "red green empty -> empty red green",
    "green empty empty red -> green green empty red: ex ey",
]
SPECIES = ("red", "green")


def by_enumeration(model, kinds, reservoirs, speed):
    """Q on the square lattice, from the words of the language and without any channel.

    `kinds` maps (x, y) to a mask's character, and `speed(x, y)` multiplies every rate.
    """
    free = sorted(site for site in kinds if kinds[site] == ".")
    drawn = [site for site in kinds if kinds[site] in "SK"]
    chances = {"S": reservoirs.source, "K": reservoirs.sink}
    chances = {kind: [1 - sum(rho), *rho] for kind, rho in chances.items()}
    steps = [(0, 1), (1, 0), (0, -1), (-1, 0)]
    shapes = [model.mechanism.table_shape(event) for event in model.mechanism.events]
    flat = np.split(model.rates, np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
    tables = [table.reshape(shape) for table, shape in zip(flat, shapes, strict=True)]

    def number(state):
        return sum(state[site] * 3**k for k, site in enumerate(free))

    def counted(count, row, state):
        first, second = ({(x + i, y + j) for i, j in steps} for x, y in (row * 2)[:2])
        sites = {"neighbours": first, "lost": first - set(row), "gained": second - set(row)}
        held = [state.get(site, 0) for site in sites[count.contacts]]
        return held.count(count.species) if count.species else np.count_nonzero(held)

    Q = np.zeros((3 ** len(free), 3 ** len(free)))
    for states in product(range(3), repeat=len(free) + len(drawn)):
        state = dict(zip(free + drawn, states, strict=True))
        weight = np.prod([chances[kinds[site]][state[site]] for site in drawn])
        for event, table in zip(model.mechanism.events, tables, strict=True):
            ways = steps if len(event.before) > 1 else steps[:1]
            for (x, y), (i, j) in product(state, ways):
                row = [(x + k * i, y + k * j) for k in range(len(event.before))]
                if tuple(state.get(site, 0) for site in row) != event.before:
                    continue
                if any(new and site not in state for site, new in zip(row, event.after)):  # noqa: B905
                    continue
                own = table[steps.index((i, j))] if event.directed else table
                rate = own[tuple(counted(count, row, state) for count in event.counts)]
                after = state | dict(zip(row, event.after, strict=True))
                Q[number(after), number(state)] += weight * speed(x, y) * rate / len(ways)
    return Q - np.diag(Q.sum(axis=0))


def test_the_generator_takes_species_long_rows_directions_places_and_any_reservoir(uneven_rule):
    rows = ["S..K", "#..#"]
    kinds = {(x, 1 - y): kind for y, row in enumerate(rows) for x, kind in enumerate(row)}
    reservoirs = Reservoirs(source=(0.5, 0.3), sink=(0.1, 0.2))
    rule = uneven_rule("square", *TWO_SPECIES, species=SPECIES)
    uniform = rule.model

    def speed(x, y):
        return 1 + 0.3 * x + 0.7 * y

    model = Model(uniform.mechanism, lambda at: np.outer(speed(*at), uniform.rates))
    mask = hydro.Mask(rows, source={"red": 0.5, "green": 0.3}, sink={"red": 0.1, "green": 0.2})
    domain = make_domain(hydro.Problem(rule, mask, [1]))
    expected = by_enumeration(uniform, kinds, reservoirs, speed)
    assert np.count_nonzero(expected) > 5 * len(expected)
    np.testing.assert_allclose(generator(domain, model).toarray(), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("lattice", ["square", "triangular"])
@pytest.mark.parametrize("event", ONE_SPECIES)
def test_the_lattice_equations_have_the_exact_rates_of_any_event(uneven_rule, lattice, event):
    """On independent sites the closure is exact, so the two agree to round-off."""
    if lattice == "triangular" and event == ONE_SPECIES[0]:
        event = f"{HOP}: kept gained"  # fewer sites, and so fewer terms
    rule = uneven_rule(lattice, event)
    start = np.random.default_rng(2).uniform(0.1, 0.9, (3, 5))
    mask = hydro.Mask(["S...K", "S.#..", "#...K"], source=0.7, sink=0.2)
    problem = hydro.Problem(rule, mask, [1], start=start)
    domain = make_domain(problem)
    rho = domain.density[:, 0]
    ahead = domain.ahead
    drho, dpairs = occupations(domain, generator(domain, rule.model) @ product_state(rho))
    drho, dpairs = drho[:, 0], dpairs[:, 0, 0]  # of the one species
    dC = (dpairs - drho[:, None] * rho[ahead] - rho[:, None] * drho[ahead]) * (ahead >= 0)
    fields = problem.start.sample(problem.grid(), bonds=True)
    nodes, system = assemble(problem, problem.grid(), fields)
    nodes.unpack(system.rhs(0, nodes.pack(fields)), fields)
    assert np.abs(dC).max() > 1e-3
    rates = fields.reshape(len(fields), -1)[:, domain.place]
    np.testing.assert_allclose(rates, np.vstack([drho, dC.T]), rtol=0, atol=1e-13)


@pytest.mark.parametrize("solve", [ca_reference.solve_exact, ode_lattice.solve])
def test_exclusion_falls_in_a_straight_line_between_any_two_reservoirs(solve):
    mask = hydro.Mask(["S....K"], source=0.7, sink=0.2)
    problem = hydro.Problem(hydro.exclusion(lattice="square"), mask, steady=True)
    rho = solve(problem)["rho"].values.ravel()
    np.testing.assert_allclose(rho, np.linspace(0.7, 0.2, 6), atol=1e-6)  # the default rtol


def drift(rate):
    return hydro.events({HOP: rate}, lattice="square")


def test_a_drift_is_refused_by_the_pdes_and_not_dropped():
    with pytest.raises(hydro.InputError, match="first order"):
        continuum_equations(drift("1 + ex").model.mechanism, "mean-field")


@pytest.mark.parametrize("lattice", ["square", "cubic"])
def test_a_mixed_derivative_that_no_bond_gives_is_refused_and_not_dropped(lattice):
    """ρ(1, 1) + ρ(−1, −1) holds 2 ∂x∂y ρ, and no term of first order."""
    lattice = LATTICES[lattice]
    rest = (0,) * (lattice.dimension - 2)
    diagonal = {((0, sign, sign, *rest),): np.array([384]) for sign in (1, -1)}
    with pytest.raises(hydro.InputError, match="mixed derivatives"):
        taylor(lattice, diagonal, 0)


def test_a_rule_is_folded_only_by_its_own_symmetries():
    def problem(rate):
        return hydro.Problem(drift(rate), hydro.Radial(2, 6), [3], rtol=1e-9)

    along_x = problem("2^ex")
    grid = along_x.grid()
    start = along_x.start.sample(grid, bonds=True)
    assert len(shared_symmetries(along_x, grid, start, on_bonds=True)) == 2  # the mirror in y
    assert "rule has none" in why_not_folded(problem("3 + ex + 2 * ey"), grid)
    rates = []
    for shortcuts in (True, False):
        nodes, system = assemble(along_x, grid, start, shortcuts)
        y = nodes.pack(start)
        for _ in range(5):
            y = y + 0.2 * system.rhs(0, y)
        nodes.unpack(y, fields := np.zeros_like(start))
        rates.append(fields)
    assert np.abs(rates[0][0] - rates[0][0, ::-1]).max() > 0.1
    np.testing.assert_allclose(*rates, rtol=0, atol=1e-14)


def test_the_automaton_declines_a_table_that_its_index_cannot_hold():
    """On the face-centred cubic lattice a jump can keep 4 contacts and lose 7: 40 rates."""
    basis = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]]) / np.sqrt(2)
    bonds = (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, -1, 0), (1, 0, -1), (0, 1, -1)
    fcc = Lattice("fcc", tuple(map(tuple, basis)), bonds, ())
    model = Model.of(fcc, [(JUMP, np.ones(fcc.table_shape))])
    assert "has 40" in why_not_in_kernel(model, FULL_AND_EMPTY)


@pytest.mark.parametrize(
    ("event", "reason"),
    [(ONE_SPECIES[0], "gained"), (ONE_SPECIES[1], "direction"), (ONE_SPECIES[2], "no jump")],
)
def test_the_automaton_refuses_what_its_kernel_would_not_read(uneven_rule, event, reason):
    problem = hydro.Problem(
        uneven_rule("triangular", event), hydro.Cylinder(5), [1], scheme="order"
    )
    with pytest.raises(hydro.InputError, match=reason):
        ca_reference.solve(problem)


def test_the_automaton_refuses_a_reservoir_that_is_partly_full():
    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(5, source=0.7), [1], scheme="order")
    with pytest.raises(hydro.InputError, match="neither full nor empty"):
        ca_reference.solve(problem)


@pytest.mark.parametrize("solve", [hydro.solve, ode_lattice.solve, solve_checked])
def test_the_equations_refuse_several_species_and_rates_that_vary_in_space(solve, monkeypatch):
    two = hydro.events({"red -> green": 1}, species=SPECIES, lattice="square")
    with pytest.raises(hydro.InputError, match="(one|several) species"):
        solve(hydro.Problem(two, hydro.Cylinder(5, source=0), [1]))
    # No rule gives such a model.
    varying = Model(Mechanism(SQUARE, (Event((1, 0), (0, 1)),)), lambda at: 1 + at[0][:, None])
    monkeypatch.setattr(hydro.Problem, "model", varying)
    with pytest.raises(hydro.InputError, match="vary in space"):
        solve(hydro.Problem(hydro.exclusion(lattice="square"), hydro.Cylinder(5), [1]))


def test_a_longer_row_needs_a_wider_cylinder(uneven_rule):
    """Three sites and a contact at either end span four bonds, and one more must not close them."""
    rule = uneven_rule("square", ONE_SPECIES[2])
    with pytest.raises(hydro.InputError, match="Use at least 6"):
        solve_checked(hydro.Problem(rule, hydro.Cylinder(5, circumference=5), [1]))
