"""How far the PDE's own approximations may move an estimate. More data do not reduce this."""

from __future__ import annotations

from dataclasses import replace
from math import pi

import numpy as np
from scipy.integrate import quad

from analysis.fitting.search import Optimum
from hydro.derivation.transport import closure_diffusivity

#: For each closure of the PDEs, another one, and its own error in ρ as a multiple of their
#: difference. Mean field lacks the correlations, and the pair closure misses about half of them.
CLOSURE_ERROR = {"mean-field": ("pair", 1.0), "pair": ("mean-field", 0.5)}
#: The estimate of the blocked share is of first order, and is not followed beyond this.
_MOST_BLOCKED = 0.2


def closure_shift(best: Optimum) -> np.ndarray | None:
    """How far the closure's error may move θ. None if the other closure cannot be solved."""
    model = best.model
    scale = np.sqrt(best.model.weights)
    closure, multiple = CLOSURE_ERROR[model.closure]
    own = [name not in ("diffusivity", "proliferation") for name in model.unknowns.free]
    # Strong adhesion has a limit under the pair closure only, so look a little short of it.
    for shrink in (1.0, 0.8) if any(own) else (1.0,):
        theta = np.where(own, shrink, 1.0) * best.theta
        difference = replace(model, closure=closure)(theta) - model(theta)
        if np.isfinite(difference).all():
            shift = np.linalg.lstsq(best.jacobian * scale[:, None], difference * scale, 1e-6)[0]
            return multiple * shift / shrink
    return None


def blocked_divisions(best: Optimum) -> float:
    """The share of divisions that are blocked though the PDE lets them happen.

    A daughter is born beside its mother and keeps returning, which closures of contact pairs
    hardly see. With the division rate g, relatives then fill a share 2g ∫ P dt of the sites
    around a cell. P = v / (8πDt)^(d/2) is the chance that two cells which diffuse from contact
    are at a given neighbouring site, v being a site's volume. A wall blocks divisions too.
    """
    model = best.model
    rule, rate = model.unknowns.model(best.theta)
    lattice = rule.lattice
    d = lattice.dimension
    volume = lattice.site_volume
    rho = np.clip(best.rho, 1e-9, 0.999)
    levels = np.linspace(0, 0.999, 41)
    D = np.interp(rho, levels, np.nan_to_num(closure_diffusivity(rule, levels, model.closure)))
    spreading = 8 * pi * max(np.average(D, weights=rho * (1 - rho)), 0.0)
    at_birth = (len(lattice.jumps) * volume) ** (2 / d)  # 8πDt at which P = 1/z
    lifetime = min(model.unknowns.span * rate, 1 / max(rule.proliferation, 1e-300))
    # In u = ln(1 + t), since the integral has a long tail.
    meetings, _ = quad(
        lambda u: np.exp(u) * volume / (at_birth + spreading * np.expm1(u)) ** (d / 2),
        0,
        np.log1p(lifetime),
    )
    walls = [
        2
        * lattice.diffusivity
        * own[[0, -1]].mean()
        / own.mean()
        / (one.domain.high - one.domain.low)
        for one, own in zip(model.experiments, model.split(rho), strict=True)
        if one.domain.start is not None
    ]
    return float(min(2 * rule.proliferation * meetings + max(walls, default=0.0), _MOST_BLOCKED))
