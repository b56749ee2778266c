"""The NetCDF file of a result."""

from __future__ import annotations

from math import prod
from typing import TYPE_CHECKING

from hydro.errors import InputError
from hydro.io.files import PathLike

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
        If the file is missing, damaged, no result, too large or of a later format.
    """
    import xarray as xr

    try:
        open(path, "rb").close()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    remedy = "Give a .nc file that `hydro run --out` wrote."
    try:
        with xr.open_dataset(path, engine="h5netcdf") as stored:
            _check(stored, path, remedy)
            return stored.load()
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(f"{path} is not a NetCDF result, or is damaged. {remedy}") from None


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
