"""The text that `hydro fit` prints.

The command fits one or more rules for the cells' jumps to the same density profiles, and `rank`
compares them. Its table has a row for each rule, with the number of fitted `parameters`, whether
the rule is `plausible` (not rejected at the 95% level by a closer fit), and `delta`. That is
printed as ΔQAIC: the excess over the least value of Akaike's criterion, in its quasi-likelihood
form.
"""

from __future__ import annotations

import pandas as pd

from analysis.fitting.outcome import Fit

#: For each of the settings that hold a unit, the flag that names it.
_UNIT_FLAGS = {"x_unit": "--length-unit", "t_unit": "--time-unit"}


def fits_report(fits: list[Fit], ranking: pd.DataFrame) -> str:
    """A paragraph for each fit, followed by a table that compares them if there are several.

    `ranking` is the table from `rank`, and `fits` must be in its order, the best first.
    """
    paragraphs = [str(fit) for fit in fits]
    if len(fits) > 1:
        paragraphs.append(_ranking_report(ranking))
    flags = [flag for name, flag in _UNIT_FLAGS.items() if not fits[0].settings[name]]
    if flags:
        paragraphs.append(
            f"To name the units that the table leaves open, give {' and '.join(flags)}."
        )
    return "\n\n".join(paragraphs)


def _ranking_report(ranking: pd.DataFrame) -> str:
    """A line for each rule, and a sentence on those that are not ruled out."""
    lines = [f"{'rule':<12}{'parameters':>10}{'ΔQAIC':>10}"]
    for row in ranking.itertuples():
        verdict = "" if row.plausible else "  ruled out"
        lines.append(f"{row.rule:<12}{row.parameters:>10}{row.delta:>10.1f}{verdict}")
    plausible = ranking.loc[ranking["plausible"], "rule"].tolist()
    if len(plausible) == 1:
        lines.append(f"Of these rules, the data favour {plausible[0]}.")
    else:
        lines.append(f"The data cannot tell {', '.join(plausible[:-1])} and {plausible[-1]} apart.")
    return "\n".join(lines)
