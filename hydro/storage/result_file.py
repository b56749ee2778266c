"""Saving a result, whole or as a table.

A result is the xarray Dataset that a solver returns. NetCDF keeps all of it. CSV keeps its
*profiles*, which are its averages over each column of the grid or, around a round source, over each
annulus.
"""

from __future__ import annotations

import xarray as xr

from hydro.errors import InputError
from hydro.io.files import PathLike, atomic, check_writable
from hydro.io.netcdf import netcdf_bytes
from hydro.model.profiles import write_profiles
from hydro.validation import quoted

SUFFIXES = (".nc", ".csv")


def save(result: xr.Dataset, path: PathLike) -> None:
    """Write the whole result (.nc) or its profiles (.csv). The file is replaced atomically.

    Parameters
    ----------
    result : xarray.Dataset
        From any engine.
    path : path
        Its suffix chooses the format.

    Raises
    ------
    InputError
        If the suffix is another, or the file cannot be written.
    OSError
        If the write fails on the way, as on a full disk. An earlier file stays whole.
    """
    if not isinstance(result, xr.Dataset):
        raise InputError(f"{quoted(result)} is no result. Give what an engine returned.")
    path = check_writable(path, SUFFIXES)
    with atomic(path) as draft:
        if path.suffix.lower() == ".csv":
            write_profiles(result, draft)
        else:
            draft.write_bytes(netcdf_bytes(result))
