"""Measures the tables of docs/validation/accuracy.md, and prints them as Markdown.

Run `python -m benchmarks.accuracy [TABLE ...] [--quick] [--figure FILE]`.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import ca_reference
import hydro
import ode_lattice
from analysis.comparison import Comparison, compare
from analysis.figures import style

Rows = Iterator[list[str]]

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
CYLINDER, MARGIN = hydro.Cylinder(200), 3.0
STORED = Path(__file__).parents[1] / "tests" / "data" / "reference" / "automaton"
#: The stored long runs of the `clock` automaton, by name and time: each one's rule and file.
LONG_RUNS = {
    ("exclusion, T = 1/2", 80): (hydro.gap(0.5), "exclusion_L30"),
    ("gap 0.9", 80): (hydro.gap(0.9), "gap0.9_L30"),
    ("gap 0.9", 400): (hydro.gap(0.9), "gap0.9_L45"),
    ("gap 1", 80): (hydro.gap(1), "gap1_L30"),
    ("gap 1", 400): (hydro.gap(1), "gap1_L45"),
    ("adhesion 0.2", 80): (hydro.adhesion(0.2), "adhesion0.2_L30"),
    ("adhesion 0.2", 400): (hydro.adhesion(0.2), "adhesion0.2_L60"),
    ("adhesion 0.4", 80): (hydro.adhesion(0.4), "adhesion0.4_L30"),
    ("adhesion 0.4", 400): (hydro.adhesion(0.4), "adhesion0.4_L60"),
    ("adhesion 0.4", 1600): (hydro.adhesion(0.4), "adhesion0.4_L60"),
}


def _worst(comparison: Comparison, run: str) -> list[tuple[float, float]]:
    """At each time, the largest difference in ρ, and in C as a fraction of the largest |C|."""
    table = comparison.table[comparison.table["run"] == run]
    rho = table[table["field"] == "rho"]
    C = table[table["field"] != "rho"]
    return list(zip(rho["difference"].abs(), C.groupby("t")["relative"].max(), strict=True))


def _cells(comparison: Comparison, run: str) -> list[str]:
    return [f"{rho:.1e}, {C:.1%}".replace("e-0", "e-") for rho, C in _worst(comparison, run)]


def _continuum(rule: hydro.Rule, geometry: object, times: list[int], margin: float) -> list[str]:
    problem = hydro.Problem(rule, geometry, times, spacing=1)  # type: ignore[arg-type]
    return _cells(compare(problem, "pde,ode", margin=margin), "pde")


def continuum(scale: float) -> Rows:
    """The PDE against the lattice equations, as the solution widens."""
    times = [100, 400, 1600, 6400]
    yield ["Rule", *(f"t = {t}" for t in times)]
    for name, rule in RULES.items():
        yield [name, *_continuum(rule, hydro.Cylinder(400), times, MARGIN)]


def geometries(scale: float) -> Rows:
    """The PDE against the lattice equations at t = 1600, elsewhere."""
    cases = {
        "Axis parallel to e0": (hydro.Cylinder(400, axis="parallel"), MARGIN),
        "Radial, 10 to 40": (hydro.Radial(10, 40), MARGIN),
        "Radial, 3 to 27": (hydro.Radial(3, 27), MARGIN),
        "Cylinder, no margin": (CYLINDER, 0.0),
    }
    yield ["Rule", *cases]
    for name in ("exclusion", "gap 0.9", "gap 1", "adhesion 0.2", "linear (1, −0.1, −0.1)"):
        yield [name, *(_continuum(RULES[name], g, [1600], m)[0] for g, m in cases.values())]


def closure(scale: float) -> Rows:
    """Both closures on the lattice against the automaton in continuous time."""
    yield [
        "Rule",
        "t",
        "ρ, pair",
        "ρ, mean field",
        "s.e. of ρ",
        "C, pair",
        "s.e. of C",
        "Largest C",
    ]
    for name, rule in RULES.items():
        later = [(400, 20_000)] * (name in ("gap 1", "adhesion 0.2"))  # others are too faint
        for t, replicas in [(80, 100_000), *later]:
            problem = hydro.Problem(
                rule, CYLINDER, [t], scheme="clock", replicas=round(scale * replicas), seed=1
            )
            comparison = compare(problem, "ode,ca", closures="pair,mean-field")
            (rho, C), (mean_field, _) = (
                _worst(comparison, r)[0] for r in ("ode", "ode-mean-field")
            )
            names = list(rule.lattice.field_names[1:])
            values = hydro.profiles(comparison.results["ca"])[names].to_numpy()
            largest = values.flat[np.abs(values).argmax()]
            errors = comparison.results["ca"]["profile_err"].values[0]
            densities = [f"{value:.4f}" for value in (rho, mean_field, errors[0].max())]
            noise = errors[1:].max() / abs(largest)
            yield [
                name,
                str(t),
                *densities,
                f"{C:.0%}",
                f"{noise:.0%}",
                f"{largest:+.4f}".replace("-", "−"),
            ]


@cache
def _long_run(name: str, t: int) -> tuple[pd.DataFrame, dict[str, xr.Dataset]]:
    """The automaton's stored profile, and the same problem under each closure."""
    rule, file = LONG_RUNS[name, t]
    table = pd.read_csv(STORED / f"{file}.csv")
    problem = hydro.Problem(rule, hydro.Cylinder(int(file.split("_L")[1])), [t])
    results = {c: ode_lattice.solve(replace(problem, closure=c)) for c in ("pair", "cluster")}
    return table[table["t"] == t].reset_index(drop=True), results


def clusters(scale: float) -> Rows:
    """The cluster closure's default family against stored runs of the automaton."""
    yield ["Rule", "t", "Clusters", "ρ", "s.e. of ρ", "C⁰", "s.e. of C⁰", "C⁰ beyond 2 s.e."]
    for name, t in LONG_RUNS:
        automaton, results = _long_run(name, t)
        error = (hydro.profiles(results["cluster"]) - automaton).abs()
        noise = automaton["C0_err"]
        largest = automaton["C0"].abs().max()
        densities = [f"{values.max():.4f}" for values in (error["rho"], automaton["rho_err"])]
        errors = error["C0"], noise, (error["C0"] - 2 * noise).clip(lower=0)
        shares = [f"{values.max() / largest:.0%}" for values in errors]
        yield [name, str(t), results["cluster"].attrs["clusters"], *densities, *shares]


def draw_closures(path: str) -> None:
    """C of the automaton, of the paper's closure and of the cluster closure."""
    figure = style.new_figure(10.5, 6)
    panels = figure.subplots(2, 3)
    for row, t in zip(panels, (80, 400), strict=True):
        for axes, name in zip(row, ("gap 0.9", "gap 1", "adhesion 0.4"), strict=True):
            automaton, results = _long_run(name, t)
            x, C, error = (automaton[column] for column in ("x", "C0", "C0_err"))
            axes.errorbar(x, C, error, fmt="ok", ms=3, lw=0.8, label="automaton")
            for key, label, line, colour in [
                ("pair", "the paper's closure", "--", style.COLOURS[1]),
                ("cluster", "cluster closure", "-", style.COLOURS[0]),
            ]:
                axes.plot(x, hydro.profiles(results[key])["C0"], line, color=colour, label=label)
            axes.axhline(0, color="0.8", lw=0.8, zorder=0)
            axes.ticklabel_format(axis="y", scilimits=(-2, 2), useMathText=True)
            end = 1.1 * x[automaton["rho"] > 2e-4].max()
            axes.set(title=f"{name}, t = {t}", xlabel="x (lattice steps)", xlim=(0, end))
        row[0].set_ylabel("correlation $C^0$")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    style.save_figure(figure, path)


def late(scale: float) -> Rows:
    """The density of both closures against the automaton, late and in the steady state."""
    yield ["Rule", "State", "ρ, pair", "ρ, mean field", "s.e. of ρ"]
    for name in ("gap 0.9", "gap 1", "adhesion 0.2", "adhesion 0.4"):
        invading = hydro.Problem(RULES[name], CYLINDER, [1600], scheme="clock", seed=1)
        steady = replace(invading, geometry=hydro.Cylinder(18), times=(), steady=True)
        for state, problem, replicas in [("t = 1600", invading, 2000), ("steady", steady, 500)]:
            problem = replace(problem, replicas=round(scale * replicas))
            comparison = compare(problem, "ode,ca", closures="pair,mean-field")
            values = [_worst(comparison, run)[0][0] for run in ("ode", "ode-mean-field")]
            values.append(float(comparison.results["ca"]["rho_err"].max()))
            yield [name, state, *(f"{value:.4f}" for value in values)]


def schemes(scale: float) -> Rows:
    """The density of the stepped schemes against that of `clock`."""
    yield ["Rule", "t", "`order`", "`independent`", "s.e."]
    for name in ("exclusion", "gap 1", "adhesion 0.2"):
        for t, replicas in [(40, 50_000), (400, 5_000)]:
            problem = hydro.Problem(RULES[name], CYLINDER, [t], replicas=round(scale * replicas))
            results = {
                scheme: ca_reference.solve(replace(problem, scheme=scheme, seed=seed))  # type: ignore[arg-type]
                for seed, scheme in enumerate(("clock", "order", "independent"))
            }
            comparison = Comparison(results, reference="clock")
            values = [_worst(comparison, run)[0][0] for run in ("order", "independent")]
            values.append(2**0.5 * float(results["clock"]["rho_err"].max()))
            yield [name, str(t), *(f"{value:.4f}" for value in values)]


def spacing(scale: float) -> Rows:
    """The PDE on coarser grids against the lattice equations, at t = 6400."""
    spacings = [2, 4, 8]
    yield ["Rule", *(f"spacing {h}" for h in spacings)]
    for name in ("gap 0.9", "gap 1", "adhesion 0.2"):
        problem = hydro.Problem(RULES[name], hydro.Cylinder(400), [6400])
        results = {str(h): hydro.solve(replace(problem, spacing=h)) for h in spacings}
        comparison = Comparison(results | {"ode": ode_lattice.solve(problem)}, margin=MARGIN)
        yield [name, *(_cells(comparison, run)[0] for run in results)]


TABLES: dict[str, Callable[[float], Rows]] = {
    table.__name__: table
    for table in (continuum, geometries, spacing, closure, late, clusters, schemes)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--quick", action="store_true", help="a twentieth of the replicas")
    parser.add_argument("--figure", metavar="FILE", help="also draw both closures' C")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"no table is named {unknown.pop()}; choose from {', '.join(TABLES)}")
    scale = 0.05 if arguments.quick else 1.0
    for name in arguments.tables or TABLES:
        print(f"\n{TABLES[name].__doc__}\n")
        # The warnings say what these tables measure.
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            for number, row in enumerate(TABLES[name](scale)):
                print(f"| {' | '.join(row)} |", flush=True)
                if not number:
                    print("|---" * len(row) + "|")
    if arguments.figure:
        draw_closures(arguments.figure)


if __name__ == "__main__":
    main()
