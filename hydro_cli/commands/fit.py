"""`hydro fit`: a rule's parameters from density profiles."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from hydro.errors import InputError, warn, withheld_warnings
from hydro_cli.command import warn_of_repeats
from hydro_cli.flags import Json
from hydro_cli.outputs import check_outputs
from hydro_cli.reporting import print_json, progress_bar
from hydro_cli.table_flags import option, read_with, report_reading, table_flags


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
    from hydro.io.files import atomic

    check_outputs([*tables, rates], tables=[out], figures=[plot])
    if len(set(tables)) < len(tables):
        raise InputError("A table is given twice, and would count twice. Give each one once.")
    radii = _lengths("source-radius", source_radius)
    sinks = _lengths("sink", sink)
    profiles = read_with(partial(_read, tables), columns)
    lattice = common_lattice(profiles, lattice).name
    rules = _rules(rule or [], rates, _fixed(fix or []), lattice)
    fits = []
    read = report_reading(*profiles.values(), json=json)
    for chosen, fixed in rules:
        name = getattr(chosen, "name", chosen)
        with withheld_warnings() as caught, progress_bar(f"Fitting {name}") as bar:
            fits.append(
                fit(
                    profiles,
                    chosen,
                    proliferation=proliferation,
                    death=death,
                    fixed=fixed,
                    start=start.split(","),
                    lattice=lattice,
                    capacity=capacity,
                    step=step,
                    geometry=geometry and geometry.split(","),
                    source_radius=radii,
                    sink=sinks,
                    closure=closure,
                    spacing=spacing,
                    progress=bar,
                )
            )
        for text in caught:
            if text in fits[-1].warnings:
                warn(f"{name}: {text}" if rules[1:] else text)
            elif len(fits) == 1:  # about the table, and the same for every rule
                warn(text)
    ranking = rank(fits)
    fits = [fits[place] for place in ranking.index]
    if out:
        with atomic(out) as draft:
            fits[0].table.assign(**fits[0].table.attrs).to_csv(draft, index=False)
    if plot:
        from analysis.figures.style import save_figure
        from analysis.fitting.figure import fit_figure

        save_figure(fit_figure(fits[0]), plot)
    if json:
        rows = zip(ranking.to_dict("records"), fits, strict=True)
        ranked = [row | one.summary() for row, one in rows]
        decided = bool(ranking["plausible"].sum() == 1)
        comparison = {"ranking": ranked, "decided": decided} if len(fits) > 1 else {}
        print_json(read | fits[0].summary() | comparison)
    else:
        print(fits_report(fits, ranking))


def _read(tables: list[Path], **columns: Any) -> dict[str, Any]:
    from analysis.fitting.observations import MAX_ROWS
    from analysis.tables import read_profiles

    return {_name(path): read_profiles(path, max_rows=MAX_ROWS, **columns) for path in tables}


def _name(path: Path) -> str:
    """The name of an experiment, which no spreadsheet takes for a formula."""
    return f"./{path}" if str(path).lstrip().startswith(tuple("=+-@")) else str(path)


def _lengths(flag: str, text: str | None) -> list[float | None] | None:
    if text is None:
        return None
    try:
        return [None if word.strip().lower() == "none" else float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(
            f"--{flag} {text} is refused: give a number, or a number or none for each table, as "
            "in 90,none."
        ) from None


def _fixed(texts: list[str]) -> dict[str, float]:
    given: dict[str, list[float]] = {}
    for text in ",".join(texts).split(",") if texts else ():
        name, _, value = text.partition("=")
        try:
            given.setdefault(name.strip().lower(), []).append(float(value))
        except ValueError:
            raise InputError(f"--fix {text} is refused: write NAME=VALUE, as in q=0.2.") from None
    for name, values in given.items():
        warn_of_repeats(f"--fix {name}", values)
    return {name: values[-1] for name, values in given.items()}


def _rules(
    texts: list[str], rates: Path | None, fixed: dict[str, float], lattice: str
) -> list[tuple[Any, dict[str, float]]]:
    """Each rule with the fixed values that belong to it."""
    import hydro
    from hydro.lattice.catalogue import as_lattice
    from hydro.model.rule import PARAMETERS, VITAL, check_meaningful
    from hydro.validation import choice, refuse_unknown

    words = [word for text in texts for word in text.replace(",", " ").split()]
    words += ["table"] if rates else [] if words else ["exclusion"]
    names = dict.fromkeys(choice("rule", word, [*PARAMETERS, "table"]) for word in words)
    if "table" in names and rates is None:
        raise InputError("The table rule needs its rates. Give their file with --rates.")
    for name in names:
        check_meaningful(name, {}, as_lattice(lattice))
    own = {name: ["diffusivity", *VITAL, *PARAMETERS.get(name, ())] for name in names}
    refuse_unknown(fixed, dict.fromkeys(key for keys in own.values() for key in keys), "--fix")
    return [
        (
            hydro.table(rates, lattice=lattice) if rates and name == "table" else name,
            {key: value for key, value in fixed.items() if key in keys},
        )
        for name, keys in own.items()
    ]
