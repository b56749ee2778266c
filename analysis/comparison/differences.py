"""`Comparison`: the differences of several results from one of them, as a table or a verdict.

A *result* is the Dataset that an *engine* returns. From the most macroscopic to the most
microscopic, the engines are the PDEs, the lattice equations, the stochastic automaton and the exact
solution of the master equation. Only the automaton has standard errors. The *fields* are the
density ρ and the correlations C0, C1, ... of neighbouring sites along each bond direction. With
several species, those of each follow, such as rho_red and C0_red_green.

`align` reads a result and the reference at the same points, and gives their difference and its
standard error as arrays [t, field, point]. This module finds the worst points in those arrays.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.comparison.alignment import Aligned, align
from analysis.comparison.fields import shared_fields, shared_species
from analysis.comparison.limits import Limits, listed
from hydro.errors import InputError, warn
from hydro.lattice.grid import ONE_SPECIES
from hydro.model.engines import ENGINES
from hydro.model.geometry import Cylinder, Geometry, Radial
from hydro.model.result import result_geometry, result_lattice, result_species, standard_result
from hydro.validation import NonNegative, checked, quoted

#: Differences this small are round-off, whatever the tolerance.
_ROUND_OFF = 1e-12
#: A longer table is shown with its middle left out.
_MOST_ROWS_SHOWN = 40


def most_microscopic(engine_of_run: Mapping[str, str]) -> str:
    """The name of the run whose engine is the most microscopic; of several such, the first."""
    from_macroscopic = list(ENGINES)
    return max(engine_of_run, key=lambda name: from_macroscopic.index(engine_of_run[name]))


class Comparison:
    """Results on one lattice and geometry and at the same times, each set against a reference.

    Parameters
    ----------
    results : dict of str to xarray.Dataset
        Two or more, by name. If their species differ, the fields that all have are compared, with
        a warning.
    reference : str, optional
        The run that the others are measured from. By default the most microscopic.
    margin : float
        Points nearer than this many lattice steps to a source or a sink are left out.
    sites : bool
        Compare single sites instead of profiles.
    seconds : dict of str to float, optional
        The run times.
    left_out : dict of str to str, optional
        Engines that were not run, each with the reason.

    Raises
    ------
    hydro.InputError
        If the lattices, geometries or times differ, or the margin leaves no point.
    """

    def __init__(
        self,
        results: Mapping[str, xr.Dataset],
        *,
        reference: str | None = None,
        margin: float = 0.0,
        sites: bool = False,
        seconds: Mapping[str, float] | None = None,
        left_out: Mapping[str, str] | None = None,
    ) -> None:
        if not isinstance(results, Mapping) or len(results) < 2:
            raise InputError('Give two or more results by name, as in {"pde": one, "ca": other}.')
        results = {name: standard_result(result) for name, result in results.items()}
        if reference is None:
            engine_of_run = {name: result.attrs["engine"] for name, result in results.items()}
            reference = most_microscopic(engine_of_run)
        elif not isinstance(reference, Hashable) or reference not in results:
            names = ", ".join(map(str, results))
            raise InputError(f"reference = {quoted(reference)} is not among {names}.")
        self.results = results
        self.reference = reference
        if seconds is None:
            seconds = {}
        self.seconds = checked("seconds", seconds, dict[Any, NonNegative])
        self.left_out = {} if left_out is None else checked("left_out", left_out, dict[str, str])
        self.margin = checked("margin", margin, NonNegative)
        self.sites = False if sites is None else checked("sites", sites, bool)
        _require_comparable(results, reference)
        self._times = results[reference]["t"].values
        self._fields = shared_fields(results, reference)
        self._names = list(self._fields)
        self._aligned = {
            name: align(result, results[reference], self._names, self.margin, self.sites)
            for name, result in results.items()
            if name != reference
        }
        _warn_of_unshared_species(results, shared_species(self._fields))

    def __repr__(self) -> str:
        table = self.table.dropna(axis="columns", how="all")
        rows = table.to_string(index=False, max_rows=_MOST_ROWS_SHOWN, float_format="{:.4g}".format)
        return f"Comparison with {self.reference}\n{rows}"

    def _repr_html_(self) -> str:
        table = self.table.dropna(axis="columns", how="all")
        rows = table.to_html(index=False, max_rows=_MOST_ROWS_SHOWN, float_format="{:.4g}".format)
        return f"<p>Largest differences from <b>{escape(str(self.reference))}</b></p>{rows}"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each run, time and field.

        `difference` is the run less the reference where they differ most, at `x` (`y`, `z`).
        `relative` is its size over the reference's largest ρ or |C| at that time, of the same
        species. `sigmas_max` and `sigmas_rms` are in the automaton's standard errors, and NaN
        without it.
        """
        rows = []
        for name, aligned in self._aligned.items():
            for (time, field), scale in np.ndenumerate(self._scales(aligned)):
                difference = aligned.difference[time, field]
                worst = int(np.argmax(np.abs(difference)))
                row = {
                    "run": name,
                    "t": self._times[time],
                    "field": self._names[field],
                    "difference": difference[worst],
                }
                for axis, along in aligned.place.items():
                    row[axis] = along[worst]
                row["relative"] = abs(difference[worst]) / scale if scale > _ROUND_OFF else np.nan
                row["sigmas_max"], row["sigmas_rms"] = _in_standard_errors(aligned, time, field)
                rows.append(row)
        return pd.DataFrame(rows)

    def misses(
        self,
        tolerance: float | None = None,
        *,
        tolerance_c: float | None = None,
        sigmas: float | None = None,
        fields: str | Iterable[str] = ("rho", "C"),
    ) -> list[str]:
        """Judge the differences.

        Parameters
        ----------
        tolerance : float, optional
            The absolute difference allowed in every field.
        tolerance_c : float, optional
            Replaces it for C, as a fraction of the reference's largest |C|.
        sigmas : float, optional
            So many of the automaton's standard errors are allowed on top, point by point.
        fields : str or list of str
            The fields that are judged: rho, C, or single directions such as C0. Each of these
            covers all species too. rho_red, C_red_green and C0_red_green choose among them.

        Returns
        -------
        list of str
            A sentence for each run, time and field that is outside the limits.

        Raises
        ------
        hydro.InputError
            If the limits would judge nothing.
        """
        noisy = any(aligned.error is not None for aligned in self._aligned.values())
        limits = Limits(tolerance, tolerance_c, sigmas, listed(fields), noisy, self._fields)
        sentences = []
        for name, aligned in self._aligned.items():
            for (time, field), scale in np.ndenumerate(self._scales(aligned)):
                allowed = limits.allowed(self._names[field], scale)
                if allowed is None:
                    continue
                miss = self._worst_miss(name, time, field, allowed, limits.sigmas)
                if miss:
                    sentences.append(miss)
        return sentences

    def _worst_miss(
        self, name: str, time: int, field: int, allowed: float, sigmas: float | None
    ) -> str | None:
        """A sentence on the point that is furthest outside its bound, or None if none is outside.

        `time` and `field` are indices. The bound is `allowed` plus `sigmas` standard errors.
        """
        aligned = self._aligned[name]
        size = np.abs(aligned.difference[time, field])
        error = np.zeros_like(size) if aligned.error is None else aligned.error[time, field]
        bound = np.full_like(size, allowed)
        if sigmas:
            bound += sigmas * error
        worst = int(np.argmax(size - bound))
        if size[worst] <= bound[worst] + _ROUND_OFF:  # false for NaN, which is therefore a miss
            return None
        amount = f"{size[worst]:.3g}"
        if error[worst] > 0:
            amount += f" ({size[worst] / error[worst]:.1f} standard errors)"
        place = ", ".join(f"{axis} = {along[worst]:.4g}" for axis, along in aligned.place.items())
        return (
            f"{name} differs from {self.reference} in {self._names[field]} by {amount} "
            f"at t = {self._times[time]:g}, {place}; {bound[worst]:.3g} is allowed."
        )

    def _scales(self, aligned: Aligned) -> np.ndarray:
        """[t, field]: the reference's largest ρ, and its largest |C| in any direction.

        All cells together, each species and each pair of species have their own.
        """
        largest = np.abs(aligned.reference).max(axis=2)
        directions_of_pair: dict[tuple[str, ...], list[int]] = {}
        for field, key in enumerate(self._fields.values()):
            if not key.is_density:
                directions_of_pair.setdefault(key.species, []).append(field)
        for directions in directions_of_pair.values():
            largest[:, directions] = largest[:, directions].max(axis=1, keepdims=True)
        return largest


def _require_comparable(results: Mapping[str, xr.Dataset], reference: str) -> None:
    """Refuse results that do not have the reference's lattice, geometry and times."""
    lattice = result_lattice(results[reference])
    geometry = result_geometry(results[reference])
    times = results[reference]["t"].values
    for name, result in results.items():
        if result_lattice(result) != lattice:
            raise InputError(
                f"{name} is on the {result_lattice(result)} lattice and {reference} on the "
                f"{lattice} one, so their fields differ in meaning. Use one lattice."
            )
        own_geometry = result_geometry(result)
        same_shape = _shape(own_geometry) == _shape(geometry)
        if not (same_shape and _have_same_reservoirs(result, results[reference])):
            raise InputError(
                f"{name} is on {own_geometry} and {reference} on {geometry}. "
                "Compare results on one geometry."
            )
        if not np.array_equal(result["t"].values, times):
            raise InputError(
                f"{name} and {reference} have different output times. Select the common ones."
            )


def _shape(geometry: Geometry) -> Geometry:
    """What two geometries must share. The circumference and the way of solving may differ.

    The reservoirs' densities are left out too, since equal ones may be written differently.
    """
    if isinstance(geometry, Cylinder):
        return replace(geometry, circumference=1, full_2d=False, source=1.0, sink=0.0)
    if isinstance(geometry, Radial):
        return Radial(geometry.r_src, geometry.r_snk)
    return replace(geometry, source=1.0, sink=0.0)


def _have_same_reservoirs(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Whether they agree in each species' density or, if their species differ, in the total."""
    species = sorted(result_species(one))
    if species != sorted(result_species(other)):
        species = list(ONE_SPECIES)  # which a geometry takes for all cells together

    def densities(result: xr.Dataset) -> np.ndarray:
        grid = result_geometry(result).grid(1, True, result_lattice(result), species)
        return grid.reservoirs.densities

    return np.allclose(densities(one), densities(other), rtol=0, atol=_ROUND_OFF)


def _warn_of_unshared_species(results: Mapping[str, xr.Dataset], shared: list[str]) -> None:
    species = {name: result_species(result) for name, result in results.items()}
    if all(len(own) in (1, len(shared)) for own in species.values()):
        return
    listed = "; ".join(f"{name} has {', '.join(own)}" for name, own in species.items())
    also = f", and the species {', '.join(shared)}" if shared else ""
    warn(
        f"The results differ in their species ({listed}), so only what they share is compared: "
        f"all cells together{also}.",
        stacklevel=3,
    )


def _in_standard_errors(aligned: Aligned, time: int, field: int) -> tuple[float, float]:
    """The largest difference, and the root mean square over the points that the cells reached.

    Both are in units of the automaton's standard error, and are NaN if there is none.
    """
    if aligned.error is None:
        return np.nan, np.nan
    size = np.abs(aligned.difference[time, field])
    error = np.maximum(aligned.error[time, field], _ROUND_OFF)
    sigmas = np.where(size <= _ROUND_OFF, 0.0, size / error)
    reached = aligned.seen[time, field]
    rms = np.sqrt(np.mean(sigmas[reached] ** 2)) if reached.any() else 0.0
    return sigmas.max(), rms
