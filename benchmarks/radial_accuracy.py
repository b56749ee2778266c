"""The equations in r alone against the whole grid, on random radial problems.

python -m benchmarks.radial_accuracy [COUNT] [SEED]
"""

from __future__ import annotations

import json
import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

import hydro
from hydro.lattice.catalogue import LATTICES
from hydro.model.result import result_fields, result_grid

#: The bounds in ρ and, as a share of the largest |C|, in C; and the steps left out at a reservoir.
RHO, C, MARGIN = 1e-3, 0.03, 3


def random_problem(rng: np.random.Generator, lattice: str = "") -> hydro.Problem:
    lattice = lattice or str(rng.choice(list(LATTICES), p=[0.55, 0.2, 0.1, 0.15]))
    shape = LATTICES[lattice].table_shape
    shared = dict[str, Any](lattice=lattice)
    for key, chance, rates in (("proliferation", 0.3, (-3.5, -1.5)), ("death", 0.15, (-3.5, -2))):
        shared[key] = 10 ** rng.uniform(*rates) if rng.random() < chance else 0.0
    rules = [
        hydro.exclusion(**shared),
        hydro.adhesion(rng.uniform(0, 0.45 if shape[0] < 5 else 0.3), **shared),
        hydro.linear(
            1, rng.uniform(-0.05, 0.6) * (shape[0] > 1), rng.uniform(-0.14, 0.3), **shared
        ),
        hydro.table(rng.uniform(0.5, 1.5, shape), **shared),
    ]
    rules += [hydro.gap(rng.uniform(low, 0.98), **shared) for low in (0.05, 0.8) if shape[0] > 1]
    solid = lattice == "cubic"
    r_src = round(np.exp(rng.uniform(0, np.log(12 if solid else 30))), 1)
    geometry = hydro.Radial(r_src, r_src + round(rng.uniform(12, 20 if solid else 60), 1))
    middle = rng.uniform(geometry.r_src, geometry.r_snk)
    height = rng.uniform(0.1, 0.9)
    starts = [None] * 4 + [height, hydro.by_radius(lambda r: height * (r < middle))]
    starts.append(hydro.by_radius(lambda r: height * np.exp(-(((r - middle) / 8) ** 2))))
    steady = rng.random() < 0.15
    return hydro.Problem(
        rules[rng.integers(len(rules))],
        geometry,
        () if steady else rng.uniform(25, 60) * np.array([1, 3, 9, 27, 81]),
        steady=steady,
        start=starts[rng.integers(len(starts))],
        closure="mean-field" if rng.random() < 0.1 else "pair",
        spacing=1,
    )


def errors(result: xr.Dataset, full: xr.Dataset, geometry: Any) -> np.ndarray:
    """[t, 2]: the largest error of the profiles in ρ, and in C as a share of the largest |C|."""
    ours = hydro.profiles(result)
    theirs = hydro.profiles(full)
    inside = theirs["x"].between(geometry.r_src + MARGIN, geometry.r_snk - MARGIN)
    shape = result.sizes["t"], -1, theirs.shape[1] - 2
    a, b = (table[inside].iloc[:, 2:].to_numpy().reshape(shape) for table in (ours, theirs))
    return _largest(a, b)


def site_errors(result: xr.Dataset, full: xr.Dataset, geometry: Any) -> np.ndarray:
    """The same for single sites, and each C^l on its own."""
    r = result_grid(full).radius
    inside = (r >= geometry.r_src + MARGIN) & (r <= geometry.r_snk - MARGIN)
    a, b = (result_fields(one)[..., inside].swapaxes(1, 2) for one in (result, full))
    return _largest(a, b)


def _largest(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """From values [t, place, field]. A C below the integrators' error has no share to speak of."""
    apart = np.abs(a - b).max(axis=1)
    largest = np.abs(b[..., 1:]).max(axis=(1, 2))
    return np.column_stack([apart[:, 0], apart[:, 1:].max(axis=1) / np.maximum(largest, 1e-8)])


def survey(count: int, seed: int) -> tuple[int, np.ndarray]:
    """The number of profiles solved, and both kinds of error of those that used the radius."""
    rng = np.random.default_rng(seed)
    total = 0
    found = [np.empty((0, 2, 2))]
    for _ in range(count):
        problem: Any = random_problem(rng)
        try:
            result = hydro.solve(problem)
        except (hydro.InputError, hydro.SolverError):  # an unstable rule
            continue
        total += result.sizes["t"]
        statistics = json.loads(result.attrs["statistics"])
        if used := statistics.get("times_along_radius", 0) + statistics.get("times_blended", 0):
            full = hydro.solve(replace(problem, geometry=replace(problem.geometry, full_2d=True)))
            both = [kind(result, full, problem.geometry) for kind in (errors, site_errors)]
            by_time = np.stack(both, axis=1)
            # The other times come from the grid alone, and differ least.
            found.append(by_time[np.argsort(by_time[:, 0, 0])[-used:]])
    return total, np.concatenate(found)


def main(count: int = 100, seed: int = 2) -> None:
    warnings.simplefilter("ignore")
    total, found = survey(count, seed)
    print(f"{len(found)} of {total} profiles were solved along the radius, wholly or in part.")
    for name, own in zip(("Profiles", "Single sites"), found.swapaxes(0, 1), strict=True):
        (rho, C_share) = own.max(axis=0)
        beyond = (own > [RHO, C]).any(axis=1).sum()
        print(f"{name}: at most {rho:.1e} in ρ and {C_share:.1%} in C; {beyond} pass the bounds.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
