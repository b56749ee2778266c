"""The paper's claim that its scaling holds on other lattices and in three dimensions.

Run `python -m benchmarks.universality [--cache FOLDER]`. It prints the tables of
docs/square-and-cubic.md.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

import analysis
import hydro

TIMES = 100 * np.sqrt(2) ** np.arange(9)
CYLINDER = hydro.Cylinder(160)
#: Each rule with its clusters. Pairs reach far where C falls as 1/t, and so is set by them.
CASES = [
    (hydro.exclusion(), [32]),
    (hydro.exclusion(lattice="square"), [40]),
    (hydro.exclusion(lattice="square-moore"), [32]),
    (hydro.exclusion(lattice="cubic"), [30]),
    (hydro.gap(0.9), [24, 3, 2]),
    (hydro.gap(0.9, lattice="square-moore"), [16, 2, 2]),
    (hydro.gap(1), [16, 3, 2]),
    (hydro.gap(1, lattice="square-moore"), [12, 2, 2]),
    (hydro.adhesion(0.2), [8, 3, 2]),
    (hydro.adhesion(0.2, lattice="square"), [8, 3, 2]),
    (hydro.adhesion(0.2, lattice="square-moore"), [6, 2]),
    (hydro.adhesion(0.2, lattice="cubic"), [6, 2]),
]
#: Where the logarithm is sought, as x/√(4Dt).
ETA = 0.5


def with_clusters(rule: hydro.Rule, clusters: list[int], cache: Path | None) -> xr.Dataset:
    name = "_".join(map(str, [rule.lattice, rule.name, *rule.parameters.values(), *clusters]))
    if cache and (cache / f"{name}.nc").exists():
        return hydro.open_result(cache / f"{name}.nc")
    result = analysis.solve(
        hydro.Problem(rule, CYLINDER, TIMES, engine="ode", closure="cluster", clusters=clusters)
    )
    if cache:
        hydro.save(result, cache / f"{name}.nc")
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
    for rule, clusters in CASES:
        continuum = hydro.solve(hydro.Problem(rule, hydro.Cylinder(700), 16 * TIMES, spacing=1))
        result, lattice = with_clusters(rule, clusters, cache), rule.lattice
        name = " ".join(map(str, [rule.name, *rule.parameters.values()]))
        yield [name, str(lattice), *exponents(continuum), str(clusters), *exponents(result)]
        if rule.name == "exclusion":
            D = lattice.diffusivity
            theory = -lattice.site_volume * np.exp(-2 * ETA**2) / (4 * np.pi**2 * D)
            numbers = [*logarithm(result, D), theory if lattice.dimension == 2 else 0]
            slopes.append([str(lattice), *(f"{number:.4f}" for number in numbers)])
    yield []
    yield ["Lattice", *(f"t = {t:.0f} to {2 * t:.0f}" for t in TIMES[:-1:2]), "Theory, late"]
    yield from slopes


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.universality", description=__doc__)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the clusters' results")
    warnings.simplefilter("ignore", hydro.HydroWarning)
    for row in _tables(parser.parse_args().cache):
        print(f"| {' | '.join(row)} |" if row else "", flush=True)


if __name__ == "__main__":
    main()
