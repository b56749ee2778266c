"""For each kind of error that a result has, a problem that has less of it.

`checking` solves these finer problems, and takes a result's difference from each as its error of
that kind. `REFINEMENTS`, at the end, lists the kinds and the engines that have them.

An *engine* is a solver for cells on a lattice. "ca" averages replicas of the stochastic automaton,
whose *scheme* is the way in which cells take turns to attempt a jump. "clock" follows the master
equation, and so does "sliced", which runs many replicas at once. "ode" solves equations for the
means on the lattice, and "pde" their continuum limit, on a grid whose nodes are `spacing` lattice
steps apart. The equations need a *closure*. Mean field keeps no correlations, the pair closure
keeps those of neighbours, and the cluster closure those of a *family* of clusters of sites, given
as the largest diameters of its clusters of 2, 3, ... sites.

The geometry is a `Cylinder` (a strip that is periodic across), `Radial` (around a round source), or
a `Mask` (any arrangement of sites).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from ca_reference.tables import CONTINUOUS_SCHEMES
from hydro.derivation.cluster_choice import larger_family
from hydro.errors import InputError
from hydro.lattice.grid import FREE
from hydro.model.geometry import Cylinder, Mask, Radial
from hydro.model.problem import Problem
from ode_lattice.clusters.convergence import has_room_for, is_exact

#: The search for a steady state cannot be stopped if it is slow, so its sites are limited to this.
_STEADY_SITES = 30_000
#: The attempts that the `clock` automaton may make on a full lattice: half a minute of one core.
_ATTEMPTS = 2e9
#: With fewer replicas, the noise hides all but gross errors.
_FEWEST_REPLICAS = 50
#: With more, it is below 0.003 in ρ.
_MOST_REPLICAS = 20_000
#: In a steady state, each replica is sampled many times, after a wait that is not known before.
_STEADY_REPLICAS = 200
#: The sliced scheme takes about as long for _MOST_REPLICAS as `clock` does for so many, and is
#: hardly quicker for fewer. So a smaller ensemble is left to `clock`.
_SLICED_COST = 200
#: Its replicas are correlated, so it needs about so many times as many for the same noise.
_SLICED_EXCESS = 16
#: The integrator's tolerances are divided by this, which leaves little of the time steps' error...
_TIGHTER = 100
#: ...but they stay above these, which are near the round-off of double precision.
_LEAST_RTOL = 1e-13
_LEAST_ATOL = 1e-16


class Finer(NamedTuple):
    """A finer `problem`.

    `against` tells the user what was changed, such as "spacing = 1". A `caveat` says what the
    problem cannot show.
    """

    against: str
    problem: Problem
    caveat: str = ""


class Refinement(NamedTuple):
    """A kind of `error`, the `engines` whose results have it, and how to lessen it.

    `finer` gives None for a problem that does not have this error. It raises InputError if the
    finer problem cannot be afforded.
    """

    error: str
    engines: tuple[str, ...]
    finer: Callable[[Problem], Finer | None]


def _finer_grid(problem: Problem) -> Finer | None:
    """Half the spacing, but no less than the lattice's own. A mask needs a whole number."""
    if problem.spacing == 1:
        return None
    spacing = max(1.0, problem.spacing / 2)
    if isinstance(problem.geometry, Mask) and not spacing.is_integer():
        spacing = 1.0
    return Finer(f"spacing = {spacing:g}", replace(problem, spacing=spacing))


def _whole_grid(problem: Problem) -> Finer | None:
    """A round problem on the whole grid, in place of its reduction to the radius."""
    if not isinstance(problem.geometry, Radial) or problem.geometry.full_2d:
        return None
    geometry = replace(problem.geometry, full_2d=True)
    return Finer("full_2d = true", replace(problem, geometry=geometry))


def _lattice_equations(problem: Problem) -> Finer:
    """The same closure without the Taylor expansion that leads to the PDEs."""
    _refuse_large_steady_state(problem)
    return Finer('engine = "ode"', replace(problem, engine="ode"))


def _refuse_large_steady_state(problem: Problem) -> None:
    if problem.steady and (problem.grid(1.0).kind == FREE).sum() > _STEADY_SITES:
        raise InputError(f"A steady state on more than {_STEADY_SITES:,} sites takes too long.")


def _shorter_steps(problem: Problem) -> Finer | None:
    """Half of a fixed step, or else an adaptive method with tighter tolerances."""
    if problem.steady:
        return None
    if problem.method == "RK4" and problem.step:
        step = problem.step / 2
        return Finer(f"step = {step:g}", replace(problem, step=step))
    rtol = max(problem.rtol / _TIGHTER, _LEAST_RTOL)
    atol = max(problem.atol / _TIGHTER, _LEAST_ATOL)
    method = "auto" if problem.method == "RK4" else problem.method
    return Finer(f"rtol = {rtol:g}", replace(problem, rtol=rtol, atol=atol, method=method))


def _better_closure(problem: Problem) -> Finer:
    """More clusters or, where they would add nothing that matters, the automaton.

    Division correlates three or more distant cells, which no family keeps. Two families may then
    agree with each other and both be wrong.
    """
    _refuse_large_steady_state(problem)
    problem = replace(problem, engine="ode", pair_distance=None)
    if problem.closure == "cluster" and is_exact(problem):
        return Finer("itself, since it drops no cluster", problem)
    if problem.rule.model.birth_rate:
        return _automaton(problem, "With division")
    if problem.closure != "cluster":
        clusters = replace(problem, closure="cluster", clusters="auto", method="auto")
        return Finer('closure = "cluster"', clusters)
    larger = larger_family(problem.clusters)
    if not has_room_for(problem, larger):
        return _automaton(problem, "Between walls that leave no room for larger clusters")
    return Finer(f"clusters = {list(larger)}", replace(problem, clusters=larger))


def _automaton(problem: Problem, circumstance: str) -> Finer:
    """As many replicas as can be afforded. `circumstance` says why nothing else will do."""
    replicas = _STEADY_REPLICAS
    if not problem.steady:
        sites = (problem.grid(1.0, reduced=False).kind == FREE).sum()
        duration = problem.times[-1] - problem.start.t
        attempts_per_replica = sites * duration * max(1, problem.rule.model.fastest_rate)
        replicas = int(min(_ATTEMPTS / max(attempts_per_replica, 1), _MOST_REPLICAS))
    if replicas < _FEWEST_REPLICAS:
        raise InputError(
            f"{circumstance}, only the automaton can show this error, and it would take too long "
            'here. Run it yourself, with engine = "ca" and scheme = "sliced".'
        )
    scheme = "clock"
    if problem.scheme != "clock" and replicas >= _SLICED_COST:
        scheme = "sliced"
        replicas = _MOST_REPLICAS
    ensemble = _reseeded(problem, engine="ca", scheme=scheme, replicas=replicas)
    return Finer(f'engine = "ca" with {replicas:,} replicas', ensemble)


def _pair_closure(problem: Problem) -> Finer | None:
    """The pair closure, for a result of mean field whose cluster closure could not be solved."""
    if problem.closure != "mean-field" or problem.rule.model.birth_rate:
        return None
    caveat = "The pair closure has an error of its own, so that of mean field may be larger."
    return Finer('closure = "pair"', replace(problem, closure="pair"), caveat)


def _reseeded(problem: Problem, **changes: Any) -> Problem:
    """The problem with independent replicas, and without their stored configurations."""
    next_seed = ((problem.seed or 0) + 1) % 2**63  # the largest seed wraps round to zero
    return replace(problem, seed=next_seed, configurations=0, **changes)


def _other_replicas(problem: Problem) -> Finer:
    return Finer("another seed", _reseeded(problem))


def _continuous_time(problem: Problem) -> Finer | None:
    """A scheme that follows the master equation. With few replicas, `clock` is the quicker one."""
    if problem.scheme in CONTINUOUS_SCHEMES:
        return None
    if problem.replicas < _SLICED_COST:
        return Finer('scheme = "clock"', _reseeded(problem, scheme="clock"))
    with_same_noise = _SLICED_EXCESS * problem.replicas
    replicas = max(problem.replicas, min(with_same_noise, _MOST_REPLICAS))
    return Finer('scheme = "sliced"', _reseeded(problem, scheme="sliced", replicas=replicas))


def _wider_cylinder(problem: Problem) -> Finer | None:
    """Twice the circumference, if nothing in the problem varies around the cylinder."""
    if not isinstance(problem.geometry, Cylinder) or not problem.reduced:
        return None
    if problem.lattice.dimension == 1:  # the chain has no circumference
        return None
    wider = replace(problem.geometry, circumference=2 * problem.geometry.circumference)
    return Finer(f"circumference = {wider.circumference}", _reseeded(problem, geometry=wider))


#: Of two entries for one kind of error, the second is tried only if the first was not solved.
REFINEMENTS = (
    Refinement("grid", ("pde",), _finer_grid),
    Refinement("angles", ("pde",), _whole_grid),
    Refinement("continuum", ("pde",), _lattice_equations),
    Refinement("time steps", ("pde", "ode"), _shorter_steps),
    Refinement("closure", ("pde", "ode"), _better_closure),
    Refinement("closure", ("pde", "ode"), _pair_closure),
    Refinement("noise", ("ca",), _other_replicas),
    Refinement("scheme", ("ca",), _continuous_time),
    Refinement("circumference", ("ca",), _wider_cylinder),
)
