"""The NetCDF file of a result."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import TYPE_CHECKING, BinaryIO

from hydro.errors import InputError
from hydro.io.failures import cannot_read
from hydro.io.files import PathLike, require_path

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
MAX_VALUES = 250_000_000


def netcdf_bytes(result: xr.Dataset) -> bytes | memoryview:
    """The NetCDF file, built in memory: HDF5 can crash the process when a disk fills up."""
    return result.to_netcdf(engine="h5netcdf")


def open_result(path: PathLike) -> xr.Dataset:
    """Read a saved result into memory.

    Parameters
    ----------
    path : path
        A .nc file that `save` or `hydro run --out` wrote.

    Returns
    -------
    xarray.Dataset

    Raises
    ------
    InputError
        If the file is missing, unreadable, damaged, no result, too large or of a later format.
    """
    import h5py
    import xarray as xr

    require_path(path)
    remedy = "Give a .nc file that `hydro run --out` wrote."
    with hdf5_stream(path, f"{path} is not a NetCDF result, or is damaged. {remedy}") as stream:
        with h5py.File(stream, "r") as root:
            list(root.attrs)  # if these are damaged, h5netcdf prints a traceback as it cleans up
        with xr.open_dataset(stream, engine="h5netcdf") as stored:
            _check(stored, path, remedy)
            result = stored.load()
    for encoding in (result.encoding, *(array.encoding for array in result.variables.values())):
        encoding["source"] = os.path.abspath(path)  # as if xarray had been given the name
    return result


@contextmanager
def hdf5_stream(path: PathLike, damaged: str, missing: str | None = None) -> Iterator[BinaryIO]:
    """The file, open for a reader of HDF5. `damaged` and `missing` are those refusals' texts.

    Given a name instead, HDF5 refuses a file that this process holds with another mode of locking,
    or that another has locked. We need no lock, since our files are replaced and never changed.
    """
    try:
        with open(path, "rb") as stream:
            try:
                yield stream
            except InputError:
                raise
            except (OSError, ValueError, KeyError, RuntimeError, OverflowError) as error:
                # HDF5's own errors have no number, and a damaged address makes a seek invalid.
                if getattr(error, "errno", None) not in (None, errno.EINVAL):
                    raise
                if _being_written(path):
                    raise InputError(
                        f"Cannot read {path}: it is open for writing elsewhere. Close it there, "
                        "and try again."
                    ) from None
                raise InputError(damaged) from None
    except OSError as error:
        if missing and isinstance(error, FileNotFoundError):
            raise InputError(missing) from None
        raise cannot_read(path, error) from None


def _being_written(path: PathLike) -> bool:
    """Whether a writer of HDF5 holds it, whose changes may be half done."""
    import h5py

    try:
        with h5py.File(path, "r") as stored:
            return stored.mode == "r+"  # the writer is in this process
    except (OSError, ValueError) as error:
        return isinstance(error, BlockingIOError)


def _check(stored: xr.Dataset, path: PathLike, remedy: str) -> None:
    if not ({"format_version", "problem"} <= set(stored.attrs) and {"rho", "C"} <= set(stored)):
        raise InputError(f"{path} is not a hydrolimit result. {remedy}")
    if stored.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {stored.attrs['format_version']}, and this hydrolimit "
            f"reads up to {FORMAT_VERSION}. Upgrade hydrolimit."
        )
    if prod(stored["C"].shape) > MAX_VALUES:
        raise InputError(
            f"{path} is past the limit of {MAX_VALUES:,} numbers. Open it lazily with xarray."
        )
