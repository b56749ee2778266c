"""Least squares on the densities, with the PDE solver as the model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy.optimize import least_squares

import hydro
from analysis.fitting.domain import Domain
from analysis.fitting.model import STEP, Experiment, Model
from analysis.fitting.observations import Observations
from hydro.errors import SolverError

_MOST_STEPS = 60
#: The most grid steps along a profile when the spacing is automatic, and those of the first scan,
#: on a line, a disc and a sphere.
_MOST_NODES, _SCAN_NODES = (2000, 100, 24), (200, 24, 10)


@dataclass(frozen=True)
class Optimum:
    model: Model
    theta: np.ndarray
    rho: np.ndarray
    jacobian: np.ndarray
    squares: float
    converged: bool


def search(model: Model) -> Optimum:
    """The grid is held while θ moves, since a change of grid would be a step in the objective."""
    theta = _first_guess(model)
    model = replace(
        model, experiments=tuple(_with_grid(model, e, theta) for e in model.experiments)
    )
    model.densities(theta)  # here a refusal or a failure is the user's to see
    best = _descend(model, theta)
    # A bound can be a local minimum, so approach it once more from the far side of the range.
    (low, high) = model.unknowns.bounds
    free = np.array(model.unknowns.free)
    stuck = np.isin(free, ["p", "q"]) & (np.minimum(best.theta - low, high - best.theta) < STEP)
    theta = np.where(stuck, 0.8 * (low + high) - 0.6 * best.theta, theta)
    if stuck.any() and np.isfinite(model(theta)).all():
        best = min(best, _descend(model, theta), key=lambda optimum: optimum.squares)
    return best


def _descend(model: Model, theta: np.ndarray) -> Optimum:
    observed = model.observed
    scale = np.sqrt(model.weights)
    size = np.abs(observed).max()
    latest: dict[bytes, np.ndarray] = {}

    def densities(theta: np.ndarray) -> np.ndarray:
        if theta.tobytes() not in latest:
            latest.clear()
            latest[theta.tobytes()] = model(theta)
        return latest[theta.tobytes()]

    found = least_squares(
        lambda theta: (densities(theta) - observed) * scale / size,
        theta,
        lambda theta: model.jacobian(theta, densities(theta)) * scale[:, None] / size,
        model.unknowns.bounds,
        ftol=1e-6,
        xtol=1e-5,
        gtol=1e-10,
        max_nfev=_MOST_STEPS,
    )
    # The optimiser stays a hair inside its bounds.
    low, high = model.unknowns.bounds
    theta = np.where(found.x < low + 1e-6, low, np.where(found.x > high - 1e-6, high, found.x))
    theta = theta if (theta == found.x).all() or np.isfinite(model(theta)).all() else found.x
    rho = observed + found.fun * size / scale
    jacobian = found.jac * size / scale[:, None]
    return Optimum(model, theta, rho, jacobian, 2 * found.cost * size**2, found.status > 0)


def _first_guess(model: Model) -> np.ndarray:
    """The best mean-field exclusion on a coarse scan, which keeps the search off the plateaus
    where nothing moves or all is mixed. Several experiments give the median of their guesses."""
    guesses = [_scan(model, experiment) for experiment in model.experiments]
    return model.unknowns.guess(*np.median(guesses, axis=0))


def _scan(model: Model, experiment: Experiment) -> np.ndarray:
    """The jumps, divisions and deaths that a cell attempts during the longest experiment."""
    data = experiment.data
    domain = experiment.domain
    unknowns = model.unknowns
    span = data.ages[-1]
    rows = data.later
    extent = domain.high - domain.low
    growth = _growth(data) if domain.start else 0.0
    deaths = unknowns.fixed.get("death", 0.0) * span
    divisions = [unknowns.fixed.get("proliferation", 0.0) * span]
    if "death" in unknowns.free:
        deaths = max(0.3, divisions[0] - growth)
    if "proliferation" in unknowns.free:
        divisions = [max(0.05, growth + deaths)] if domain.start else [0.3, 3.0, 12.0]
    if domain.spacing == "auto":
        domain = replace(domain, spacing=_allowed(domain, extent / _SCAN_NODES[domain.power]))
    trials = []
    for jumps in (extent * np.geomspace(0.003, 1, 7)) ** 2:
        for count in divisions:
            try:
                rule = hydro.exclusion(
                    proliferation=count / jumps, death=deaths / jumps, lattice=domain.lattice.name
                )
                rho = domain.solve(rule, jumps / span, data.ages, "mean-field").at(rows)
            except SolverError:
                continue
            model.tick()
            trials.append((data.weights @ (rho - rows["rho"]) ** 2, jumps, count, deaths))
    if not trials:
        raise SolverError("The PDE could not be solved from this start. Try wider bins.")
    return np.array(min(trials)[1:]) * unknowns.span / span


def _growth(data: Observations) -> float:
    """Logistic growth of the mean density from the first profile to the last."""
    means = np.clip(data.rows.groupby("age")["rho"].mean().to_numpy()[[0, -1]], 1e-6, 0.98)
    return float(np.diff(np.log(means / (1 - means)))[0])


def _allowed(domain: Domain, spacing: float) -> float:
    """A source's radius must hold a grid step."""
    return max(1.0, min(spacing, domain.low) if domain.radial else spacing)


def _with_grid(model: Model, experiment: Experiment, theta: np.ndarray) -> Experiment:
    """The solver's own choice for the earliest time, unless that would take too many nodes."""
    data = experiment.data
    domain = experiment.domain
    if domain.spacing != "auto":
        return experiment
    occupied = data.rows.query("rho > 0.001")["x"]
    extent = (domain.high if domain.start or occupied.empty else occupied.max()) - domain.low
    spacing = _allowed(domain, ceil(extent / _MOST_NODES[domain.power]))
    if spacing == 1:  # half the time, since the first guess may be a factor off
        spacing = model.solve(domain, theta, data.ages[:1] / 2).spacing
    return replace(experiment, domain=replace(domain, spacing=spacing))
