"""Replicas kept whole: as a variable of the result, and as a table of positions.

A *replica* is one random run of the automaton. A result normally holds only means over replicas,
but a problem may ask to keep the *configurations* of the first few: each site's *state* at each
output time, which is 0 if it is empty and otherwise the number of its cell's species, from 1. These
lie on the *whole* grid of every lattice site, even where the means are also averaged around a
cylinder, so their rows and layers are dimensions of their own.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ca_reference.domain import Domain
from hydro.errors import InputError
from hydro.lattice.grid import FREE, Grid
from hydro.model.result import result_geometry, result_lattice, result_species, standard_result

DIMS = ("t", "replica", "x", "lattice_row", "lattice_layer")
#: Stands for the state of a reservoir's site that is drawn afresh whenever it is read, and so has
#: none: one that is neither empty nor full of one species.
UNDECIDED = -1


def configuration_variable(domain: Domain, kept: Mapping[int, np.ndarray]) -> xr.DataArray:
    """Each site's state, from each replica's snapshots [t, species, byte].

    `kept` holds those by the replica's number. A snapshot has one bit for each free site, which is
    neither a reservoir nor a wall, in the grid's order and from the lowest bit of each byte. With
    one species, the snapshots may be [t, byte].
    """
    numbers = sorted(kept)
    kind = domain.whole.kind
    packed = np.stack([kept[number] for number in numbers], axis=1)
    filled = np.empty((*packed.shape[:2], *kind.shape), dtype=np.int8)
    filled[:] = _fixed_states(domain.whole)
    by_species = packed.reshape(*packed.shape[:2], len(domain.whole.species), -1)
    states = np.zeros((*packed.shape[:2], len(domain.free)), dtype=np.uint8)
    for state, bits in enumerate(np.moveaxis(by_species, 2, 0), start=1):
        states += state * np.unpackbits(bits, -1, len(domain.free), bitorder="little")
    filled[..., kind == FREE] = states
    # The indices of the rows and layers tell their order, should a user change it.
    around = zip(DIMS[3:], kind.shape[1:], strict=False)
    coords = {"replica": np.array(numbers)} | {dim: np.arange(size) for dim, size in around}
    names = "undecided", "empty", *domain.whole.species
    flags = {
        "flag_values": np.arange(UNDECIDED, len(names) - 1, dtype=np.int8),
        "flag_meanings": " ".join(names),
    }
    return xr.DataArray(filled, coords, DIMS[: filled.ndim], attrs=flags)


def _fixed_states(grid: Grid) -> np.ndarray:
    """The state of each reservoir's site and wall, or UNDECIDED. A free site gets 0."""
    probabilities = grid.reservoirs.probabilities
    is_certain = probabilities.max(axis=1) == 1
    return np.where(is_certain, probabilities.argmax(axis=1), UNDECIDED)[grid.kind]


def kept_configurations(result: xr.Dataset) -> tuple[xr.DataArray, Grid]:
    """The result's configurations, as [t, replica, *grid], and the whole grid that they lie on."""
    result = standard_result(result)
    whole = result_geometry(result).grid(
        lattice=result_lattice(result), species=result_species(result)
    )
    dims = DIMS[: 2 + whole.kind.ndim]
    if "configuration" not in result:
        raise InputError(
            "This result keeps no configuration. Run the automaton with configurations = 1 or "
            "more (--engine ca --configurations 1), and save the result as .nc."
        )
    kept = result["configuration"]
    if tuple(kept.sizes.get(name) for name in dims[2:]) != whole.kind.shape:
        raise InputError("The result has been cut in space. Give it whole; times may be selected.")
    return kept.expand_dims([d for d in dims if d not in kept.dims]).transpose(*dims), whole


def positions(result: xr.Dataset) -> pd.DataFrame:
    """List the cells of the automaton's kept configurations. Those of reservoirs are left out.

    Parameters
    ----------
    result : xarray.Dataset
        Of a problem with `configurations` = 1 or more.

    Returns
    -------
    pandas.DataFrame
        The columns t (attempts), replica, and those of x, y and z that the lattice has (steps).
        With several species, the last column is `species`, with each cell's by name.

    Raises
    ------
    hydro.InputError
        If the result keeps no configuration, or has been cut in space.
    """
    kept, whole = kept_configurations(result)
    cells = (kept.values > 0) & (whole.kind == FREE)
    t, replica = np.nonzero(cells)[:2]
    table = {"t": kept["t"].values[t], "replica": kept["replica"].values[replica]}
    table |= dict(zip("xyz"[: whole.lattice.dimension], whole.positions(cells), strict=False))
    if len(whole.species) > 1:
        table["species"] = np.array(whole.species)[kept.values[cells].astype(int) - 1]
    return pd.DataFrame(table)
