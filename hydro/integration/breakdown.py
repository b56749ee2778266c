"""What to tell a user whose solution has blown up, left the physical range or stalled.

The time loop raises a `Breakdown`, and `hydro.integration.driver` adds the likely cause, which
depends on the engine: the PDEs ("pde") or the equations on the lattice itself ("ode"). Both rest on
a closure, which neglects the correlations beyond those that it keeps. The automaton ("ca")
simulates the cells and neglects none, so it is the last remedy.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from hydro.derivation.advice import USE_AUTOMATON
from hydro.errors import SolverError
from hydro.model.problem import Problem


class Breakdown(SolverError):
    """Says what went wrong, when and where. `explaining_breakdown` adds the likely cause."""


@contextmanager
def explaining_breakdown(problem: Problem, cause: str) -> Iterator[None]:
    """Add the `cause` to a Breakdown's message.

    The default integrator and tolerances are seldom at fault, so they are blamed only where the
    user has chosen others.
    """
    try:
        yield
    except Breakdown as error:
        # The attributes of the class `Problem` are the default tolerances.
        loose = problem.rtol > Problem.rtol or problem.atol > Problem.atol
        if loose or problem.method == "RK4":
            cause = f"Try a smaller rtol or step first. If that does not help: {cause}"
        elif problem.method != "auto":
            cause = f'Try method = "auto" first. If that does not help: {cause}'
        raise SolverError(f"{error} {cause}") from None


def continuum_cause(spacing: float) -> str:
    """Why the PDEs break down on a grid of this spacing, and the remedy.

    The spacing is in lattice steps, and 1 is the finest that is allowed.
    """
    finer_grid = "Use a smaller spacing, or solve" if spacing > 1 else "Solve"
    return (
        "The PDEs fail where ρ changes much from node to node, as at the corner of a source. "
        f'{finer_grid} on the lattice, with engine = "ode".'
    )


def closure_cause(problem: Problem) -> str:
    """Why closed equations on the lattice break down, and the remedy."""
    origin = "The cells are"
    if problem.model.birth_rate:
        origin = "Division leaves related cells close together, and they are"
    return (
        f"{origin} probably too strongly correlated for the closure to stay in the physical range. "
        f"{USE_AUTOMATON}"
    )
