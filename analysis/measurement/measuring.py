"""`measure`: the profile table of a set of cell positions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.measurement.discs import disc_sizes, size_effect
from analysis.measurement.estimator import BinMeans, Estimator
from analysis.measurement.layout import across_name, guess_step, place
from analysis.measurement.positions import MAX_POINTS, automaton_positions
from analysis.measurement.scratches import scratch_offsets
from analysis.measurement.sites import View, lattice_axis, lay_sites
from analysis.measurement.warnings import measurement_warnings, varies_across
from analysis.tables.arguments import refuse_arrays
from analysis.tables.frames import numeric_columns
from analysis.tables.scales import lattice_step
from hydro.errors import InputError, warn
from hydro.lattice.catalogue import TRIANGULAR
from hydro.validation import Positive, check_progress, checked, choice

#: The most images × sites.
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
        automaton on the triangular lattice that kept configurations.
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
    >>> points = np.random.default_rng(0).uniform(0, 1000, (700, 2))
    >>> table = measure(pd.DataFrame(points, columns=["x", "y"]), step=20, bin_width=100)
    >>> round(float(table["rho"].mean()), 1)  # 700 cells on 2,887 sites
    0.2
    """
    check_progress(progress)
    refuse_arrays(origin=origin, align=align)
    if isinstance(positions, xr.Dataset):
        positions = automaton_positions(positions)
    cells = _cells(positions)
    baseline = choice("baseline", baseline, ["auto", "replicates", "image", "sites"])
    diameter = None if diameter is None else checked("diameter", diameter, Positive)
    x_unit = positions.attrs.get("x_unit")
    t_unit = positions.attrs.get("t_unit")
    layout: dict[str, Any] = dict(
        along=along, origin=origin, centre=centre, radii=radii, field=field, period=period
    )
    step = lattice_step(step, capacity)
    by_site = False
    if "layout" in positions.attrs and all(value is None for value in layout.values()):
        layout |= positions.attrs["layout"]
        step = step or 1.0
        by_site = layout.pop("by_site")
    step = step or guess_step(cells, x_unit)
    z, view = place(cells, step, **layout)
    simulated = "layout" in positions.attrs
    offsets = None if simulated and not align else _offsets(cells, z, view, align)
    if align and offsets is not None:
        z, view = place(
            cells, step, **layout, offsets=step * offsets[cells["replicate"]].to_numpy()
        )
    own_axis = lattice_axis(z)
    sites = lay_sites(view, z, own_axis)
    thickness = step * (1.0 if view.radii else sites.grid.pitch[0])
    width = thickness if bin_width is None else checked("bin_width", bin_width, Positive)
    layers = max(1, round(min(width / thickness, sites.seen.size)))
    image = cells.groupby(["t", "replicate"]).ngroup().to_numpy()
    if (image.max() + 1) * sites.seen.size > MAX_WORK:
        raise InputError(
            f"{image.max() + 1:,} images of {sites.seen.size:,} sites are past the limit of "
            f"{MAX_WORK:,} in all. Measure fewer times at once, or a smaller --field."
        )
    estimator = Estimator(sites, layers)
    site = sites.nearest(z)
    if (site < 0).all():
        raise InputError("No cell lies in the field of view. Check --field, --centre and --radii.")
    images = np.split(site[np.argsort(image, kind="stable")], np.cumsum(np.bincount(image))[:-1])
    replicates = cells.groupby("t")["replicate"].nunique()
    baseline = _baseline(baseline, replicates, by_site or bool(own_axis and view.radii))
    estimates = []
    for end, count in zip(replicates.cumsum(), replicates, strict=True):
        estimates.append(estimator.estimate(images[end - count : end], baseline))
        if progress:
            progress(end / len(images))
    table = _table(replicates.index.to_numpy(), estimator.x * step, estimates)
    scales = {"lattice_step": step, "x_unit": x_unit, "t_unit": t_unit}
    scales["geometry"] = "radial" if view.radii else "planar"
    scales["lattice"] = TRIANGULAR.name
    sharing = np.unique((image * sites.seen.size + site)[site >= 0], return_counts=True)[1]
    crosswise = not simulated and varies_across(sites, images, replicates)
    summary: dict[str, Any] = {
        "points": len(cells),
        "used": int(sharing.sum()),
        "shared": int(sharing[sharing > 1].sum()),
        "times": len(replicates),
        "replicates": int(replicates.max()),
        "bins": len(estimator.x),
        "bin_width": layers * thickness,
        "on_lattice": own_axis is not None,
        "baseline": baseline,
        "varies_along": across_name(view) if crosswise else None,
        "offsets": None if offsets is None else (step * offsets).tolist(),
        "aligned": bool(align),
    }
    for warning in measurement_warnings(cells, summary, estimates):
        warn(warning, stacklevel=2)
    table = table.assign(**scales)
    if own_axis is None:
        sizes = disc_sizes(cells, step, diameter)
        table["C_discs"], means = size_effect(table, estimator.sites, layers, sizes, step)
        summary |= means
    if crosswise:  # so that whatever reads this table later can warn too
        table["varies_along"] = summary["varies_along"]
    table.attrs.update(scales, summary=summary)
    return table


def _cells(positions: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(positions, pd.DataFrame):
        raise InputError(
            "Give the positions as a pandas table. read_positions makes one of a file."
        )
    if not 0 < len(positions) <= MAX_POINTS:
        raise InputError(f"There are {len(positions):,} cells. Give from 1 to {MAX_POINTS:,}.")
    cells = numeric_columns(positions, ["x", "y"], ["t"], infinite=["t"])
    label = next((name for name in ("replicate", "replica") if name in positions), None)
    labels = pd.factorize(positions[label], use_na_sentinel=False)[0] if label else 0
    return cells.assign(t=cells.get("t", 0.0), replicate=labels)


def _baseline(baseline: str, replicates: pd.Series, by_site: bool) -> str:
    if baseline == "auto":
        return "image" if replicates.min() < 2 else "sites" if by_site else "replicates"
    if baseline != "image" and replicates.min() < 2:
        raise InputError(
            f"--baseline {baseline} needs two or more replicates at every time, and t = "
            f"{replicates.idxmin():g} has one. Use --baseline image."
        )
    return baseline


def _table(times: np.ndarray, x: np.ndarray, estimates: list[BinMeans]) -> pd.DataFrame:
    table = {"t": np.repeat(times, len(x)), "x": np.tile(x, len(times))}
    means = np.hstack([e.mean for e in estimates])
    errors = np.hstack([e.error for e in estimates])
    table |= dict(zip(TRIANGULAR.field_names, means, strict=True))
    table |= {
        f"{name}_err": error for name, error in zip(TRIANGULAR.field_names, errors, strict=True)
    }
    return pd.DataFrame(table)


def _offsets(cells: pd.DataFrame, z: np.ndarray, view: View, align: bool) -> pd.Series | None:
    """How far each replicate's scratch is offset, in steps: if that is asked, or beyond chance."""
    several = cells["replicate"].nunique() > 1
    usable = several and not view.radii
    found = scratch_offsets(cells, z.real, view.corners.real) if usable else None
    if align and found is None:
        raise InputError(
            "--align needs a profile along an axis, and two or more replicates whose first images "
            "each show a scratch or a front. Check --along and --replicate, or leave it out."
        )
    if found is None or not (align or found.significant):
        return None
    if align and (axis := lattice_axis(z)):  # whole periods keep the cells on their lattice
        period = 2 * TRIANGULAR.frame(axis).pitch[0]
        return (found.shift / period).round() * period
    return found.shift
