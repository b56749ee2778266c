"""Whether the scheme lets short waves grow about a uniform state, by von Neumann's analysis.

The PDEs are a Taylor expansion, and for some rules it fails on waves a few lattice steps long,
even where long waves are stable. A coarser grid does not carry those waves.

About a uniform state, a small wave u·exp(ik·x) obeys ∂t u = A(k) u, with

    A(k) = Σ_x J(x) cos(k·x).

Here u holds the fields: the density ρ and the bond correlations C. J(x) is the Jacobian of their
time derivatives at a node, or grid point, by their values at the *place* x of its stencil, which is
the node and its neighbours. The stencil is symmetric, so there is no sine. The wave grows if an
eigenvalue of A has a positive real part.

J is found by running the scheme's own *program*, the instructions that give the time derivatives,
for a node in the bulk (PLAIN). A *reduced* grid varies along x alone, so it carries no waves across
that axis. Times are in *attempts* to jump.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from hydro.derivation.long_waves import long_waves
from hydro.derivation.polynomial import evaluate_coefficients
from hydro.integration.groups import Group
from hydro.lattice.grid import Grid
from hydro.model.closures import CLOSURES
from hydro.model.model import Model
from hydro.model.problem import Problem
from hydro.pde.boundaries import PLAIN
from hydro.pde.differences import first_at_each_place, stencil_places
from hydro.pde.resolution import last_output_age
from hydro.pde.scheme import NodeScheme, node_scheme

#: The closure that is analysed. Mean field is a plain diffusion, which damps short waves most.
_CLOSURE = "pair"
#: Phases from node to node, in turns. The fastest waves lie at or near the shortest.
_PHASES = 0, 1 / 4, 1 / 3, 1 / 2
#: The densities that are tried. They crowd near 0 and 1, where the unstable ranges are narrow.
_DENSITIES = np.sin(np.linspace(0, np.pi / 2, 25)[1:-1]) ** 2
#: The step of the central differences that give J.
_STEP = 1e-5
#: Their error, as a share of the largest rate of a jump. Slower growth is not told from none.
_NOISE = 1e-7
#: In search of a stable grid, the spacing is multiplied by each of these.
_COARSENINGS = 2, 4, 8, 16


class _Growth(NamedTuple):
    """A wave's `rate` of growth per attempt, about the uniform density `rho`."""

    rate: float
    rho: float


def check_short_waves(problem: Problem, grid: Grid, low: float, high: float) -> list[str]:
    """A warning, if the grid's short waves grow at a density between `low` and `high`.

    It is never a refusal, since released programs that solve such problems must go on running.
    """
    if problem.closure != _CLOSURE:
        return []
    rho = np.unique(np.clip(_DENSITIES, low, high))
    growth = _fastest_growth(problem, grid, rho)
    if growth is None:
        return []
    remedy = 'engine = "ode"'
    for factor in _COARSENINGS:
        coarser = replace(grid, spacing=factor * grid.spacing)
        if _fastest_growth(problem, coarser, rho) is None:
            remedy = f"spacing = {coarser.spacing:g}, or {remedy}"
            break
    return [
        f"With the rule {problem.rule}, the PDEs are unstable at spacing {grid.spacing:g}: near "
        f"ρ = {growth.rho:.2g}, the grid's short waves grow by e in {1 / growth.rate:.2g} "
        f"attempts. Use {remedy}."
    ]


def _fastest_growth(problem: Problem, grid: Grid, rho: np.ndarray) -> _Growth | None:
    """The fastest growth of a short wave at these densities; None if below e in the whole run."""
    model = problem.model
    by_density = growth_rates(model, grid, rho, _short_waves(grid)).max(axis=1)
    rate = by_density.max()
    if rate > _NOISE * model.fastest_jump and rate * last_output_age(problem) > 1:
        return _Growth(rate, rho[by_density.argmax()])
    return None


def _short_waves(grid: Grid) -> np.ndarray:
    """The phases [wave, axis] of the waves that the grid carries, as `growth_rates` takes them."""
    across = (0,) if grid.reduced else _PHASES
    by_axis = [_PHASES] + [across] * (grid.lattice.dimension - 1)
    phases = np.array([wave for wave in product(*by_axis) if any(wave)])
    if not grid.frame.stagger:
        # The phase is per half row. Unless odd columns sit half a row higher than even ones, the
        # nodes are whole rows apart.
        phases[:, 1] /= 2
    return phases


def growth_rates(model: Model, grid: Grid, rho: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """[density, wave]: the fastest growth per attempt, with the pair closure.

    `phases[wave]` holds the turns per column, half row and layer of the grid. Births are left out,
    since the growth that they cause is the population's own, and no fault of the scheme.
    """
    without_births = model.only(lambda event: event.cells_gained <= 0)
    places = stencil_places(grid)
    scheme = node_scheme(without_births, _CLOSURE, grid.spacing, PLAIN, places)
    offsets = np.vstack([grid.lattice.origin, grid.steps])[first_at_each_place(places)]
    J = _stencil_jacobian(scheme, _uniform_state(model, rho), len(offsets))
    cosines = np.cos(2 * np.pi * phases @ offsets.T)
    # The indices are equation, field, place, density and wave.
    A = np.einsum("efpd,wp->dwef", J, cosines)
    return np.linalg.eigvals(A).real.max(axis=-1)


def _uniform_state(model: Model, rho: np.ndarray) -> np.ndarray:
    """The fields as [field, density], with each C at equilibrium, or zero where it has none.

    The equilibrium is the C at which ∂tC = 0. It comes as a ratio of polynomials in ρ, with one
    numerator for each class of bonds that symmetry makes equal.
    """

    def at_the_densities(coefficients: np.ndarray) -> np.ndarray:
        return polyval(rho, evaluate_coefficients(coefficients, model))

    numerators, denominator = long_waves(model.mechanism, _CLOSURE, at_the_densities).equilibrium()
    denominator = np.where(denominator == 0, np.inf, denominator)
    fields = CLOSURES[_CLOSURE].fields(model.lattice)
    state = np.zeros((len(fields), len(rho)))
    state[fields.densities] = rho
    for bonds, numerator in zip(model.lattice.bond_classes, numerators, strict=True):
        for bond in bonds:
            state[fields.of_bond(bond)] = numerator / denominator
    return state


def _stencil_jacobian(scheme: NodeScheme, state: np.ndarray, place_count: int) -> np.ndarray:
    """J[equation, field, place, density] about each uniform `state` [field, density].

    The program is run with each of its inputs moved up, and down, by a small step.
    """
    field_count = len(state)
    uniform = state.repeat(place_count, axis=0)[:, None, :]  # [input, 1, density]
    steps = _STEP * np.eye(len(uniform))[:, :, None]  # [input, moved input, 1]
    inputs = np.stack([uniform + steps, uniform - steps], axis=1)

    # `inputs` is [input, sign, moved input, density]. Each combination of the last three is run as
    # a node of its own. `slots` says where it reads in the flattened inputs, and the first lines of
    # `slots` where it writes in the flattened rates.
    slots = np.arange(inputs.size).reshape(len(inputs), -1)
    rates = np.zeros(inputs[:field_count].shape)
    trials = Group(scheme.local, scheme.parameters, slots, slots[:field_count])
    trials.add_values(inputs.ravel(), 1.0, rates.reshape(-1))
    slopes = (rates[:, 0] - rates[:, 1]) / (2 * _STEP)
    return slopes.reshape(field_count, field_count, place_count, -1)
