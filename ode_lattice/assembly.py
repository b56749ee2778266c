"""The lattice equations as a system of ODEs.

This serves mean field and the pair closure. A *channel* is one of a rule's events in one direction,
acting on a short *row* of sites, and a *mechanism* lists a rule's channels without the values of
their rates. The derivation gives what each channel adds to the rates of change around it, as
polynomials in *variables* (field, *site), where field 0 is the density ρ and the others are the
bonds' correlations.

Channels that act on the same row, such as a jump and a division, form a *bundle* and share one
*program*, the list of instructions that evaluates their polynomials. That program is applied at
every place where its row fits: each such place is an *item* of a `Group`. If the rates do not
depend on direction, the program of one direction serves for all, turned by a symmetry of the
lattice.

A site's *kind* is FREE, WALL or that of a reservoir of fixed density. `Nodes` numbers the free
sites that carry unknowns, leaving out those that symmetry makes copies of others. A *slot* is an
index into the array of the unknowns followed by some constants. Each item reads its inputs from
some slots (`gather`), and adds its outputs to the rates of others (`scatter`).
"""

from __future__ import annotations

from collections import defaultdict
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from hydro.codegen.program import Builder, LocalMap
from hydro.derivation.coefficients import Coefficients
from hydro.derivation.lattice_equations import Moments, effects
from hydro.derivation.polynomial import Monomial, Polynomial, Variable, collect
from hydro.errors import InputError
from hydro.integration.groups import Group
from hydro.integration.nodes import Nodes
from hydro.integration.system import System
from hydro.lattice.grid import FREE, WALL, Grid
from hydro.lattice.lattice import Site
from hydro.model.channels import Channel, Mechanism, occupied_sites
from hydro.model.closures import CLOSURES
from hydro.model.folding import site_folding
from hydro.model.problem import Problem

#: The numbers of the channels that share a program.
_Bundle = tuple[int, ...]


class _Program(NamedTuple):
    """A bundle's effects: `local` takes the variables `read` to the rates of those `changed`."""

    local: LocalMap
    read: list[Variable]
    changed: list[Variable]


class _Placement(NamedTuple):
    """A row is turned by the `operation`, and its first site put on each of the `origins`."""

    operation: np.ndarray
    origins: np.ndarray


def assemble(
    problem: Problem, grid: Grid, start: np.ndarray, shortcuts: bool = True
) -> tuple[Nodes, System]:
    """The unknowns and their ODEs, for a `start` [field, *grid].

    Without `shortcuts`, no symmetry is used.
    """
    fields = CLOSURES[problem.closure].fields(problem.lattice)
    folding = site_folding(problem, grid, start, fields, on_bonds=True) if shortcuts else None
    nodes = Nodes(grid, start, fields, folding)
    written = nodes.written_slots()
    groups = []
    for bundle in _bundles(problem.model.mechanism):
        placements = _placements(problem, nodes, bundle)
        if any(placement.origins.size for placement in placements):
            groups.append(_group(problem, nodes, written, bundle, placements))
    return nodes, System(nodes.size, nodes.constants, groups)


@cache
def _bundles(mechanism: Mechanism) -> list[_Bundle]:
    """The channels that need a program, grouped by their row and by where walls stop them."""
    first_direction = mechanism.lattice.jumps[0]
    bundles = defaultdict(list)
    for number, channel in enumerate(mechanism.channels):
        directed = channel.event.directed
        if directed or channel.directions == 1 or channel.direction == first_direction:
            bundles[channel.sites, occupied_sites(channel), directed].append(number)
    return [tuple(numbers) for numbers in bundles.values()]


def _placements(problem: Problem, nodes: Nodes, bundle: _Bundle) -> list[_Placement]:
    """Everywhere that one of the bundle's channels can act, and change an unknown."""
    model = problem.model
    lattice = problem.lattice
    channels = [model.mechanism.channels[number] for number in bundle]
    first = channels[0]
    channels = [channel for channel in channels if model.possible_rates(channel).any()]
    if not channels:
        return []
    operations = [lattice.point_group[0]]
    if first.directions > 1 and not first.event.directed:
        operations = [lattice.operation_taking(first.direction, jump) for jump in lattice.jumps]

    # An event changes the bonds at each of its sites, so its origin may lie a whole row away from
    # a node. The candidates are the nodes, widened by one shell of neighbours for each site.
    grid = nodes.padded
    near = np.zeros(grid.kind.size + 1, dtype=bool)  # the last stands for all beyond the array
    near[nodes.sites] = True
    for _ in first.sites:
        near[grid.neighbours(np.flatnonzero(near[:-1]))] = True
    origins = np.flatnonzero(near[:-1])
    placements = []
    for operation in operations:
        row = _turned_sites(grid, origins, first.sites, operation)
        kinds = {site: np.append(grid.kind, WALL)[at] for site, at in row.items()}
        possible = np.any([_can_act(grid, channel, kinds) for channel in channels], axis=0)
        placements.append(_Placement(operation, origins[possible]))
    return placements


def _can_act(grid: Grid, channel: Channel, kinds: dict[Site, np.ndarray]) -> np.ndarray:
    """Whether the channel can happen, and change a free site, where its row has these kinds.

    `kinds` has an array over the origins for each site of the row. A wall reads as empty.
    """
    can_be = grid.reservoirs.probabilities > 0  # [kind, state]
    can_be[FREE] = True
    conditions = [can_be[kinds[site], state] for site, state in channel.before.items()]
    conditions += [kinds[site] != WALL for site in channel.changes]
    conditions.append(np.any([kinds[site] == FREE for site in channel.changes], axis=0))
    return np.all(conditions, axis=0)


def _turned_sites(
    grid: Grid, origins: np.ndarray, sites: tuple[Site, ...], operation: np.ndarray
) -> dict[Site, np.ndarray]:
    """The flat index of each of the sites, once turned and moved to each origin; −1 outside."""
    offsets = grid.offset(np.array(sites) @ operation)
    return dict(zip(sites, grid.shifted(origins, offsets[:, None]), strict=True))


@cache
def _bundle_effects(
    mechanism: Mechanism, closure: str, bundle: _Bundle
) -> tuple[dict[Variable, Polynomial], Coefficients]:
    terms: dict[Variable, list[tuple[Monomial, np.ndarray]]] = defaultdict(list)
    for number in bundle:
        for variable, effect in effects(mechanism, closure, number).items():
            terms[variable] += effect.items()
    summed = {variable: collect(own) for variable, own in terms.items()}
    return summed, Coefficients(summed.values())


@lru_cache(maxsize=64)
def _program(mechanism: Mechanism, closure: str, bundle: _Bundle, pattern: bytes) -> _Program:
    """For the rates whose coefficients vanish where `pattern` says.

    The pattern has a byte for each coefficient, up to a factor. Terms with a zero are left out.
    """
    summed, coefficients = _bundle_effects(mechanism, closure, bundle)
    rates = {variable: coefficients.terms(effect, pattern) for variable, effect in summed.items()}
    factors = {variable for terms in rates.values() for monomial in terms for variable in monomial}
    read = sorted({(0, *mechanism.lattice.origin), *factors})
    builder = Builder(len(read))
    row_of = dict(zip(read, builder.inputs, strict=True))
    # The same products of the neighbours' densities recur in every output, so each is formed once.
    row = mechanism.channels[bundle[0]].sites
    contacts = [(0, *site) for site in mechanism.lattice.contacts if site not in row]
    shared = [row_of[variable] for variable in contacts if variable in row_of]
    outputs = []
    for terms in rates.values():
        by_rows = {tuple(row_of[v] for v in monomial): c for monomial, c in terms.items()}
        outputs.append(builder.polynomial(by_rows, shared))
    return _Program(LocalMap(builder, outputs, len(read)), read, list(rates))


def _group(
    problem: Problem,
    nodes: Nodes,
    written: np.ndarray,
    bundle: _Bundle,
    placements: list[_Placement],
) -> Group:
    """The bundle at its placements. It reads `nodes.slots`, and adds to the `written` ones.

    Both are [field, site]. In `written`, a copy has the slot of the constant zero, so that what is
    added to it is discarded, and its original is not counted twice.
    """
    model = problem.model
    _, coefficients = _bundle_effects(model.mechanism, problem.closure, bundle)
    program = _program(model.mechanism, problem.closure, bundle, coefficients.pattern(model))
    moments = Moments(problem.lattice, problem.closure)
    variables = {*program.read, *program.changed}
    gathers = []
    scatters = []
    for placement in placements:
        places = _places(nodes.padded, moments, variables, placement)
        gathers.append([_slots(nodes, nodes.slots, places[v]) for v in program.read])
        scatters.append([_slots(nodes, written, places[v]) for v in program.changed])
    gather = np.hstack(gathers)
    scatter = np.hstack(scatters)

    # Both are [variable, item]. Items that change no unknown are dropped. The rest are sorted by
    # the first that they change: the unknowns ahead of a front of cells come last, and the solver
    # can then leave out their items.
    lowest = scatter.min(axis=0)
    order = np.argsort(lowest, kind="stable")[: np.count_nonzero(lowest < nodes.size)]
    parameters = np.append(1.0, coefficients.values(model))  # every program expects 1 first
    return Group(program.local, parameters, gather[:, order], scatter[:, order])


class _Place(NamedTuple):
    """A variable at each origin of a placement: its field, its site, and whether it is zero."""

    field: int
    site: np.ndarray
    is_zero: np.ndarray | bool


def _places(
    grid: Grid, moments: Moments, variables: set[Variable], placement: _Placement
) -> dict[Variable, _Place]:
    members = tuple({site for variable in variables for site in moments.sites(variable)})
    at = _turned_sites(grid, placement.origins, members, placement.operation)
    if any((sites < 0).any() for sites in at.values()):
        raise InputError("An event of the rule reaches further than the lattice equations can.")
    is_free = {member: grid.kind.ravel()[sites] == FREE for member, sites in at.items()}
    turned = {member: tuple((member @ placement.operation).tolist()) for member in members}
    places = {}
    for variable in variables:
        # Turning may change which bond a correlation belongs to, and which of its sites is first.
        cluster = sorted(moments.sites(variable), key=turned.__getitem__)
        image = moments.variable([turned[site] for site in cluster])
        assert image is not None  # a closure's family has the lattice's symmetries
        # A moment is zero unless all of its sites are free.
        is_zero = len(cluster) > 1 and ~np.all([is_free[site] for site in cluster], axis=0)
        places[variable] = _Place(image[0], at[cluster[0]], is_zero)
    return places


def _slots(nodes: Nodes, slots: np.ndarray, place: _Place) -> np.ndarray:
    return np.where(place.is_zero, np.uint32(nodes.zero), slots[place.field, place.site])
