"""Which rules and problems have closed equations. All others are refused here, by name.

The *closed equations* are those for the density ρ and its correlations: on the lattice, with any
closure, and as PDEs. The transport coefficients come from them too. They are offered for rules of
the paper's form (`hydro.model.contact_rule`), however written, in two and three dimensions, and
between ends that are not periodic. The derivation itself takes more kinds of event, but the
solvers' grids, time steps and warnings do not allow for those.

Every public entry to the equations calls one of these functions before any other work.
"""

from __future__ import annotations

from hydro.errors import InputError
from hydro.lattice.catalogue import LATTICES_2D_3D
from hydro.lattice.lattice import Lattice
from hydro.model.contact_rule import why_not_contact_rule
from hydro.model.events import Event
from hydro.model.geometry import Cylinder
from hydro.model.model import Model, why_not_one_uniform_species
from hydro.model.problem import Problem

_EQUATIONS = "The PDEs and the lattice equations"
_REMEDY = (
    'Simulate it with engine = "ca" (--engine ca) or, on a few sites, solve it with '
    "ca_reference.solve_exact (hydro compare --engines ca,exact)."
)


def check_lattice_in_scope(lattice: Lattice) -> None:
    if lattice.name not in LATTICES_2D_3D:
        raise InputError(f"{_EQUATIONS} do not take a rule on the {lattice} lattice. {_REMEDY}")


def check_model_in_scope(model: Model) -> None:
    check_lattice_in_scope(model.lattice)
    if why_not_contact_rule(model):
        raise InputError(
            f"{_EQUATIONS} do not take this rule: {_cause(model)}. They take one species, with "
            "jumps at a rate that reads only `kept` and `lost`, and division and death at constant "
            f"rates. {_REMEDY}"
        )


def check_problem_in_scope(problem: Problem) -> None:
    check_model_in_scope(problem.model)
    if isinstance(problem.geometry, Cylinder) and problem.geometry.periodic_ends:
        raise InputError(
            f"{_EQUATIONS} do not take a problem with periodic ends. {_REMEDY} For a closed "
            'cylinder, the equations take left = "wall" and right = "wall".'
        )


def _cause(model: Model) -> str:
    """What keeps the model from the paper's form, with the first event that does so."""
    species = model.mechanism.species
    if reason := why_not_one_uniform_species(model):
        return f"{reason} ({', '.join(species)})" if len(species) > 1 else reason
    events = model.mechanism.events
    reasons = ((event, why_not_contact_rule(model.only(event.__eq__))) for event in events)
    return next(f'{reason} ("{_text(event, species)}")' for event, reason in reasons if reason)


def _text(event: Event, species: tuple[str, ...]) -> str:
    """The event as a user writes it."""
    names = "empty", *species
    sides = [" ".join(names[state] for state in side) for side in (event.before, event.after)]
    return " -> ".join(sides)
