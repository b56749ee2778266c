"""Saving and opening results."""

from __future__ import annotations

from math import prod

import xarray as xr

from hydro.errors import InputError
from hydro.io.files import PathLike, atomic, check_writable
from hydro.model.profiles import profiles
from hydro.model.result import FORMAT_VERSION, MAX_VALUES

SUFFIXES = (".nc", ".csv")


def save(result: xr.Dataset, path: PathLike) -> None:
    """Write the whole result (.nc) or its profiles (.csv). The file is replaced atomically."""
    path = check_writable(path, SUFFIXES)
    with atomic(path) as draft:
        if path.suffix.lower() == ".csv":
            profiles(result).to_csv(draft, index=False)
        else:
            draft.write_bytes(netcdf_bytes(result))


def netcdf_bytes(result: xr.Dataset) -> bytes | memoryview:
    """The NetCDF file, built in memory: HDF5 can crash the process when a disk fills up."""
    return result.to_netcdf(engine="h5netcdf")


def open_result(path: PathLike) -> xr.Dataset:
    """Read a saved result into memory."""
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
