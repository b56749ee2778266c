"""The text that `hydro fit` prints."""

from __future__ import annotations

from typing import Any

import pandas as pd

from analysis.fitting.outcome import Fit
from hydro.model.rule import VITAL


def fit_report(fit: Fit) -> str:
    facts = fit.settings
    length, time = facts["x_unit"] or "(unit of x)", facts["t_unit"] or "(unit of t)"
    units = {"diffusivity": f" {length}²/{time}"} | dict.fromkeys(VITAL, f" per {time}")
    experiments = facts.get("experiments", [])
    data = f"{facts['points']:,} points in {len(experiments)} experiments"
    data = data if experiments else _experiment(facts)
    lines = [f"{fit.rule.name}: {data}, {facts['closure']} closure"]
    for name, value in fit.values.items():
        if name in fit.fixed:
            text = f"{value:.4g}{units.get(name, '') if value else ''} (fixed)"
        else:
            low, high = fit.intervals[name]
            text = f"{value:.4g} ± {float(f'{fit.errors[name]:.2g}'):g}{units.get(name, '')}"
            text += f"; 95%: {low:.4g} to {high:.4g}"
        notes = {"at a bound": fit.at_bound, "not determined": fit.undetermined}
        lines.append("; ".join([f"  {name:<15}{text}", *(n for n in notes if name in notes[n])]))
    lines.append(f"  {'lattice step':<15}{facts['lattice_step']:.4g}, {facts['lattice']}")
    lines.append(f"  {'rms residual':<15}{fit.rms_residual:.2g} of a full lattice")
    lines += [
        f"    {one['rms_residual']:.2g} in {one['name']}: {_experiment(one)}" for one in experiments
    ]
    return "\n".join(lines)


def _experiment(facts: dict[str, Any]) -> str:
    ends = "closed ends" if facts["start"] == "data" else "no sink in reach"
    ends = ends if facts["sink"] is None else f"a sink at {facts['sink']:.4g}"
    return f"{facts['points']:,} points, {facts['geometry']}, from the {facts['start']}, {ends}"


def ranking_report(ranking: pd.DataFrame) -> str:
    lines = [f"{'rule':<12}{'parameters':>10}{'ΔQAIC':>10}"]
    for row in ranking.itertuples():
        verdict = "" if row.plausible else "  ruled out"
        lines.append(f"{row.rule:<12}{row.parameters:>10}{row.delta:>10.1f}{verdict}")
    *others, last = ranking.loc[ranking["plausible"], "rule"]
    if others:
        return "\n".join([*lines, f"The data cannot tell {', '.join(others)} and {last} apart."])
    return "\n".join([*lines, f"Of these rules, the data favour {last}."])


def fits_report(fits: list[Fit], ranking: pd.DataFrame) -> str:
    """Each of the fits, which are in the order of their `ranking`, and then that."""
    parts = [fit_report(fit) for fit in fits]
    if len(fits) > 1:
        parts.append(ranking_report(ranking))
    flags = {"x_unit": "--length-unit", "t_unit": "--time-unit"}
    if missing := [flag for key, flag in flags.items() if not fits[0].settings[key]]:
        parts.append(f"To name the units that the table leaves open, give {' and '.join(missing)}.")
    return "\n\n".join(parts)
