"""Solving the equations in r, between the effective radii."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import sqrt
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from hydro.derivation.transport import diffusivity_table
from hydro.integration.steady import steady_state
from hydro.integration.stepping import integrate
from hydro.lattice.grid import SOURCE, Grid
from hydro.model.geometry import Geometry, Radial
from hydro.model.problem import Problem
from hydro.model.start_function import radial_density
from hydro.pde.coarse_start import finest_spacing
from hydro.pde.effective_radius import effective_radii
from hydro.pde.radial.fields import gather
from hydro.pde.radial.scheme import Ray, discretise_ray, field_count

#: Steps across the narrowest front √(4Dt), and across the domain.
_PER_FRONT, _PER_DOMAIN = 24, 64
#: The longest step, as a share of its distance from the nearer reservoir.
_GRADING = 0.03
_MOST_RADII = 200_000
#: A start that changes by more than this within a lattice step is read from the lattice's sites.
_SMOOTH = 0.05


def choose_radii(problem: Problem, ends: tuple[float, float], spacing: float) -> np.ndarray | None:
    """Steps that grow away from both reservoirs; None if they would be too many.

    The shortest, √(3/(d + 2)), has the lattice's own error of fourth order, averaged over angles.
    """
    rule = problem.rule
    half = (ends[1] - ends[0]) / 2
    D = diffusivity_table(rule, problem.closure).clip(min=0)
    ages = [t - problem.start.t for t in problem.times if t > problem.start.t][:1]
    ages += [1 / rule.death] if rule.death else []
    # A growing front keeps its width, and gathers the error of its speed along the whole way.
    ages += [0.01 / rule.proliferation] if rule.proliferation else []
    resolving = min((sqrt(4 * D.min() * age) / _PER_FRONT for age in ages), default=np.inf)
    # Any other front that leaves a reservoir widens in proportion to its distance from it.
    spreads = problem.start.uniform and not rule.proliferation
    widening = sqrt(D.min() / D.max()) / _PER_FRONT if spreads else 0.0
    free_choice = problem.start.uniform and problem.spacing == "auto"
    longest = 2 * half / _PER_DOMAIN if free_choice else spacing
    shortest = sqrt(3 / (problem.lattice.dimension + 2))
    steps = []
    d = 0.0
    while d < half:
        steps.append(max(shortest, min(_GRADING * d, max(resolving, widening * d), longest)))
        d += steps[-1]
        if 2 * len(steps) > _MOST_RADII:
            return None
    steps += steps[-2::-1] if d - steps[-1] / 2 > half else steps[::-1]
    return ends[0] + np.append(0, np.cumsum(steps)) * (2 * half / sum(steps))


def ray_start(
    problem: Problem, geometry: Radial, spacing: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The radii and the harmonics [field, radius] on them, if the start depends on r only."""
    radii = choose_radii(problem, effective_radii(geometry, problem.lattice), spacing)
    if radii is None or (start := _harmonics(problem, radii, spacing)) is None:
        return None
    start[:, [0, -1]] = 0.0
    start[0, 0] = 1.0
    return radii, start


def _harmonics(problem: Problem, radii: np.ndarray, spacing: float) -> np.ndarray | None:
    start = problem.start
    lattice = problem.lattice
    fine = finest_spacing(problem)
    harmonics = np.zeros((field_count(problem), len(radii)))
    harmonics[0] = start.density
    if start.uniform:
        return harmonics
    if start.fields is not None and (own := start.grid) and own.reduced:
        harmonics[0] = _interpolated(start.fields[0].ravel(), own, start.geometry, radii)
        C = [np.interp(radii, own.x, field.ravel()) for field in start.fields[1:]]
        for mean, bonds in zip(harmonics[1::2], lattice.bond_classes, strict=False):
            mean[:] = C[bonds[0]]
        return harmonics
    if density := radial_density(start.function):
        middles = (radii[1:] + radii[:-1]) / 2
        r = middles[:-1, None] + np.diff(middles)[:, None] * np.arange(0.125, 1, 0.25)
        rho = density(r)
        if fine > 1 or (np.abs(np.diff(rho.ravel())) <= _SMOOTH * np.diff(r.ravel())).all():
            harmonics[0, 1:-1] = np.average(rho, axis=1, weights=r ** (lattice.dimension - 1))
            return harmonics
    if fine > spacing:
        return None
    grid = problem.grid(fine)
    return gather(start.sample(grid, bonds=False), grid, radii, len(harmonics))


def _interpolated(
    rho: np.ndarray, own: Grid, geometry: Geometry | None, radii: np.ndarray
) -> np.ndarray:
    """A start's profile of ρ, from its `own` grid and `geometry`, at the `radii`.

    Straight lines would lie above it beside the source, where it is steep and convex.
    """
    if not isinstance(geometry, Radial):
        return np.interp(radii, own.x, rho)
    last_of_source = np.count_nonzero(own.kind == SOURCE) - 1
    rho = rho[last_of_source:]
    x = own.x[last_of_source:].copy()
    edge, _ = effective_radii(geometry, own.lattice)
    if edge < x[1]:  # the source's ρ = 1 holds where it acts, and not at its last node
        x[0] = edge
    with np.errstate(over="ignore"):  # its harmonic mean of slopes overflows in the faintest tail
        return PchipInterpolator(x, rho)(radii.clip(x[0], x[-1]))


def solve_ray(
    problem: Problem,
    radii: np.ndarray,
    start: np.ndarray,
    statistics: dict[str, Any],
    progress: Callable[[float], None] | None = None,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the harmonics [field, radius] at each output time, and ∂tρ [radius]."""
    ray = Ray(radii, problem.lattice, start)
    system = discretise_ray(problem, ray)
    y = ray.pack(start)
    statistics["unknowns"] = ray.size
    if problem.steady:
        states = iter([steady_state(problem, ray, system, y, statistics)])
    else:
        states = integrate(problem, ray, system, y, statistics, progress, shortcuts=True)
    for state in states:
        ray.unpack(state, harmonics := np.zeros_like(start))
        statistics["evaluations"] = system.evaluations
        rate = np.zeros(len(radii))
        rate[1 : 1 + len(state) // len(ray.fields)] = system.rhs(0.0, state)[:: len(ray.fields)]
        yield harmonics, rate
