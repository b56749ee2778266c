"""`hydro fit`: a rule's parameters from density profiles."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hydro.errors import HydroWarning, InputError
from hydro_cli.flags import Json
from hydro_cli.outputs import check_outputs
from hydro_cli.reporting import print_json, progress_bar
from hydro_cli.table_flags import option, table_flags

if TYPE_CHECKING:
    import pandas as pd

    from analysis.fitting import Fit


@table_flags()
def command(
    table: Annotated[Path, typer.Argument(help="A profile table, or a result (.nc).")],
    columns: dict[str, Any],
    rule: Annotated[
        list[str] | None,
        option("NAME,...", "exclusion (default), gap, adhesion or linear. Several are ranked."),
    ] = None,
    rates: Annotated[Path | None, option("FILE", "A table rule, whose speed is fitted.")] = None,
    proliferation: Annotated[
        bool, typer.Option("--proliferation", help="Fit the rate of division too.")
    ] = False,
    fix: Annotated[
        list[str] | None, option("NAME=VALUE", "Hold a parameter, such as diffusivity=0.25.")
    ] = None,
    start: Annotated[
        str, option("KIND", "data (default): the first profile, closed ends. source: an invasion.")
    ] = "data",
    capacity: Annotated[
        float | None, option("DENSITY", "Cells per unit area of a full lattice. Fixes the step.")
    ] = None,
    step: Annotated[
        float | None, option("LENGTH", "The lattice step, if the densities are fractions.")
    ] = None,
    geometry: Annotated[
        str | None, option("KIND", "planar or radial, if the table does not say.")
    ] = None,
    source_radius: Annotated[float | None, option("LENGTH", "The spheroid's radius.")] = None,
    sink: Annotated[float | None, option("LENGTH", "Where an invasion meets a sink.")] = None,
    closure: Annotated[str, option("KIND", "pair (default) or mean-field.")] = "pair",
    spacing: Annotated[str, option("STEPS", "The PDE grid's step, or auto (default).")] = "auto",
    out: Annotated[Path | None, option("FILE", "Write data, model and residuals (.csv).")] = None,
    plot: Annotated[Path | None, option("FILE", "Draw them (.png, .pdf, .svg).")] = None,
    json: Json = False,
) -> None:
    """Estimate a rule's parameters and a lone cell's diffusivity from density profiles.

    Without --capacity or --step, a table that states no lattice is in lattice units.
    """
    from analysis.fitting import fit, rank
    from analysis.tables import read_profiles
    from hydro.io.files import atomic

    check_outputs([table, rates], tables=[out], figures=[plot])
    rules = _rules(rule or [], rates, _fixed(fix or []))
    profiles, fits = read_profiles(table, **columns), []
    for chosen, fixed in rules:
        name = getattr(chosen, "name", chosen)
        with warnings.catch_warnings(record=True) as caught, progress_bar(f"Fitting {name}") as bar:
            fits.append(
                fit(
                    profiles,
                    chosen,
                    proliferation=proliferation,
                    fixed=fixed,
                    start=start,
                    capacity=capacity,
                    step=step,
                    geometry=geometry,
                    source_radius=source_radius,
                    sink=sink,
                    closure=closure,
                    spacing=spacing,
                    progress=bar,
                )
            )
        for text in (str(warning.message) for warning in caught):
            if text in fits[-1].warnings:
                warnings.warn(f"{name}: {text}" if rules[1:] else text, HydroWarning, stacklevel=1)
            elif len(fits) == 1:  # about the table, and the same for every rule
                warnings.warn(text, HydroWarning, stacklevel=1)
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
        print_json(fits[0].summary() | comparison)
    else:
        print("\n\n".join(map(_report, fits)))
        if len(fits) > 1:
            print(f"\n{_ranking(ranking)}")


def _fixed(texts: list[str]) -> dict[str, float]:
    fixed = {}
    for text in ",".join(texts).split(",") if texts else ():
        name, _, value = text.partition("=")
        try:
            fixed[name.strip().lower()] = float(value)
        except ValueError:
            raise InputError(f"--fix {text} is refused: write NAME=VALUE, as in q=0.2.") from None
    return fixed


def _rules(
    texts: list[str], rates: Path | None, fixed: dict[str, float]
) -> list[tuple[Any, dict[str, float]]]:
    """Each rule with the fixed values that belong to it."""
    import hydro
    from hydro.model.rule import PARAMETERS
    from hydro.validation import choice, refuse_unknown

    words = [word for text in texts for word in text.replace(",", " ").split()]
    words += ["table"] if rates else [] if words else ["exclusion"]
    names = dict.fromkeys(choice("rule", word, [*PARAMETERS, "table"]) for word in words)
    if "table" in names and rates is None:
        raise InputError("The table rule needs its rates. Give their file with --rates.")
    own = {name: ["diffusivity", "proliferation", *PARAMETERS.get(name, ())] for name in names}
    refuse_unknown(fixed, dict.fromkeys(key for keys in own.values() for key in keys), "--fix")
    return [
        (
            hydro.table(rates) if rates and name == "table" else name,
            {key: value for key, value in fixed.items() if key in keys},
        )
        for name, keys in own.items()
    ]


def _report(fit: Fit) -> str:
    facts = fit.settings
    length, time = facts["x_unit"] or "(unit of x)", facts["t_unit"] or "(unit of t)"
    units = {"diffusivity": f" {length}²/{time}", "proliferation": f" per {time}"}
    ends = "closed ends" if facts["start"] == "data" else "no sink in reach"
    ends = ends if facts["sink"] is None else f"a sink at {facts['sink']:.4g}"
    lines = [
        f"{fit.rule.name}: {facts['points']:,} points, {facts['geometry']}, from the "
        f"{facts['start']}, {ends}, {facts['closure']} closure"
    ]
    for name, value in fit.values.items():
        if name in fit.fixed:
            text = f"{value:.4g}{units.get(name, '') if value else ''} (fixed)"
        else:
            low, high = fit.intervals[name]
            text = f"{value:.4g} ± {float(f'{fit.errors[name]:.2g}'):g}{units.get(name, '')}"
            text += f"; 95%: {low:.4g} to {high:.4g}"
        notes = {"at a bound": fit.at_bound, "not determined": fit.undetermined}
        lines.append("; ".join([f"  {name:<15}{text}", *(n for n in notes if name in notes[n])]))
    lines.append(f"  {'lattice step':<15}{facts['lattice_step']:.4g}")
    lines.append(f"  {'rms residual':<15}{fit.rms_residual:.2g} of a full lattice")
    return "\n".join(lines)


def _ranking(ranking: pd.DataFrame) -> str:
    lines = [f"{'rule':<12}{'parameters':>10}{'ΔQAIC':>10}"]
    lines += [f"{r.rule:<12}{r.parameters:>10}{r.delta:>10.1f}" for r in ranking.itertuples()]
    *others, last = ranking.loc[ranking["plausible"], "rule"]
    if others:
        return "\n".join([*lines, f"The data cannot tell {', '.join(others)} and {last} apart."])
    return "\n".join([*lines, f"Of these rules, the data favour {last}."])
