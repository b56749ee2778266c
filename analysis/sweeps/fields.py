"""The points' fields as lazy arrays on common coordinates, without interpolation."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import h5py
import numpy as np

from hydro.io.netcdf import hdf5_stream
from hydro.model.result import SPACE_DIMS

#: Positions nearer than this, in lattice steps, are one position of two grids.
_SAME_PLACE = 1e-6


@dataclass(frozen=True)
class _Reader:
    """Reads one variable of a point into an array over `dims`, which have the sizes `shape`."""

    folder: Path
    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    t: np.ndarray
    x: np.ndarray

    def __call__(self, file: np.ndarray) -> np.ndarray:
        block = np.full(self.shape, np.nan)
        if file.item():
            with _opened(self.folder / file.item()) as stored:
                if self.name in stored:
                    self._place(stored, block)
        return block.reshape(file.shape + self.shape)

    def _place(self, stored: h5py.File, block: np.ndarray) -> None:
        values = stored[self.name][...]
        values = values.reshape(values.shape + (1,) * (len(self.dims) - values.ndim))
        places = {dim: np.arange(size) for dim, size in zip(self.dims, values.shape, strict=True)}
        places["t"] = np.searchsorted(self.t, stored["t"][...])
        places["x"] = np.searchsorted(self.x, stored["x"][...] - _SAME_PLACE)
        if "y" not in stored:  # a result in one dimension holds in every row and layer
            sizes = zip(self.dims, self.shape, strict=True)
            places |= {dim: np.arange(size) for dim, size in sizes if dim in SPACE_DIMS[1:]}
        block[np.ix_(*(places[dim] for dim in self.dims))] = values


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    """NetCDF-4 is HDF5, and opening it as such is many times as fast."""
    damaged = f"{path} is damaged. Delete it, and run the sweep again to recompute it."
    missing = f"{path} is missing. Run the sweep again to recompute it."
    with hdf5_stream(path, damaged, missing) as stream, h5py.File(stream, "r") as stored:
        yield stored


def lazy_fields(
    folder: Path, files: np.ndarray, dims: Sequence[Hashable], layouts: list[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Variables and coordinates. `files` is over `dims`, with "" for a point without a result."""
    if not layouts:
        return {}, {}
    t = np.empty(0)
    x = np.empty(0)
    errors = False
    sizes: dict[str, int] = {}
    for file in layouts:
        with _opened(folder / file) as stored:
            t = np.union1d(t, stored["t"][...])
            x = np.union1d(x, stored["x"][...])
            errors |= "rho_err" in stored
            for dim in stored.keys() & {"direction", *SPACE_DIMS}:
                sizes[dim] = max(sizes.get(dim, 0), len(stored[dim]))
    x = x[np.diff(x, prepend=-np.inf) > _SAME_PLACE]
    sizes = {"direction": 0} | sizes | {"t": len(t), "x": len(x)}
    space = tuple(dim for dim in SPACE_DIMS if dim in sizes)
    positions = {"y": ("x", "row"), "z": ("layer",)}
    own: dict[str, tuple[str, ...]] = {
        name: on for name, on in positions.items() if on[-1] in sizes
    }
    for twin in ["", "_err"] if errors else [""]:
        own |= {f"rho{twin}": ("t", *space), f"C{twin}": ("t", "direction", *space)}
    names = da.from_array(files, chunks=1, name=False)
    variables = {}
    for name, inner in own.items():
        shape = tuple(sizes[dim] for dim in inner)
        array = names.map_blocks(
            _Reader(folder, name, inner, shape, t, x),
            chunks=(1,) * files.ndim + shape,
            new_axis=range(files.ndim, files.ndim + len(shape)),
            meta=np.empty((0,) * (files.ndim + len(shape))),
        )
        variables[name] = ((*dims, *inner), array)
    coords = {
        "t": ("t", t, {"units": "attempts"}),
        "x": ("x", x, {"units": "lattice steps"}),
        "direction": np.arange(sizes["direction"]),
    }
    return variables, coords
