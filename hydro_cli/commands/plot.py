"""hydro plot"""

from functools import partial
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

from analysis.outputs import is_figure
from hydro.errors import InputError
from hydro_cli.flags import Json
from hydro_cli.outputs import check_outputs
from hydro_cli.reporting import print_json
from hydro_cli.table_flags import read_with, report_reading, table_flags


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
    names = (f"{result.stem}-{n}.png" if n > 1 else f"{result.stem}.png" for n in count(1))
    paths = map(result.with_name, names)
    return next(path for path in paths if not path.exists() or is_figure(path))
