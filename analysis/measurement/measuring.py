"""`measure`: the profile table of a set of cell positions.

The positions are brought to lattice steps (`layout`), each cell is put on its nearest site
(`sites`), and ρ and C are averaged over bins along the profile (`estimator`). ρ is the mean number
of cells on a site, and C the covariance of that number between neighbouring sites. The profile
table has a row for each time and bin.

A replicate is one repeat of the experiment, and an image is the set of its cells at one time. A
layer is a column of sites or, about a centre, an annulus. A bin holds one or more layers. A scratch
is the strip that an assay clears of cells. The positions may also come from the automaton, the
stochastic simulation of cells on the lattice.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.measurement.discs import disc_diameters, size_effect
from analysis.measurement.estimator import BinMeans, Estimator
from analysis.measurement.joining import MAX_POINTS
from analysis.measurement.layout import Layout, across_name, place_cells
from analysis.measurement.scratches import scratch_offsets
from analysis.measurement.simulated import automaton_positions
from analysis.measurement.sites import Sites, View, lattice_axis, lay_sites
from analysis.measurement.spacing import guess_step
from analysis.measurement.warnings import measurement_warnings, varies_across
from analysis.tables.arguments import refuse_arrays
from analysis.tables.frames import numeric_columns
from analysis.tables.names import excerpts, key
from analysis.tables.scales import lattice_step
from hydro.errors import InputError, warn
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.fields import reported_fields
from hydro.model.language.words import MAX_SPECIES
from hydro.validation import Positive, check_progress, checked, choice

#: The limit on the number of images times that of sites, to which the time taken is proportional.
MAX_WORK = 2_000_000_000


def measure(
    positions: pd.DataFrame | xr.Dataset,
    *,
    step: float | None = None,
    capacity: float | None = None,
    along: str | float | None = None,
    origin: float | None = None,
    centre: Sequence[float] | str | None = None,
    radii: Sequence[float] | None = None,
    field: Sequence[float] | None = None,
    period: float | None = None,
    bin_width: float | None = None,
    baseline: str = "auto",
    progress: Callable[[float], None] | None = None,
    align: bool = False,
    diameter: float | None = None,
) -> pd.DataFrame:
    """Measure profiles of ρ and C, with standard errors, from the positions of cells.

    Each cell goes to the nearest site of a triangular lattice. All lengths are in the positions'
    unit.

    Parameters
    ----------
    positions : pandas.DataFrame or xarray.Dataset
        A table x, y and optionally t and replicate, as from `read_positions`; or a result of the
        automaton on the triangular lattice that kept configurations. Cells of several `species` are
        measured together, with a warning.
    step, capacity : float, optional
        The lattice step, or the number of sites per unit area. Without either, the step is the
        median distance between nearest cells, with a warning.
    along : {"x", "y", "-x", "-y"} or float, optional
        The axis of the profile, or its angle in degrees from x towards y. The default is x.
    origin : float, optional
        Where on that axis x is 0.
    centre : (x, y) or "auto", optional
        Measure about this point instead, or about the mean of each replicate's first image.
    radii : (inner, outer), optional
        The radii to measure between.
    field : (x0, x1, y0, y1), optional
        The area that was imaged. The default is the cells' extent.
    period : float, optional
        The circumference of a simulated cylinder.
    bin_width : float, optional
        It is rounded to whole columns or annuli. The default is one.
    baseline : {"auto", "replicates", "image", "sites"}
        The mean that C subtracts: a layer's over the replicates or in its own image, or a single
        site's over the replicates.
    progress : callable, optional
        Called with the fraction done.
    align : bool
        Shift the replicates along the axis so that their scratches coincide.
    diameter : float, optional
        The size of the hard discs whose C is given for comparison. The default is the step.

    Returns
    -------
    pandas.DataFrame
        A profile table: t, x, rho (cells a site), C0, C1, C2, their errors, and the columns that
        state its scales. Unless the cells lie on a lattice, `C_discs` is the C of hard discs at the
        same density. `attrs["summary"]` holds the counts and the means that `hydro measure` prints.

    Raises
    ------
    InputError
        If the positions or the layout are faulty, or past a limit.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from analysis import measure
    >>> points = np.random.default_rng(0).uniform(0, 1000, (500, 2))
    >>> table = measure(pd.DataFrame(points, columns=["x", "y"]), step=20, bin_width=100)
    >>> round(float(table["rho"].mean()), 1)  # 500 cells on 2,887 sites
    0.2
    """
    check_progress(progress)
    refuse_arrays(origin=origin, align=align)
    if isinstance(positions, xr.Dataset):
        positions = automaton_positions(positions)
    cells = _checked_cells(positions)
    _warn_of_pooled_species(positions)
    baseline = choice("baseline", baseline, ["auto", "replicates", "image", "sites"])
    if diameter is not None:
        diameter = checked("diameter", diameter, Positive)
    x_unit = positions.attrs.get("x_unit")
    step = lattice_step(step, capacity)

    # The automaton's positions bring their own layout, which holds unless the user gives any.
    # `by_site` says that the automaton's own C subtracts each site's mean, and not each layer's.
    layout = Layout(along, origin, centre, radii, field, period)
    simulated = "layout" in positions.attrs
    by_site = False
    if simulated and all(value is None for value in layout):
        own_layout = dict(positions.attrs["layout"])
        by_site = own_layout.pop("by_site")
        layout = Layout(**own_layout)
        step = step or 1.0
    if step is None:
        step = guess_step(cells, x_unit)

    # `z` is each cell's x + iy in steps. The profile runs along Re z or, if the field of `view` has
    # radii, along |z|.
    z, view = place_cells(cells, step, layout)
    offsets = None
    if align:
        offsets = step * _offsets_to_align(cells, z, view)
        z, view = place_cells(cells, step, layout, offsets[cells["replicate"]].to_numpy())
    elif not simulated:
        offsets = _offsets_to_warn_of(cells, z, view, step)

    # Cells that lie on a triangular lattice already keep it. `own_axis` is then its orientation.
    own_axis = lattice_axis(z)
    on_lattice = own_axis is not None
    sites = lay_sites(view, z, own_axis)
    layer_width = step if view.radii else step * sites.grid.pitch[0]
    layers_per_bin = _layers_per_bin(bin_width, layer_width, sites)
    replicates = cells.groupby("t")["replicate"].nunique()
    _check_work(replicates.sum(), sites)
    estimator = Estimator(sites, layers_per_bin)
    images = _sites_in_each_image(cells, z, sites)

    if on_lattice and view.radii:  # as the automaton does in two dimensions
        by_site = True
    baseline = _choose_baseline(baseline, replicates, by_site)
    estimates = []
    for end, count in zip(replicates.cumsum(), replicates, strict=True):
        estimates.append(estimator.estimate(images[end - count : end], baseline))
        if progress:
            progress(end / len(images))

    wrong_axis = not simulated and varies_across(sites, images, replicates)
    used, shared = _count_cells_on_sites(images)
    summary: dict[str, Any] = {
        "points": len(cells),
        "used": used,
        "shared": shared,
        "times": len(replicates),
        "replicates": int(replicates.max()),
        "bins": len(estimator.x),
        "bin_width": layers_per_bin * layer_width,
        "on_lattice": on_lattice,
        "baseline": baseline,
        "varies_along": across_name(view) if wrong_axis else None,
        "offsets": None if offsets is None else offsets.tolist(),
        "aligned": bool(align),
    }
    for warning in measurement_warnings(cells, summary, estimates):
        warn(warning, stacklevel=2)

    scales = {
        "lattice_step": step,
        "x_unit": x_unit,
        "t_unit": positions.attrs.get("t_unit"),
        "geometry": "radial" if view.radii else "planar",
        "lattice": TRIANGULAR.name,
    }
    table = _profile_table(replicates.index.to_numpy(), estimator.x * step, estimates)
    table = table.assign(**scales)
    if not on_lattice:
        diameters = disc_diameters(cells, step, diameter)
        table["C_discs"], means = size_effect(
            table, estimator.sites_per_bin, layers_per_bin, diameters, step
        )
        summary |= means
    if wrong_axis:  # so that whatever reads this table later can warn too
        table["varies_along"] = summary["varies_along"]
    table.attrs.update(scales, summary=summary)
    return table


def _checked_cells(positions: pd.DataFrame) -> pd.DataFrame:
    """The columns x, y, t and a numbered replicate. Where the last two are absent, they are 0."""
    if not isinstance(positions, pd.DataFrame):
        raise InputError(
            "Give the positions as a pandas table. read_positions makes one of a file."
        )
    if not 0 < len(positions) <= MAX_POINTS:
        raise InputError(f"There are {len(positions):,} cells. Give from 1 to {MAX_POINTS:,}.")
    cells = numeric_columns(positions, ["x", "y"], ["t"], infinite=["t"])
    cells = cells.assign(t=cells.get("t", 0.0), replicate=0)
    for name in ("replicate", "replica"):
        if name in positions:
            cells["replicate"] = pd.factorize(positions[name], use_na_sentinel=False)[0]
            break
    return cells


def _warn_of_pooled_species(positions: pd.DataFrame) -> None:
    for column in positions:
        if key(str(column)) == "species" and positions[column].nunique() > 1:
            names = excerpts(
                [str(name) for name in positions[column].dropna().unique()], MAX_SPECIES
            )
            warn(
                f"The cells are of several species ({names}), and are measured as one. A result's "
                "own profiles give each species. To measure one, give only its rows of positions.",
                stacklevel=3,
            )


def _offsets_to_align(cells: pd.DataFrame, z: np.ndarray, view: View) -> pd.Series:
    """How far each replicate must be moved back, in steps, for the scratches to coincide."""
    found = scratch_offsets(cells, z, view)
    if found is None:
        raise InputError(
            "--align needs a profile along an axis, and two or more replicates whose first images "
            "each show a scratch or a front. Check --along and --replicate, or leave it out."
        )
    axis = lattice_axis(z)
    if axis is None:
        return found.shift
    # The lattice repeats after two columns. Whole periods keep the cells on it.
    period = 2 * TRIANGULAR.frame(axis).pitch[0]
    return (found.shift / period).round() * period


def _offsets_to_warn_of(
    cells: pd.DataFrame, z: np.ndarray, view: View, step: float
) -> pd.Series | None:
    """The offset of each replicate's scratch, in the user's unit, if they differ beyond chance."""
    found = scratch_offsets(cells, z, view)
    if found is None or not found.significant:
        return None
    return step * found.shift


def _layers_per_bin(bin_width: float | None, layer_width: float, sites: Sites) -> int:
    if bin_width is None:
        return 1
    layers = checked("bin_width", bin_width, Positive) / layer_width
    return max(1, round(min(layers, sites.seen.size)))  # there are no more layers than sites


def _check_work(images: int, sites: Sites) -> None:
    if images * sites.seen.size > MAX_WORK:
        raise InputError(
            f"{images:,} images of {sites.seen.size:,} sites are past the limit of "
            f"{MAX_WORK:,} in all. Measure fewer times at once, or a smaller --field."
        )


def _sites_in_each_image(cells: pd.DataFrame, z: np.ndarray, sites: Sites) -> list[np.ndarray]:
    """For each image, by time and then replicate, its cells' sites; −1 for those out of view."""
    site = sites.nearest(z)
    if (site < 0).all():
        raise InputError("No cell lies in the field of view. Check --field, --centre and --radii.")
    image = cells.groupby(["t", "replicate"]).ngroup().to_numpy()
    in_order = site[np.argsort(image, kind="stable")]
    image_ends = np.cumsum(np.bincount(image))
    return np.split(in_order, image_ends[:-1])


def _count_cells_on_sites(images: list[np.ndarray]) -> tuple[int, int]:
    """How many cells are in view, and how many of those share their site with another."""
    used = 0
    shared = 0
    for image in images:
        n = np.bincount(image[image >= 0])
        used += int(n.sum())
        shared += int(n[n > 1].sum())
    return used, shared


def _choose_baseline(asked: str, replicates: pd.Series, by_site: bool) -> str:
    """Which mean C subtracts: a layer's in its own "image", or one over the replicates.

    The latter is a layer's ("replicates") or a single site's ("sites"), and needs two or more at
    every time. `replicates` is their number at each. With `by_site`, "auto" prefers "sites".
    """
    if replicates.min() < 2:
        if asked not in ("auto", "image"):
            raise InputError(
                f"--baseline {asked} needs two or more replicates at every time, and t = "
                f"{replicates.idxmin():g} has one. Use --baseline image."
            )
        return "image"
    if asked == "auto":
        return "sites" if by_site else "replicates"
    return asked


def _profile_table(times: np.ndarray, x: np.ndarray, estimates: list[BinMeans]) -> pd.DataFrame:
    """A row for each time and bin, with the fields and then their errors."""
    means = np.hstack([estimate.mean for estimate in estimates])
    errors = np.hstack([estimate.error for estimate in estimates])
    names = reported_fields(TRIANGULAR).names
    columns = {"t": np.repeat(times, len(x)), "x": np.tile(x, len(times))}
    for name, mean in zip(names, means, strict=True):
        columns[name] = mean
    for name, error in zip(names, errors, strict=True):
        columns[f"{name}_err"] = error
    return pd.DataFrame(columns)
