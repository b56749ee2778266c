"""hydro plot"""

from pathlib import Path
from typing import Annotated, Any

import typer

from hydro_cli.table_flags import table_flags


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
            "or auto: maps where there are two dimensions."
        ),
    ] = "auto",
    time: Annotated[float | None, typer.Option(help="Draw this output time only.")] = None,
) -> None:
    """Draw a result: profiles, 2-D maps, or a GIF over time."""
    import hydro
    from analysis.figures.results import plot_result

    if result.suffix.lower() == ".nc":
        data = hydro.open_result(result)
    else:
        from analysis.tables import read_profiles

        data = read_profiles(result, **columns)
    if out is None:
        out = result.with_suffix(".png")
    plot_result(data, out, kind=kind, time=time)
    print(f"Wrote {out}.")
