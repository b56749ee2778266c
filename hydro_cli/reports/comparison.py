"""The report of `hydro compare`: each run's time, and a table of the largest differences.

A *run* is one problem solved by one engine: the PDEs ("pde"), the equations for each site of the
lattice ("ode"), the stochastic automaton ("ca") or the exact master equation. A `Comparison`
measures the density ρ and the bond correlations C of each run against those of a *reference* run.
It leaves out a `margin` beside the *reservoirs*, the sources and sinks at which the density is held
fixed.

The automaton averages over independent *replicas*, and its *scheme* is the way in which its cells
take turns. Only under "clock" and "sliced", with exponential waiting times, does it follow the
master equation.
"""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any, NamedTuple

from hydro.model.engines import ENGINES
from hydro_cli.terminal import print_table

if TYPE_CHECKING:
    import pandas as pd

    from analysis.comparison import Comparison

#: The version of the JSON report's layout.
FORMAT_VERSION = 1


class _Column(NamedTuple):
    heading: str
    #: The format of its numbers, or None for a column of text.
    number_format: str | None = None


#: How each column of `Comparison.table` is printed. A row is one run, time and field. "difference"
#: is the run less the reference where they differ most, at x, y and z, and "relative" is its size
#: over the reference's largest ρ or |C|. The last two are the largest and the rms difference in
#: units of the automaton's standard errors.
_COLUMNS = {
    "run": _Column("run"),
    "t": _Column("t", "g"),
    "field": _Column("field"),
    "difference": _Column("difference", "+.2e"),
    "x": _Column("at x", ".4g"),
    "y": _Column("y", ".4g"),
    "z": _Column("z", ".4g"),
    "relative": _Column("of largest", ".2%"),
    "sigmas_max": _Column("max/s.e.", ".1f"),
    "sigmas_rms": _Column("rms/s.e.", ".1f"),
}


def comparison_json(comparison: Comparison) -> dict[str, Any]:
    """The report as data for --json."""
    return {
        "format_version": FORMAT_VERSION,
        "reference": comparison.reference,
        "margin": comparison.margin,
        "runs": _runs(comparison),
        "left_out": comparison.left_out,
        "differences": comparison.table.to_dict("records"),
    }


def print_comparison(comparison: Comparison) -> None:
    """Print a line for each run, the differences, and a caveat about the automaton's scheme."""
    runs = _runs(comparison)
    width = max(map(len, runs))
    for name, run in runs.items():
        engine = comparison.results[name].attrs["engine"]
        print(f"{name:<{width}}  {run['seconds']:8.3f} s  {_run_settings(engine, run)}".rstrip())
    heading = f"Largest differences from {comparison.reference}"
    if comparison.margin:
        heading += f", {comparison.margin:g} steps or more from the reservoirs"
    print(f"\n{heading}:")
    _print_differences(comparison)
    if "ca" in runs:
        from ca_reference.tables import CONTINUOUS_SCHEMES

        scheme = runs["ca"]["statistics"]["scheme"]
        if scheme not in CONTINUOUS_SCHEMES:
            print(
                f"\nThe {scheme} scheme is not the master equation, which the other engines start "
                "from.\nUse --scheme sliced to leave that difference out."
            )


def _runs(comparison: Comparison) -> dict[str, dict[str, Any]]:
    """The facts about each run, by its name."""
    return {
        name: {
            "seconds": comparison.seconds[name],
            "spacing": result.attrs["spacing"],
            "statistics": json.loads(result.attrs["statistics"]),
            "warnings": json.loads(result.attrs["warnings"]),
        }
        for name, result in comparison.results.items()
    }


def _run_settings(engine: str, run: dict[str, Any]) -> str:
    """What sets a run's accuracy: the automaton's ensemble, or the spacing of the PDEs' grid."""
    if ENGINES[engine].noisy:
        return "{replicas:,} replicas, {scheme}, seed {seed}".format(**run["statistics"])
    if ENGINES[engine].on_lattice:
        return ""
    return f"spacing {run['spacing']:g}"


def _print_differences(comparison: Comparison) -> None:
    whole_table = comparison.table
    table = _rows_to_print(comparison, whole_table).dropna(axis="columns", how="all")
    rows = [[_COLUMNS[name].heading for name in table.columns]]
    for record in table.to_dict("records"):
        rows.append([_cell(value, _COLUMNS[name]) for name, value in record.items()])
    print_table(rows, keys=3)  # the run, the time and the field
    if len(table) < len(whole_table):
        print(
            "\nOf a species' correlations, these differ most: one with its own kind, and one with "
            "another.\n--json lists them all."
        )


def _rows_to_print(comparison: Comparison, table: pd.DataFrame) -> pd.DataFrame:
    """For each run and time, the fields of all cells together and up to three of each species."""
    from analysis.comparison.fields import fields_to_show, shared_fields, shared_species

    fields = shared_fields(comparison.results, comparison.reference)
    species = shared_species(fields)
    if not species:
        return table
    printed = []
    for _, rows in table.groupby(["run", "t"], sort=False):
        names = [name for name, key in fields.items() if not key.species]
        for a in species:
            names += fields_to_show(rows, fields, a)
        row_of_field = dict(zip(rows["field"], rows.index, strict=True))
        printed += [row_of_field[name] for name in names]
    return table.loc[printed]


def _cell(value: Any, column: _Column) -> str:
    if column.number_format is None:
        return str(value)
    return "-" if math.isnan(value) else format(value, column.number_format)
