"""The C that size alone gives: that of hard discs which neither attract nor repel.

Two neighbouring sites have C = ρ² ⟨h(r)⟩, where h = g − 1 is the discs' pair correlation and the
mean is over the distances r between a point of one site's hexagon and a point of the other's. h is
that of the Percus–Yevick equation: h = −1 within a diameter, and beyond it the direct correlation
c vanishes. At the number density n, their Fourier transforms obey ĥ = ĉ / (1 − n ĉ).
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from scipy.special import j0

from analysis.measurement.layout import nearest_distances
from analysis.tables import mean_correlation
from hydro.lattice.catalogue import TRIANGULAR

#: The largest fraction of the area that discs may cover. They freeze at 0.70.
DENSEST = 0.65
_COVERS = np.linspace(0, DENSEST, 27)
#: Wave numbers, in inverse diameters, and the number of points at which c is found.
_WAVES, _NODES = np.arange(0.025, 60, 0.05), 40
#: Beyond so many diameters h is taken as 0.
_REACH = 20
#: The density at which discs are compared is a mean over so many layers.
_SMOOTHED = 5


def size_effect(
    table: pd.DataFrame, sites: np.ndarray, layers: int, sizes: dict[str, float], step: float
) -> tuple[np.ndarray, dict[str, Any]]:
    """C of discs of the first of these sizes in each row; and the means, beside the measured one.

    The density is smoothed over some layers, as its noise would add to its square.
    """
    shape = (-1, len(sites))
    window = _SMOOTHED // layers // 2 * 2 + 1
    rho = uniform_filter1d(table["rho"].to_numpy().reshape(shape), window, mode="reflect").ravel()
    discs = [disc_correlation(rho, size / step) for size in sizes.values()]
    fluid = np.isfinite(discs).all(axis=0)
    weight = np.resize(sites, len(table)) * (fluid if fluid.any() else 1)
    weight = weight / weight.sum()
    measured = mean_correlation(table)
    # Successive images of the same cells are not independent, so more times gain nothing here.
    variances = ((weight * measured["C_err"].to_numpy()) ** 2).reshape(shape).sum(axis=1)
    return discs[0], {
        "mean_C": float(weight @ measured["C"]),
        "mean_C_err": float(np.sqrt(variances).sum()),
        "discs": [
            {"size": name, "diameter": size, "mean_C": float(weight[weight > 0] @ C[weight > 0])}
            for (name, size), C in zip(sizes.items(), discs, strict=True)
        ],
        "too_dense_for_discs": float(1 - fluid.mean()),
    }


def disc_sizes(cells: pd.DataFrame, step: float, diameter: float | None) -> dict[str, float]:
    """The diameter given, or else the step, and the cells' closest approach if that differs."""
    if diameter is not None:
        return {"given": diameter}
    distances = nearest_distances(cells)
    closest = float(np.quantile(distances, 0.01)) if len(distances) >= 100 else step
    return {"step": step} | ({"closest approach": closest} if abs(closest / step - 1) > 0.1 else {})


def disc_correlation(rho: np.ndarray, diameter: float) -> np.ndarray:
    """C of discs of this `diameter`, in lattice steps, at `rho` discs a site; NaN if too dense."""
    distance, weight = _distances()
    r = distance / diameter
    beyond = weight * (r > 1) * (r < _REACH)
    mean_h = _indirect() @ (beyond @ _inverse_transform(r)) - weight[r <= 1].sum()
    cover = rho * np.pi / 4 * diameter**2 / TRIANGULAR.site_volume
    return rho**2 * np.interp(cover, _COVERS, mean_h, right=np.nan)


def _inverse_transform(r: np.ndarray) -> np.ndarray:
    """The matrix [r, k] that takes a function of the wave number to one of the distance."""
    return j0(np.outer(r, _WAVES)) * _WAVES * (_WAVES[1] - _WAVES[0]) / (2 * np.pi)


@cache
def _indirect() -> np.ndarray:
    """The transform of h − c, [cover, k], by Newton's method from each cover to the next."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    r = (nodes + 1) / 2
    forward = j0(np.outer(_WAVES, r)) * np.pi * r * weights
    back = _inverse_transform(r)
    c = -np.ones(_NODES)
    transforms = []
    for n in _COVERS * 4 / np.pi:
        for _ in range(5):
            c_hat = forward @ c
            structure = 1 / (1 - n * c_hat)
            indirect = c_hat * (structure - 1)
            jacobian = np.eye(_NODES) + (back * (structure**2 - 1)) @ forward
            c = c - np.linalg.solve(jacobian, c + back @ indirect + 1)
        transforms.append(indirect)
    return np.array(transforms)


@cache
def _distances() -> tuple[np.ndarray, np.ndarray]:
    """Distances between points of two neighbouring hexagons, in steps, and their probabilities."""
    rng = np.random.default_rng(0)
    corners = np.exp(2j * np.pi / 3 * np.arange(3)) / np.sqrt(3)
    rhombus = rng.integers(3, size=(2, 200_000))
    (a, b) = rng.random((2, 2, 200_000))
    one, other = a * corners[rhombus] + b * corners[rhombus - 1]  # three rhombi make a hexagon
    counts, edges = np.histogram(np.abs(one - other + 1j), bins=400)
    return (edges[1:] + edges[:-1]) / 2, counts / counts.sum()
