"""`hydro measure`: cell positions to profiles.

`analysis.measurement.measure` puts each cell on the nearest site of a triangular lattice, and
averages the density ρ and the correlation C of neighbouring sites over bins along an axis or a
radius. Those averages, at each time, are the *profiles*. *Replicates* are repeats of the
experiment, and a *scratch* is the strip that was cleared of cells at its start.

The decorator adds the flags that say how to read a table, and passes those given as `columns`, the
keywords of the reader.
"""

from __future__ import annotations

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from hydro_cli.json_output import print_json
from hydro_cli.outputs import check_outputs, write_table
from hydro_cli.progress import progress_bar
from hydro_cli.reports.measurement import measurement_report
from hydro_cli.shared_flags import Json, option
from hydro_cli.table_flags import POSITION_FLAGS, numbers, table_flags
from hydro_cli.table_reading import read_with, report_reading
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
        write_table(table, out)
    if plot:
        from analysis.figures.style import save_figure
        from analysis.measurement.figure import measurement_figure

        save_figure(measurement_figure(table), plot)
    # The report and the JSON draw on one dict: what was read, the measurement's counts and means,
    # and the table's other attributes, such as its units.
    attrs = dict(table.attrs)
    summary = attrs.pop("summary")
    facts = read | summary | attrs
    if json:
        if not out:
            names = [name for name in table if name in ("t", "x") or name.startswith(("rho", "C"))]
            facts["profiles"] = table[names].to_dict("list")
        print_json(facts)
    elif out:
        print(measurement_report(facts))
    else:  # the table is the answer, so the report makes way for it
        print(measurement_report(facts), file=sys.stderr)
        print_data(table.to_csv(index=False, lineterminator="\n"))
