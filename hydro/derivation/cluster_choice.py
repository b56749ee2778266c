"""Which compact clusters a rule needs, and where the cluster closure fails it."""

from __future__ import annotations

from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from hydro.derivation.moment_terms import Form
from hydro.derivation.moment_transport import uniform_states
from hydro.lattice.families import family_of
from hydro.model.rule import Rule

#: The diameters of the clusters of three sites and more, from the smallest family to the largest.
LADDER = ((), (2,), (3,), (3, 2), (3, 3), (3, 3, 3), (3, 3, 3, 3), (4, 3, 3, 3, 3))
#: Enough for the transport coefficients to four digits, and for judging a rule.
UNIFORM_FAMILY = (8, 3, 2)
#: The sums of |C| / ρ(1 − ρ) over a site's pairs at which C in equilibrium is off by 2% and 10%.
_STRONG, _TOO_STRONG = 1.0, 3.5


def compact_diameters(rule: Rule, span: float) -> tuple[int, ...]:
    """The clusters for a run of this length. Where lone cells are slow, cells travel in groups."""
    rates = rule.rates
    if not (np.ptp(rates) or rule.proliferation):
        return ()  # the equations of the pairs are closed
    lone = rates[0, 0] / max(rates.max(), 1e-300)
    if lone < 0.02 and span * rates.max() > 200:
        return 3, 3, 3, 3
    return (3, 2) if lone >= 0.25 else (3, 3) if lone >= 0.08 else (3, 3, 3)


def larger_family(diameters: tuple[int, ...]) -> tuple[int, ...]:
    """The next family up: pairs half as far again, and the next rung of compact clusters."""
    compact = diameters[1:]
    longer = [rung for rung in LADDER if rung != compact and len(rung) >= len(compact)]
    wider = [rung for rung in longer if all(a >= b for a, b in zip(rung, compact, strict=False))]
    rung = wider[0] if wider else (*compact, compact[-1])
    return max(ceil(1.5 * diameters[0]), rung[0]), *rung


class Verdict(NamedTuple):
    """How the closure fares without products of cumulants. `fault` says where it fails, if so."""

    fault: str = ""
    unstable: bool = False
    needs_cumulants: bool = False


def verdict(rule: Rule, diameters: tuple[int, ...], low: float, high: float) -> Verdict:
    """Judge the closure by the uniform states with densities from `low` to `high`."""
    if not Form.of(rule).on_lost:
        return Verdict()  # jumps are as likely back as forth, so equilibrium has no correlations
    probe = tuple(map(min, diameters, UNIFORM_FAMILY))
    densities = np.unique(np.clip(np.linspace(0.1, 0.9, 9), low, high))
    densities = densities[(densities > 0) & (densities < 1)]
    growth, strength = np.array([_judge(rule, probe, rho) for rho in densities]).reshape(-1, 2).T
    unstable = growth > 1e-9 * rule.rates.max()
    wrong = densities[unstable | (strength > _TOO_STRONG)]
    if not wrong.size:
        return Verdict(needs_cumulants=bool((strength > _STRONG).any()))
    first, last = (f"{value:.2g}" for value in wrong[[0, -1]])
    where = f"near ρ = {first}" if first == last else f"for ρ from about {first} to {last}"
    effect = "is unstable" if unstable.any() else "misses C by 10% or much more"
    fault = (
        f"The rule {rule} correlates cells too strongly {where}: there the plain cluster closure "
        f"{effect}."
    )
    return Verdict(fault, bool(unstable.any()), True)


def advice(cumulants: bool) -> str:
    """What follows a `fault` in a message."""
    if cumulants:
        return (
            "Products of cumulants were used, which hold somewhat further, but not to where cells "
            'separate into two phases. Check against engine = "ca".'
        )
    return (
        'Products of cumulants hold somewhat further: clusters = "auto" has them, and so has a '
        'problem with cumulants = true. Check against engine = "ca".'
    )


@lru_cache(maxsize=256)
def _judge(rule: Rule, diameters: tuple[int, ...], rho: float) -> tuple[float, float]:
    """The fastest rate at which moments leave equilibrium, and the strength of its correlations."""
    state = uniform_states(rule, diameters).at(rho)
    pairs = state.moments[family_of(rule.lattice, diameters).sizes == 2]
    growth = np.linalg.eigvals(state.decay.toarray()).real.max()
    return growth, 2 * np.abs(pairs).sum() / (rho * (1 - rho))
