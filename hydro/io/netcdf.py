"""The NetCDF file of a result.

A result is the xarray Dataset that a solver returns. It holds the density `rho` and the bond
correlations `C` over time and space, and its attribute `problem` has the settings of the run as
JSON. A NetCDF-4 file is an HDF5 file, so the errors and the locks that are dealt with here are
those of the HDF5 library.
"""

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

#: The latest version of the layout. Files of this or an earlier one are read.
FORMAT_VERSION = 2
#: The most numbers of C that are read into memory: 2 GB in double precision. C is the measure of a
#: file's size, since it has a value for each direction of bond where rho has one. With several
#: species, their `C_species` counts too.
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
            # Damaged attributes must fail here: h5netcdf would print a traceback as it cleans up.
            list(root.attrs)
        with xr.open_dataset(stream, engine="h5netcdf") as stored:
            _check(stored, path, remedy)
            result = stored.load()
    # Record the source as xarray would have, had it been given the name and not a stream.
    source = os.path.abspath(path)
    result.encoding["source"] = source
    for variable in result.variables.values():
        variable.encoding["source"] = source
    return result


@contextmanager
def hdf5_stream(path: PathLike, damaged: str, missing: str | None = None) -> Iterator[BinaryIO]:
    """Open the file for a reader of HDF5, and turn that reader's errors into InputErrors.

    `damaged` is the message for a file that the reader cannot make sense of. `missing` replaces
    the usual message for a file that is not there.

    Given a name instead of a stream, HDF5 refuses a file that this process holds with another mode
    of locking, or that another has locked. We need no lock, since our files are replaced and never
    changed.
    """
    try:
        with open(path, "rb") as stream:
            try:
                yield stream
            except InputError:
                raise
            except (OSError, ValueError, KeyError, RuntimeError, OverflowError) as error:
                # HDF5's own errors have no number, and a damaged address makes a seek invalid.
                # Any other number is a fault of the system, which the outer handler reports.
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
        return isinstance(error, BlockingIOError)  # another process has the lock


def _check(stored: xr.Dataset, path: PathLike, remedy: str) -> None:
    """Refuse a file that is no result, or is too new or too large, before its arrays are read."""
    has_attributes = {"format_version", "problem"} <= set(stored.attrs)
    has_fields = {"rho", "C"} <= set(stored)
    if not (has_attributes and has_fields):
        raise InputError(f"{path} is not a hydrolimit result. {remedy}")
    if stored.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {stored.attrs['format_version']}, and this hydrolimit "
            f"reads up to {FORMAT_VERSION}. Upgrade hydrolimit."
        )
    if sum(prod(stored[name].shape) for name in ("C", "C_species") if name in stored) > MAX_VALUES:
        raise InputError(
            f"{path} is past the limit of {MAX_VALUES:,} numbers. Open it lazily with xarray."
        )
