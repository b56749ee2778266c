"""`hydro plot`: a figure of a result or of a table of profiles.

A *result* is the NetCDF file of a solver. A table of *profiles* has the density, and perhaps the
correlation C of neighbouring sites, against position and time, and may be a user's own measurement.
`plot_result` chooses the figure and draws it.

The decorator adds the flags that say how to read a table, and passes those given as `columns`, the
keywords of the reader.
"""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from analysis.outputs import is_figure
from hydro.errors import InputError
from hydro_cli.json_output import print_json
from hydro_cli.outputs import check_outputs
from hydro_cli.shared_flags import Json
from hydro_cli.table_flags import table_flags
from hydro_cli.table_reading import read_with, report_reading


@table_flags()
def command(
    columns: dict[str, Any],
    result: Annotated[Path, typer.Argument(help="A result (.nc) or a profile table.")],
    out: Annotated[
        Path | None,
        typer.Option(help="A .png, .pdf or .svg, or a .gif over time. Default: RESULT.png."),
    ] = None,
    kind: Annotated[
        str,
        typer.Option(
            help="profiles, maps (two dimensions), configuration (the automaton's hexagons), "
            "pairs (the pair correlation against distance), or auto: pairs if the result holds "
            "them, and else maps where there are two dimensions."
        ),
    ] = "auto",
    time: Annotated[float | None, typer.Option(help="Draw this output time only.")] = None,
    over: Annotated[
        Path | None, typer.Option(help="A second result (.nc), laid over the pair correlation.")
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="X,X,...", help="Where the pair correlation is drawn, such as 3,10."),
    ] = None,
    json: Json = False,
) -> None:
    """Draw a result: profiles, 2-D maps, the pair correlation, or a GIF over time."""
    import hydro
    from analysis.figures.results import plot_result

    if result.suffix.lower() == ".nc":
        if "times" in columns:
            raise InputError("--times is for tables. To draw one time of a result, give --time.")
        data = hydro.open_result(result)
    else:
        from analysis.tables import read_profiles

        data = read_with(partial(read_profiles, result), columns)
    out = out or _figure_beside(result)
    check_outputs([result, over], others=[out])
    read = report_reading(data, json=json)
    second = hydro.open_result(over) if over else None
    places = None if at is None else at.split(",")
    plot_result(data, out, kind=kind, time=time, over=second, at=places)
    if json:
        print_json(read | {"figure": str(out)})
    else:
        print(f"Wrote {out}.")


def _figure_beside(result: Path) -> Path:
    """RESULT.png or, if that is taken by anything but an earlier figure, RESULT-2.png and so on."""
    path = result.with_name(f"{result.stem}.png")
    number = 1
    while path.exists() and not is_figure(path):
        number += 1
        path = result.with_name(f"{result.stem}-{number}.png")
    return path
