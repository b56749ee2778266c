"""The paper's claim that its scaling holds on other lattices and in three dimensions.

Run `python -m benchmarks.universality [--cache FOLDER]`. It prints the tables of
docs/validation/other-lattices.md.

The first table gives ν, of the front's velocity dx/dt ∝ t^ν, and ξ, of C ∝ t^(−ξ/2), from the PDEs
and from the cluster closure. The second looks for the factor ln t that plain exclusion's C has in
two dimensions, and not in three.
"""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

import analysis
import hydro
from benchmarks.markdown import print_row
from benchmarks.result_cache import cached
from hydro.lattice.lattice import Lattice

#: The output times of a run, over its first: nine over a factor 16. Every other one is a doubling.
TIME_FACTORS = np.sqrt(2) ** np.arange(9)
#: The PDEs' first time.
PDE_FIRST_TIME = 1600
#: Where the logarithm is sought, as x/√(4Dt).
ETA = 0.5


class Case(NamedTuple):
    """A rule, with the family of clusters and the first time of its cluster closure."""

    rule: hydro.Rule
    clusters: list[int]
    first_time: int


_EXCLUSION_FIRST_TIME = 50
#: Where C falls as 1/t, distant pairs set it, so the clusters must hold those.
#: Adhesion has q = 1.2 over the number of contacts, and needs longer to reach its equilibrium.
CASES = [
    Case(hydro.exclusion(), [32], _EXCLUSION_FIRST_TIME),
    Case(hydro.exclusion(lattice="square"), [40], _EXCLUSION_FIRST_TIME),
    Case(hydro.exclusion(lattice="square-moore"), [32], _EXCLUSION_FIRST_TIME),
    Case(hydro.exclusion(lattice="cubic"), [34], _EXCLUSION_FIRST_TIME),
    Case(hydro.gap(0.9), [24, 3, 2], 100),
    Case(hydro.gap(0.9, lattice="square-moore"), [16, 2, 2], 100),
    Case(hydro.gap(1), [16, 3, 2], 100),
    Case(hydro.gap(1, lattice="square-moore"), [12, 2, 2], 100),
    Case(hydro.adhesion(0.2), [8, 2], 800),
    Case(hydro.adhesion(0.3, lattice="square"), [8, 2], 800),
    Case(hydro.adhesion(0.15, lattice="square-moore"), [6, 1], 800),
    Case(hydro.adhesion(0.2, lattice="cubic"), [6, 2], 800),
]


def invasion(rule: hydro.Rule, first_time: float, **settings: Any) -> hydro.Problem:
    """On a cylinder whose sink the front does not reach: four times √t long at the last time."""
    cylinder = hydro.Cylinder(round(16 * first_time**0.5))
    return hydro.Problem(rule, cylinder, first_time * TIME_FACTORS, **settings)


def solve_with_clusters(case: Case, cache: Path | None) -> xr.Dataset:
    rule, clusters, first_time = case
    problem = invasion(rule, first_time, engine="ode", closure="cluster", clusters=clusters)
    words = [rule.lattice, rule.name, *rule.parameters.values(), *clusters, first_time]
    return cached(partial(analysis.solve, problem), cache, "_".join(map(str, words)))


def exponents(result: xr.Dataset) -> list[str]:
    """Three cells of the table: ν; ξ at the peak of C and in its tail; and the class."""
    found = analysis.classify(result)
    nu = f"{found.front_exponent.value - 1:.3f}" if found.front_exponent else "none"
    xis = [f"{xi.value:z.2f}" if xi else "none" for xi in (found.xi_peak, found.xi_tail)]
    return [nu, ", ".join(xis), found.kind]


def measured_slopes(result: xr.Dataset, D: float) -> np.ndarray:
    """The slope of t·C against ln t at ETA, over each doubling of t."""
    t_times_C = []
    for t, table in hydro.profiles(result).groupby("t"):
        mean_over_directions = table.filter(regex=r"^C\d$").mean(axis=1)
        C = CubicSpline(table["x"], mean_over_directions)
        t_times_C.append(t * C(ETA * np.sqrt(4 * D * t)))
    at_doublings = t_times_C[::2]
    return np.diff(at_doublings) / np.log(2)


def predicted_slope(lattice: Lattice) -> float:
    """That slope at late times, by fluctuating hydrodynamics.

    In two dimensions it is −a·exp(−2η²)/(4π²D), where a is the area of a site.
    """
    if lattice.dimension != 2:
        return 0.0
    return -lattice.site_volume * np.exp(-2 * ETA**2) / (4 * np.pi**2 * lattice.diffusivity)


def _print_tables(cache: Path | None) -> None:
    slope_rows = []
    print_row(["Rule", "Lattice", "PDEs: ν", "ξ", "Class", "Clusters", "ν", "ξ", "Class"])
    for case in CASES:
        rule = case.rule
        lattice = rule.lattice
        pdes = hydro.solve(invasion(rule, PDE_FIRST_TIME, spacing=1))
        clusters = solve_with_clusters(case, cache)
        name = " ".join(map(str, [rule.name, *rule.parameters.values()]))
        print_row([name, lattice, *exponents(pdes), case.clusters, *exponents(clusters)])
        if rule.name == "exclusion":
            slopes = [*measured_slopes(clusters, lattice.diffusivity), predicted_slope(lattice)]
            slope_rows.append([str(lattice), *(f"{slope:.4f}" for slope in slopes)])

    print()
    doublings = _EXCLUSION_FIRST_TIME * TIME_FACTORS[::2]
    spans = [f"t = {t:.0f} to {2 * t:.0f}" for t in doublings[:-1]]
    print_row(["Lattice", *spans, "Theory, late"])
    for row in slope_rows:
        print_row(row)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.universality", description=__doc__)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the clusters' results")
    warnings.simplefilter("ignore", hydro.HydroWarning)
    _print_tables(parser.parse_args().cache)


if __name__ == "__main__":
    main()
