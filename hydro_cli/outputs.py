"""The check of its outputs that every command makes before it starts to work."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from analysis.outputs import protect
from hydro.io.files import PathLike, check_writable

Paths = Iterable[PathLike | None]


def check_outputs(
    inputs: Paths, *, tables: Paths = (), figures: Paths = (), others: Paths = ()
) -> None:
    """Refuse an output that cannot be written, or that would replace an input or a source.

    The suffixes of `others` are the caller's to check. None is a file that was not asked for.
    """
    outputs = [check_writable(path) for path in others if path]
    outputs += [check_writable(path, [".csv"]) for path in tables if path]
    for path in filter(None, figures):
        from analysis.figures.style import SUFFIXES

        outputs.append(check_writable(path, SUFFIXES))
    protect(outputs, filter(None, inputs))


def problem_inputs(file: Path | None, changes: dict[str, Any]) -> list[Path]:
    """The problem file, and each file that it or a flag names."""
    from hydro.storage.problem_file import named_files, override, read_settings

    inputs = named_files(override({}, changes))
    if file and file.suffix.lower() != ".nc":
        inputs += named_files(read_settings(file))
    return [file, *inputs] if file else inputs
