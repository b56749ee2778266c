"""Prints the manual's tables on the classifier that need no automaton, as Markdown.

Run `python -m benchmarks.classification [exponents] [limits] [random]`. It exits with 1 if a
random rule's measured class contradicts the predicted one, or fewer than 85% are decided.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

import analysis
import hydro
from analysis import classify, predict
from benchmarks.markdown import print_header, print_row, scientific

TABLES = ("exponents", "limits", "random")
TIMES = np.geomspace(400, 25_600, 13)
CYLINDER = hydro.Cylinder(700)
RULES = [hydro.exclusion(), hydro.gap(0.9), hydro.gap(1), hydro.adhesion(0.2)]
#: The least share of the random rules that must get their predicted class.
_LEAST_AGREEING = 0.85
#: The columns next to the source that are not held against the limits.
_MARGIN = 3
#: In the contact class, C is held against its limit only above this density, behind the front.
_BEHIND_FRONT = 0.3


def _solve(rule: hydro.Rule, engine: Any) -> xr.Dataset:
    return analysis.solve(hydro.Problem(rule, CYLINDER, TIMES, engine=engine))


def print_exponents() -> None:
    """The class and the exponents that are measured for each of RULES, with either engine."""
    print_header(["Rule", "Engine", "Class", "From t", "ξ peak", "ξ tail", "Front", "Velocity"])
    for rule in RULES:
        for engine in ("pde", "ode"):
            found = classify(_solve(rule, engine))
            fits = [found.xi_peak, found.xi_tail, found.front_exponent, found.velocity_exponent]
            cells = ["absent" if fit is None else fit for fit in fits]
            print_row([rule, engine, found.kind, f"{found.times[0]:.0f}", *cells])


def _distances_from_limit(profiles: pd.DataFrame, limit: analysis.Prediction, t: float) -> str:
    """The largest distance of ρ from f, and that of the rescaled C⁰ from h over the largest |h|.

    The predicted limits at late times are ρ = f(x/√t) and C⁰ = t^(−ξ/2) h(x/√t).
    """
    profile = profiles[profiles["t"] == t][_MARGIN:]
    rho_distance = np.abs(profile["rho"] - limit.f(profile["x"] / t**0.5)).max()
    if limit.kind == "contact":
        profile = profile[profile["rho"] > _BEHIND_FRONT]
    h = limit.h(profile["x"] / t**0.5, "C0")
    xi = limit.xi or 0
    rescaled_C = profile["C0"] * t ** (xi / 2)
    C_distance = np.abs(rescaled_C - h).max() / np.abs(h).max()
    return f"{scientific(rho_distance)}, {C_distance:.2%}"


def print_limits() -> None:
    """How the PDEs' solution for each of RULES approaches its predicted self-similar form."""
    times = TIMES[[4, 8, 12]]  # 1,600, 6,400 and 25,600
    print_header(["Rule", *(f"t = {t:,.0f}" for t in times)])
    for rule in RULES:
        limit = predict(rule)
        profiles = hydro.profiles(_solve(rule, "pde"))
        print_row([rule, *(_distances_from_limit(profiles, limit, t) for t in times)])


def _by_kept_contacts(rates: np.ndarray) -> hydro.Rule:
    """The rule whose T[m][n] is in proportion to `rates[m]`, for each of the four values of n."""
    scaled = rates / rates.max()
    return hydro.table(np.tile(scaled[:, None], 4))


def _linear(rng: Generator) -> hydro.Rule:
    """T in proportion to 1 + βm + γn, and at most 1. m goes up to 2, and n up to 3."""
    beta = rng.uniform(-0.2, 0.5)
    gamma = rng.uniform(-0.2, 0.3)
    largest = 1 + 2 * max(beta, 0) + 3 * max(gamma, 0)
    return hydro.linear(1 / largest, beta / largest, gamma / largest)


#: Drawn in turn. A free table is almost surely adhesive, so half the families are not free.
FAMILIES: dict[str, Callable[[Generator], hydro.Rule]] = {
    "any table": lambda rng: hydro.table(rng.uniform(0, 1, (3, 4))),
    "linear": _linear,
    "adhesion": lambda rng: hydro.adhesion(rng.uniform(0, 0.5)),
    "gap": lambda rng: hydro.gap(rng.uniform(0, 1)),
    "T(m) alone": lambda rng: _by_kept_contacts(rng.uniform(0, 1, 3)),
    "T(m) with T(0) = 0": lambda rng: _by_kept_contacts(rng.uniform(0, 1, 3) * [0, 1, 1]),
}


def random_rules(count: int, seed: int) -> Iterator[tuple[str, hydro.Rule]]:
    """Rules whose diffusivity is positive at every density between 0 and 1, with their families."""
    rng = np.random.default_rng(seed)
    families = list(FAMILIES)
    for number in range(count):
        family = families[number % len(families)]
        rule = FAMILIES[family](rng)
        while predict(rule).profiles is None:  # only a positive diffusivity has limiting profiles
            rule = FAMILIES[family](rng)
        yield family, rule


def _verdict(rule: hydro.Rule, engine: str) -> tuple[str, str]:
    """Whether the measured class "agrees" with the predicted, "contradicts" it or is "open".

    The second string is the reason for the measured class.
    """
    try:
        found = classify(_solve(rule, engine))
    except hydro.SolverError as error:
        return "open", f"The solver failed. {error}"
    if found.kind == "undetermined":
        return "open", found.reason
    if found.kind == predict(rule).kind:
        return "agrees", found.reason
    return "contradicts", found.reason


def print_random(count: int, seed: int, engine: str) -> bool:
    """The verdicts on random rules, by family. Returns whether they meet the targets."""
    verdicts: dict[str, Counter[str]] = defaultdict(Counter)
    for family, rule in random_rules(count, seed):
        verdict, reason = _verdict(rule, engine)
        if verdict != "agrees":
            print(f"{verdict}: {rule} {rule.rates.round(3).tolist()}: {reason}", file=sys.stderr)
        verdicts[family][verdict] += 1
    overall = sum(verdicts.values(), Counter())
    verdicts["all"] = overall
    print_header(["Family", "Rules", "Agree", "Undetermined", "Contradict"])
    for family, tally in verdicts.items():
        print_row([family, tally.total(), tally["agrees"], tally["open"], tally["contradicts"]])
    return overall["contradicts"] == 0 and overall["agrees"] >= _LEAST_AGREEING * overall.total()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--rules", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--engine", choices=["pde", "ode"], default="pde")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no table {unknown.pop()!r}; choose from {', '.join(TABLES)}")
    warnings.simplefilter("ignore", hydro.HydroWarning)
    passed = True
    for table in options.tables or TABLES:
        print()
        if table == "exponents":
            print_exponents()
        elif table == "limits":
            print_limits()
        else:
            passed &= print_random(options.rules, options.seed, options.engine)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
