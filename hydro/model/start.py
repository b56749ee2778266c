"""The state at the first instant, and its values on any grid.

Whatever a user gives as a problem's start becomes a `Start` (`hydro.model.start_forms`), and each
solver samples that on its own grid. The *fields* are the density ρ and the correlation C^l of two
neighbours along each direction e_l of the lattice. A grid's sites, or nodes, are `spacing` lattice
steps apart, and are indexed [column, row] or [column, row, layer], with one column for each x. A
*reduced* grid has one node in each column, which stands for a ring of a cylinder or for all the
sites at one radius. A *free* site is neither a reservoir nor a wall.

With several species, the fields are those of each (`hydro.lattice.fields.species_fields`). A start
knows its species by name, so it serves any rule that has them, in any order.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hydro.lattice.catalogue import TRIANGULAR, lattice_setting
from hydro.lattice.fields import by_species, reported_fields, species_fields
from hydro.lattice.grid import FREE, KIND_NAMES, ONE_SPECIES, SINK, Grid
from hydro.lattice.lattice import Lattice
from hydro.lattice.resampling import centre_bonds, resample, split_bonds
from hydro.model.geometry import Cylinder, Geometry, Radial, geometry_settings
from hydro.model.start_arguments import takes_y
from hydro.model.start_formula import StartFormula
from hydro.model.start_function import evaluate, radial_density
from hydro.model.start_range import check_densities, check_sum, for_species
from hydro.validation import quoted

#: How far an earlier result may stray outside [0, 1]; the solvers allow themselves as much.
SLACK = 1e-3
#: The round-off of a position, in steps.
_POSITION_ROUND_OFF = 1e-9
#: Fields that vary by less than this around a cylinder are the same all around it.
_FIELD_ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False)
class Start:
    """A uniform `density`, a `function` or a `formula` of position, `fields`, or `parts`.

    Attributes
    ----------
    fields : [field, *grid]
        ρ and each C^l, on the grid that the `geometry` has at this `spacing` on this `lattice`.
    bonds : bool
        Whether C^l belongs to the bond from the site along e_l. If not, it is centred on the site.
    t : float
        The time at which the clock starts.
    noisy_C : bool
        Whether the fields' C is too noisy to use, and is sampled as zero. It stays among them
        because a parameter sweep finds its stored results by a hash that covers the fields.
    averaged_from : Start
        The user's start, where this one stands for it on a coarse grid.
    species : tuple of str
        Those that the `fields` or the `parts` describe.
    parts : tuple of Start
        One start for each of the `species`. The `density` is then the sum of theirs.
    formula : StartFormula
        If it reads no position, its value is the `density`.
    """

    density: float = 0.0
    function: Callable[..., Any] | None = None
    fields: np.ndarray | None = field(default=None, repr=False)
    geometry: Geometry | None = None
    spacing: float = 1.0
    bonds: bool = True
    t: float = 0.0
    lattice: Lattice = TRIANGULAR
    noisy_C: bool = False
    averaged_from: Start | None = field(default=None, repr=False)
    species: tuple[str, ...] = ONE_SPECIES
    parts: tuple[Start, ...] = ()
    formula: StartFormula | None = None

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Start)
            and (self.formula, self.parts) == (other.formula, other.parts)
            and start_settings(self) == start_settings(other)
        )

    def __hash__(self) -> int:
        return hash((self.density, self.function, self.geometry, self.t))

    def __str__(self) -> str:
        if self.parts:
            return "; ".join(f"{name}: {part}" for name, part in self.named_parts.items())
        if self.formula is not None:
            return f"ρ = {self.formula.text}"
        if self.function is not None:
            return f"the function {getattr(self.function, '__name__', 'given')}"
        if self.fields is not None:
            return f"given at each site, at t = {self.t:g}"
        return f"uniform, ρ = {self.density:g}" if self.density else "empty"

    @property
    def named_parts(self) -> dict[str, Start]:
        return dict(zip(self.species, self.parts, strict=False))

    def of_each_species(self) -> dict[str, Start]:
        """A start of one species for each that it describes. Their C is left out."""
        if self.fields is None or len(self.species) == 1:
            return self.named_parts or {self.species[0]: self}
        starts = {}
        for name, rho in zip(self.species, self.fields, strict=False):
            fields = np.zeros((len(reported_fields(self.lattice)), *rho.shape))
            fields[0] = rho
            starts[name] = replace(self, fields=fields, species=(name,))
        return starts

    @property
    def uniform(self) -> bool:
        if self.parts:
            return all(part.uniform for part in self.parts)
        if self.formula is not None:
            return not self.formula.position_names
        return self.function is None and self.fields is None

    @property
    def is_empty(self) -> bool:
        """Whether it is known to hold no cell, on any grid and with any parameters."""
        if self.fields is not None:
            return not self.fields.any()
        return self.uniform and not (self.density or self.parts or self.formula)

    @property
    def varies_with_y(self) -> bool:
        """Whether it may vary with y or z. A function of (x, y) is assumed to."""
        if self.parts:
            return any(part.varies_with_y for part in self.parts)
        if self.function is not None:
            return takes_y(self.function)
        if self.formula is not None:
            # On a lattice of one dimension, the radius is |x|.
            return self.formula.dimension > 1 and not self.formula.position_names <= {"x"}
        if self.fields is None:
            return False
        within_column = tuple(range(2, self.fields.ndim))  # the axes of rows and layers
        return bool(np.ptp(self.fields, axis=within_column).max() > _FIELD_ROUND_OFF)

    @property
    def grid(self) -> Grid | None:
        """The sites of the `fields`, if there are any. It tells no species apart."""
        if self.fields is None or self.geometry is None:
            return None
        sites_per_column = self.fields[0, 0].size
        return self.geometry.grid(self.spacing, sites_per_column == 1, self.lattice)

    def sample(self, grid: Grid, bonds: bool) -> np.ndarray:
        """The grid's `species_fields` as [field, *grid], with reservoirs' and walls' fixed values.

        `bonds` says where the caller wants C^l, as the attribute of that name does.
        """
        fields = species_fields(grid.lattice, grid.species)
        own_grid = self.grid
        if self.fields is not None and own_grid is not None:
            own = _renumbered(self.fields, self.species, grid.species)
            values = self._transferred(own, replace(own_grid, species=grid.species), grid, bonds)
            if self.noisy_C:
                values[fields.moments] = 0.0
        else:
            values = np.zeros((len(fields), *grid.kind.shape))
            if self.parts:
                values[fields.densities] = self._densities_of_parts(grid)
            else:  # of the one species, or empty
                values[0] = self._density_on(grid)
        values[:, grid.kind != FREE] = 0.0
        values[fields.densities] += grid.fixed_densities
        return values

    def _densities_of_parts(self, grid: Grid) -> np.ndarray:
        """[species, *grid], with the grid's species, and zero at the sites that are not free."""
        densities = np.zeros((len(grid.species), *grid.kind.shape))
        for name, part in self.named_parts.items():
            with for_species(name):
                densities[grid.species.index(name)] = part._density_on(grid)
        check_sum(densities, grid.species, place=grid.place)
        return densities

    def _density_on(self, grid: Grid) -> np.ndarray:
        """ρ [*grid] of a start of one species, with zero at the sites that are not free."""
        free = grid.kind == FREE
        own_grid = self.grid
        if self.fields is not None and own_grid is not None:
            return self._transferred(self.fields[:1], own_grid, grid, self.bonds)[0] * free
        rho = np.zeros(grid.kind.shape)
        if self.uniform:
            rho[free] = self.density
            return rho
        if self.function is not None:
            rho[free] = evaluate(self.function, grid, free)
        elif self.formula is not None:
            rho[free] = self.formula.on_sites(grid, free)
        check_densities(rho, place=grid.place, what=self._subject)
        return rho

    @property
    def _subject(self) -> str:
        """How a message about its densities begins."""
        return f"The start {quoted(self.formula.text)}" if self.formula else "The start"

    @property
    def is_radial(self) -> bool:
        """Whether it is a function or a formula of the distance from x = y = z = 0 alone."""
        if self.formula is not None:
            return self.formula.position_names == {"radius"}
        return radial_density(self.function) is not None

    def at_radii(self, r: np.ndarray) -> np.ndarray:
        """ρ(r) of a start that `is_radial`."""
        density = radial_density(self.function)
        if density is not None:
            rho = density(r)
        elif self.formula is not None:
            rho = self.formula.at(radius=r)
        check_densities(rho, place=lambda k: f"radius = {r.flat[k]:.6g}", what=self._subject)
        return rho

    def _transferred(self, fields: np.ndarray, old: Grid, new: Grid, bonds: bool) -> np.ndarray:
        """The start's `fields`, taken from their `old` grid to a `new` one, as a new array."""
        if bonds == self.bonds and _have_same_sites(old, new):
            values = np.empty((len(fields), *new.kind.shape))
            values[:] = fields  # a reduced grid's values fill their columns
            return values

        # Interpolation needs C centred on the sites.
        if old.reduced and isinstance(self.geometry, Radial):  # profiles along the radius
            radius = new.radius
            values = np.array([np.interp(radius, old.x, profile.ravel()) for profile in fields])
        else:
            centred = centre_bonds(fields, old) if self.bonds else fields
            values = resample(centred, old, new)
            values *= _share_inside(self.geometry, new)
        return split_bonds(values, new) if bonds else values


def _renumbered(fields: np.ndarray, old: tuple[str, ...], new: tuple[str, ...]) -> np.ndarray:
    """The fields of the `old` species as those of the `new`, among which the others are absent.

    A single species is the same whatever its name.
    """
    if old == new or len(new) == 1:
        return fields
    old_rho, old_C = by_species(fields, len(old))
    numbers = [new.index(name) for name in old]
    rho = np.zeros((len(new), *old_rho.shape[1:]))
    rho[numbers] = old_rho
    C = np.zeros((len(new), len(new), *old_C.shape[2:]))
    C[np.ix_(numbers, numbers)] = old_C
    return np.concatenate([rho, C.reshape(-1, *rho.shape[1:])])


def _share_inside(geometry: Geometry | None, grid: Grid) -> np.ndarray | float:
    """How much of each node of a larger grid lies on this side of the geometry's outer end.

    From a coarse grid, interpolation would spread cells over up to a grid step beyond a wall or an
    empty reservoir. Beyond a reservoir that holds cells, there is nothing to cut off.
    """
    if isinstance(geometry, Radial) and not geometry.reservoirs.holds_cells[SINK]:
        return grid.radius <= geometry.r_snk + _POSITION_ROUND_OFF
    if not isinstance(geometry, Cylinder):
        return 1.0
    if (
        not geometry.periodic_ends
        and geometry.reservoirs.holds_cells[KIND_NAMES.index(geometry.right)]
    ):
        return 1.0

    _, last_column = geometry.span()
    end = last_column * grid.lattice.frame(geometry.axis).pitch[0]
    x = grid.coordinates[0]
    steps_inside = (end - x) / grid.pitch[0]
    free_beyond_end = (grid.kind == FREE) & (steps_inside < -_POSITION_ROUND_OFF)
    if not free_beyond_end.any():
        return 1.0  # the grid ends there too, and its last node stands for what is left
    return np.clip(steps_inside + 0.5, 0.0, 1.0)  # a node reaches half a step to either side


def _have_same_sites(old: Grid, new: Grid) -> bool:
    """Whether both have the same kinds of site in the same places.

    If the `old` grid is reduced, it is compared with the first site of each of the new columns.
    """
    if (old.spacing, old.origin, old.axis) != (new.spacing, new.origin, new.axis):
        return False
    if old.periodic_ends != new.periodic_ends:
        return False
    kind = new.kind
    if old.reduced:
        kind = kind[:, :1] if kind.ndim == 2 else kind[:, :1, :1]
    return np.array_equal(old.kind, kind)


def start_settings(start: Start) -> Any:
    """The start as plain data that `as_start` reads. A function has no such form, and stays."""
    if start.parts:
        parts = start.named_parts.items()
        return {name: start_settings(part) for name, part in parts if not part.is_empty}
    if start.formula is not None:
        return start.formula.text
    if start.fields is None or start.geometry is None:
        return start.density if start.function is None else start.function
    settings = {
        "fields": start.fields.tolist(),
        "geometry": geometry_settings(start.geometry),
        "spacing": start.spacing,
        "bonds": start.bonds,
        "t": start.t,
        **lattice_setting(start.lattice),
    }
    # Defaults are left out, since one more key would change a sweep's hashes.
    if start.species != ONE_SPECIES:
        settings["species"] = list(start.species)
    if start.noisy_C:
        settings["noisy_C"] = True
    return settings
