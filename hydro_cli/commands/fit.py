"""`hydro fit`: a rule's parameters from density profiles.

A rule gives the rates at which cells on a lattice jump. It is either one of a few named formulas
with parameters, or a *table rule*, whose jump rates are listed in a file and are fitted only by a
common factor. The `tables` of the command are something else: the data, each the density against
position and time in one experiment. `analysis.fitting.fit` fits the PDEs of one rule to all of
them. If several rules are asked for, each is fitted, and `rank` orders the fits and marks as
"plausible" those that the data do not rule out. The files that are written show the best.

The decorator adds the flags that say how to read a table, and passes those given as `columns`, the
keywords of the reader.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from hydro.errors import InputError, warn, withheld_warnings
from hydro_cli.command import warn_of_repeats
from hydro_cli.json_output import print_json
from hydro_cli.outputs import check_outputs, write_table
from hydro_cli.progress import progress_bar
from hydro_cli.shared_flags import Json, option
from hydro_cli.table_flags import table_flags
from hydro_cli.table_reading import read_with, report_reading

if TYPE_CHECKING:
    import pandas as pd

    from analysis import Fit
    from hydro import Rule


class _Candidate(NamedTuple):
    """One of the rules to fit."""

    name: str
    #: The rule itself if it is a table, and otherwise its name again.
    rule: Rule | str
    #: The values of --fix that belong to it.
    fixed: dict[str, float]


@table_flags()
def command(
    tables: Annotated[
        list[Path],
        typer.Argument(help="Profile tables or results (.nc). Several are fitted together."),
    ],
    columns: dict[str, Any],
    rule: Annotated[
        list[str] | None,
        option("NAME,...", "exclusion (default), gap, adhesion or linear. Several are ranked."),
    ] = None,
    rates: Annotated[Path | None, option("FILE", "A table rule, whose speed is fitted.")] = None,
    proliferation: Annotated[
        bool, typer.Option("--proliferation", help="Fit the rate of division too.")
    ] = False,
    death: Annotated[bool, typer.Option("--death", help="Fit the rate of death too.")] = False,
    fix: Annotated[
        list[str] | None, option("NAME=VALUE", "Hold a parameter, such as diffusivity=0.25.")
    ] = None,
    start: Annotated[
        str, option("KIND", "data (default): the first profile, closed ends. source: an invasion.")
    ] = "data",
    lattice: Annotated[
        str | None,
        option("NAME", "triangular, square, square-moore or cubic; default: the table's."),
    ] = None,
    capacity: Annotated[
        float | None, option("DENSITY", "Cells per unit area (cubic: volume) of a full lattice.")
    ] = None,
    step: Annotated[
        float | None, option("LENGTH", "The lattice step, if the densities are fractions.")
    ] = None,
    geometry: Annotated[
        str | None, option("KIND", "planar or radial, if the table does not say.")
    ] = None,
    source_radius: Annotated[str | None, option("LENGTH", "The spheroid's radius.")] = None,
    sink: Annotated[str | None, option("LENGTH", "Where an invasion meets a sink.")] = None,
    closure: Annotated[str, option("KIND", "pair (default) or mean-field.")] = "pair",
    spacing: Annotated[str, option("STEPS", "The PDE grid's step, or auto (default).")] = "auto",
    out: Annotated[Path | None, option("FILE", "Write data, model and residuals (.csv).")] = None,
    plot: Annotated[Path | None, option("FILE", "Draw them (.png, .pdf, .svg).")] = None,
    json: Json = False,
) -> None:
    """Estimate a rule's parameters and a lone cell's diffusivity from density profiles.

    Without --capacity or --step, a table that states no lattice is in lattice units.

    Several tables are experiments that share all parameters, each with its own start. For them,
    --start, --geometry, --source-radius and --sink take one value, or one for each, as in 90,none.
    """
    from analysis.fitting import fit, rank
    from analysis.fitting.experiments import common_lattice
    from analysis.fitting.report import fits_report

    check_outputs([*tables, rates], tables=[out], figures=[plot])
    if len(set(tables)) < len(tables):
        raise InputError("A table is given twice, and would count twice. Give each one once.")
    radii = _lengths("source-radius", source_radius)
    sinks = _lengths("sink", sink)
    profiles = read_with(partial(_read_experiments, tables), columns)
    lattice = common_lattice(profiles, lattice).name
    candidates = _candidates(rule or [], rates, _fixed_values(fix or []), lattice)
    read = report_reading(*profiles.values(), json=json)
    fits: list[Fit] = []
    for candidate in candidates:
        # The fit's warnings are collected, and issued below, so that none is repeated needlessly.
        with withheld_warnings() as messages, progress_bar(f"Fitting {candidate.name}") as progress:
            fitted = fit(
                profiles,
                candidate.rule,
                proliferation=proliferation,
                death=death,
                fixed=candidate.fixed,
                start=start.split(","),
                lattice=lattice,
                capacity=capacity,
                step=step,
                geometry=geometry.split(",") if geometry else geometry,
                source_radius=radii,
                sink=sinks,
                closure=closure,
                spacing=spacing,
                progress=progress,
            )
        for message in messages:
            if message in fitted.warnings:  # it is about this rule, which is named among several
                warn(f"{candidate.name}: {message}" if len(candidates) > 1 else message)
            elif not fits:  # it is about the table, and would be the same for every further rule
                warn(message)
        fits.append(fitted)
    ranking = rank(fits)
    fits = [fits[index] for index in ranking.index]
    best = fits[0]
    if out:
        write_table(best.table.assign(**best.table.attrs), out)  # its attributes become columns
    if plot:
        from analysis.figures.style import save_figure
        from analysis.fitting.figure import fit_figure

        save_figure(fit_figure(best), plot)
    if json:
        print_json(read | best.summary() | _ranking_json(fits, ranking))
    else:
        print(fits_report(fits, ranking))


def _ranking_json(fits: list[Fit], ranking: pd.DataFrame) -> dict[str, Any]:
    """What --json adds when several rules are fitted. `fits` are in the order of the `ranking`."""
    if len(fits) == 1:
        return {}
    rows = ranking.to_dict("records")
    return {
        "ranking": [row | fitted.summary() for row, fitted in zip(rows, fits, strict=True)],
        "decided": bool(ranking["plausible"].sum() == 1),
    }


def _read_experiments(tables: list[Path], **columns: Any) -> dict[str, Any]:
    """The profiles in each file, under the name of that experiment."""
    from analysis.fitting.observations import MAX_ROWS
    from analysis.tables import read_profiles

    return {
        _experiment_name(path): read_profiles(path, max_rows=MAX_ROWS, **columns) for path in tables
    }


def _experiment_name(path: Path) -> str:
    """The file's path, with ./ before it if a spreadsheet would take it for a formula.

    The names of several experiments stand in the table that --out writes.
    """
    if str(path).lstrip().startswith(("=", "+", "-", "@")):
        return f"./{path}"
    return str(path)


def _lengths(flag: str, text: str | None) -> list[float | None] | None:
    """The lengths in a flag's value such as 90,none, or None if the flag was not given."""
    if text is None:
        return None
    try:
        return [None if word.strip().lower() == "none" else float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(
            f"--{flag} {text} is refused: give a number, or a number or none for each table, as "
            "in 90,none."
        ) from None


def _fixed_values(texts: list[str]) -> dict[str, float]:
    """The parameters' values in all --fix flags, each of which reads like q=0.2,death=0."""
    assignments = [assignment for text in texts for assignment in text.split(",")]
    given: dict[str, list[float]] = {}
    for assignment in assignments:
        name, _, number = assignment.partition("=")
        try:
            value = float(number)
        except ValueError:
            raise InputError(
                f"--fix {assignment} is refused: write NAME=VALUE, as in q=0.2."
            ) from None
        given.setdefault(name.strip().lower(), []).append(value)
    for name, values in given.items():
        warn_of_repeats(f"--fix {name}", values)
    return {name: values[-1] for name, values in given.items()}


def _rule_names(texts: list[str], rates: Path | None) -> list[str]:
    """The rules that the flags --rule and --rates ask for, each once. By default, exclusion."""
    from analysis.fitting.parameters import refuse_events
    from hydro.model.rule import PARAMETERS
    from hydro.validation import choice

    words = [word for text in texts for word in text.replace(",", " ").split()]
    if rates:
        words.append("table")
    if not words:
        return ["exclusion"]
    for word in words:
        refuse_events(word)
    names = [choice("rule", word, [*PARAMETERS, "table"]) for word in words]
    if "table" in names and rates is None:
        raise InputError("The table rule needs its rates. Give their file with --rates.")
    return list(dict.fromkeys(names))


def _candidates(
    texts: list[str], rates: Path | None, fixed: dict[str, float], lattice: str
) -> list[_Candidate]:
    """The rules to fit. Each `fixed` value goes to those that have such a parameter."""
    import hydro
    from hydro.lattice.catalogue import as_lattice
    from hydro.model.rule import PARAMETERS, VITAL, check_meaningful
    from hydro.validation import refuse_unknown

    parameters_by_rule = {}
    for name in _rule_names(texts, rates):
        check_meaningful(name, {}, as_lattice(lattice))
        # Every rule has a diffusivity and the VITAL rates, of proliferation and of death.
        parameters_by_rule[name] = ["diffusivity", *VITAL, *PARAMETERS.get(name, ())]
    of_any_rule = dict.fromkeys(key for keys in parameters_by_rule.values() for key in keys)
    refuse_unknown(fixed, of_any_rule, "--fix")
    candidates = []
    for name, parameters in parameters_by_rule.items():
        rule = hydro.table(rates, lattice=lattice) if rates and name == "table" else name
        its_fixed = {key: value for key, value in fixed.items() if key in parameters}
        candidates.append(_Candidate(name, rule, its_fixed))
    return candidates
