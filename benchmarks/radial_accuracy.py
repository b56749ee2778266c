"""The equations in r alone against the whole grid, on random radial problems.

Run `python -m benchmarks.radial_accuracy [COUNT] [SEED]`.

The PDE engine solves a round problem along the radius at those times at which it expects that to be
accurate. Each problem here is solved again on the whole grid, to see whether it was. The manual's
figures rest on the problems of a given seed, so the order of the random draws matters.
"""

from __future__ import annotations

import json
import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

import hydro
from hydro.lattice.catalogue import LATTICES
from hydro.model.result import result_fields, result_grid

#: The bound on the error in ρ.
RHO = 1e-3
#: The bound on the error in C, as a share of the largest |C|.
C = 0.03
#: The lattice steps beside each reservoir that are not judged.
MARGIN = 3
#: A C below the integrators' error has no share to speak of, so none counts as smaller than this.
_SMALLEST_C = 1e-8
_LATTICE_CHANCES = {"triangular": 0.55, "square": 0.2, "square-moore": 0.1, "cubic": 0.15}


def _rate_or_zero(rng: Generator, chance: float, exponents: tuple[float, float]) -> float:
    """With this chance, a rate between these powers of ten."""
    return 10 ** rng.uniform(*exponents) if rng.random() < chance else 0.0


def _random_rules(rng: Generator, lattice: str) -> list[hydro.Rule]:
    """A rule of each kind that the lattice has, all with the same division and death."""
    shared: dict[str, Any] = {
        "lattice": lattice,
        "proliferation": _rate_or_zero(rng, chance=0.3, exponents=(-3.5, -1.5)),
        "death": _rate_or_zero(rng, chance=0.15, exponents=(-3.5, -2)),
    }
    table_shape = LATTICES[lattice].table_shape
    most_kept = table_shape[0] - 1  # the most contacts that a jump can keep
    q = rng.uniform(0, 0.45 if most_kept < 4 else 0.3)
    beta = rng.uniform(-0.05, 0.6)
    gamma = rng.uniform(-0.14, 0.3)
    rules = [
        hydro.exclusion(**shared),
        hydro.adhesion(q, **shared),
        hydro.linear(1, beta if most_kept else 0, gamma, **shared),
        hydro.table(rng.uniform(0.5, 1.5, table_shape), **shared),
    ]
    if most_kept:
        rules.append(hydro.gap(rng.uniform(0.05, 0.98), **shared))
        rules.append(hydro.gap(rng.uniform(0.8, 0.98), **shared))
    return rules


def _random_geometry(rng: Generator, lattice: str) -> hydro.Radial:
    """A sphere is smaller than a disc, since its whole grid costs more."""
    is_sphere = LATTICES[lattice].dimension == 3
    largest_source = 12 if is_sphere else 30
    largest_width = 20 if is_sphere else 60
    r_src = round(np.exp(rng.uniform(0, np.log(largest_source))), 1)
    width = round(rng.uniform(12, largest_width), 1)
    return hydro.Radial(r_src, r_src + width)


def _random_starts(rng: Generator, geometry: hydro.Radial) -> list[Any]:
    """Seven starts to choose from: four empty ones, a uniform one, a disc and a ring."""
    radius = rng.uniform(geometry.r_src, geometry.r_snk)
    density = rng.uniform(0.1, 0.9)
    disc = hydro.by_radius(lambda r: density * (r < radius))
    ring = hydro.by_radius(lambda r: density * np.exp(-(((r - radius) / 8) ** 2)))
    return [None, None, None, None, density, disc, ring]


def random_problem(rng: Generator, lattice: str = "") -> hydro.Problem:
    """A round problem at spacing 1, on this lattice or else on a random one."""
    if not lattice:
        lattice = str(rng.choice(list(_LATTICE_CHANCES), p=list(_LATTICE_CHANCES.values())))
    rules = _random_rules(rng, lattice)
    geometry = _random_geometry(rng, lattice)
    starts = _random_starts(rng, geometry)
    steady = rng.random() < 0.15
    rule = rules[rng.integers(len(rules))]
    times = () if steady else rng.uniform(25, 60) * np.array([1, 3, 9, 27, 81])
    start = starts[rng.integers(len(starts))]
    closure: Any = "mean-field" if rng.random() < 0.1 else "pair"
    return hydro.Problem(
        rule, geometry, times, steady=steady, start=start, closure=closure, spacing=1
    )


def on_whole_grid(problem: hydro.Problem) -> hydro.Problem:
    """The same round problem, with the reduction to the radius turned off."""
    geometry: Any = problem.geometry
    return replace(problem, geometry=replace(geometry, full_2d=True))


def errors(result: xr.Dataset, full: xr.Dataset, geometry: Any) -> np.ndarray:
    """How far the profiles of `result` are from those of `full`, away from the reservoirs.

    There is a row for each time. It holds the largest error in ρ, and that in C as a share of the
    largest |C|.
    """
    full_table = hydro.profiles(full)
    inside = full_table["x"].between(geometry.r_src + MARGIN, geometry.r_snk - MARGIN)

    def by_time_place_and_field(table: pd.DataFrame) -> np.ndarray:
        fields = table[inside].drop(columns=["t", "x"])
        return fields.to_numpy().reshape(result.sizes["t"], -1, len(fields.columns))

    values = by_time_place_and_field(hydro.profiles(result))
    return _largest_errors(values, by_time_place_and_field(full_table))


def site_errors(result: xr.Dataset, full: xr.Dataset, geometry: Any) -> np.ndarray:
    """The same as `errors` for single sites, and each C^l on its own."""
    r = result_grid(full).radius
    inside = (r >= geometry.r_src + MARGIN) & (r <= geometry.r_snk - MARGIN)
    values = result_fields(result)[..., inside].swapaxes(1, 2)
    reference = result_fields(full)[..., inside].swapaxes(1, 2)
    return _largest_errors(values, reference)


def _largest_errors(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The rows of `errors`, from two arrays [time, place, field] whose first field is ρ."""
    difference = np.abs(values - reference)
    rho_error = difference[..., 0].max(axis=1)
    C_error = difference[..., 1:].max(axis=(1, 2))
    largest_C = np.abs(reference[..., 1:]).max(axis=(1, 2))
    return np.column_stack([rho_error, C_error / np.maximum(largest_C, _SMALLEST_C)])


def survey(count: int, seed: int) -> tuple[int, np.ndarray]:
    """The number of output times of so many problems, and the errors at those that used the radius.

    The errors have three axes: the output time; `errors` or `site_errors`; and ρ or C.
    """
    rng = np.random.default_rng(seed)
    all_times = 0
    found = [np.empty((0, 2, 2))]
    for _ in range(count):
        problem = random_problem(rng)
        try:
            result = hydro.solve(problem)
        except (hydro.InputError, hydro.SolverError):  # an unstable rule
            continue
        all_times += result.sizes["t"]
        statistics = json.loads(result.attrs["statistics"])
        radial_times = statistics.get("times_along_radius", 0) + statistics.get("times_blended", 0)
        if not radial_times:
            continue
        full = hydro.solve(on_whole_grid(problem))
        of_profiles = errors(result, full, problem.geometry)
        of_sites = site_errors(result, full, problem.geometry)
        # A result counts the times that used the radius, but does not list them. The other times
        # come from the grid alone, and so differ least in ρ.
        used_radius = np.argsort(of_profiles[:, 0])[-radial_times:]
        found.append(np.stack([of_profiles, of_sites], axis=1)[used_radius])
    return all_times, np.concatenate(found)


def main(count: int = 100, seed: int = 2) -> None:
    warnings.simplefilter("ignore")
    total, found = survey(count, seed)
    print(f"{len(found)} of {total} profiles were solved along the radius, wholly or in part.")
    for name, by_time in {"Profiles": found[:, 0], "Single sites": found[:, 1]}.items():
        rho, C_share = by_time.max(axis=0)
        beyond = (by_time > [RHO, C]).any(axis=1).sum()
        print(f"{name}: at most {rho:.1e} in ρ and {C_share:.1%} in C; {beyond} pass the bounds.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
