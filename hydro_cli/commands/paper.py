"""`hydro paper`: the paper's figures, and a verdict on each of its claims.

The paper is that of Ascolani, Badoual and Deroulers (arXiv:1210.2492), whose model this package
implements. `reproduce_paper` does the work and writes the files. It returns a table with a row for
each *claim*: a quantity that the paper states, our value and its error, and the verdict on their
agreement. The *effort* multiplies the number of random runs, or replicas, over which the
stochastic automaton is averaged.
"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from hydro.errors import InputError
from hydro_cli.command import if_interrupted
from hydro_cli.json_output import print_json
from hydro_cli.progress import progress_bar
from hydro_cli.shared_flags import Json, option
from hydro_cli.terminal import terminal_width


def command(
    out: Annotated[Path, option("DIR", "The folder to write into.")],
    full: Annotated[
        bool, typer.Option("--full", help="Effort 50: at least the paper's statistics.")
    ] = False,
    effort: Annotated[float | None, option("VALUE", "Multiply all replicas. Default 1.")] = None,
    seed: Annotated[int, option("VALUE", "The automaton's seed. Default 1.")] = 1,
    resume: Annotated[
        bool, typer.Option("--resume", help="Reuse the long runs already finished in DIR.")
    ] = False,
    figure_format: Annotated[
        str, typer.Option("--format", help="Of the figures: png, pdf or svg.", metavar="NAME")
    ] = "png",
    as_json: Json = False,
) -> None:
    """Redraw the paper's figures and test its claims. Takes a few minutes on two cores."""
    from analysis.paper.problems import FULL_EFFORT
    from analysis.paper.report import FORMAT_VERSION, reproduce_paper

    if full and effort is not None:
        raise InputError(f"--full is --effort {FULL_EFFORT:g}. Give one of the two.")
    if effort is None:
        effort = FULL_EFFORT if full else 1.0
    with (
        if_interrupted(f"The finished runs are in {out / 'data'}. Go on with --resume."),
        progress_bar("Recomputing the paper") as progress,
    ):
        claims = reproduce_paper(
            out,
            effort=effort,
            seed=seed,
            resume=resume,
            figure_format=figure_format,
            progress=progress,
        )
    if as_json:
        about = {"format_version": FORMAT_VERSION, "effort": effort, "seed": seed, "out": str(out)}
        print_json(about | claims.attrs | {"claims": claims.to_dict("records")})
        return
    if terminal_width(sys.stdout) is not None:  # a pipe or a file has no width
        _list_claims(claims)
    else:
        print((out / "claims.md").read_text(encoding="utf-8"))
    print(f"Wrote claims.md, claims.csv, {', '.join(claims.attrs['figures'])} and data/ in {out}.")


def _list_claims(claims: Any) -> None:
    """Print the claims as a list for a terminal, which the tables of claims.md would overflow."""
    for topic, group in claims.groupby("topic", sort=False):
        print(topic)
        for claim in group.itertuples():
            print(
                f"  {claim.verdict:<11}{claim.rule}, {claim.quantity} ({claim.engine}): "
                f"{claim.value:.4g} ± {claim.error:.2g}; the paper has {claim.paper}"
            )
        print()
    counts = ", ".join(f"{name} {n}" for name, n in claims["verdict"].value_counts().items())
    print(f"In all: {counts}. The accepted ranges and any warnings are in claims.md.")
