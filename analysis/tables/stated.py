"""What a file of profiles says of its own units, lattice and geometry.

A profile is the density rho against position x at a time t. `hydro measure`, which makes profiles
of the positions of cells, writes their scales into columns that have one value throughout: x_unit,
t_unit, lattice, lattice_step (the distance between neighbouring sites) and geometry (planar or
radial). It adds varies_along if the density varies more in another direction than along the
profile. Other files may state their units in the header, as in "x (µm)".

The `Table` is the one being read. It keeps its `columns`, the file's `names` for them and their
`units` by role, such as "x" or "rho".
"""

from __future__ import annotations

from typing import Any

from analysis.tables.names import UNITS, excerpt, key, known_unit, roles_of, split_unit
from analysis.tables.scales import SCALES
from analysis.tables.table import Table
from analysis.tables.units import area_unit, named_unit
from hydro.errors import InputError
from hydro.lattice.catalogue import CHAIN, LATTICES, LATTICES_2D_3D

#: A warning quotes at most so many characters of the column `varies_along`, an axis's name.
_LONGEST_AXIS = 20


def stated_scales(table: Table, length_unit: str | None, time_unit: str | None) -> dict[str, Any]:
    """The table's lattice_step, x_unit, t_unit, geometry and lattice, each None unless known.

    They come from the columns that `hydro measure` adds, or from the header. A unit that neither
    gives is the user's `length_unit` or `time_unit`. The table's own `units` are brought up to
    date, and its densities are converted to the unit of x.
    """
    if "lattice" in table.columns and not _names_a_lattice(set(table.columns["lattice"])):
        table.ignore("lattice", f"it names none of the lattices {', '.join(LATTICES)}.")
    stated = {
        role: _only_value(table, role)
        for role in (*SCALES, "varies_along")
        if role in table.columns
    }
    for axis, given in (("x", length_unit), ("t", time_unit)):
        in_file = known_unit(stated.get(f"{axis}_unit", "")) or table.units[axis]
        table.units[axis] = named_unit(axis, in_file, given, table.source)
    _convert_densities(table)
    if along := stated.get("varies_along"):
        table.warn(
            f"the density of these cells varies more along {along[:_LONGEST_AXIS]} than along the "
            "axis of the profile, which therefore says little of their motion. Measure them again "
            "with --along or --centre."
        )
    return {
        "lattice_step": stated.get("lattice_step"),
        "x_unit": table.units["x"],
        "t_unit": table.units["t"],
        "geometry": _geometry(table, stated.get("geometry", "")),
        "lattice": stated.get("lattice"),
    }


def _names_a_lattice(values: set[str]) -> bool:
    """Beside other words, "chain" is taken for a label of the user's, such as a shape of colony."""
    names = set(map(key, values))
    return names == {key(CHAIN.name)} or not names.isdisjoint(map(key, LATTICES_2D_3D))


def _only_value(table: Table, role: str) -> Any:
    """The value of a column that must be the same in every row, as a plain number or text."""
    values = table.columns[role]
    differs = values != values[0]
    if differs.any():
        raise InputError(
            f"{table.place(differs.argmax())}: {table.names[role]!r} differs from that on line "
            f"{table.lines[0]}. Give all rows on the same scale."
        )
    return values.item(0)


def _geometry(table: Table, stated: str) -> str | None:
    """The geometry that is `stated`, or else "radial" if the positions are called a radius."""
    geometry = key(stated)
    if geometry in ("planar", "radial"):
        return geometry
    if geometry:
        table.warn(
            f"the geometry {excerpt(stated)} is neither planar nor radial, and is "
            "ignored. Write one of the two there."
        )
    position_name, _ = split_unit(table.names.get("x", ""))
    return "radial" if key(position_name) in ("r", "radius") else None


def _convert_densities(table: Table) -> None:
    """Bring densities such as cells/mm² to the square of the unit of x.

    The capacity is the density of a full lattice, and a fit derives the lattice step from it. That
    step is in the unit of x only if the densities are per square of that unit.
    """
    units = {area_unit(table.names[role]) for role in roles_of("rho", table.names)}
    if len(units) > 1:
        raise InputError(f"{table.source}: the densities differ in their units. Use one unit.")
    density_unit = units.pop() if units else None
    x_unit = table.units["x"]
    if density_unit is None or density_unit == x_unit:
        return
    # In micrometres. A unit such as the pixel has no size.
    density_unit_size = UNITS["x"][density_unit]
    x_unit_size = UNITS["x"].get(x_unit or "")
    if density_unit_size is None or x_unit_size is None:
        table.warn(
            f"the densities are per {density_unit}². A fit takes x to be in {density_unit} too: "
            "check that."
        )
        return
    for name in table.columns.keys() & {"rho", "rho_err"}:
        table.columns[name] = table.columns[name] * (x_unit_size / density_unit_size) ** 2
    table.warn(
        f"the densities are converted from cells per {density_unit}² to cells per {x_unit}², to "
        f"match x. Give --capacity per {x_unit}² too."
    )
