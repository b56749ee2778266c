"""`hydro measure`: cell positions to profiles."""

from __future__ import annotations

import sys
from functools import partial
from math import isnan
from pathlib import Path
from typing import Annotated, Any

import typer

from hydro_cli.flags import Json
from hydro_cli.outputs import check_outputs
from hydro_cli.reporting import print_json, progress_bar
from hydro_cli.table_flags import (
    POSITION_FLAGS,
    numbers,
    option,
    read_with,
    report_reading,
    table_flags,
)
from hydro_cli.terminal import print_data


@table_flags(POSITION_FLAGS)
def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="POSITIONS...",
            help="Tables of x, y; TrackMate, CellProfiler or ImageJ exports; an automaton's .nc.",
        ),
    ],
    columns: dict[str, Any],
    out: Annotated[
        Path | None, option("FILE", "Write the table (.csv) instead of printing it.")
    ] = None,
    plot: Annotated[Path | None, option("FILE", "Draw the profiles (.png, .pdf, .svg).")] = None,
    pixel_size: Annotated[float | None, option("UM", "Micrometres a pixel.")] = None,
    frame_interval: Annotated[float | None, option("HOURS", "Hours a frame.")] = None,
    step: Annotated[float | None, option("LENGTH", "The lattice step: a cell's size.")] = None,
    capacity: Annotated[
        float | None, option("DENSITY", "Cells per unit area of a full layer, instead of --step.")
    ] = None,
    along: Annotated[
        str | None, option("AXIS", "x (default), y, -x, -y, or degrees from x towards y.")
    ] = None,
    origin: Annotated[float | None, option("LENGTH", "Where on that axis x is 0.")] = None,
    centre: Annotated[
        str | None,
        typer.Option(
            "--centre", "--center", metavar="X,Y", help="Measure about this point, or auto."
        ),
    ] = None,
    radii: Annotated[str | None, option("INNER,OUTER", "The radii to measure between.")] = None,
    field: Annotated[
        str | None, option("X0,X1,Y0,Y1", "The area imaged. Default: the cells' extent.")
    ] = None,
    period: Annotated[
        float | None, option("LENGTH", "The circumference of a simulated cylinder.")
    ] = None,
    bin_width: Annotated[float | None, option("LENGTH", "Default: one column or annulus.")] = None,
    baseline: Annotated[
        str, option("KIND", "What C is relative to: replicates (if any), image or sites.")
    ] = "auto",
    align: Annotated[
        bool, typer.Option("--align", help="Shift replicates so that their scratches coincide.")
    ] = False,
    diameter: Annotated[
        float | None, option("LENGTH", "Of the hard discs whose C is shown. Default: the step.")
    ] = None,
    json: Json = False,
) -> None:
    """Turn cell positions into profiles of density and correlation.

    All lengths are in the positions' unit: micrometres once --pixel-size is given.
    """
    from analysis.measurement import measure, read_positions
    from hydro.io.files import atomic

    check_outputs(files, tables=[out], figures=[plot])
    reader = partial(read_positions, files, pixel_size=pixel_size, frame_interval=frame_interval)
    cells = read_with(reader, columns)
    read = report_reading(cells, json=json)
    with progress_bar("Measuring") as progress:
        table = measure(
            cells,
            step=step,
            capacity=capacity,
            along=along,
            origin=origin,
            centre="auto" if str(centre).lower() == "auto" else numbers("centre", centre),
            radii=numbers("radii", radii),
            field=numbers("field", field),
            period=period,
            bin_width=bin_width,
            baseline=baseline,
            progress=progress,
            align=align,
            diameter=diameter,
        )
    if out:
        with atomic(out) as draft:
            table.to_csv(draft, index=False)
    if plot:
        from analysis.figures.style import save_figure
        from analysis.measurement.figure import measurement_figure

        save_figure(measurement_figure(table), plot)
    facts = dict(table.attrs)
    facts = read | facts.pop("summary") | facts
    if json:
        profiles = table.filter(regex=r"^(t|x)$|^(rho|C)").to_dict("list")
        print_json(facts if out else facts | {"profiles": profiles})
        return
    print(_report(facts), file=sys.stdout if out else sys.stderr)
    if not out:
        print_data(table.to_csv(index=False, lineterminator="\n"))


def _report(facts: dict[str, Any]) -> str:
    from analysis.tables.names import plural

    length = plural(facts["x_unit"])
    kind = "annuli" if facts["geometry"] == "radial" else "bins"
    mapping = "the cells lie on it" if facts["on_lattice"] else "each cell on its nearest site"
    step = f"{facts['lattice_step']:.4g} {length or 'length units'}"
    lines = {
        "Points": f"{facts['points']:,}",
        "Times": f"{facts['times']:,}",
        "Replicates": f"{facts['replicates']:,}",
        "Lattice": f"triangular, step {step}; {mapping}",
        "Used": f"{facts['used']:,}; the other {facts['points'] - facts['used']:,} lie on the "
        "field's edge or beyond",
        "Share a site": f"{facts['shared']:,} ({facts['shared'] / facts['used']:.1%})",
        "Profile": f"{facts['bins']:,} {kind} of width {facts['bin_width']:.4g}",
        "Baseline of C": facts["baseline"],
    }
    if facts["aligned"]:
        lines["Aligned"] = "shifted by " + ", ".join(f"{-d:+.3g}" for d in facts["offsets"])
    rows = [*lines.items(), *(_size_report(facts) if "discs" in facts else [])]
    return "\n".join(f"{name:<15}{text}" for name, text in rows)


def _size_report(facts: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [("Mean C", f"{facts['mean_C']:.4f} ± {facts['mean_C_err']:.4f}")]
    names = {"step": "the step; see --diameter", "closest approach": "the cells' closest approach"}
    dense = facts["too_dense_for_discs"]
    for discs in facts["discs"]:
        size = f"hard discs of diameter {discs['diameter']:.3g}"
        size += f" ({names[discs['size']]})" if discs["size"] in names else ""
        text = f"{discs['mean_C']:.4f}, for {size} with no adhesion"
        rows.append(("Size alone", f"{size} would be jammed" if isnan(discs["mean_C"]) else text))
    if 0 < dense < 1:
        rows.append(
            ("", f"These means leave out {dense:.0%} of the bins, too dense for such discs.")
        )
    return rows
