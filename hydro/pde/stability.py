"""Whether the scheme lets short waves grow about a uniform state, by von Neumann's analysis.

The PDEs are a Taylor expansion, and for some rules it fails on waves a few lattice steps long,
even where long waves are stable. A coarser grid does not carry those waves.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
from numpy.polynomial.polynomial import polyval

from hydro.derivation.long_waves import long_waves
from hydro.derivation.polynomial import evaluate_coefficients
from hydro.errors import InputError
from hydro.integration.groups import Group
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.grid import Grid
from hydro.model.problem import Problem
from hydro.model.rule import Rule
from hydro.pde.scheme import PLAIN, node_map, stencil_places

#: Phases from node to node, in turns. The fastest waves lie at or near the shortest.
_PHASES = 0, 1 / 4, 1 / 3, 1 / 2
#: Closer together near 0 and 1, where the unstable ranges are narrow.
_DENSITIES = np.sin(np.linspace(0, np.pi / 2, 25)[1:-1]) ** 2
#: The step of the central differences, and their error as a share of the largest rate.
_NUDGE, _NOISE = 1e-5, 1e-7


def _uniform_state(rule: Rule, rho: np.ndarray) -> np.ndarray:
    """[field, density], with each C at equilibrium, or zero where it has none."""
    waves = long_waves(
        rule.model.mechanism, "pair", lambda c: polyval(rho, evaluate_coefficients(c, rule.model))
    )
    numerators, common = waves.equilibrium()
    state = np.tile(rho, (len(rule.lattice.field_names), 1))
    for bonds, numerator in zip(rule.lattice.bond_classes, numerators, strict=True):
        state[np.add(bonds, 1)] = numerator / np.where(common == 0, np.inf, common)
    return state


def growth_rates(rule: Rule, grid: Grid, rho: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """[density, wave]: the fastest growth per attempt, with the pair closure and no division.

    `phases[wave]` holds the turns per column, half row and layer of the grid.
    """
    lattice = rule.lattice
    places = stencil_places(grid)
    fields = len(lattice.field_names)
    count = len(set(places))
    uniform = _uniform_state(rule, rho)
    # [input, sign, nudged input, density]
    nudges = _NUDGE * np.eye(fields * count)[:, None, :, None] * np.array([1, -1])[:, None, None]
    values = (uniform.repeat(count, axis=0)[:, None, None] + nudges).reshape(fields * count, -1)
    slots = np.arange(values.size).reshape(values.shape)
    rates = np.zeros(values[:fields].size)
    scheme = node_map(replace(rule, proliferation=0.0), "pair", grid.spacing, PLAIN, places)
    Group(*scheme, slots, slots[:fields]).add_values(values.ravel(), 0.5 / _NUDGE, rates)
    up, down = rates.reshape(fields, 2, fields, count, -1).swapaxes(0, 1)
    steps = np.vstack([lattice.origin, grid.steps])[np.unique(places, return_index=True)[1]]
    symbol = np.einsum("efpr,wp->rwef", up - down, np.cos(2 * np.pi * phases @ steps.T))
    return np.linalg.eigvals(symbol).real.max(axis=-1)


def _short_waves(grid: Grid) -> np.ndarray:
    """The `phases` of those that the grid carries."""
    across = [(0,) if grid.reduced else _PHASES] * (grid.lattice.dimension - 1)
    phases = np.array(list(product(_PHASES, *across))[1:])
    phases[:, 1] /= 2 - grid.frame.stagger  # unstaggered nodes are two half rows apart
    return phases


def _fastest(problem: Problem, grid: Grid, rho: np.ndarray) -> tuple[float, float] | None:
    """The fastest growth and its density, unless no wave grows by e during the run."""
    growth = growth_rates(problem.rule, grid, rho, _short_waves(grid)).max(axis=1)
    span = problem.output_times[-1] - problem.start.t
    if growth.max() > _NOISE * problem.rule.rates.max() and growth.max() * span > 1:
        return growth.max(), rho[growth.argmax()]
    return None


def check_short_waves(problem: Problem, grid: Grid, low: float, high: float) -> list[str]:
    """Refuse a grid whose short waves grow at a density between `low` and `high`.

    On the triangular lattice, where released programs must go on running, return a warning.
    """
    rho = np.unique(np.clip(_DENSITIES, low, high))
    if problem.closure != "pair" or not (fastest := _fastest(problem, grid, rho)):
        return []
    coarser = (grid.spacing * 2**k for k in range(1, 5))
    stable = next((h for h in coarser if not _fastest(problem, replace(grid, spacing=h), rho)), 0)
    remedy = f"spacing = {stable:g}, or " if stable else ""
    fault = (
        f"With the rule {problem.rule}, the PDEs are unstable at spacing {grid.spacing:g}: near "
        f"ρ = {fastest[1]:.2g}, the grid's short waves grow by e in {1 / fastest[0]:.2g} attempts. "
        f'Use {remedy}engine = "ode".'
    )
    if grid.lattice == TRIANGULAR:
        return [fault]
    raise InputError(fault)
