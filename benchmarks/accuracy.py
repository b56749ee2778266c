"""Measures the tables of docs/validation/accuracy.md, and prints them as Markdown.

Run `python -m benchmarks.accuracy [TABLE ...] [--quick] [--figure FILE]`.

Each table holds one approximation against the level below it: the PDEs against the lattice
equations, and their closures against the automaton. An error in ρ is the largest difference along
the profile. An error in C is the largest difference over the largest |C|.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from threadpoolctl import threadpool_limits

import ca_reference
import hydro
import ode_lattice
from analysis.comparison import Comparison, compare
from analysis.figures import style
from benchmarks.markdown import print_header, print_row, scientific
from ca_reference.sliced.words import in_full_words
from hydro.lattice.fields import reported_fields
from hydro.model.geometry import Geometry

#: The cells of a table, row by row. The first row is its header.
Table = Iterator[list[str]]

RULES = {
    "exclusion": hydro.exclusion(),
    "gap 0.9": hydro.gap(0.9),
    "gap 1": hydro.gap(1),
    "adhesion 0.2": hydro.adhesion(0.2),
    "adhesion 0.4": hydro.adhesion(0.4),
    "linear (1, −0.1, −0.1)": hydro.linear(1, -0.1, -0.1),
    "linear (1, 0.5, −0.1)": hydro.linear(1, 0.5, -0.1),
    "gap 0.9, proliferation 0.002": hydro.gap(0.9, proliferation=0.002),
}
CYLINDER = hydro.Cylinder(200)
#: The lattice steps beside a reservoir in which the PDEs are not judged. The lattice has a layer in
#: C there that they cannot hold.
MARGIN = 3.0
#: The share of the automaton's replicas that `--quick` runs.
_QUICK_SHARE = 0.05
#: The reference for the stepped schemes has this many times their replicas, and adds little noise.
_REFERENCE_EXCESS = 10


class _Error(NamedTuple):
    """The largest difference in ρ, and in C as a fraction of the largest |C|."""

    rho: float
    C: float

    def __str__(self) -> str:
        return f"{scientific(self.rho)}, {self.C:.1%}"


def _errors(comparison: Comparison, run: str) -> list[_Error]:
    """The error of one of the compared runs, at each time."""
    table = comparison.table[comparison.table["run"] == run]
    rho_errors = table[table["field"] == "rho"]["difference"].abs()
    C_errors = table[table["field"] != "rho"].groupby("t")["relative"].max()
    return [_Error(rho, C) for rho, C in zip(rho_errors, C_errors, strict=True)]


def _error(comparison: Comparison, run: str) -> _Error:
    """The error of a run that has a single time."""
    (error,) = _errors(comparison, run)
    return error


def _densities(*values: float) -> list[str]:
    return [f"{value:.4f}" for value in values]


# The PDEs against the lattice equations


def _pde_errors(rule: hydro.Rule, geometry: Geometry, times: list[int], margin: float) -> list[str]:
    """A cell for each time."""
    problem = hydro.Problem(rule, geometry, times, spacing=1)
    comparison = compare(problem, "pde,ode", margin=margin)
    return [str(error) for error in _errors(comparison, "pde")]


def continuum() -> Table:
    times = [100, 400, 1600, 6400]
    yield ["Rule", *(f"t = {t}" for t in times)]
    for name, rule in RULES.items():
        yield [name, *_pde_errors(rule, hydro.Cylinder(400), times, MARGIN)]


def geometries() -> Table:
    geometry_and_margin: dict[str, tuple[Geometry, float]] = {
        "Axis parallel to e0": (hydro.Cylinder(400, axis="parallel"), MARGIN),
        "Radial, 10 to 40": (hydro.Radial(10, 40), MARGIN),
        "Radial, 3 to 27": (hydro.Radial(3, 27), MARGIN),
        "Cylinder, no margin": (CYLINDER, 0.0),
    }
    yield ["Rule", *geometry_and_margin]
    for name in ("exclusion", "gap 0.9", "gap 1", "adhesion 0.2", "linear (1, −0.1, −0.1)"):
        row = [name]
        for geometry, margin in geometry_and_margin.values():
            row += _pde_errors(RULES[name], geometry, [1600], margin)
        yield row


def spacing() -> Table:
    spacings = [2, 4, 8]
    yield ["Rule", *(f"spacing {h}" for h in spacings)]
    for name in ("gap 0.9", "gap 1", "adhesion 0.2"):
        problem = hydro.Problem(RULES[name], hydro.Cylinder(400), [6400])
        results = {str(h): hydro.solve(replace(problem, spacing=h)) for h in spacings}
        comparison = Comparison(results | {"ode": ode_lattice.solve(problem)}, margin=MARGIN)
        yield [name, *(str(_error(comparison, run)) for run in results)]


# The automaton, run here with `replica_share` of the replicas that the manual's figures have


def _sliced(problem: hydro.Problem, replicas: float) -> hydro.Problem:
    """The problem for the master equation's quickest scheme, with at least so many replicas."""
    return replace(problem, scheme="sliced", replicas=in_full_words(replicas), seed=1)


def _closure_cells(problem: hydro.Problem) -> list[str]:
    """The errors of both closures at the problem's one time, beside the automaton's noise."""
    comparison = compare(problem, "ode,ca", closures="pair,mean-field")
    pair = _error(comparison, "ode")
    mean_field = _error(comparison, "ode-mean-field")
    automaton = comparison.results["ca"]
    fields = reported_fields(problem.lattice)
    C = hydro.profiles(automaton)[list(fields.names[fields.moments])].to_numpy()
    extreme_C = C.flat[np.abs(C).argmax()]
    noise = automaton["profile_err"].values[0]  # as [field, x]
    return [
        *_densities(pair.rho, mean_field.rho, noise[fields.densities].max()),
        f"{pair.C:.0%}",
        f"{noise[fields.moments].max() / abs(extreme_C):.0%}",
        f"{extreme_C:+.4f}".replace("-", "−"),
    ]


def closure(replica_share: float) -> Table:
    about_rho = ["ρ, pair", "ρ, mean field", "s.e. of ρ"]
    yield ["Rule", "t", *about_rho, "C, pair", "s.e. of C", "Largest C"]
    for name, rule in RULES.items():
        replicas_by_time = {80: 512_000}
        if name in ("gap 1", "adhesion 0.2"):  # the C of the others is too small by then
            replicas_by_time[400] = 102_400
        for t, all_replicas in replicas_by_time.items():
            problem = _sliced(hydro.Problem(rule, CYLINDER, [t]), replica_share * all_replicas)
            yield [name, str(t), *_closure_cells(problem)]


def late(replica_share: float) -> Table:
    yield ["Rule", "State", "ρ, pair", "ρ, mean field", "s.e. of ρ"]
    for name in ("gap 0.9", "gap 1", "adhesion 0.2", "adhesion 0.4"):
        invading = hydro.Problem(RULES[name], CYLINDER, [1600])
        steady = replace(invading, geometry=hydro.Cylinder(18), times=(), steady=True)
        problems = {
            "t = 1600": _sliced(invading, replica_share * 30_720),
            "steady": _sliced(steady, replica_share * 15_360),
        }
        for state, problem in problems.items():
            comparison = compare(problem, "ode,ca", closures="pair,mean-field")
            pair = _error(comparison, "ode")
            mean_field = _error(comparison, "ode-mean-field")
            noise = float(comparison.results["ca"]["rho_err"].max())
            yield [name, state, *_densities(pair.rho, mean_field.rho, noise)]


def schemes(replica_share: float) -> Table:
    yield ["Rule", "t", "`order`", "`independent`", "s.e."]
    seed_by_scheme: dict[Any, int] = {"order": 1, "independent": 2}
    replicas_by_time = {40: 50_000, 400: 5_000}
    for name in ("exclusion", "gap 1", "adhesion 0.2"):
        for t, all_replicas in replicas_by_time.items():
            replicas = round(replica_share * all_replicas)
            problem = hydro.Problem(RULES[name], CYLINDER, [t], replicas=replicas)
            results = {
                scheme: ca_reference.solve(replace(problem, scheme=scheme, seed=seed))
                for scheme, seed in seed_by_scheme.items()
            }
            reference = _sliced(problem, _REFERENCE_EXCESS * replicas)
            results["sliced"] = ca_reference.solve(replace(reference, seed=0))
            comparison = Comparison(results, reference="sliced")
            order = _error(comparison, "order")
            independent = _error(comparison, "independent")
            # The largest standard error of a difference between two independent runs.
            noise = np.hypot(results["sliced"]["rho_err"], results["independent"]["rho_err"])
            yield [name, str(t), *_densities(order.rho, independent.rho, float(noise.max()))]


# The cluster closure against stored long runs of the `clock` automaton


class _StoredRun(NamedTuple):
    """A file of STORED, which is named `{stem}_L{length}.csv` after the length of its cylinder."""

    rule: hydro.Rule
    stem: str
    length: int


STORED = Path(__file__).parents[1] / "tests" / "data" / "reference" / "automaton"
#: The stored runs, by the rule's name and the time.
LONG_RUNS = {
    ("exclusion, T = 1/2", 80): _StoredRun(hydro.gap(0.5), "exclusion", 30),
    ("gap 0.9", 80): _StoredRun(hydro.gap(0.9), "gap0.9", 30),
    ("gap 0.9", 400): _StoredRun(hydro.gap(0.9), "gap0.9", 45),
    ("gap 1", 80): _StoredRun(hydro.gap(1), "gap1", 30),
    ("gap 1", 400): _StoredRun(hydro.gap(1), "gap1", 45),
    ("adhesion 0.2", 80): _StoredRun(hydro.adhesion(0.2), "adhesion0.2", 30),
    ("adhesion 0.2", 400): _StoredRun(hydro.adhesion(0.2), "adhesion0.2", 60),
    ("adhesion 0.4", 80): _StoredRun(hydro.adhesion(0.4), "adhesion0.4", 30),
    ("adhesion 0.4", 400): _StoredRun(hydro.adhesion(0.4), "adhesion0.4", 60),
    ("adhesion 0.4", 1600): _StoredRun(hydro.adhesion(0.4), "adhesion0.4", 60),
}
#: A panel of the figure ends a little beyond the last place with this density.
_LEAST_DRAWN_DENSITY = 2e-4


class _Solutions(NamedTuple):
    """The automaton's stored profile, and the same problem under each closure."""

    automaton: pd.DataFrame
    pair: xr.Dataset
    cluster: xr.Dataset


@cache
def _long_run(name: str, t: int) -> _Solutions:
    run = LONG_RUNS[name, t]
    table = pd.read_csv(STORED / f"{run.stem}_L{run.length}.csv")
    problem = hydro.Problem(run.rule, hydro.Cylinder(run.length), [t])
    return _Solutions(
        automaton=table[table["t"] == t].reset_index(drop=True),
        pair=ode_lattice.solve(replace(problem, closure="pair")),
        cluster=ode_lattice.solve(replace(problem, closure="cluster")),
    )


def clusters() -> Table:
    yield ["Rule", "t", "Clusters", "ρ", "s.e. of ρ", "C⁰", "s.e. of C⁰", "C⁰ beyond 2 s.e."]
    for name, t in LONG_RUNS:
        automaton, _, cluster = _long_run(name, t)
        error = (hydro.profiles(cluster) - automaton).abs()
        about_rho = _densities(error["rho"].max(), automaton["rho_err"].max())
        C_noise = automaton["C0_err"]
        beyond_noise = (error["C0"] - 2 * C_noise).clip(lower=0)
        largest_C = automaton["C0"].abs().max()
        about_C = [f"{C.max() / largest_C:.0%}" for C in (error["C0"], C_noise, beyond_noise)]
        yield [name, str(t), cluster.attrs["clusters"], *about_rho, *about_C]


def _draw_panel(axes: Axes, name: str, t: int) -> None:
    automaton, pair, cluster = _long_run(name, t)
    x = automaton["x"]
    pair_C = hydro.profiles(pair)["C0"]
    cluster_C = hydro.profiles(cluster)["C0"]
    axes.errorbar(
        x, automaton["C0"], automaton["C0_err"], fmt="ok", ms=3, lw=0.8, label="automaton"
    )
    axes.plot(x, pair_C, "--", color=style.COLOURS[1], label="the paper's closure")
    axes.plot(x, cluster_C, "-", color=style.COLOURS[0], label="cluster closure")
    axes.axhline(0, color="0.8", lw=0.8, zorder=0)
    axes.ticklabel_format(axis="y", scilimits=(-2, 2), useMathText=True)
    front = x[automaton["rho"] > _LEAST_DRAWN_DENSITY].max()
    axes.set(title=f"{name}, t = {t}", xlabel="x (lattice steps)", xlim=(0, 1.1 * front))


def draw_closures(path: str) -> None:
    """C of the automaton, of the paper's closure and of the cluster closure."""
    figure = style.new_figure(10.5, 6)
    panels = figure.subplots(2, 3)
    for row, t in zip(panels, (80, 400), strict=True):
        for axes, name in zip(row, ("gap 0.9", "gap 1", "adhesion 0.4"), strict=True):
            _draw_panel(axes, name, t)
        row[0].set_ylabel("correlation $C^0$")
    handles, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3)
    style.save_figure(figure, path)


# The command

#: The name of each table, and the line that is printed above it.
CAPTIONS = {
    "continuum": "The PDE against the lattice equations, as the solution widens.",
    "geometries": "The PDE against the lattice equations at t = 1600, elsewhere.",
    "spacing": "The PDE on coarser grids against the lattice equations, at t = 6400.",
    "closure": "Both closures on the lattice against the automaton in continuous time.",
    "late": "The density of both closures against the automaton, late and in the steady state.",
    "clusters": "The cluster closure's default family against stored runs of the automaton.",
    "schemes": "The density of the stepped schemes against that of the master equation.",
}


def _print_table(name: str, replica_share: float) -> None:
    tables: dict[str, Callable[[], Table]] = {
        "continuum": continuum,
        "geometries": geometries,
        "spacing": spacing,
        "closure": partial(closure, replica_share),
        "late": partial(late, replica_share),
        "clusters": clusters,
        "schemes": partial(schemes, replica_share),
    }
    print(f"\n{CAPTIONS[name]}\n")
    # The warnings are ignored, since they say what these tables measure.
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        rows = tables[name]()
        print_header(next(rows))
        for row in rows:
            print_row(row)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(CAPTIONS))
    parser.add_argument(
        "--quick", action="store_true", help="as few as a twentieth of the replicas"
    )
    parser.add_argument("--figure", metavar="FILE", help="also draw both closures' C")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(CAPTIONS):
        parser.error(f"no table is named {unknown.pop()}; choose from {', '.join(CAPTIONS)}")
    for name in arguments.tables or CAPTIONS:
        _print_table(name, replica_share=_QUICK_SHARE if arguments.quick else 1.0)
    if arguments.figure:
        draw_closures(arguments.figure)


if __name__ == "__main__":
    main()
