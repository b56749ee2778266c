"""The C that size alone gives: that of hard discs which neither attract nor repel.

`measure` puts each cell on the nearest site of a triangular lattice, so that a site collects the
cells in a hexagon about it. ρ is the mean number of cells on a site, and C the covariance of that
number between neighbouring sites. Real cells cannot overlap, which gives them a C even if they do
not interact otherwise. The C of discs is reported beside the measured one, for comparison.

Two neighbouring sites have C = ρ² ⟨h(r)⟩, where h = g − 1 is the discs' pair correlation and the
mean is over the distances r between a point of one site's hexagon and a point of the other's. h is
that of the Percus–Yevick equation: h = −1 within a diameter, and beyond it the direct correlation
c vanishes. At the number density n, their Fourier transforms obey ĥ = ĉ / (1 − n ĉ), which is
the Ornstein–Zernike equation.

So only c within a diameter is unknown. It is found once for a list of area fractions, with lengths
in diameters. The result is kept as the indirect correlation h − c, which has no jump at contact and
so transforms well, and which equals h beyond a diameter.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from scipy.special import j0

from analysis.measurement.spacing import nearest_distances
from analysis.tables import mean_correlation
from hydro.lattice.catalogue import TRIANGULAR

#: The largest fraction of the area that discs may cover. They freeze at 0.70.
_DENSEST = 0.65
#: The area fractions at which the equation is solved. C is interpolated between them.
_AREA_FRACTIONS = np.linspace(0, _DENSEST, 27)
#: The wave numbers of the transforms, in inverse diameters: the midpoints of equal intervals.
_WAVE_NUMBERS = np.arange(0.025, 60, 0.05)
#: The number of Gauss–Legendre points, within a diameter, at which c is found.
_NODES = 40
#: Newton's steps at each area fraction. They start from the solution at the one before.
_NEWTON_STEPS = 5
#: Beyond so many diameters h is taken as 0.
_REACH = 20
#: The distances between two hexagons are those of so many random pairs of points, in so many bins.
_SAMPLES = 200_000
_DISTANCE_BINS = 400
#: The density at which discs are compared is a mean over about so many layers. A layer is a column
#: or an annulus of sites, and each bin of the profile holds one or more.
_SMOOTHED_LAYERS = 5
#: The cells' closest approach is the distance within which this share of them has a neighbour.
_CLOSEST_SHARE = 0.01
#: With fewer cells than this, that share is less than one cell.
_FEWEST_CELLS = 100
#: The closest approach is reported if it differs from the lattice step by more than this fraction.
_NOTABLE_DIFFERENCE = 0.1


def size_effect(
    table: pd.DataFrame,
    sites_per_bin: np.ndarray,
    layers_per_bin: int,
    diameters: dict[str, float],
    step: float,
) -> tuple[np.ndarray, dict[str, Any]]:
    """The C of hard discs at the densities of a measured profile `table`.

    The table has a row for each time and bin. `diameters` and the lattice `step` are in one unit.

    Returns that C in each row for the first of the named `diameters`, and entries for the summary
    that `hydro measure` prints: the mean of the measured C with its error, and the mean for discs
    of each diameter. The means leave out the rows that are too dense for discs, unless all are.
    """
    by_time = (-1, len(sites_per_bin))  # the shape [time, bin] of a column
    # The density is smoothed, as its noise would add to its square. The window is an odd number.
    window = _SMOOTHED_LAYERS // layers_per_bin // 2 * 2 + 1
    rho = uniform_filter1d(table["rho"].to_numpy().reshape(by_time), window, mode="reflect").ravel()
    correlations = [disc_correlation(rho, diameter / step) for diameter in diameters.values()]

    fluid = np.isfinite(correlations).all(axis=0)
    weight = np.resize(sites_per_bin, len(table))
    if fluid.any():
        weight = np.where(fluid, weight, 0.0)
    weight = weight / weight.sum()
    counted = weight > 0

    measured = mean_correlation(table)
    # Successive images of the same cells are not independent, so more times gain nothing here:
    # the bins add as variances, but the times as errors.
    variances = ((weight * measured["C_err"].to_numpy()) ** 2).reshape(by_time).sum(axis=1)
    discs = [
        {"size": name, "diameter": diameters[name], "mean_C": float(weight[counted] @ C[counted])}
        for name, C in zip(diameters, correlations, strict=True)
    ]
    return correlations[0], {
        "mean_C": float(weight @ measured["C"]),
        "mean_C_err": float(np.sqrt(variances).sum()),
        "discs": discs,
        "too_dense_for_discs": float(1 - fluid.mean()),
    }


def disc_diameters(cells: pd.DataFrame, step: float, given: float | None) -> dict[str, float]:
    """By name: the diameter given, or else the step and, if it differs, the closest approach."""
    if given is not None:
        return {"given": given}
    diameters = {"step": step}
    distances = nearest_distances(cells)
    if len(distances) >= _FEWEST_CELLS:
        closest = float(np.quantile(distances, _CLOSEST_SHARE))
        if abs(closest / step - 1) > _NOTABLE_DIFFERENCE:
            diameters["closest approach"] = closest
    return diameters


def disc_correlation(rho: np.ndarray, diameter: float) -> np.ndarray:
    """C of discs of this `diameter`, in lattice steps, at `rho` discs a site; NaN if too dense."""
    distance, probability = _hexagon_distances()
    r = distance / diameter
    # ⟨h⟩ at each of the area fractions: h is −1 where discs would overlap, and h − c beyond.
    overlapping = probability[r <= 1].sum()
    apart = np.where((r > 1) & (r < _REACH), probability, 0.0)
    mean_h = _indirect_correlation() @ (apart @ _inverse_transform(r)) - overlapping
    area_fraction = rho * np.pi / 4 * diameter**2 / TRIANGULAR.site_volume
    return rho**2 * np.interp(area_fraction, _AREA_FRACTIONS, mean_h, right=np.nan)


def _inverse_transform(r: np.ndarray) -> np.ndarray:
    """The matrix [r, k] of the inverse Fourier transform in a plane, f = ∫ f̂ J₀(kr) k dk / 2π."""
    k = _WAVE_NUMBERS
    dk = k[1] - k[0]
    return j0(np.outer(r, k)) * k * dk / (2 * np.pi)


@cache
def _indirect_correlation() -> np.ndarray:
    """The transform of h − c, as [area fraction, wave number].

    Newton's method finds the c for which h = c + (h − c) is −1 at every node within a diameter.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    r = (nodes + 1) / 2
    # ĉ = 2π ∫ c J₀(kr) r dr. The weights are for an interval of length 2, and so are halved.
    forward = j0(np.outer(_WAVE_NUMBERS, r)) * np.pi * r * weights
    back = _inverse_transform(r)
    c = -np.ones(_NODES)  # exact at density 0
    transforms = []
    for n in _AREA_FRACTIONS * 4 / np.pi:
        for _ in range(_NEWTON_STEPS):
            c_hat = forward @ c
            structure_factor = 1 / (1 - n * c_hat)
            indirect = c_hat * (structure_factor - 1)
            h = c + back @ indirect
            jacobian = np.eye(_NODES) + (back * (structure_factor**2 - 1)) @ forward
            c = c - np.linalg.solve(jacobian, h + 1)
        transforms.append(indirect)
    return np.array(transforms)


@cache
def _hexagon_distances() -> tuple[np.ndarray, np.ndarray]:
    """Distances between points of two neighbouring hexagons, in steps, and their probabilities."""
    rng = np.random.default_rng(0)
    # Three rhombi make a hexagon. Each is spanned by two of these alternate corners.
    corners = np.exp(2j * np.pi / 3 * np.arange(3)) / np.sqrt(3)
    shape = (2, _SAMPLES)  # [hexagon, sample]
    rhombus = rng.integers(3, size=shape)
    along_first = rng.random(shape)
    along_second = rng.random(shape)
    points = along_first * corners[rhombus] + along_second * corners[rhombus - 1]
    distances = np.abs(points[0] - points[1] + 1j)  # the two centres are one step apart, along y
    counts, edges = np.histogram(distances, bins=_DISTANCE_BINS)
    return (edges[1:] + edges[:-1]) / 2, counts / counts.sum()
