"""Which compact clusters a rule needs, and where the cluster closure fails it."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from hydro.derivation.moment_equations import Dependence
from hydro.derivation.moment_transport import cluster_waves
from hydro.lattice.families import family_of
from hydro.model.rule import Rule

#: The diameters of the clusters of three sites and more, from the smallest family to the largest.
LADDER: tuple[tuple[int, ...], ...] = ((), (2,), (3,), (3, 2), (3, 3), (3, 3, 3), (4, 3, 3, 3))
#: Enough for the transport coefficients to four digits, and for judging a rule.
UNIFORM_FAMILY = (8, 3, 2)
#: Past this sum of |C| / ρ(1 − ρ) over a site's pairs, C in equilibrium is off by a tenth or more.
_STRONGEST = 3.5


def compact_diameters(rule: Rule) -> tuple[int, ...]:
    """Where lone cells move more slowly than others, cells travel in groups, so these grow."""
    rates = rule.rates
    if not (np.ptp(rates) or rule.proliferation):
        return ()  # the equations of the pairs are closed
    lone = rates[0, 0] / max(rates.max(), 1e-300)
    return (3, 2) if lone >= 0.25 else (3, 3) if lone >= 0.08 else (3, 3, 3)


def breakdown(rule: Rule, diameters: tuple[int, ...], low: float, high: float) -> tuple[str, bool]:
    """Says where uniform densities from `low` to `high` are beyond the closure, if anywhere.

    The second value is whether one of them is unstable.
    """
    if not Dependence.of(rule).on_lost:
        return "", False  # jumps are as likely back as forth, so equilibrium has no correlations
    probe = tuple(map(min, diameters, UNIFORM_FAMILY))
    densities = np.unique(np.clip(np.linspace(0.1, 0.9, 9), low, high))
    densities = densities[(densities > 0) & (densities < 1)]
    growth, strength = np.array([_judge(rule, probe, rho) for rho in densities]).reshape(-1, 2).T

    def where(wrong: np.ndarray) -> str:
        first, last = (f"{value:.2g}" for value in densities[wrong][[0, -1]])
        return f"near ρ = {first}" if first == last else f"for ρ from about {first} to {last}"

    if (unstable := growth > 1e-9 * rule.rates.max()).any():
        return (
            f"With the rule {rule}, the cluster closure is unstable {where(unstable)}: "
            "correlations grow without limit there, whether or not the cells' own would"
        ), True
    if (strong := strength > _STRONGEST).any():
        return (
            f"The rule {rule} correlates cells too strongly for the cluster closure "
            f"{where(strong)}: C may be off by 10% or much more there"
        ), False
    return "", False


@lru_cache(maxsize=256)
def _judge(rule: Rule, diameters: tuple[int, ...], rho: float) -> tuple[float, float]:
    """The fastest rate at which moments leave equilibrium, and the strength of its correlations."""
    state = cluster_waves(rule, diameters).at(rho)
    pairs = state.moments[family_of(rule.lattice, diameters).sizes == 2]
    growth = np.linalg.eigvals(state.decay.toarray()).real.max()
    return growth, 2 * np.abs(pairs).sum() / (rho * (1 - rho))
