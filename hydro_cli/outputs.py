"""The check of its outputs that every command makes before it starts to work."""

from __future__ import annotations

from collections.abc import Iterable

from hydro.io.files import PathLike, check_writable, refuse_overwriting

Paths = Iterable[PathLike | None]


def check_outputs(inputs: Paths, *, tables: Paths = (), figures: Paths = ()) -> None:
    """Refuse an output that cannot be written, or would replace an input or another output.

    None stands for a file that was not asked for.
    """
    outputs = [check_writable(path, [".csv"]) for path in tables if path]
    for path in filter(None, figures):
        from analysis.figures.style import SUFFIXES

        outputs.append(check_writable(path, SUFFIXES))
    refuse_overwriting(outputs, filter(None, inputs))
