"""The files that commands write: the check that each makes before its work, and its tables.

A *result* is what a solver returns, saved whole as NetCDF (.nc) or as a table of its profiles.
Besides a problem file, a user's inputs may be an earlier result to start from, a *mask*, which is a
text or a picture that draws the geometry, and a table of jump *rates*. `protect` knows a mask or
rates by the file's content, so they are safe even from a command that does not read them.
"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.outputs import protect
from hydro.io.files import PathLike, atomic, check_writable, refuse_overwriting

if TYPE_CHECKING:
    import pandas as pd

Paths = Iterable[PathLike | None]


def check_outputs(
    inputs: Paths,
    *,
    tables: Paths = (),
    figures: Paths = (),
    others: Paths = (),
    result: Path | None = None,
) -> None:
    """Refuse an output that cannot be written, or would replace an input, a mask or rates.

    `tables` must end in .csv, and `figures` in a suffix of a figure. The suffixes of `others` and
    `result` are the caller's to check. None is a file that was not asked for. A `result` in NetCDF
    may replace an input that is a result too, so that a run can go on under one name.
    """
    protected = [path for path in inputs if path]
    outputs = [check_writable(path) for path in others if path]
    outputs += [check_writable(path, [".csv"]) for path in tables if path]
    for path in figures:
        if path:
            from analysis.figures.style import SUFFIXES  # which loads matplotlib

            outputs.append(check_writable(path, SUFFIXES))
    if result:
        refuse_overwriting(outputs, protected)  # the exception below is for the result alone
        outputs.append(check_writable(result))
        if result.suffix.lower() == ".nc":
            protected = [path for path in protected if not _is_netcdf(path)]
    protect(outputs, protected)


def _is_netcdf(path: PathLike) -> bool:
    """Judged by the file's content, since a mask or a table of rates may have any name."""
    from h5py import is_hdf5

    return is_hdf5(path)


def problem_inputs(file: Path | None, changes: dict[str, Any]) -> list[Path]:
    """The problem file, and each file that it or a flag names.

    `changes` are the settings that the flags give, by dotted names such as "geometry.file".
    """
    from hydro.storage.problem_file import named_files, override, read_settings

    # An entry of a table, such as "rule.parameters.q", names no file, and needs its problem.
    whole_settings = {key: value for key, value in changes.items() if key.count(".") == 1}
    named_by_flags = named_files(override({}, whole_settings))
    if file is None:
        return named_by_flags
    if file.suffix.lower() == ".nc":  # a result holds its whole problem, and names no file
        return [file, *named_by_flags]
    return [file, *named_by_flags, *named_files(read_settings(file))]


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write the table as CSV. The file appears whole or not at all."""
    with atomic(path) as draft:
        table.to_csv(draft, index=False)
