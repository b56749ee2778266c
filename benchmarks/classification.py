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

import numpy as np
import xarray as xr

import analysis
import hydro
from analysis import classify, predict

TIMES = np.geomspace(400, 25_600, 13)
CYLINDER = hydro.Cylinder(700)
RULES = [hydro.exclusion(), hydro.gap(0.9), hydro.gap(1), hydro.adhesion(0.2)]


def _by_kept_contacts(rates: np.ndarray) -> hydro.Rule:
    return hydro.table(np.tile(rates[:, None] / rates.max(), 4))


def _linear(random: np.random.Generator) -> hydro.Rule:
    beta = random.uniform(-0.2, 0.5)
    gamma = random.uniform(-0.2, 0.3)
    return hydro.linear(*np.array([1, beta, gamma]) / (1 + 2 * max(beta, 0) + 3 * max(gamma, 0)))


#: Drawn in turn. A free table is almost surely adhesive, so half the families are not free.
FAMILIES: dict[str, Callable[[np.random.Generator], hydro.Rule]] = {
    "any table": lambda random: hydro.table(random.uniform(0, 1, (3, 4))),
    "linear": _linear,
    "adhesion": lambda random: hydro.adhesion(random.uniform(0, 0.5)),
    "gap": lambda random: hydro.gap(random.uniform(0, 1)),
    "T(m) alone": lambda random: _by_kept_contacts(random.uniform(0, 1, 3)),
    "T(m) with T(0) = 0": lambda random: _by_kept_contacts(random.uniform(0, 1, 3) * [0, 1, 1]),
}


def random_rules(count: int, seed: int) -> Iterator[tuple[str, hydro.Rule]]:
    """Rules whose diffusivity is positive at every density between 0 and 1."""
    random = np.random.default_rng(seed)
    names = list(FAMILIES)
    for k in range(count):
        name = names[k % len(names)]
        while predict(rule := FAMILIES[name](random)).profiles is None:
            pass
        yield name, rule


def _solve(rule: hydro.Rule, engine: str) -> xr.Dataset:
    return analysis.solve(hydro.Problem(rule, CYLINDER, TIMES, engine=engine))  # type: ignore[arg-type]


def _row(*cells: object) -> None:
    print(
        "|", " | ".join("absent" if cell is None else str(cell) for cell in cells), "|", flush=True
    )


def _header(*cells: str) -> None:
    print()
    _row(*cells)
    print("|---" * len(cells) + "|")


def exponents(_: argparse.Namespace) -> bool:
    _header("Rule", "Engine", "Class", "From t", "ξ peak", "ξ tail", "Front", "Velocity")
    for rule in RULES:
        for engine in ("pde", "ode"):
            s = classify(_solve(rule, engine))
            fits = s.xi_peak, s.xi_tail, s.front_exponent, s.velocity_exponent
            _row(rule, engine, s.kind, f"{s.times[0]:.0f}", *fits)
    return True


def limits(_: argparse.Namespace) -> bool:
    """The PDE's largest distance from f, and from h over the largest |h|, past the third column."""
    times = TIMES[[4, 8, 12]]
    _header("Rule", *(f"t = {t:,.0f}" for t in times))
    for rule in RULES:
        limit = predict(rule)
        table = hydro.profiles(_solve(rule, "pde"))
        cells = []
        for t in times:
            rows = table[table["t"] == t][3:]
            f = np.abs(rows["rho"] - limit.f(rows["x"] / t**0.5)).max()
            rows = rows[rows["rho"] > 0.3] if limit.kind == "contact" else rows
            h = limit.h(rows["x"] / t**0.5, "C0")
            miss = np.abs(rows["C0"] * t ** ((limit.xi or 0) / 2) - h).max() / np.abs(h).max()
            cells.append(f"{f:.1e}, {miss:.2%}".replace("e-0", "e-"))
        _row(rule, *cells)
    return True


def random(options: argparse.Namespace) -> bool:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for name, rule in random_rules(options.rules, options.seed):
        try:
            found = classify(_solve(rule, options.engine))
            kind = found.kind
            reason = found.reason
        except hydro.SolverError as error:
            kind = "undetermined"
            reason = f"The solver failed. {error}"
        outcome = {predict(rule).kind: "agrees", "undetermined": "open"}.get(kind, "contradicts")
        if outcome != "agrees":
            print(f"{outcome}: {rule} {rule.rates.round(3).tolist()}: {reason}", file=sys.stderr)
        counts[name][outcome] += 1
    counts["all"] = total = sum(counts.values(), Counter())
    _header("Family", "Rules", "Agree", "Undetermined", "Contradict")
    for name, count in counts.items():
        _row(name, count.total(), count["agrees"], count["open"], count["contradicts"])
    return not total["contradicts"] and total["agrees"] >= 0.85 * total.total()


def main() -> int:
    tables = {table.__name__: table for table in (exponents, limits, random)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(tables))
    parser.add_argument("--rules", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--engine", choices=["pde", "ode"], default="pde")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(tables):
        parser.error(f"no table {unknown.pop()!r}; choose from {', '.join(tables)}")
    warnings.simplefilter("ignore", hydro.HydroWarning)
    return 0 if all([tables[name](options) for name in options.tables or tables]) else 1


if __name__ == "__main__":
    sys.exit(main())
