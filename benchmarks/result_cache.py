"""Keeps the results of slow solves in files, so that a survey can be resumed or run again."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import xarray as xr

import hydro


def cached(solve: Callable[[], xr.Dataset], folder: Path | None, name: str) -> xr.Dataset:
    """The result that `folder` holds under this name, or else that of `solve`, which is saved.

    Without a folder, nothing is read or saved.
    """
    if folder is None:
        return solve()
    file = folder / f"{name}.nc"
    if file.exists():
        return hydro.open_result(file)
    result = solve()
    folder.mkdir(parents=True, exist_ok=True)
    hydro.save(result, file)
    return result
