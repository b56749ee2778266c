"""Reading a result: the problem, the grid and the fields that it holds.

A *result* is the xarray.Dataset that a solver, or engine, returns (`hydro.model.recording`). Its
*fields* are the density `rho` and the correlation `C` of neighbours in each direction l. `kind`
says whether a site is free, a source, a sink or a wall. The problem's settings are JSON in the
attribute `problem`. If its initial state, the *start*, is not uniform, they say "stored" in its
place, and the variable `start` holds it. A start that was written in formulas is also in the
attribute `start_formulas`. The grid is not stored, but made again from the geometry and the
spacing. It is *reduced*, to one site for each x, if the result has no rows.

With several species, `rho` and `C` are the totals over all cells, and `rho_species` and `C_species`
hold the fields of each (`hydro.lattice.fields`).

A user may have transposed or sorted it, so whatever reads its arrays calls `standard_result` first.
"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from hydro.errors import InputError
from hydro.lattice.catalogue import TRIANGULAR, as_lattice
from hydro.lattice.fields import profile_fields, species_fields
from hydro.lattice.grid import ONE_SPECIES, Grid
from hydro.lattice.lattice import Lattice
from hydro.model.engines import ENGINES, Engine
from hydro.model.geometry import Geometry, geometry_from_settings
from hydro.model.ordering import DIMS, SPACE_DIMS, ordered
from hydro.model.rule import Rule
from hydro.model.rule_section import rule_from_settings
from hydro.model.start import Start
from hydro.validation import quoted

if TYPE_CHECKING:
    import xarray as xr

#: The variables that have a value at each time.
_TIMED = (
    *("rho", "rho_err", "C", "C_err", "profile_err", "profile_groups", "configuration"),
    *("pair_correlation", "pair_correlation_err"),
    *("rho_species", "rho_species_err", "C_species", "C_species_err"),
)
#: Those that have one for the whole run.
_TIMELESS = ("kind", "start")
_WHOLE = "Give it whole; times may be selected."


def require_result(value: Any) -> xr.Dataset:
    """`value`, which a public function was given as a result."""
    _stored(value)
    return value


def _stored(result: xr.Dataset) -> dict[str, dict[str, Any]]:
    """The sections of the problem that a result carries. Anything but a result is refused."""
    if not hasattr(result, "data_vars"):
        raise InputError(
            f"{quoted(result)} is not a hydrolimit result. Give the whole Dataset that an engine "
            "returned, or open its file with hydro.open_result."
        )
    try:
        settings = json.loads(result.attrs["problem"])
        complete = all(isinstance(settings[name], dict) for name in ("rule", "geometry", "run"))
    except (KeyError, TypeError, ValueError):
        complete = False
    if not complete:
        raise InputError(
            "This is not a hydrolimit result: it has no problem among its attributes. Give what "
            "an engine returned, with its attributes. For a point of a sweep, open its file."
        )
    if result.attrs.get("engine") not in ENGINES or "spacing" not in result.attrs:
        raise InputError(
            "The result has lost the attribute engine or spacing. Give it with the attributes "
            "that the engine wrote."
        )
    return settings


def standard_result(result: xr.Dataset) -> xr.Dataset:
    """The result as its engine laid it out, whatever the order of its dimensions and coordinates.

    Times ascend, and a single time that was selected is a dimension again.
    """
    require_result(result)
    if "t" not in result.coords or result["t"].dtype.kind not in "iuf":
        raise InputError(
            "The result has lost its times, the numbers of the coordinate t. Select a time with "
            "result.sel(t=...), which keeps them."
        )
    if not result["t"].size:
        raise InputError("The result holds no time. Select one or more of its output times.")
    result = _without_other_dims(result)
    if "t" not in result.dims:
        timed = [name for name in _TIMED if name in result]
        result = result.assign({name: result[name].expand_dims("t") for name in timed})
    for name in _TIMELESS:  # xarray.concat repeats them at each time
        if name in result and "t" in result[name].dims:
            result = result.assign({name: result[name].isel(t=result["t"].argmin("t"), drop=True)})
    return ordered(_in_order_of_species(result))


def _in_order_of_species(result: xr.Dataset) -> xr.Dataset:
    """With the species in the rule's order. A result that was cut to some of them is refused.

    Its `rho` and `C` would still be those of all cells, and pass for those of the chosen species.
    """
    species = result_species(result)
    if len(species) == 1:
        return result  # a coordinate of that name is the user's own
    for dim in ("species", "partner"):
        if dim not in result.coords:
            continue
        names = np.ravel(result[dim].values).tolist()
        if len(names) != len(species) or set(names) != set(species):
            raise InputError(
                f"The result's coordinate {dim} holds {quoted(names)}, and its rule has the "
                f"species {', '.join(species)}. {_WHOLE} For one species, take its columns from "
                "the profiles, or select it from rho_species."
            )
        if tuple(names) != species:
            result = result.isel({dim: [names.index(name) for name in species]})
    return result


def _without_other_dims(result: xr.Dataset) -> xr.Dataset:
    """Drop a dimension of the user's that has one entry, and refuse a longer one."""
    own = [name for name in (*_TIMED, *_TIMELESS) if name in result]
    others = {dim for name in own for dim in result[name].dims if dim not in DIMS}
    for dim in sorted(others, key=str):
        if result.sizes[dim] != 1:
            raise InputError(
                f"The result has the dimension {dim}, which no engine writes. Select one of its "
                f"{result.sizes[dim]} entries or, if it was renamed or stacked, undo that."
            )
        result = result.isel({dim: 0})
    return result


def result_geometry(result: xr.Dataset) -> Geometry:
    return geometry_from_settings(_stored(result)["geometry"])


def result_lattice(result: xr.Dataset) -> Lattice:
    return as_lattice(_stored(result)["rule"].get("lattice", TRIANGULAR))


def result_species(result: xr.Dataset) -> tuple[str, ...]:
    """The names of the rule's species, in its order."""
    return tuple(_stored(result)["rule"].get("species", ONE_SPECIES))


def result_rule(result: xr.Dataset) -> Rule:
    return rule_from_settings(_stored(result)["rule"])


def result_engine(result: xr.Dataset) -> Engine:
    return ENGINES[require_result(result).attrs["engine"]]


def result_grid(result: xr.Dataset) -> Grid:
    """The grid on which the result was solved. One that has been cut in space is refused."""
    geometry = result_geometry(result)
    reduced = "row" not in result.dims
    spacing = float(result.attrs["spacing"])
    grid = geometry.grid(spacing, reduced, result_lattice(result), result_species(result))
    for dim, size in zip(SPACE_DIMS, grid.kind.shape, strict=False):
        if result.sizes.get(dim, 1) != size:
            raise InputError(f"The result has been cut in space, along {dim}. {_WHOLE}")
    return grid


def result_start(result: xr.Dataset, fields: np.ndarray, t: float) -> Start:
    """A start at time t, from `species_fields` on this result's grid."""
    grid = result_grid(result)
    return Start(
        fields=fields.reshape(-1, *grid.kind.shape),
        geometry=result_geometry(result),
        spacing=grid.spacing,
        bonds=result_engine(result).on_lattice,
        t=t,
        lattice=grid.lattice,
        species=grid.species,
    )


def result_settings(result: xr.Dataset) -> dict[str, dict[str, Any]]:
    """The sections of the problem that gave this result, its start included."""
    settings = _stored(result)
    if "start_formulas" in result.attrs:
        settings["run"]["start"] = _written_start(result)
    elif settings["run"]["start"] == "stored":
        result = standard_result(result)
        lattice = result_lattice(result)
        species = result_species(result)
        start = result_variable(result, "start", field=len(profile_fields(lattice, species)))
        if "t" not in start.attrs:
            raise InputError(f"The result's start has lost its attribute t. {_WHOLE}")
        without_totals = start.values[-len(species_fields(lattice, species)) :]
        settings["run"]["start"] = result_start(result, without_totals, float(start.attrs["t"]))
    return settings


def _written_start(result: xr.Dataset) -> Any:
    """The formula that the start was given as, or a formula or number for each species."""
    try:
        return json.loads(result.attrs["start_formulas"])
    except (TypeError, ValueError):
        raise InputError(
            "The result's attribute start_formulas is damaged. Delete it, and the start is taken "
            "as it was sampled."
        ) from None


def result_variable(result: xr.Dataset, name: str, **sizes: int) -> xr.DataArray:
    """A variable that must be there, with these `sizes` along some of its dimensions."""
    if name not in result:
        raise InputError(f"The result has lost its variable {name}. {_WHOLE}")
    variable = result[name]
    for dim, size in sizes.items():
        if variable.sizes.get(dim, 1) != size:
            raise InputError(
                f"The result's {name} has {variable.sizes.get(dim, 1)} of its {size} entries "
                f"along {dim}. {_WHOLE}"
            )
    return variable


def result_fields(result: xr.Dataset) -> np.ndarray:
    """ρ and each C^l of all cells together, as [t, field, *grid] with the times ascending."""
    return _joined(standard_result(result), "", {}, {})


def result_species_fields(result: xr.Dataset) -> np.ndarray:
    """The `species_fields` as one array [t, field, *grid], with the times ascending."""
    result = standard_result(result)
    count = len(result_species(result))
    if count == 1:
        return result_fields(result)
    return _joined(result, "_species", {"species": count}, {"partner": count})


def _joined(
    result: xr.Dataset, suffix: str, of_both: dict[str, int], of_C: dict[str, int]
) -> np.ndarray:
    """`rho` and `C` with the suffix, which must have these sizes beside those of time and space."""
    grid = result_grid(result)
    _check_places(result, grid)
    shape = grid.kind.shape
    sizes = dict(zip(("t", *SPACE_DIMS), (result["t"].size, *shape), strict=False))
    sizes |= of_both
    bonds = len(grid.lattice.bonds)
    rho = result_variable(result, f"rho{suffix}", **sizes).values
    C = result_variable(result, f"C{suffix}", direction=bonds, **of_C, **sizes).values
    return np.concatenate([part.reshape(sizes["t"], -1, *shape) for part in (rho, C)], axis=1)


def _check_places(result: xr.Dataset, grid: Grid) -> None:
    """Refuse sites that were moved without their coordinates, where their kinds show it."""
    if "kind" not in result or result["kind"].size != grid.kind.size:
        return
    found = result["kind"].values.ravel()
    expected = grid.kind.ravel()
    # Arithmetic on a whole result changes the values of `kind`, and moves nothing.
    if (found != expected).any() and np.array_equal(np.sort(found), np.sort(expected)):
        raise InputError(
            "The result's sites are not where its coordinates x, y and z put them: its sources, "
            "sinks or walls have moved. Give it with the coordinates that the engine wrote."
        )
