"""Which domain stands for a table: its first profile between closed ends, or an invasion.

A `Domain` is the geometry and the start with which a fit solves the PDE. With the start "data",
walls enclose the measured range, and the PDE starts from the table's earliest profile. With
"source", cells invade an empty lattice from a source that stays full, towards a sink that stays
empty. The data may leave open whether that sink is near. Two domains are then offered, and the fit
tries both.

The table comes as `Observations`. Each of its rows has the density `rho` in the bin from `low` to
`high` about `x`, at an `age` since the start. `first` holds the rows of age 0, and `step` is the
lattice step in the user's unit. A planar profile is solved on a `hydro.Cylinder`, which is a
sequence of columns of sites along x, each closed into a ring.

Lengths are in lattice steps, except for those that the user gives to `possible_domains`.
"""

from __future__ import annotations

from collections.abc import Callable
from math import ceil

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression
from scipy.special import erfcinv

import hydro
from analysis.fitting.domain import Domain
from analysis.fitting.observations import Observations, bin_sizes, column_distance
from hydro.errors import InputError, warn
from hydro.lattice.grid import FREE, WALL, Grid
from hydro.lattice.lattice import Lattice
from hydro.validation import Positive, checked, choice

#: The least and the greatest extent of a profile. Others suggest a wrong unit of length.
MIN_STEPS = 4
MAX_STEPS = 1_000_000
#: By dimension, the greatest radius of a closed disc or sphere, whose mask holds every site.
MAX_RADIUS = {2: 800, 3: 60}
#: By dimension, the number of grid steps along that radius. It trades accuracy for time.
_STEPS_PER_RADIUS = {2: 48, 3: 16}
#: A thin ring or shell gets a finer grid, with about so many steps across it.
_STEPS_ACROSS_RING = 12
#: The first profile's outer positions should lie half a bin from the walls. If one lies further
#: away than so many bins, there is a warning.
_MOST_MISSING_BINS = 1.6
#: A front has not arrived where the density is below this.
_EMPTY = 0.002


def possible_domains(
    data: Observations,
    start: str,
    geometry: str | None,
    source_radius: float | None,
    sink: float | None,
) -> list[Domain]:
    """The one or two domains that may stand for a table.

    `geometry` is "planar", "radial" or None for the table's own. `source_radius` is the radius of a
    round source and `sink` the position of the sink, both in the table's unit of length.
    """
    usual_geometry = "planar" if source_radius is None else "radial"
    geometry = geometry or data.scales["geometry"] or usual_geometry
    radial = choice("geometry", geometry, ["planar", "radial"]) == "radial"
    if radial and data.rows["x"].min() < 0:
        raise InputError("A radial table has a negative radius. Give --geometry planar, or mend x.")

    if start == "data":
        if source_radius is not None or sink is not None:
            raise InputError("--source-radius and --sink belong to --start source. Give that too.")
        return [closed_domain(data, radial)]

    if radial and source_radius is None:
        raise InputError("A radial invasion needs --source-radius, the radius of the spheroid.")
    if source_radius is not None:
        if not radial:
            raise InputError(
                "--source-radius belongs to a radial table, and this one is planar. Leave it out."
            )
        source_radius = checked("source_radius", source_radius, Positive) / data.step
    if sink is not None:
        sink = checked("sink", sink, Positive) / data.step
    return _invasion_domains(data, source_radius, sink)


def closed_domain(data: Observations, radial: bool) -> Domain:
    """Walls at the outer edges of the outer bins, and the first profile between them."""
    first = data.first
    if len(first) < 3 or first["rho"].max() <= 0:
        raise InputError(
            f"The first profile, at t = {first['t'].iloc[0]:g}, is empty or has fewer than three "
            "positions, so nothing can start from it. For an invasion, give --start source."
        )
    low = data.rows["low"].min()
    high = data.rows["high"].max()
    _check_extent(high - low, data)
    x = first["x"].to_numpy()
    rho = first["rho"].to_numpy()
    uncovered = max(x[0] - low, high - x[-1])
    if uncovered > _MOST_MISSING_BINS * np.diff(x).max():
        warn(
            "The first profile covers less than the later ones. It is continued with the "
            f"densities at its ends, {rho[0]:.2g} and {rho[-1]:.2g} of a full lattice.",
        )

    # Noise may take the densities outside [0, 1]. First the cells' density ρ is made non-negative,
    # and then the density 1 − ρ of empty sites.
    sizes = bin_sizes(first, data.lattice.dimension - 1 if radial else 0)
    rho = _nonnegative(rho, sizes)
    rho = 1 - _nonnegative(1 - rho, sizes)
    curve = PchipInterpolator(x, rho)

    def profile(position: np.ndarray) -> np.ndarray:
        return np.clip(curve(np.clip(position, x[0], x[-1])), 0, 1)

    if radial:
        has_hole = low > x[1] - x[0]  # data that begin within a bin of the centre fill a disc
        return _round_dish(data.lattice, profile, low if has_hole else 0.0, high)
    return _walled_cylinder(data.lattice, profile, low, high)


def _nonnegative(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Densities in bins of these `sizes`, with each deficit below 0 made up from the nearest bins.

    Clipping the noise instead would create cells. No density is negative if the running total of
    cells never falls, so that total is replaced by the nearest rising sequence.
    """
    if values.min() >= 0:
        return values
    total = np.cumsum(values * sizes)
    rising = np.clip(isotonic_regression(total).x, 0, max(total[-1], 0))
    return np.diff(rising, prepend=0.0) / sizes


def _walled_cylinder(
    lattice: Lattice, profile: Callable[[np.ndarray], np.ndarray], low: float, high: float
) -> Domain:
    """A cylinder whose free columns cover `low` to `high` as nearly as whole columns can."""
    column = column_distance(lattice)
    free_columns = round((high - low) / column)
    length = free_columns + 1  # the walls are the columns 0 and `length`
    offset = (low + high - length * column) / 2  # so that the two middles coincide
    cylinder = hydro.Cylinder(length, left="wall", right="wall")
    return Domain(
        lattice,
        cylinder,
        low,
        high,
        radial=False,
        start=lambda x: profile(x + offset),
        offset=offset,
    )


def _round_dish(
    lattice: Lattice, profile: Callable[[np.ndarray], np.ndarray], low: float, high: float
) -> Domain:
    """A disc, ring, sphere or shell with closed edges at these radii.

    It is drawn as a mask: a picture with a pixel for each site, which is either free or a wall. The
    PDE is solved on a coarser grid, whose nodes are `spacing` sites apart.
    """
    limit = MAX_RADIUS[lattice.dimension]
    if high > limit:
        raise InputError(
            f"The radius, {high:.0f} lattice steps, is past the limit of {limit} for closed "
            "edges. Check --capacity or --step, or measure out to a smaller radius."
        )
    for_radius = high / _STEPS_PER_RADIUS[lattice.dimension]
    for_ring = (high - low) / _STEPS_ACROSS_RING
    spacing = ceil(min(for_radius, for_ring))

    # The centre's index along each axis leaves room for the radius and a wall. It is rounded up to
    # a multiple of twice the spacing, and so is a node of the coarse grid, in an even column.
    # `pitch` is the distance between the lattice's columns, between its rows, and so on.
    pitch = np.array(lattice.frame("perpendicular").pitch)
    middle = 2 * spacing * np.ceil((high / pitch + 1) / 2 / spacing).astype(int)
    centre = tuple((middle * pitch).tolist())

    sites = Grid(np.zeros(2 * middle + 1, np.int8), origin=tuple(-middle * pitch), lattice=lattice)
    r = sites.radius.round(9)  # so that round-off does not part sites of equal radius
    kind = np.where((r >= low) & (r <= high), FREE, WALL)
    picture = np.flip(kind.T, axis=-2)  # a mask is given by rows, from the top
    return Domain(
        lattice,
        hydro.Mask(picture),
        low,
        high,
        radial=True,
        start=hydro.by_radius(profile, centre),
        spacing=spacing,
        centre=centre,
    )


def _invasion_domains(data: Observations, radius: float | None, sink: float | None) -> list[Domain]:
    """The domains to try for an invasion from x = 0, or from a spheroid of this `radius`.

    If no `sink` is given, a front that reaches the table's end may meet one there, or none.
    """
    rows = data.rows
    low = radius or 0.0
    end = rows["x"].max()
    if rows["x"].min() <= low:
        raise InputError(
            "The table has positions inside the source. Check --source-radius, or remove them."
        )
    _check_extent(end - low, data)
    column = column_distance(data.lattice)

    def with_sink_at(high: float, in_reach: bool) -> Domain:
        if radius is not None:
            spheroid = hydro.Radial(low, high, profiles_only=True)
            return Domain(data.lattice, spheroid, low, high, radial=True, sink_in_reach=in_reach)
        length = round(high / column)
        cylinder = hydro.Cylinder(length)
        high = length * column
        return Domain(data.lattice, cylinder, low, high, radial=False, sink_in_reach=in_reach)

    if sink is not None:
        if not end <= sink <= MAX_STEPS:
            raise InputError(
                f"--sink must lie beyond the last position, {end * data.step:g}, and within "
                f"{MAX_STEPS:,} lattice steps. Give it in the table's unit."
            )
        return [with_sink_at(sink, in_reach=True)]

    # A diffusive front is ρ = erfc(x / width). The density in the last tenth of the last profile
    # gives that width, and a sink two widths further on does not matter.
    last_profile = rows["rho"][rows["age"] == rows["age"].max()]
    last_tenth = max(1, len(last_profile) // 10)
    end_density = last_profile.iloc[-last_tenth:].mean()
    width = (end - low) / erfcinv(np.clip(end_density, 1e-12, 0.9))
    unbounded = with_sink_at(end + max(2 * width, MIN_STEPS), in_reach=False)
    if end_density < _EMPTY:
        return [unbounded]
    # A sink at the table's end is the next column, or the outer edge of the last annulus.
    just_beyond = end + (column if radius is None else 0.5)
    return [unbounded, with_sink_at(just_beyond, in_reach=True)]


def _check_extent(extent: float, data: Observations) -> None:
    if not MIN_STEPS <= extent <= MAX_STEPS:
        raise InputError(
            f"The profiles span {extent:.3g} lattice steps of {data.step:.3g}, and a fit needs "
            f"{MIN_STEPS} to {MAX_STEPS:,}. Check that x has the same unit of length as "
            "--capacity or --step."
        )
