"""Any of the geometries, to and from the `[geometry]` section of a problem file.

The section's *settings* are a plain dictionary, which JSON can hold.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from hydro.errors import InputError
from hydro.lattice.lattice import Lattice
from hydro.model.geometry.cylinder import Cylinder
from hydro.model.geometry.mask import Mask
from hydro.model.geometry.radial import Radial
from hydro.model.geometry.reservoirs import DEFAULT_DENSITY
from hydro.validation import choice, refuse_unknown

Geometry = Cylinder | Radial | Mask
_GEOMETRIES: dict[str, Any] = {"cylinder": Cylinder, "radial": Radial, "mask": Mask}


def check_geometry(geometry: Geometry, lattice: Lattice, species: Sequence[str]) -> None:
    """Refuse a geometry that does not fit a rule's lattice or species. No grid is made."""
    geometry._check_lattice(lattice)
    geometry._check_densities(species)


def geometry_keys(name: str) -> list[str]:
    """The keys that a `[geometry]` section of this name may hold."""
    fields = [field.name for field in dataclasses.fields(_GEOMETRIES[name])]
    return ["name", "file", *fields] if name == "mask" else ["name", *fields]


def geometry_name(settings: Mapping[str, Any]) -> str:
    """The name in a `[geometry]` section or, without one, the name that its keys imply."""
    if "name" in settings:
        return choice("geometry", settings["name"], _GEOMETRIES)
    return max(_GEOMETRIES, key=lambda name: len(set(settings) & set(geometry_keys(name))))


def geometry_from_settings(settings: Mapping[str, Any]) -> Geometry:
    """Build a geometry from the `[geometry]` section of a problem file."""
    name = geometry_name(settings)
    if name == "cylinder" and "periodic" in settings:
        raise InputError(
            "The key 'periodic' belongs to a mask. To join a cylinder's ends, set left = "
            '"periodic" (--left periodic).'
        )
    refuse_unknown(settings, geometry_keys(name), f"the {name} geometry")
    values = {key: value for key, value in settings.items() if key != "name"}
    if "file" in values:
        if "layout" in values:
            raise InputError("The mask has both a file and a layout. Give one of the two.")
        values["layout"] = values.pop("file")
    for field in dataclasses.fields(_GEOMETRIES[name]):
        if field.default is dataclasses.MISSING and field.name not in values:
            key = "file" if name == "mask" else field.name
            flag = "mask" if name == "mask" else field.name.replace("_", "-")
            raise InputError(
                f"The {name} geometry needs {key}. Set it under [geometry] or with --{flag}."
            )
    return _GEOMETRIES[name](**values)


def geometry_settings(geometry: Geometry) -> dict[str, Any]:
    """The inverse of `geometry_from_settings`. A mask is written out, so it needs no file."""
    # The densities, and a Radial's flags, are left out at their defaults. A parameter sweep finds
    # its stored results by a hash of these settings, and one more key would change that.
    names = [field.name for field in dataclasses.fields(geometry)]
    values = {name: getattr(geometry, name) for name in names if name not in DEFAULT_DENSITY}
    for name, density in geometry._stated_densities().items():
        values[name] = dict(density) if isinstance(density, Mapping) else density
    if isinstance(geometry, Radial):
        values = {key: value for key, value in values.items() if value is not False}
    if isinstance(geometry, Cylinder):  # as plain text, whether they were stated or not
        values.update(left=str(geometry.left), right=str(geometry.right))
    if isinstance(geometry, Mask):
        values["layout"] = [
            part if isinstance(part, str) else list(part) for part in geometry.layout
        ]
    return {"name": type(geometry).__name__.lower(), **values}
