"""The one list of engines. `analysis.engines` loads their solvers.

An *engine* is one way to solve a problem. "pde" solves the continuum equations for the density ρ
and the correlations C of neighbouring sites, on a grid of some spacing. "ode" solves the lattice
equations, of which those are the limit. Both need a closure, which says what correlations are kept.
"ca" averages random runs of the cellular automaton, and "exact" solves the master equation of a few
sites.

Solvers are given by name, so that this list can be read without importing them.
"""

from __future__ import annotations

from typing import NamedTuple


class Engine(NamedTuple):
    name: str
    #: The package and the function that solve a problem.
    solver: tuple[str, str]
    #: Whether it works on the lattice itself, with C on the bonds, and so takes no spacing.
    on_lattice: bool = True
    #: Whether it solves closed equations, and so takes a closure.
    closed: bool = False
    #: Whether its results have standard errors.
    noisy: bool = False
    #: Whether `Problem.engine` may name it.
    general: bool = True


#: From the most macroscopic to the most microscopic.
ENGINES = {
    engine.name: engine
    for engine in (
        Engine("pde", ("hydro", "solve"), on_lattice=False, closed=True),
        Engine("ode", ("ode_lattice", "solve"), closed=True),
        Engine("ca", ("ca_reference", "solve"), noisy=True),
        Engine("exact", ("ca_reference", "solve_exact"), general=False),
    )
}
