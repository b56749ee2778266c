"""What a file of profiles says of its own units, lattice and geometry."""

from __future__ import annotations

from typing import Any

from analysis.tables.names import UNITS, key, known_unit, split_unit
from analysis.tables.reader import Table
from analysis.tables.scales import SCALES
from analysis.tables.units import area_unit, named_unit
from hydro.errors import InputError
from hydro.lattice.catalogue import LATTICES


def stated_scales(table: Table, length_unit: str | None, time_unit: str | None) -> dict[str, Any]:
    """What the header says, or the columns that `hydro measure` adds, or else the user."""
    if "lattice" in table.columns and not any(map(_is_lattice, set(table.columns["lattice"]))):
        table.ignore("lattice", f"it names none of the lattices {', '.join(LATTICES)}.")
    stated = {}
    for role in table.columns.keys() & {*SCALES, "varies_along"}:
        values = table.columns[role]
        if (other := values != values[0]).any():
            raise InputError(
                f"{table.place(other.argmax())}: {table.names[role]!r} differs from that on line "
                f"{table.lines[0]}. Give all rows on the same scale."
            )
        stated[role] = values[:1].tolist()[0]
    for axis, given in (("x", length_unit), ("t", time_unit)):
        own = known_unit(stated.get(f"{axis}_unit", "")) or table.units[axis]
        table.units[axis] = named_unit(axis, own, given, table.source)
    _match_area(table)
    if along := stated.get("varies_along"):
        table.warn(
            f"the density of these cells varies more along {along[:20]} than along the axis of "
            "the profile, which therefore says little of their motion. Measure them again with "
            "--along or --centre."
        )
    geometry = key(stated.get("geometry", ""))
    if geometry not in ("planar", "radial"):
        if geometry:
            table.warn(
                f"the geometry {stated['geometry'][:40]!r} is neither planar nor radial, and is "
                "ignored. Write one of the two there."
            )
        radial = key(split_unit(table.names.get("x", ""))[0]) in ("r", "radius")
        geometry = "radial" if radial else ""
    return {
        "lattice_step": stated.get("lattice_step"),
        "x_unit": table.units["x"],
        "t_unit": table.units["t"],
        "geometry": geometry or None,
        "lattice": stated.get("lattice"),
    }


def _is_lattice(name: str) -> bool:
    return key(name) in map(key, LATTICES)


def _match_area(table: Table) -> None:
    """A capacity fixes the lattice step, so it must be per square of the unit of x."""
    units = {area_unit(name) for role, name in table.names.items() if role.split()[0] == "rho"}
    if len(units) > 1:
        raise InputError(f"{table.source}: the densities differ in their units. Use one unit.")
    own = next(iter(units), None)
    wanted = table.units["x"]
    if own is None or own == wanted:
        return
    size = UNITS["x"][own]
    target = UNITS["x"].get(wanted or "")
    if not (size and target):
        table.warn(f"the densities are per {own}². A fit takes x to be in {own} too: check that.")
        return
    for name in table.columns.keys() & {"rho", "rho_err"}:
        table.columns[name] = table.columns[name] * (target / size) ** 2
    table.warn(
        f"the densities are converted from cells per {own}² to cells per {wanted}², to match x. "
        f"Give --capacity per {wanted}² too."
    )
