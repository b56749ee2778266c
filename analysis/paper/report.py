"""Recomputing the paper into a folder: its figures, the table of its claims, and the data.

This is the work of `hydro paper`. The paper is that of Ascolani, Badoual and Deroulers
(arXiv:1210.2492), on cells that invade a lattice. Every problem that it needs is solved first, and
each solution is a *run*. The figures and the claims are then read off the runs. A `Claim` is one
statement of the paper, with the range of values that we accept as meaning it, our own value and
uncertainty, and the verdict: agrees, disagrees or undecided.
"""

from __future__ import annotations

import json
import time
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path
from typing import Annotated

import pandas as pd
from pydantic import Field

import hydro
from analysis.figures.style import ENGINE_LABELS, SUFFIXES, save_figure
from analysis.outputs import protect
from analysis.paper.figure import FIGURES
from analysis.paper.problems import problems
from analysis.paper.profile_claims import profile_claims
from analysis.paper.runs import Runs, solve_all
from analysis.paper.scaling_claims import scaling_claims
from analysis.paper.verdicts import COVERAGE, Claim
from hydro.errors import InputError
from hydro.io.files import PathLike, atomic, check_writable, require_path
from hydro.validation import Positive, check_progress, checked, choice

#: The effort multiplies the automaton's replicas. This gives 100 times as many as the paper's.
MAX_EFFORT = 1000
#: The version of the JSON that `hydro paper --json` prints.
FORMAT_VERSION = 1
_HEADINGS = ("Rule", "Quantity", "Engine", "Paper", "Accepted", "Ours", "Verdict")


def reproduce_paper(
    out: PathLike,
    *,
    effort: float = 1.0,
    seed: int = 1,
    resume: bool = False,
    figure_format: str = "png",
    progress: Callable[[float], None] | None = None,
) -> pd.DataFrame:
    """Redraw the paper's figures and test its claims, on the triangular lattice.

    Parameters
    ----------
    out : path
        The folder for the figures, claims.md, claims.csv and data/.
    effort : float
        Multiplies every number of replicas, by at most 1000. 50 gives at least the paper's
        statistics. Below 0.1, the steady states and the cluster closure are only rough.
    seed : int
        The automaton's seed.
    resume : bool
        Read the ensembles and the cluster closure's results that an earlier run finished in `out`.
    figure_format : {"png", "pdf", "svg"}
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    pandas.DataFrame
        The rows of claims.csv.

    Raises
    ------
    hydro.InputError
        If a value is out of range, or the folder cannot be written.
    hydro.SolverError
        If a run fails.
    """
    require_path(out)
    check_progress(progress)
    effort = checked("effort", effort, Annotated[Positive, Field(le=MAX_EFFORT)])
    seed = checked("seed", seed, Annotated[int, Field(ge=0, lt=2**53)])
    formats = [suffix.removeprefix(".") for suffix in SUFFIXES]
    figure_format = choice("format", figure_format, formats)
    out = Path(out)
    plan = problems(effort, seed)
    began = time.perf_counter()
    figure_files = [f"{name}.{figure_format}" for name in FIGURES]
    run_files = [f"data/{name}.nc" for name in plan]
    _prepare_folder(out, ["claims.md", "claims.csv", *figure_files, *run_files])

    runs = solve_all(plan, out / "data", resume, progress or (lambda _: None))
    for file, draw in zip(figure_files, FIGURES.values(), strict=True):
        save_figure(draw(runs), out / file)

    claims = [*scaling_claims(runs), *profile_claims(runs)]
    table = pd.DataFrame([_row(claim) for claim in claims])
    with atomic(out / "claims.csv") as draft:
        table.to_csv(draft, index=False, encoding="utf-8-sig")  # spreadsheets need the mark
    made = f"Made by hydrolimit {hydro.__version__} at effort {effort:g} with seed {seed}."
    with atomic(out / "claims.md") as draft:
        draft.write_text(_page(claims, runs, made), encoding="utf-8")
    table.attrs.update(figures=figure_files, seconds=time.perf_counter() - began)
    return table


def _prepare_folder(out: Path, files: list[str]) -> None:
    """Make the folder, and refuse before any work if one of its `files` may not be written."""
    try:
        (out / "data").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {out / 'data'}: {error.strerror}. Choose another place."
        ) from None
    # `protect` refuses to overwrite a file that holds a user's input, such as a mask.
    protect([check_writable(out / file) for file in files])


def _row(claim: Claim) -> dict[str, str | float]:
    """The claim's row of claims.csv."""
    return {
        "topic": claim.topic,
        "rule": claim.rule,
        "quantity": claim.quantity,
        "engine": claim.engine,
        "paper": claim.accepted.paper,
        "accepted_low": claim.accepted.low,
        "accepted_high": claim.accepted.high,
        "value": claim.value,
        "error": claim.error,
        "verdict": claim.verdict,
    }


def _cells(claim: Claim) -> list[str]:
    """The claim's row of claims.md, under `_HEADINGS`."""
    return [
        claim.rule,
        claim.quantity,
        ENGINE_LABELS[claim.engine],
        claim.accepted.paper,
        str(claim.accepted).replace("-", "−"),
        claim.ours.replace("-", "−"),
        f"**{claim.verdict}**" if claim.verdict == "disagrees" else claim.verdict,
    ]


def _markdown_row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _page(claims: Sequence[Claim], runs: Runs, made: str) -> str:
    """The text of claims.md: a table for each topic. `made` says how the runs were made."""
    counts = Counter(claim.verdict for claim in claims)
    lines = [
        "# The claims of Ascolani, Badoual and Deroulers (arXiv:1210.2492)",
        "",
        f"Of {len(claims)} checks, {counts['agrees']} agree, {counts['disagrees']} disagree and "
        f"{counts['undecided']} are undecided. {made}",
        "",
        f"A verdict holds for our value ± {COVERAGE:g} uncertainties. The accepted ranges are "
        "ours: the paper gives none.",
    ]
    for topic, group in groupby(claims, lambda claim: claim.topic):
        lines += ["", f"### {topic}", ""]
        lines += [_markdown_row(_HEADINGS), "|---" * len(_HEADINGS) + "|"]
        lines += [_markdown_row(_cells(claim)) for claim in group]
    warnings = [
        f"- {name}: {warning}"
        for name, run in runs.items()
        for warning in json.loads(run.result.attrs["warnings"])
    ]
    if warnings:
        lines += ["", "## Warnings from the runs", "", *warnings]
    return "\n".join(lines) + "\n"
