"""How far the PDE's own approximations may move an estimate. More data do not reduce this.

A fit adjusts a vector θ of parameters until the PDE's density ρ matches the data. Its `Optimum`
holds the best θ, the densities there and J = ∂ρ/∂θ. The last two have a row for each fitted time
and position of each experiment. Lengths here are in lattice steps, and times in attempts to jump.

Two errors are estimated, and `intervals` widens the confidence intervals by both. One comes from
the closure, the approximation by which the PDE is derived: mean field ignores the correlations
between sites, and the pair closure keeps those of sites in contact. The other comes from divisions
that fail for want of an empty site more often than the PDE expects, so that the fitted rate is too
low.
"""

from __future__ import annotations

from dataclasses import replace
from math import pi
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad

import hydro
from analysis.fitting.domain import Domain
from analysis.fitting.search import Optimum
from hydro.derivation.transport import closure_diffusivity


class ClosureError(NamedTuple):
    """A closure's error in ρ is about this `multiple` of its difference from the `other` one."""

    other: str
    multiple: float


#: For each closure of the PDEs. Mean field lacks the correlations, and the pair closure misses
#: about half of them.
CLOSURE_ERROR = {
    "mean-field": ClosureError(other="pair", multiple=1.0),
    "pair": ClosureError(other="mean-field", multiple=0.5),
}
#: Strong adhesion has a PDE under the pair closure only. If the other closure cannot be solved,
#: the two are compared with θ's entries, other than the diffusivity and the proliferation,
#: multiplied by this. The shift that results is divided by it again.
_WEAKER = 0.8
#: Directions of θ with less effect on ρ than this, relative to the strongest, are not shifted.
_LEAST_EFFECT = 1e-6
#: The estimated share of blocked divisions is capped at this, since it is only of first order.
_MOST_BLOCKED = 0.2
#: D(ρ) is interpolated between these densities.
_DENSITIES = np.linspace(0, 0.999, 41)


def closure_shift(best: Optimum) -> np.ndarray | None:
    """How far the closure's error may move θ. None if the other closure cannot be solved.

    The difference between the two closures' densities is turned into the change of θ that would
    mimic it best, by linear least squares.
    """
    model = best.model
    error = CLOSURE_ERROR[model.closure]
    other_model = replace(model, closure=error.other)
    root_weights = np.sqrt(model.weights)
    can_weaken = [name not in ("diffusivity", "proliferation") for name in model.unknowns.free]
    strengths = [1.0, _WEAKER] if any(can_weaken) else [1.0]
    for strength in strengths:
        theta = np.where(can_weaken, strength * best.theta, best.theta)
        difference = other_model.densities_or_nan(theta) - model.densities_or_nan(theta)
        if np.isfinite(difference).all():
            J = best.jacobian * root_weights[:, None]
            shift = np.linalg.lstsq(J, difference * root_weights, rcond=_LEAST_EFFECT)[0]
            return error.multiple * shift / strength
    return None


def blocked_divisions(best: Optimum) -> float:
    """The share of divisions that are blocked though the PDE lets them happen.

    A cell's relatives block some, and walls others. Of several experiments, the one that its walls
    affect most is taken.
    """
    model = best.model
    rule, attempt_rate = model.unknowns.rule_and_rate(best.theta)
    rho = np.clip(best.rho, 1e-9, 0.999)  # so that ρ(1 − ρ), a weight below, is never 0
    duration = model.unknowns.span * attempt_rate
    by_relatives = _blocked_by_relatives(rule, model.closure, rho, duration)
    by_walls = max(
        _blocked_by_walls(experiment.domain, own_rho)
        for experiment, own_rho in zip(model.experiments, model.split(rho), strict=True)
    )
    return float(min(by_relatives + by_walls, _MOST_BLOCKED))


def _blocked_by_relatives(
    rule: hydro.Rule, closure: str, rho: np.ndarray, duration: float
) -> float:
    """The share of a cell's neighbouring sites that its relatives fill, in `duration` attempts.

    A daughter is born beside its mother and keeps returning, which closures of contact pairs
    hardly see. With the division rate g, the share is 2g ∫ P dt, over one generation or the whole
    assay if that is shorter. P = v / (8πDt)^(d/2) is the chance that two cells which diffuse from
    contact are at a given neighbouring site, v being a site's volume and d the dimension.
    """
    lattice = rule.lattice
    d = lattice.dimension
    v = lattice.site_volume
    # D is averaged over the fitted densities `rho`, weighted by how often cells divide at each.
    D_table = np.nan_to_num(closure_diffusivity(rule, _DENSITIES, closure))
    mean_D = np.average(np.interp(rho, _DENSITIES, D_table), weights=rho * (1 - rho))
    spreading = 8 * pi * max(mean_D, 0.0)
    # At birth P is 1/z, for z neighbouring sites. So 8πDt is counted from this value.
    at_birth = (len(lattice.jumps) * v) ** (2 / d)

    def integrand(u: float) -> float:
        """P dt/du. The variable is u = ln(1 + t), since the integral has a long tail."""
        return np.exp(u) * v / (at_birth + spreading * np.expm1(u)) ** (d / 2)

    time_in_contact, _ = quad(integrand, 0, np.log1p(min(duration, rule.model.growth_time)))
    return 2 * rule.model.birth_rate * time_in_contact


def _blocked_by_walls(domain: Domain, rho: np.ndarray) -> float:
    """The share of divisions that aim at a wall, for one experiment's fitted densities.

    In d dimensions, about 1/(d L) of the bonds end at one of two walls that are L steps apart. That
    is weighted by the density beside the walls over the mean. `rho` runs by time and then by x, and
    its first and last values stand for that density. A domain that is not `closed` has no walls.
    """
    if not domain.closed:
        return 0.0
    beside_walls = rho[[0, -1]].mean()
    return 1 / domain.lattice.dimension * beside_walls / rho.mean() / (domain.high - domain.low)
