"""Which integrator and which linear solver suit a problem."""

from __future__ import annotations

from hydro.errors import InputError
from hydro.integration.linear.banded import Banded
from hydro.integration.linear.condensed import Condensed
from hydro.integration.linear.krylov import sparse_solver, too_wide
from hydro.integration.linear.sparse import Linear, Sparse
from hydro.integration.nodes import Nodes
from hydro.integration.system import System
from hydro.model.problem import Problem
from hydro.model.rule import event_rate

MAX_BAND_ENTRIES = 250_000_000
MAX_EXPLICIT_STEPS = 2_000_000
#: On a three-dimensional grid, whose sparse Jacobian has a hundred entries a row and more.
MAX_SPARSE_UNKNOWNS = 400_000
_NARROW_BAND = 48


def time_unit(problem: Problem) -> float:
    """The time in which the fastest cell tries to move, divide or die once."""
    return 1 / max(event_rate(problem.rule), 1e-100)


def rk4_step(problem: Problem) -> float:
    return problem.step or 0.1 * time_unit(problem)


def _sparse_fits(nodes: Nodes) -> bool:
    return nodes.grid.kind.ndim < 3 or nodes.grid.reduced or nodes.size <= MAX_SPARSE_UNKNOWNS


def _check_sparse(nodes: Nodes, user: str, remedy: str) -> None:
    if not _sparse_fits(nodes):
        raise InputError(
            f"{user} needs the whole Jacobian, which in three dimensions is limited to "
            f"{MAX_SPARSE_UNKNOWNS:,} unknowns. This problem has {nodes.size:,}. {remedy}"
        )


def _best_in_full(problem: Problem, nodes: Nodes, system: System, span: float) -> str:
    """The crossovers were measured from the sharp start, at the default tolerances."""
    rates = problem.rule.rates
    span = span / time_unit(problem)
    # C can be eliminated only from the PDEs, and only where it relaxes even among lone cells.
    cheap_newton = system.by_node and rates[0, 0] > rates.max() / 50
    if span <= (150 if cheap_newton else 1500):
        return "RK45"
    if not system.by_node and not _sparse_fits(nodes):
        return "RKC"
    # On the finest grids C spreads as fast as it relaxes, and the elimination often gives up.
    large_and_fine = len(nodes.fields) > 1 and nodes.size >= 20_000 and nodes.grid.spacing < 2
    longest = 1e5 if not cheap_newton else 2e4 if large_and_fine else 0
    return "RKC" if span <= longest and problem.rtol >= 1e-7 else "BDF"


def choose_method(problem: Problem, nodes: Nodes, system: System) -> str:
    """Resolve "auto", and refuse a method that could not finish."""
    span = problem.times[-1] - problem.start.t
    method: str = problem.method
    if method == "auto":
        method = "BDF" if nodes.grid.reduced else _best_in_full(problem, nodes, system, span)
    if method == "Radau":
        _check_sparse(nodes, method, 'Use method = "auto".')
    if method == "LSODA" and (3 * system.bandwidth + 1) * system.size > MAX_BAND_ENTRIES:
        raise InputError(
            f"LSODA needs a banded Jacobian, and this grid's has more than {MAX_BAND_ENTRIES:,} "
            "entries. Use BDF, which takes a sparse one."
        )
    steps = span / (rk4_step(problem) if method == "RK4" else time_unit(problem))
    if method == "RKC":
        steps /= 100  # its longest steps advance as far for the same work
    if method.startswith("RK") and steps > MAX_EXPLICIT_STEPS:
        remedy = "BDF" if system.by_node or _sparse_fits(nodes) else 'engine = "pde"'
        raise InputError(
            f"{method} would need about {steps:.2g} steps, past the limit of "
            f"{MAX_EXPLICIT_STEPS:,}. Use {remedy}, whose steps grow with time."
        )
    return method


def choose_linear(nodes: Nodes, system: System, approximate: bool) -> Linear:
    if nodes.grid.reduced and system.bandwidth <= _NARROW_BAND:
        return Banded(system, quick=approximate)
    wide = too_wide(nodes.grid, nodes.own, len(nodes.fields))
    if system.by_node and (approximate or wide):
        contacts = len(nodes.grid.lattice.contacts)
        return Condensed(system, len(nodes.fields), contacts, wide, exact=not approximate)
    if system.by_node:  # the PDEs, in a rod too narrow for the iterative solver
        _check_sparse(nodes, "A steady state", "Give times instead, or use a larger spacing.")
    else:
        _check_sparse(
            nodes,
            "With the lattice equations, BDF or a steady state",
            'Give times with method = "auto", or use engine = "pde".',
        )
    return Sparse(system, sparse_solver(nodes.grid, nodes.own, len(nodes.fields)))
