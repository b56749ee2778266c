"""The search for the θ that minimises the weighted sum of squares S of the residuals in ρ.

θ is the vector of a fit's unknowns (see `parameters`): the logarithm of the number of jumps that a
cell attempts during the assay, its numbers of divisions and deaths, and the jump rule's own
parameters, such as p and q. A `ForwardModel` gives the PDE's density ρ for any θ, at the times and
positions of one or more experiments. Each of those has its `data`, whose ages are times since its
start, and a `domain`. That is closed by walls, or is an invasion from a source at its end `low`.
Its `spacing` is the step of the PDE's grid, in lattice steps.

A coarse scan gives a first guess. The PDE's grid is then chosen once, since a change of grid would
be a step in S, and scipy's trust-region method descends from the guess within the bounds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

import hydro
from analysis.fitting.domain import Domain
from analysis.fitting.forward_model import DIFFERENCE_STEP, Experiment, ForwardModel
from analysis.fitting.observations import Observations
from hydro.errors import SolverError

#: A descent that has tried so many θ, not counting those for its Jacobians, has not converged.
_MOST_TRIALS = 60
#: The optimiser stays a little inside its bounds. An entry this near to one is put on it.
_ON_BOUND = 1e-6
#: The most grid steps along a profile when the spacing is automatic, by `Domain.power`: on a
#: line, a disc and a sphere. More would be more accurate, but each fit solves many times.
_MOST_NODES = (2000, 100, 24)
#: The same for the first scan, which needs little accuracy.
_SCAN_NODES = (200, 24, 10)
#: The scan tries these distances √jumps that a cell wanders, as fractions of the domain.
_SCAN_DISTANCES = np.geomspace(0.003, 1, 7)
#: An invasion gains cells from its source, so its mean density does not show how often they divide.
#: The scan then tries each of these numbers of divisions per cell.
_SCAN_DIVISIONS = (0.3, 3.0, 12.0)
#: The least first guesses of the divisions and of the deaths, which keep them off their bound, 0.
_FEWEST_DIVISIONS = 0.05
_FEWEST_DEATHS = 0.3
#: An invasion's grid need only resolve the part in which the data's density exceeds this.
_OCCUPIED = 0.001


@dataclass(frozen=True)
class Optimum:
    """The best θ for a `model` whose grids are fixed.

    `rho` holds the model's densities there, `jacobian` is ∂ρ/∂θ as [row, entry], and `squares` S.
    """

    model: ForwardModel
    theta: np.ndarray
    rho: np.ndarray
    jacobian: np.ndarray
    squares: float
    converged: bool


class _Events(NamedTuple):
    """How many of each a cell attempts during an experiment."""

    jumps: float
    divisions: float
    deaths: float


def search(model: ForwardModel) -> Optimum:
    """The least-squares estimate. Its `model` is this one, with a spacing for each experiment."""
    guess = _first_guess(model)
    experiments = tuple(_with_fixed_grid(model, one, guess) for one in model.experiments)
    model = replace(model, experiments=experiments)
    # The descent turns the solver's errors into NaN. This solve lets one reach the user.
    model.densities(guess)
    best = _descend(model, guess)

    # A bound of p or q can be a local minimum, so approach it once more from the far side: from
    # 80% of the range if it is the lower bound, and from 20% if the upper.
    low, high = model.unknowns.bounds
    near_bound = np.minimum(best.theta - low, high - best.theta) < DIFFERENCE_STEP
    stuck = near_bound & np.isin(model.unknowns.free, ["p", "q"])
    far_side = 0.8 * (low + high) - 0.6 * best.theta
    guess = np.where(stuck, far_side, guess)
    if stuck.any() and model.can_solve(guess):
        second = _descend(model, guess)
        if second.squares < best.squares:
            return second
    return best


def _descend(model: ForwardModel, guess: np.ndarray) -> Optimum:
    """The local minimum of S that is reached from this θ."""
    observed = model.observed
    root_weights = np.sqrt(model.weights)
    # Residuals are relative to this, so that the tolerances suit dilute data too.
    densest = np.abs(observed).max()
    latest: dict[bytes, np.ndarray] = {}

    def densities(theta: np.ndarray) -> np.ndarray:
        """The last solution is kept, since the Jacobian is asked for at the same θ."""
        if theta.tobytes() not in latest:
            latest.clear()
            latest[theta.tobytes()] = model.densities_or_nan(theta)
        return latest[theta.tobytes()]

    def residuals(theta: np.ndarray) -> np.ndarray:
        return (densities(theta) - observed) * root_weights / densest

    def jacobian(theta: np.ndarray) -> np.ndarray:
        return model.jacobian(theta, densities(theta)) * root_weights[:, None] / densest

    found = least_squares(
        residuals,
        guess,
        jacobian,
        model.unknowns.bounds,
        ftol=1e-6,
        xtol=1e-5,
        gtol=1e-10,
        max_nfev=_MOST_TRIALS,
    )
    return Optimum(
        model,
        theta=_onto_bounds(model, found.x),
        rho=observed + found.fun * densest / root_weights,
        jacobian=found.jac * densest / root_weights[:, None],
        squares=2 * found.cost * densest**2,
        converged=found.status > 0,
    )


def _onto_bounds(model: ForwardModel, theta: np.ndarray) -> np.ndarray:
    """Put the entries that are all but at a bound on it, if the PDE can be solved there."""
    low, high = model.unknowns.bounds
    moved = np.where(theta > high - _ON_BOUND, high, theta)
    moved = np.where(theta < low + _ON_BOUND, low, moved)
    if (moved != theta).any() and model.can_solve(moved):
        return moved
    return theta


def _first_guess(model: ForwardModel) -> np.ndarray:
    """θ from the best mean-field exclusion on a coarse scan.

    That is the simplest model: cells only keep each other out, and sites are uncorrelated. The scan
    keeps the search off the plateaus where nothing moves or all is mixed. Several experiments give
    the median of their guesses, each scaled to the duration of the longest, the `span`.
    """
    guesses = [
        np.array(_scan(model, one)) * model.unknowns.span / one.data.ages[-1]
        for one in model.experiments
    ]
    jumps, divisions, deaths = np.median(guesses, axis=0)
    return model.unknowns.guess(jumps, divisions, deaths)


def _scan(model: ForwardModel, experiment: Experiment) -> _Events:
    """The events with which mean-field exclusion comes closest to this experiment."""
    data = experiment.data
    domain = experiment.domain
    duration = data.ages[-1]
    extent = domain.high - domain.low
    if domain.spacing == "auto":
        spacing = _allowed_spacing(domain, extent / _SCAN_NODES[domain.power])
        domain = replace(domain, spacing=spacing)
    divisions_to_try, deaths = _divisions_and_deaths(model, experiment)

    squares = {}
    for jumps in (extent * _SCAN_DISTANCES) ** 2:
        for divisions in divisions_to_try:
            rule = hydro.exclusion(
                proliferation=divisions / jumps, death=deaths / jumps, lattice=domain.lattice.name
            )
            try:
                solution = domain.solve(rule, jumps / duration, data.ages, "mean-field")
            except SolverError:
                continue
            model.after_solve()
            residuals = solution.at(data.later) - data.later["rho"]
            squares[_Events(jumps, divisions, deaths)] = data.weights @ residuals**2
    if not squares:
        raise SolverError("The PDE could not be solved from this start. Try wider bins.")
    return min(squares, key=lambda events: squares[events])


def _divisions_and_deaths(
    model: ForwardModel, experiment: Experiment
) -> tuple[tuple[float, ...], float]:
    """The numbers of divisions that the scan tries, and the one number of deaths.

    Between closed ends, their difference is read from the growth of the mean density.
    """
    unknowns = model.unknowns
    duration = experiment.data.ages[-1]
    closed = experiment.domain.closed
    growth = _logistic_growth(experiment.data) if closed else 0.0
    fixed_divisions = unknowns.fixed.get("proliferation", 0.0) * duration

    if "death" in unknowns.free:
        deaths = max(_FEWEST_DEATHS, fixed_divisions - growth)
    else:
        deaths = unknowns.fixed.get("death", 0.0) * duration

    if "proliferation" not in unknowns.free:
        return (fixed_divisions,), deaths
    if closed:
        return (max(_FEWEST_DIVISIONS, growth + deaths),), deaths
    return _SCAN_DIVISIONS, deaths


def _logistic_growth(data: Observations) -> float:
    """Rate × time of logistic growth: the rise of ln(ρ/(1 − ρ)) from the first mean to the last."""
    means = data.rows.groupby("age")["rho"].mean().to_numpy()
    rho = np.clip(means[[0, -1]], 1e-6, 0.98)  # the logarithm has no value at 0 and at 1
    first, last = np.log(rho / (1 - rho))
    return float(last - first)


def _allowed_spacing(domain: Domain, spacing: float) -> float:
    """The nearest spacing that the solver can take.

    It is no finer than the lattice, and no coarser than the radius `low` of a round source.
    """
    if domain.radial:
        spacing = min(spacing, domain.low)
    return max(1.0, spacing)


def _with_fixed_grid(model: ForwardModel, experiment: Experiment, guess: np.ndarray) -> Experiment:
    """The experiment with a number in place of an automatic spacing.

    It is the solver's own choice for the earliest time, unless that would take too many nodes.
    """
    data = experiment.data
    domain = experiment.domain
    if domain.spacing != "auto":
        return experiment
    occupied = data.rows["x"][data.rows["rho"] > _OCCUPIED]
    end = domain.high if domain.closed or occupied.empty else occupied.max()
    spacing = _allowed_spacing(domain, ceil((end - domain.low) / _MOST_NODES[domain.power]))
    if spacing == 1:
        # Ask the solver at half the time, since the first guess may be a factor off.
        spacing = model.solve(domain, guess, data.ages[:1] / 2).spacing
    return replace(experiment, domain=replace(domain, spacing=spacing))
