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
from hydro.lattice.fields import renumbered, reported_fields, species_fields
from hydro.lattice.grid import FREE, ONE_SPECIES, Grid
from hydro.lattice.lattice import Lattice
from hydro.model.geometry import Geometry, geometry_settings
from hydro.model.start_arguments import takes_y
from hydro.model.start_formula import StartFormula
from hydro.model.start_function import evaluate, is_of_radius
from hydro.model.start_range import check_densities, check_sum, for_species
from hydro.model.transfer import transferred
from hydro.validation import quoted

#: How far an earlier result may stray outside [0, 1]; the solvers allow themselves as much.
SLACK = 1e-3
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
        """The `parts`, if there are any, by the names of their species."""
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
            own = renumbered(self.fields, self.species, grid.species)
            own_grid = replace(own_grid, species=grid.species)
            values = transferred(own, self.geometry, own_grid, grid, self.bonds, bonds)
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
            (rho,) = transferred(self.fields[:1], self.geometry, own_grid, grid, False, False)
            return rho * free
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
        return is_of_radius(self.function)

    def at_radii(self, r: np.ndarray) -> np.ndarray:
        """ρ(r) of a start that `is_radial`."""
        if self.function is not None:
            rho = self.function(x=r, y=np.zeros_like(r))
        elif self.formula is not None:
            rho = self.formula.at(radius=r)
        check_densities(rho, place=lambda k: f"radius = {r.flat[k]:.6g}", what=self._subject)
        return rho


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
