"""The text that `hydro fit` prints."""

from __future__ import annotations

import pandas as pd

from analysis.fitting.outcome import Fit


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
    parts = list(map(str, fits))
    if len(fits) > 1:
        parts.append(ranking_report(ranking))
    flags = {"x_unit": "--length-unit", "t_unit": "--time-unit"}
    if missing := [flag for key, flag in flags.items() if not fits[0].settings[key]]:
        parts.append(f"To name the units that the table leaves open, give {' and '.join(missing)}.")
    return "\n\n".join(parts)
