"""The report of `hydro scaling`: the measured class with its evidence, and the predicted class.

Cells invade empty space from a source. Their bond correlation C has a positive *peak*, a negative
*tail*, or both, whose heights fall as t^(−ξ/2). The *class* is the kind of interaction that ξ
shows: adhesion, contact or exclusion. A `Scaling` holds the class and the exponents measured from
data, and a `Prediction` the class that follows from a rule's equations. A `Collapse` tests whether
a profile at all times is one curve t^(−ξ/2)·F(x/t^a). All three come from `analysis.scaling`.
"""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

from hydro_cli.terminal import fitted, print_table, prose_width

if TYPE_CHECKING:
    from analysis import Collapse, Prediction, Scaling

#: Up to so many times are listed. Of more, the report gives the number, the first and the last.
_TIMES_LISTED = 4


def print_scaling(scaling: Scaling, collapses: dict[str, Collapse]) -> None:
    """Print the measured class, its exponents, which data were used, and how they collapse."""
    _print_paragraph(f"Class: {scaling.kind}", scaling.reason)
    print()
    if scaling.front_exponent:
        _print_exponents(scaling)
        print()
    _print_data_used(scaling)
    if scaling.correction:
        _print_paragraph("Correction to scaling:", f"{scaling.correction}.")
    if collapses:
        print()
        _print_collapses(collapses)
    if scaling.times or scaling.left_out:
        print()


def print_prediction(rule: str, prediction: Prediction) -> None:
    """Print the class that is predicted for the named rule, and why.

    `prediction.logarithm` is a text on the term in ln t / t that distant correlations add to C.
    """
    title = f"Predicted for {rule}: {prediction.kind}"
    _print_paragraph(title, f"{prediction.reason} {prediction.logarithm}")


def _print_paragraph(title: str, text: str) -> None:
    print(title)
    print(fitted(f"  {text}", prose_width(), sys.stdout.encoding))


def _print_exponents(scaling: Scaling) -> None:
    """A line for each exponent, with its earlier value if a correction to scaling changed it."""
    from analysis.scaling.classification import EXPONENTS

    for name, label in EXPONENTS.items():
        exponent = getattr(scaling, name)
        value = str(exponent) if exponent else "absent"
        remark = ""
        if scaling.correction:
            # `raw` has ξ before the correction, under "peak" and "tail", and no other exponent.
            uncorrected = scaling.raw.get(name.removeprefix("xi_"))
            if uncorrected and uncorrected != exponent:
                remark = f"(uncorrected: {uncorrected})"
        print(f"{label:<19}{value:<18}{remark}".rstrip())


def _print_data_used(scaling: Scaling) -> None:
    """Say which times were used and left out, and what was assumed of the source and the noise."""
    if scaling.times:
        print(f"Times used: {_list_times(scaling.times)}")
    for cause, times in scaling.left_out.items():
        print(f"Left out, {cause}: {_list_times(times)}")
    if scaling.invasion.origin:
        print(f"Distances are from a source at {scaling.invasion.origin:.4g} (--origin).")
    noise = scaling.invasion.noise
    if noise in ("scatter", "rounding"):
        print(f"The table has no error bars, so its noise was estimated from its {noise}.")


def _list_times(times: tuple[float, ...]) -> str:
    if len(times) <= _TIMES_LISTED:
        return ", ".join(f"{t:.6g}" for t in times)
    return f"{len(times)} from {times[0]:.6g} to {times[-1]:.6g}"


def _print_collapses(collapses: dict[str, Collapse]) -> None:
    """A row for each profile's collapse onto t^(−ξ/2)·F(x/t^a), with the best a and ξ last.

    The mismatch is the rms spread of the rescaled curves over their rms size, at a = 1/2 and the ξ
    shown. The noise is the mismatch that the error bars alone would give. The "free" exponents are
    those that minimise the mismatch.
    """
    rows = [["Collapse", "ξ", "mismatch", "noise", "free a", "free ξ"]]
    for name, collapse in collapses.items():
        free_xi = f"{collapse.free_xi:.3f} ± {collapse.free_xi_err:.3f}"
        rows.append(
            [
                name,
                f"{collapse.xi:g}",
                f"{collapse.mismatch:.2%}",
                f"{collapse.noise:.1%}",
                f"{collapse.free_a:.4f} ± {collapse.free_a_err:.4f}",
                "" if name == "rho" else free_xi,  # the density's height does not scale
            ]
        )
    print_table(rows, keys=1)
