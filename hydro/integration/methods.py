"""Which integrator and which linear solver suit a problem, and which could not finish it.

An explicit step is cheap, but stability limits its length. An implicit step may be as long as
accuracy allows, but must solve with the Jacobian. So the choice goes by the *span* of a run, its
length in units of the fastest event's time, and by what a solve with the Jacobian costs.

An implicit step solves *Newton systems* (I − cJ) x = b, with J the Jacobian and c in proportion to
the step. `Banded` factors that matrix as a band, and `Sparse` takes it whole. `Condensed` first
eliminates the correlations C, which leaves a smaller, approximate system for the density ρ. RKC is
the explicit Runge-Kutta-Chebyshev method, which adds stages to keep longer steps stable.

`nodes` are the sites of the grid that carry unknowns, and `system` evaluates the ODEs. A system is
`by_node` if each node's rates are one formula of its own and its neighbours' values, as for the
PDEs on a grid. The lattice equations are sums over events instead. A grid is `reduced` if symmetry
has made it one-dimensional, and `too_wide` if it is three-dimensional and too large for sparse
factors.
"""

from __future__ import annotations

from hydro.errors import InputError
from hydro.integration.linear.banded import Banded
from hydro.integration.linear.condensed import Condensed
from hydro.integration.linear.krylov import sparse_solver, too_wide
from hydro.integration.linear.sparse import Linear, Sparse
from hydro.integration.nodes import Nodes
from hydro.integration.system import System
from hydro.model.problem import Problem

#: The most entries of LSODA's banded matrix, which are 2 GB.
MAX_BAND_ENTRIES = 250_000_000
#: The most steps that an explicit method is allowed, so that a run which would not end is refused.
MAX_EXPLICIT_STEPS = 2_000_000
#: The most unknowns for which the whole Jacobian is formed on a three-dimensional grid, where it
#: has a hundred entries a row and more.
MAX_SPARSE_UNKNOWNS = 400_000

#: RK4's step unless the user gives one, in time units.
_RK4_STEP = 0.1
#: RKC's longest steps advance so many times as far as those of RK45, for the same work.
_RKC_ADVANTAGE = 100
#: Stands in for the rate of a model in which nothing happens, to keep its time unit finite.
_NO_RATE = 1e-100
#: The widest band that is factored as one. That work grows as the square of the bandwidth.
_NARROW_BAND = 48

# The crossovers between the methods on a grid of two or three dimensions. They were measured from
# the sharp start (a full source beside an empty grid), at the default tolerances.
#: The longest span for RK45, if BDF could eliminate C from its Newton matrices, and if not.
_RK45_SPAN_IF_CONDENSED = 150
_RK45_SPAN = 1500
#: The longest span for RKC, if BDF would have to factor the whole Jacobian.
_RKC_SPAN = 1e5
#: On the finest grids C spreads as fast as it relaxes, and its elimination often gives up. So RKC
#: also takes this span, on a grid with at least so many unknowns and less than this spacing.
_RKC_SPAN_IF_FINE = 2e4
_LARGE_GRID = 20_000
_FINE_SPACING = 2
#: RKC is only of second order, so at a tighter tolerance it needs too many steps.
_RKC_TIGHTEST_RTOL = 1e-7
#: C counts as relaxing even among lone cells, which have no neighbours, if the fastest cells jump
#: less than so many times as often as those.
_LONE_CELL_SLOWDOWN = 50


def time_unit(problem: Problem) -> float:
    """The time in which the fastest cell tries to move, divide or die once."""
    return 1 / max(problem.model.fastest_rate, _NO_RATE)


def rk4_step(problem: Problem) -> float:
    """The longest step that RK4 takes."""
    return problem.step or _RK4_STEP * time_unit(problem)


def span(problem: Problem) -> float:
    """The time from the start to the last output, in units of `time_unit`."""
    return (problem.times[-1] - problem.start.t) / time_unit(problem)


def check_explicit_steps(problem: Problem, method: str, remedy: str) -> None:
    """Refuse an explicit method if it would need too many steps. The message ends in `remedy`."""
    time_units_per_step = {
        "RK4": rk4_step(problem) / time_unit(problem),
        "RK45": 1.0,
        "RKC": _RKC_ADVANTAGE,
    }
    if method not in time_units_per_step:
        return
    steps = span(problem) / time_units_per_step[method]
    if steps > MAX_EXPLICIT_STEPS:
        raise InputError(
            f"{method} would need about {steps:.2g} steps, past the limit of "
            f"{MAX_EXPLICIT_STEPS:,}. {remedy}"
        )


def choose_method(problem: Problem, nodes: Nodes, system: System) -> str:
    """The name of the integrator. This resolves "auto", and refuses one that could not finish."""
    method: str = problem.method
    if method == "auto":
        method = "BDF" if nodes.grid.reduced else _fastest_on_full_grid(problem, nodes, system)
    if method == "Radau":
        _check_sparse(nodes, method, 'Use method = "auto".')
    if method == "LSODA":
        _check_band(system)
    implicit = "BDF" if system.by_node or _sparse_fits(nodes) else 'engine = "pde"'
    check_explicit_steps(problem, method, f"Use {implicit}, whose steps grow with time.")
    return method


def _fastest_on_full_grid(problem: Problem, nodes: Nodes, system: System) -> str:
    """RK45 for a short run, BDF for a long one, and RKC between them where BDF is costly."""
    model = problem.model
    # Eliminating C succeeds only where C relaxes even among lone cells.
    lone_cells_move = model.lone_jump_rate > model.fastest_jump / _LONE_CELL_SLOWDOWN
    condensed = lone_cells_move and why_not_condensed(nodes, system, approximate=True) is None
    if span(problem) <= (_RK45_SPAN_IF_CONDENSED if condensed else _RK45_SPAN):
        return "RK45"
    if not system.by_node and not _sparse_fits(nodes):
        return "RKC"
    if problem.rtol < _RKC_TIGHTEST_RTOL:
        return "BDF"
    if not condensed:
        return "RKC" if span(problem) <= _RKC_SPAN else "BDF"
    large_and_fine = nodes.size >= _LARGE_GRID and nodes.grid.spacing < _FINE_SPACING
    if nodes.fields.has_moments and large_and_fine and span(problem) <= _RKC_SPAN_IF_FINE:
        return "RKC"
    return "BDF"


def why_not_banded(nodes: Nodes, system: System) -> str | None:
    """Why the Newton matrices should not be factored as a band; None if they should."""
    if not nodes.grid.reduced:
        return "the grid has more than one dimension"
    if system.bandwidth > _NARROW_BAND:
        return "the band is too wide"
    return None


def why_not_condensed(nodes: Nodes, system: System, approximate: bool) -> str | None:
    """Why C should not be eliminated from the Newton matrices; None if it should.

    `approximate` says whether the caller can do with approximate solutions.
    """
    if not system.by_node:
        return "the equations are sums over events, and have no stencil at each node"
    if nodes.fields.density_count != 1:
        return "the elimination leaves a system for a single density"
    if not approximate and not too_wide(nodes.grid, nodes.own, len(nodes.fields)):
        return "exact solutions are wanted, and the whole matrix can be factored"
    return None


def choose_linear(nodes: Nodes, system: System, approximate: bool) -> Linear:
    """The first solver of Newton systems that suits: banded, condensed, or else sparse.

    With `approximate`, it may be one whose errors slow Newton's iteration a little.
    """
    field_count = len(nodes.fields)
    if why_not_banded(nodes, system) is None:
        return Banded(system, quick=approximate)
    if why_not_condensed(nodes, system, approximate) is None:
        contacts = len(nodes.grid.lattice.contacts)
        wide = too_wide(nodes.grid, nodes.own, field_count)
        return Condensed(system, field_count, contacts, wide, exact=not approximate)
    # The PDEs get here when exact solutions are wanted, as for a steady state, and the grid is not
    # `too_wide`. In three dimensions such a grid can still be too large, if it is a long, thin rod.
    if system.by_node:
        _check_sparse(nodes, "A steady state", "Give times instead, or use a larger spacing.")
    else:
        _check_sparse(
            nodes,
            "With the lattice equations, BDF or a steady state",
            'Give times with method = "auto", or use engine = "pde".',
        )
    return Sparse(system, sparse_solver(nodes.grid, nodes.own, field_count))


def _sparse_fits(nodes: Nodes) -> bool:
    """Whether the whole Jacobian may be held as a sparse matrix."""
    return nodes.grid.kind.ndim < 3 or nodes.grid.reduced or nodes.size <= MAX_SPARSE_UNKNOWNS


def _check_sparse(nodes: Nodes, needed_by: str, remedy: str) -> None:
    if not _sparse_fits(nodes):
        raise InputError(
            f"{needed_by} needs the whole Jacobian, which in three dimensions is limited to "
            f"{MAX_SPARSE_UNKNOWNS:,} unknowns. This problem has {nodes.size:,}. {remedy}"
        )


def _check_band(system: System) -> None:
    # LSODA stores the band on both sides of the diagonal, and one side more for its pivoting.
    diagonals = 3 * system.bandwidth + 1
    if diagonals * system.size > MAX_BAND_ENTRIES:
        raise InputError(
            f"LSODA needs a banded Jacobian, and this grid's has more than {MAX_BAND_ENTRIES:,} "
            "entries. Use BDF, which takes a sparse one."
        )
