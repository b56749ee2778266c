"""`measure`: the profile table of a set of cell positions."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.measurement.estimator import BinMeans, Estimator
from analysis.measurement.layout import guess_step, place
from analysis.measurement.positions import MAX_POINTS, automaton_positions
from analysis.measurement.sites import lattice_axis, lay_sites
from analysis.tables.frames import numeric_columns
from analysis.tables.scales import lattice_step
from hydro.errors import HydroWarning, InputError
from hydro.lattice.catalogue import TRIANGULAR
from hydro.validation import Positive, checked, choice

#: The most images × sites.
MAX_WORK = 2_000_000_000
#: Past this fraction of cells that share a site, the lattice is too coarse for exclusion.
_CROWDED = 0.25
#: A replicate with so many times fewer cells than another is no chance.
_STRAY = 15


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
) -> pd.DataFrame:
    """Profiles of ρ and C with standard errors, from a table x, y and optionally t, replicate.

    `positions` may also be an automaton's result that kept configurations. Each cell goes to the
    nearest site of a triangular lattice of the given `step`, or of `capacity` sites per unit area.
    The profile runs `along` "x", "y" or an angle in degrees from `origin`, or about a `centre`
    (x, y) or "auto" between two `radii`. `field` = (x0, x1, y0, y1) is the area that was imaged,
    by default the cells' extent, and a `period` joins its sides. Lengths are in the positions'
    unit, and so is x in the table. C is relative to the `baseline`: a layer's mean over the
    "replicates" or in its own "image", or the mean of single "sites" over the replicates.

    `attrs["summary"]` counts the points, those used and those that share a site.
    """
    if isinstance(positions, xr.Dataset):
        positions = automaton_positions(positions)
    cells = _cells(positions)
    baseline = choice("baseline", baseline, ["auto", "replicates", "image", "sites"])
    x_unit, t_unit = positions.attrs.get("x_unit"), positions.attrs.get("t_unit")
    layout: dict[str, Any] = dict(
        along=along, origin=origin, centre=centre, radii=radii, field=field, period=period
    )
    step, by_site = lattice_step(step, capacity), False
    if "layout" in positions.attrs and all(value is None for value in layout.values()):
        layout |= positions.attrs["layout"]
        step, by_site = step or 1.0, layout.pop("by_site")
    step = step or guess_step(cells, x_unit)
    z, view = place(cells, step, **layout)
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
    estimator, site = Estimator(sites, layers), sites.nearest(z)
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
    summary = {
        "points": len(cells),
        "used": int(sharing.sum()),
        "shared": int(sharing[sharing > 1].sum()),
        "times": len(replicates),
        "replicates": int(replicates.max()),
        "bins": len(estimator.x),
        "bin_width": layers * thickness,
        "on_lattice": own_axis is not None,
        "baseline": baseline,
    }
    for caution in _stray_images(cells) + _cautions(summary, replicates, estimates):
        warnings.warn(caution, HydroWarning, stacklevel=2)
    table = table.assign(**scales)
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
    means, errors = np.hstack([e.mean for e in estimates]), np.hstack([e.error for e in estimates])
    table |= dict(zip(TRIANGULAR.field_names, means, strict=True))
    table |= {
        f"{name}_err": error for name, error in zip(TRIANGULAR.field_names, errors, strict=True)
    }
    return pd.DataFrame(table)


def _stray_images(cells: pd.DataFrame) -> list[str]:
    """A mistyped label makes a replicate of a few cells, which pulls the mean density down."""
    sizes = cells.groupby(["t", "replicate"]).size()
    fullest = sizes.groupby("t").transform("max")
    stray = sizes[sizes * _STRAY < fullest]
    if stray.empty:
        return []
    return [
        f"At t = {stray.index[0][0]:g} one replicate has {stray.iloc[0]:,} cells and another "
        f"{fullest[stray.index[0]]:,}. Each counts alike in the mean. Check the column of "
        "replicates for a mistyped label."
    ]


def _cautions(
    summary: dict[str, Any], replicates: pd.Series, estimates: list[BinMeans]
) -> list[str]:
    cautions = []
    if summary["shared"] > _CROWDED * summary["used"]:
        cautions.append(
            f"{summary['shared'] / summary['used']:.0%} of the cells share a site, which the "
            "model forbids. If the lattice step is larger than a cell, give a smaller --step."
        )
    if replicates.min() < replicates.max():
        cautions.append(
            f"At t = {replicates.idxmin():g} only {replicates.min()} of {replicates.max()} "
            "replicates have a cell. The others count as not imaged then, and not as empty."
        )
    drift = np.mean([e.shared_drift for e in estimates])
    errors = np.array([e.error[1:] for e in estimates])
    mean, error = (
        np.mean([e.mean[1:] for e in estimates]),
        np.sqrt(np.mean(errors**2) / errors.size),
    )
    if drift > max(3 * error, abs(mean) / 2):
        cautions.append(
            f"The replicates differ in their profiles, which adds about {drift:.2g} to C at any "
            "distance. If they were seeded or aligned unequally, use --baseline image."
        )
    return cautions
