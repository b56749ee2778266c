"""The report of `hydro measure`: how the cells were put on a lattice and binned.

That command takes the positions of cells, the *points*, puts each on the nearest site of a
triangular lattice, and averages the density and the correlation C of neighbouring sites over bins.
*Replicates* are repeats of the experiment. They are *aligned* if they were shifted so that their
scratches, the strips cleared of cells, coincide. The *baseline* says which mean density is
subtracted in C. Cells of finite size are correlated even without adhesion, so C is set beside that
of hard discs at the same density.

`facts` holds the attributes of the table that `analysis.measure` returns, together with the entries
of its `attrs["summary"]`.
"""

from __future__ import annotations

from math import isnan
from typing import Any

#: The width of the column of labels.
_LABEL_WIDTH = 15
#: What is said of a diameter that the user did not give, by where it came from.
_DIAMETER_SOURCES = {
    "step": "the step; see --diameter",
    "closest approach": "the cells' closest approach",
}


def measurement_report(facts: dict[str, Any]) -> str:
    """The report's lines, each with a label and a text."""
    from analysis.tables.names import plural

    unit = plural(facts["x_unit"]) or "length units"
    mapping = "the cells lie on it" if facts["on_lattice"] else "each cell on its nearest site"
    unused = facts["points"] - facts["used"]
    bins = "annuli" if facts["geometry"] == "radial" else "bins"
    lines = [
        _line("Points", f"{facts['points']:,}"),
        _line("Times", f"{facts['times']:,}"),
        _line("Replicates", f"{facts['replicates']:,}"),
        _line("Lattice", f"triangular, step {facts['lattice_step']:.4g} {unit}; {mapping}"),
        _line("Used", f"{facts['used']:,}; the other {unused:,} lie on the field's edge or beyond"),
        _line("Share a site", f"{facts['shared']:,} ({facts['shared'] / facts['used']:.1%})"),
        _line("Profile", f"{facts['bins']:,} {bins} of width {facts['bin_width']:.4g}"),
        _line("Baseline of C", facts["baseline"]),
    ]
    if facts["aligned"]:  # an offset is where a scratch lay, so the shift is its negative
        shifts = ", ".join(f"{-offset:+.3g}" for offset in facts["offsets"])
        lines.append(_line("Aligned", f"shifted by {shifts}"))
    if "discs" in facts:
        lines += _hard_disc_lines(facts)
    return "\n".join(lines)


def _hard_disc_lines(facts: dict[str, Any]) -> list[str]:
    """The measured mean of C, and that which the cells' size alone would give them."""
    lines = [_line("Mean C", f"{facts['mean_C']:.4f} ± {facts['mean_C_err']:.4f}")]
    for discs in facts["discs"]:  # one for each diameter, whose origin is its "size"
        description = f"hard discs of diameter {discs['diameter']:.3g}"
        if discs["size"] in _DIAMETER_SOURCES:
            description += f" ({_DIAMETER_SOURCES[discs['size']]})"
        if isnan(discs["mean_C"]):
            text = f"{description} would be jammed"
        else:
            text = f"{discs['mean_C']:.4f}, for {description} with no adhesion"
        lines.append(_line("Size alone", text))
    too_dense = facts["too_dense_for_discs"]
    if 0 < too_dense < 1:
        text = f"These means leave out {too_dense:.0%} of the bins, too dense for such discs."
        lines.append(_line("", text))
    return lines


def _line(label: str, text: str) -> str:
    return f"{label:<{_LABEL_WIDTH}}{text}"
