"""The check of its outputs that every command makes before it starts to work."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from analysis.outputs import protect
from hydro.io.files import PathLike, check_writable, refuse_overwriting

Paths = Iterable[PathLike | None]


def check_outputs(
    inputs: Paths,
    *,
    tables: Paths = (),
    figures: Paths = (),
    others: Paths = (),
    result: Path | None = None,
) -> None:
    """Refuse an output that cannot be written, or that would replace an input or a source.

    The suffixes of `others` and `result` are the caller's to check. None is a file that was not
    asked for. A `result` in NetCDF may replace an input that is a result too, so that a run can
    go on under one name.
    """
    sources = [path for path in inputs if path]
    outputs = [check_writable(path) for path in others if path]
    outputs += [check_writable(path, [".csv"]) for path in tables if path]
    for path in filter(None, figures):
        from analysis.figures.style import SUFFIXES

        outputs.append(check_writable(path, SUFFIXES))
    if result:
        refuse_overwriting(outputs, sources)
        outputs.append(check_writable(result))
        if result.suffix.lower() == ".nc":
            sources = [path for path in sources if not _is_netcdf(path)]
    protect(outputs, sources)


def _is_netcdf(path: PathLike) -> bool:
    """By its content: a mask or a table of rates may have any name."""
    from h5py import is_hdf5

    return is_hdf5(path)


def problem_inputs(file: Path | None, changes: dict[str, Any]) -> list[Path]:
    """The problem file, and each file that it or a flag names."""
    from hydro.storage.problem_file import named_files, override, read_settings

    inputs = named_files(override({}, changes))
    if file and file.suffix.lower() != ".nc":
        inputs += named_files(read_settings(file))
    return [file, *inputs] if file else inputs
