"""The paper's claim that its scaling holds on other lattices and in three dimensions.

Run `python -m benchmarks.universality [--cache FOLDER]`. It prints the tables of
docs/validation/other-lattices.md.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

import analysis
import hydro

#: Nine times over a factor 16.
TIMES = np.sqrt(2) ** np.arange(9)
#: Each rule with its clusters and their first time. Where C falls as 1/t, distant pairs set it.
#: Adhesion has q = 1.2 over the number of contacts, and needs longer to reach its equilibrium.
CASES = [
    (hydro.exclusion(), [32], 50),
    (hydro.exclusion(lattice="square"), [40], 50),
    (hydro.exclusion(lattice="square-moore"), [32], 50),
    (hydro.exclusion(lattice="cubic"), [34], 50),
    (hydro.gap(0.9), [24, 3, 2], 100),
    (hydro.gap(0.9, lattice="square-moore"), [16, 2, 2], 100),
    (hydro.gap(1), [16, 3, 2], 100),
    (hydro.gap(1, lattice="square-moore"), [12, 2, 2], 100),
    (hydro.adhesion(0.2), [8, 2], 800),
    (hydro.adhesion(0.3, lattice="square"), [8, 2], 800),
    (hydro.adhesion(0.15, lattice="square-moore"), [6, 1], 800),
    (hydro.adhesion(0.2, lattice="cubic"), [6, 2], 800),
]
#: The PDEs' first time, and where the logarithm is sought, as x/√(4Dt).
FIRST, ETA = 1600, 0.5


def invasion(rule: hydro.Rule, first: float, **settings: Any) -> hydro.Problem:
    """On a cylinder whose sink the front does not reach."""
    return hydro.Problem(rule, hydro.Cylinder(round(16 * first**0.5)), first * TIMES, **settings)


def with_clusters(
    rule: hydro.Rule, clusters: list[int], first: int, cache: Path | None
) -> xr.Dataset:
    words = [rule.lattice, rule.name, *rule.parameters.values(), *clusters, first]
    file = cache / f"{'_'.join(map(str, words))}.nc" if cache else None
    if file and file.exists():
        return hydro.open_result(file)
    result = analysis.solve(
        invasion(rule, first, engine="ode", closure="cluster", clusters=clusters)
    )
    if file:
        hydro.save(result, file)
    return result


def exponents(result: xr.Dataset) -> list[str]:
    found = analysis.classify(result)
    velocity = f"{found.front_exponent.value - 1:.3f}" if found.front_exponent else "none"
    heights = (f"{xi.value:z.2f}" if xi else "none" for xi in (found.xi_peak, found.xi_tail))
    return [velocity, ", ".join(heights), found.kind]


def logarithm(result: xr.Dataset, D: float) -> np.ndarray:
    """The slope of t·C against ln t at ETA, over each doubling of t."""
    scaled = [
        t
        * CubicSpline(table["x"], table.filter(regex=r"^C\d$").mean(axis=1))(
            ETA * np.sqrt(4 * D * t)
        )
        for t, table in hydro.profiles(result).groupby("t")
    ]
    return np.diff(scaled[::2]) / np.log(2)


def _tables(cache: Path | None) -> Iterator[list[str]]:
    slopes = []
    yield ["Rule", "Lattice", "PDEs: ν", "ξ", "Class", "Clusters", "ν", "ξ", "Class"]
    for rule, clusters, first in CASES:
        continuum = hydro.solve(invasion(rule, FIRST, spacing=1))
        result = with_clusters(rule, clusters, first, cache)
        lattice = rule.lattice
        name = " ".join(map(str, [rule.name, *rule.parameters.values()]))
        yield [name, str(lattice), *exponents(continuum), str(clusters), *exponents(result)]
        if rule.name == "exclusion":
            D = lattice.diffusivity
            theory = -lattice.site_volume * np.exp(-2 * ETA**2) / (4 * np.pi**2 * D)
            numbers = [*logarithm(result, D), theory if lattice.dimension == 2 else 0]
            slopes.append([str(lattice), *(f"{number:.4f}" for number in numbers)])
    yield []
    yield [
        "Lattice",
        *(f"t = {t:.0f} to {2 * t:.0f}" for t in CASES[0][2] * TIMES[:-1:2]),
        "Theory, late",
    ]
    yield from slopes


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.universality", description=__doc__)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the clusters' results")
    warnings.simplefilter("ignore", hydro.HydroWarning)
    for row in _tables(parser.parse_args().cache):
        print(f"| {' | '.join(row)} |" if row else "", flush=True)


if __name__ == "__main__":
    main()
