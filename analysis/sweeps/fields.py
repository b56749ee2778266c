"""The fields of a sweep's points as lazy arrays on common coordinates, without interpolation.

A *point* is one combination of the swept settings, and its result is a NetCDF file. The fields in
it are the density `rho`, the correlation `C` of neighbouring sites for each `direction` of the bond
between them and, from the stochastic automaton, their standard errors. Space has the dimension x,
and in two or three dimensions also `row` and `layer`, which count the sites along y and z. The
position y depends on x as well as on the row, since the columns of the triangular lattice are
staggered. With several species, `rho_species` is the density of each `species`, and `C_species` its
correlation with each `partner`. Points may differ in their species, which are matched by name.

Points may differ in their output times and their grids. The common t and x are the unions of the
points' own, and a field is NaN wherever its point has no value. Each field is a dask array with one
chunk for each point, so a point's file is read only when its values are needed.
"""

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
_SPECIES_DIMS = ("species", "partner")


@dataclass(frozen=True)
class _CommonLayout:
    """Coordinates that have room for every point's result."""

    t: np.ndarray
    x: np.ndarray
    #: The species of all the results that have several.
    species: tuple[str, ...]
    #: The size of each dimension: t, direction, x, and any other that some result has.
    sizes: dict[str, int]
    #: Whether any result has standard errors, as the automaton's do.
    has_errors: bool


def lazy_fields(
    folder: Path, files: np.ndarray, dims: Sequence[Hashable], sample_files: list[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of all points and their coordinates, as the arguments of an `xarray.Dataset`.

    `files` names each point's result in `folder`, with "" for a point that has none. Its axes are
    the swept dimensions `dims`, which become the leading axes of every field. `sample_files` has
    one result for each distinct set of coordinates, and only those are opened here.
    """
    if not sample_files:
        return {}, {}
    layout = _common_layout([folder / file for file in sample_files])
    one_file_per_chunk = da.from_array(files, chunks=1, name=False)
    variables = {}
    for name, own_dims in _dimensions_by_variable(layout).items():
        reader = _Reader(folder, name, own_dims, layout)
        total_ndim = files.ndim + len(own_dims)
        array = one_file_per_chunk.map_blocks(
            reader,
            chunks=(1,) * files.ndim + reader.shape,
            new_axis=range(files.ndim, total_ndim),
            meta=np.empty((0,) * total_ndim),
        )
        variables[name] = ((*dims, *own_dims), array)
    coords: dict[str, Any] = {
        "t": ("t", layout.t, {"units": "attempts"}),
        "x": ("x", layout.x, {"units": "lattice steps"}),
        "direction": np.arange(layout.sizes["direction"]),
    }
    if layout.species:
        coords |= dict.fromkeys(_SPECIES_DIMS, list(layout.species))
    return variables, coords


def _common_layout(paths: list[Path]) -> _CommonLayout:
    """The union of these results' times and positions, and the largest size of any other axis."""
    t = np.empty(0)
    x = np.empty(0)
    sizes = {"direction": 0}
    has_errors = False
    species: list[str] = []
    for path in paths:
        with _opened(path) as stored:
            t = np.union1d(t, stored["t"][...])
            x = np.union1d(x, stored["x"][...])
            has_errors |= "rho_err" in stored
            species += [name for name in _species_of(stored) if name not in species]
            for dim in stored.keys() & {"direction", *SPACE_DIMS}:
                sizes[dim] = max(sizes.get(dim, 0), len(stored[dim]))
    gap_to_previous = np.diff(x, prepend=-np.inf)
    x = x[gap_to_previous > _SAME_PLACE]
    sizes["t"] = len(t)
    sizes["x"] = len(x)
    sizes |= dict.fromkeys(_SPECIES_DIMS, len(species))
    return _CommonLayout(t, x, tuple(species), sizes, has_errors)


def _species_of(stored: h5py.File) -> list[str]:
    """The names of a result's species, or none if it has only one."""
    return stored["species"].asstr()[...].tolist() if "species" in stored else []


def _dimensions_by_variable(layout: _CommonLayout) -> dict[str, tuple[str, ...]]:
    """The variables to read from each result, with their dimensions at a single point."""
    dims: dict[str, tuple[str, ...]] = {}
    if "row" in layout.sizes:
        dims["y"] = ("x", "row")
    if "layer" in layout.sizes:
        dims["z"] = ("layer",)
    space = [dim for dim in SPACE_DIMS if dim in layout.sizes]
    fields = {"rho": ("t", *space), "C": ("t", "direction", *space)}
    if layout.species:
        fields["rho_species"] = ("t", "species", *space)
        fields["C_species"] = ("t", "species", "partner", "direction", *space)
    dims |= fields
    if layout.has_errors:
        dims |= {f"{name}_err": of_field for name, of_field in fields.items()}
    return dims


@dataclass(frozen=True)
class _Reader:
    """Reads the variable `name` of one point into an array over `dims` of the common layout."""

    folder: Path
    name: str
    dims: tuple[str, ...]
    layout: _CommonLayout

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.layout.sizes[dim] for dim in self.dims)

    def __call__(self, file: np.ndarray) -> np.ndarray:
        """The chunk of the point whose result is named in `file`.

        `file` has an axis of length 1 for each swept dimension, and the chunk's axes follow those.
        """
        chunk = np.full(self.shape, np.nan)
        if file.item():
            with _opened(self.folder / file.item()) as stored:
                if self.name in stored:
                    self._fill(chunk, stored)
        return chunk.reshape(file.shape + self.shape)

    def _fill(self, chunk: np.ndarray, stored: h5py.File) -> None:
        """Put the stored values at their places in the chunk."""
        values = stored[self.name][...]
        missing_axes = len(self.dims) - values.ndim  # the row and layer that this result lacks
        values = values.reshape(values.shape + (1,) * missing_axes)
        # Times, positions and species are looked up. Along any other axis, the values fill the
        # first places.
        places = {dim: np.arange(size) for dim, size in zip(self.dims, values.shape, strict=True)}
        places["t"] = np.searchsorted(self.layout.t, stored["t"][...])
        # Of positions that nearly coincide the common x keeps the lowest, so search from below.
        places["x"] = np.searchsorted(self.layout.x, stored["x"][...] - _SAME_PLACE)
        numbers = [self.layout.species.index(name) for name in _species_of(stored)]
        places |= dict.fromkeys(_SPECIES_DIMS, np.array(numbers))
        if "y" not in stored:  # a result in one dimension holds in every row and layer
            for dim in ("row", "layer"):
                if dim in self.dims:
                    places[dim] = np.arange(self.layout.sizes[dim])
        chunk[np.ix_(*(places[dim] for dim in self.dims))] = values


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    """Open a point's result. NetCDF-4 is HDF5, and opening it as such is many times as fast."""
    damaged = f"{path} is damaged. Delete it, and run the sweep again to recompute it."
    missing = f"{path} is missing. Run the sweep again to recompute it."
    with hdf5_stream(path, damaged, missing) as stream, h5py.File(stream, "r") as stored:
        yield stored
