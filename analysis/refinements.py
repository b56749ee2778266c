"""For each kind of error that a result has, a problem that has less of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from hydro.derivation.cluster_choice import larger_family
from hydro.errors import InputError
from hydro.lattice.grid import FREE
from hydro.model.geometry import Cylinder, Mask, Radial
from hydro.model.problem import Problem
from hydro.model.rule import event_rate
from ode_lattice.clusters.convergence import has_room_for, is_exact

#: The search for a steady state cannot be given up, so its lattice is limited beforehand.
_STEADY_SITES = 30_000
#: The attempts that the automaton may make on a full lattice: half a minute of one core.
_ATTEMPTS = 2e9
#: With fewer replicas the noise hides all but gross errors; with more, it is below 0.003 in ρ.
_FEWEST_REPLICAS = 50
_MOST_REPLICAS = 20_000
#: In a steady state, each replica is sampled many times, after a wait that is not known before.
_STEADY_REPLICAS = 200


class Finer(NamedTuple):
    """`against` names the `problem` by what was changed. A `caveat` says what it cannot show."""

    against: str
    problem: Problem
    caveat: str = ""


class Refinement(NamedTuple):
    """`finer` gives None if a problem does not have the `error`, and may raise InputError."""

    error: str
    engines: tuple[str, ...]
    finer: Callable[[Problem], Finer | None]


def _finer_grid(problem: Problem) -> Finer | None:
    if problem.spacing == 1:
        return None
    spacing = max(1.0, problem.spacing / 2)
    if isinstance(problem.geometry, Mask) and spacing % 1:
        spacing = 1.0
    return Finer(f"spacing = {spacing:g}", replace(problem, spacing=spacing))


def _whole_grid(problem: Problem) -> Finer | None:
    if not isinstance(problem.geometry, Radial) or problem.geometry.full_2d:
        return None
    geometry = replace(problem.geometry, full_2d=True)
    return Finer("full_2d = true", replace(problem, geometry=geometry))


def _lattice(problem: Problem) -> Finer:
    _refuse_large_steady_state(problem)
    return Finer('engine = "ode"', replace(problem, engine="ode"))


def _refuse_large_steady_state(problem: Problem) -> None:
    if problem.steady and (problem.grid(1.0).kind == FREE).sum() > _STEADY_SITES:
        raise InputError(f"A steady state on more than {_STEADY_SITES:,} sites takes too long.")


def _shorter_steps(problem: Problem) -> Finer | None:
    if problem.steady:
        return None
    if problem.method == "RK4" and problem.step:
        step = problem.step / 2
        return Finer(f"step = {step:g}", replace(problem, step=step))
    rtol = max(problem.rtol / 100, 1e-13)
    atol = max(problem.atol / 100, 1e-16)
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
    if problem.rule.proliferation:
        return _automaton(problem, "With division")
    if problem.closure != "cluster":
        clusters = replace(problem, closure="cluster", clusters="auto", method="auto")
        return Finer('closure = "cluster"', clusters)
    larger = larger_family(problem.clusters)
    if not has_room_for(problem, larger):
        return _automaton(problem, "Between walls that leave no room for larger clusters")
    return Finer(f"clusters = {list(larger)}", replace(problem, clusters=larger))


def _automaton(problem: Problem, circumstance: str) -> Finer:
    replicas = _STEADY_REPLICAS
    if not problem.steady:
        sites = (problem.grid(1.0, reduced=False).kind == FREE).sum()
        attempts = sites * (problem.times[-1] - problem.start.t) * max(1, event_rate(problem.rule))
        replicas = int(min(_ATTEMPTS / max(attempts, 1), _MOST_REPLICAS))
    if replicas < _FEWEST_REPLICAS:
        raise InputError(
            f"{circumstance}, only the automaton can show this error, and it would take too long "
            'here. Run it yourself, with engine = "ca" and scheme = "clock".'
        )
    cells = _reseeded(problem, engine="ca", scheme="clock", replicas=replicas)
    return Finer(f'engine = "ca" with {replicas:,} replicas', cells)


def _pair_closure(problem: Problem) -> Finer | None:
    """For mean field, where the cluster closure cannot be afforded."""
    if problem.closure != "mean-field" or problem.rule.proliferation:
        return None
    caveat = "The pair closure has an error of its own, so that of mean field may be larger."
    return Finer('closure = "pair"', replace(problem, closure="pair"), caveat)


def _reseeded(problem: Problem, **changes: Any) -> Problem:
    return replace(problem, seed=((problem.seed or 0) + 1) % 2**63, configurations=0, **changes)


def _other_replicas(problem: Problem) -> Finer:
    return Finer("another seed", _reseeded(problem))


def _continuous_time(problem: Problem) -> Finer | None:
    if problem.scheme == "clock":
        return None
    return Finer('scheme = "clock"', _reseeded(problem, scheme="clock"))


def _wider_cylinder(problem: Problem) -> Finer | None:
    if not isinstance(problem.geometry, Cylinder) or not problem.reduced:
        return None
    wider = replace(problem.geometry, circumference=2 * problem.geometry.circumference)
    return Finer(f"circumference = {wider.circumference}", _reseeded(problem, geometry=wider))


#: Of two for one error, the second is tried only if the first was not solved.
REFINEMENTS = (
    Refinement("grid", ("pde",), _finer_grid),
    Refinement("angles", ("pde",), _whole_grid),
    Refinement("continuum", ("pde",), _lattice),
    Refinement("time steps", ("pde", "ode"), _shorter_steps),
    Refinement("closure", ("pde", "ode"), _better_closure),
    Refinement("closure", ("pde", "ode"), _pair_closure),
    Refinement("noise", ("ca",), _other_replicas),
    Refinement("scheme", ("ca",), _continuous_time),
    Refinement("circumference", ("ca",), _wider_cylinder),
)
