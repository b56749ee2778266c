"""Which compact clusters a rule needs, and where the cluster closure fails it.

The cluster closure keeps the central moments ⟨∏ (η − ρ)⟩ of the occupations η on a *family* of
clusters of sites. A family is given by its largest diameters, in lattice steps: that of its pairs,
then those of its *compact* clusters of three sites, four sites and so on. So (8, 3, 2) keeps pairs
up to 8 steps apart, triplets 3 wide and quadruplets 2 wide. The *plain* closure sets all other
moments to zero. With *products of cumulants*, a moment of four sites that is not kept becomes a sum
of products of pair correlations C instead.

docs/how-to/clusters.md tabulates the choices made here, and their errors against the stochastic
automaton and the Ising model.
"""

from __future__ import annotations

from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from hydro.derivation.moment_form import Form
from hydro.derivation.moment_transport import uniform_states
from hydro.lattice.families import family_of
from hydro.model.rule import Rule

#: The usual diameters of the compact clusters, from the smallest family to the largest.
COMPACT_FAMILIES = ((), (2,), (3,), (3, 2), (3, 3), (3, 3, 3), (3, 3, 3, 3), (4, 3, 3, 3, 3))
#: Enough for the transport coefficients to four digits, and for judging a rule.
UNIFORM_FAMILY = (8, 3, 2)

# The slower a lone cell is, the larger are the groups in which cells travel. These thresholds are
# its rate as a share of the fastest jump's. Higher ones would buy accuracy with time.
#: Below this, groups of four sites get the diameter 3 in place of 2.
_SLOW = 0.25
#: Below this, groups of five are kept too.
_SLOWER = 0.08
#: Below this, a long run keeps groups of six. With five, the gap rule at p = 1, where a lone cell
#: never moves, missed the automaton's density in a field of obstacles by 0.0036 at t = 400.
_ALMOST_STILL = 0.02
#: A long run has more attempts of the fastest jump than this.
_LONG_RUN = 200

#: The pairs of the next larger family reach so many times as far.
_LARGER_REACH = 1.5

#: The densities at which a rule is judged, as far as the problem can reach them.
_JUDGED_DENSITIES = np.linspace(0.1, 0.9, 9)
#: The `_Equilibrium.strength` of correlations at which C in equilibrium is off by 2%.
_STRONG = 1.0
#: That at which it is off by 10%.
_TOO_STRONG = 3.5
#: A growth rate below this share of the fastest jump's is taken for round-off.
_NEGLIGIBLE_GROWTH = 1e-9


def compact_diameters(rule: Rule, span: float) -> tuple[int, ...]:
    """The diameters of the compact clusters that a run needs if it lasts for the time `span`."""
    model = rule.model
    if not (model.interacting or model.birth_rate):
        return ()  # the equations of the pairs are closed
    fastest = model.fastest_jump
    lone = model.lone_jump_rate / fastest if fastest else 0.0
    if lone >= _SLOW:
        return 3, 2
    if lone >= _SLOWER:
        return 3, 3
    if lone < _ALMOST_STILL and span * fastest > _LONG_RUN:
        return 3, 3, 3, 3
    return 3, 3, 3


def larger_family(diameters: tuple[int, ...]) -> tuple[int, ...]:
    """The next family up: pairs half as far again, and the next compact clusters that hold these.

    Past the end of COMPACT_FAMILIES, it adds clusters of one more site.
    """
    compact = diameters[1:]

    def is_larger(other: tuple[int, ...]) -> bool:
        as_wide = all(theirs >= ours for theirs, ours in zip(other, compact, strict=False))
        return other != compact and len(other) >= len(compact) and as_wide

    larger = next(filter(is_larger, COMPACT_FAMILIES), None) or (*compact, compact[-1])
    reach = max(ceil(_LARGER_REACH * diameters[0]), larger[0])
    return reach, *larger


class Verdict(NamedTuple):
    """How the closure fares without products of cumulants. `fault` says where it fails, if so."""

    fault: str = ""
    unstable: bool = False
    needs_cumulants: bool = False


def verdict(rule: Rule, diameters: tuple[int, ...], low: float, high: float) -> Verdict:
    """Judge the closure by the uniform states with densities from `low` to `high`."""
    if Form.of(rule).has_symmetric_jumps(rule.lattice):
        return Verdict()  # jumps are as likely back as forth, so equilibrium has no correlations
    # The family is cut down to UNIFORM_FAMILY, in its diameters and in its number of sites.
    judged_family = tuple(map(min, diameters, UNIFORM_FAMILY))
    densities = np.unique(np.clip(_JUDGED_DENSITIES, low, high))
    densities = densities[(densities > 0) & (densities < 1)]
    equilibria = [_equilibrium(rule, judged_family, rho) for rho in densities]
    growth = np.array([each.growth for each in equilibria])
    strength = np.array([each.strength for each in equilibria])

    unstable = growth > _NEGLIGIBLE_GROWTH * rule.model.fastest_jump
    failing = densities[unstable | (strength > _TOO_STRONG)]
    if not failing.size:
        return Verdict(needs_cumulants=bool((strength > _STRONG).any()))
    first = f"{failing[0]:.2g}"
    last = f"{failing[-1]:.2g}"
    where = f"near ρ = {first}" if first == last else f"for ρ from about {first} to {last}"
    effect = "is unstable" if unstable.any() else "misses C by 10% or much more"
    fault = (
        f"The rule {rule} correlates cells too strongly {where}: there the plain cluster closure "
        f"{effect}."
    )
    return Verdict(fault, unstable=bool(unstable.any()), needs_cumulants=True)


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


class _Equilibrium(NamedTuple):
    """Two measures of a uniform state under the plain closure."""

    #: The fastest rate at which moments leave it. It is negative if the state is stable.
    growth: float
    #: The sum of |C| over all of one site's pairs, divided by ρ(1 − ρ).
    strength: float


@lru_cache(maxsize=256)
def _equilibrium(rule: Rule, diameters: tuple[int, ...], rho: float) -> _Equilibrium:
    state = uniform_states(rule, diameters).at(rho)
    growth = np.linalg.eigvals(state.decay.toarray()).real.max()
    pairs = state.moments[family_of(rule.lattice, diameters).sizes == 2]
    # A site belongs to each kind of pair twice, once at either end.
    return _Equilibrium(growth, strength=2 * np.abs(pairs).sum() / (rho * (1 - rho)))
