"""The differences of several results from one of them, and the tolerances that judge them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.comparison.alignment import Aligned, align
from hydro.errors import InputError
from hydro.model.engines import ENGINES
from hydro.model.geometry import Cylinder, Geometry, Radial
from hydro.model.result import result_geometry, result_lattice, standard_result
from hydro.validation import NonNegative, check_fields, checked, choice, quoted

#: Differences this small are round-off, whatever the tolerance.
_ROUND_OFF = 1e-12


def listed(words: str | Iterable[str]) -> list[str]:
    """Names from a list, or from one text such as "pde,ode"."""
    if isinstance(words, str):
        return words.replace(",", " ").split()
    if not isinstance(words, Iterable):
        raise InputError(
            f'{quoted(words)} is no list of names. Give a list, or one text such as "pde,ode".'
        )
    return list(words)


def most_microscopic(engines: Mapping[str, str]) -> str:
    """The name of a run, given each run's engine."""
    return max(engines, key=lambda name: list(ENGINES).index(engines[name]))


@dataclass(frozen=True)
class Limits:
    """How large a difference may be; see `Comparison.misses`. `noisy`: the automaton takes part."""

    tolerance: NonNegative | None
    tolerance_c: NonNegative | None
    sigmas: NonNegative | None
    fields: list[str]
    noisy: bool
    names: tuple[str, ...]  # of the lattice's fields

    def __post_init__(self) -> None:
        check_fields(self)
        self.fields[:] = [choice("fields", name, ["C", *self.names]) for name in self.fields]
        if (self.tolerance, self.tolerance_c, self.sigmas) == (None, None, None):
            raise InputError("Nothing would be judged. Give tolerance, tolerance_c or sigmas.")
        if self.sigmas is not None and not self.noisy:
            raise InputError(
                "sigmas counts the automaton's standard errors, and the automaton is not among "
                "the engines. Add ca, or give a tolerance instead."
            )
        if all(self.allowed(field, 1.0) is None for field in self.names):
            raise InputError("No limit applies to the chosen fields. Add a field, or a tolerance.")

    def allowed(self, field: str, largest_C: float) -> float | None:
        """The difference allowed before any noise, or None if this field is not judged."""
        if field not in self.fields and field[0] not in self.fields:
            return None
        if field != "rho" and self.tolerance_c is not None:
            return self.tolerance_c * largest_C
        return 0.0 if self.tolerance is None and self.sigmas is not None else self.tolerance


class Comparison:
    """Results on one lattice and geometry and at the same times, each set against a reference.

    Parameters
    ----------
    results : dict of str to xarray.Dataset
        Two or more, by name.
    reference : str, optional
        The run that the others are measured from. By default the most microscopic.
    margin : float
        Points nearer than this many lattice steps to a source or a sink are left out.
    sites : bool
        Compare single sites instead of profiles.
    seconds : dict of str to float, optional
        The run times.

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
    ) -> None:
        if not isinstance(results, Mapping) or len(results) < 2:
            raise InputError('Give two or more results by name, as in {"pde": one, "ca": other}.')
        results = {name: standard_result(result) for name, result in results.items()}
        geometries = {name: result_geometry(result) for name, result in results.items()}
        if reference is None:
            reference = most_microscopic(
                {n: result.attrs["engine"] for n, result in results.items()}
            )
        elif not isinstance(reference, Hashable) or reference not in results:
            names = ", ".join(map(str, results))
            raise InputError(f"reference = {quoted(reference)} is not among {names}.")
        self.results = results
        self.reference = reference
        self.seconds = checked(
            "seconds", {} if seconds is None else seconds, dict[Any, NonNegative]
        )
        self.margin = checked("margin", margin, NonNegative)
        self.sites = sites is not None and checked("sites", sites, bool)
        self._times = results[reference]["t"].values
        self._lattice = result_lattice(results[reference])
        for name, result in results.items():
            if result_lattice(result) != self._lattice:
                raise InputError(
                    f"{name} is on the {result_lattice(result)} lattice and {reference} on the "
                    f"{self._lattice} one, so their fields differ in meaning. Use one lattice."
                )
            if _outline(geometries[name]) != _outline(geometries[reference]):
                raise InputError(
                    f"{name} is on {geometries[name]} and {reference} on {geometries[reference]}. "
                    "Compare results on one geometry."
                )
            if not np.array_equal(result["t"].values, self._times):
                raise InputError(
                    f"{name} and {reference} have different output times. Select the common ones."
                )
        self._aligned = {
            name: align(result, results[reference], self.margin, self.sites)
            for name, result in results.items()
            if name != reference
        }

    def __repr__(self) -> str:
        table = self.table.dropna(axis="columns", how="all")
        rows = table.to_string(index=False, max_rows=40, float_format="{:.4g}".format)
        return f"Comparison with {self.reference}\n{rows}"

    def _repr_html_(self) -> str:
        table = self.table.dropna(axis="columns", how="all")
        rows = table.to_html(index=False, max_rows=40, float_format="{:.4g}".format)
        return f"<p>Largest differences from <b>{escape(str(self.reference))}</b></p>{rows}"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each run, time and field.

        `difference` is the run less the reference where they differ most, at `x` (`y`, `z`).
        `relative` is its size over the reference's largest ρ or |C| at that time. `sigmas_max`
        and `sigmas_rms` are in the automaton's standard errors, and NaN without it.
        """
        rows = []
        names = self._lattice.field_names
        for name, aligned in self._aligned.items():
            for (k, f), scale in np.ndenumerate(_scales(aligned)):
                difference = aligned.difference[k, f]
                worst = int(np.argmax(np.abs(difference)))
                row = {"run": name, "t": self._times[k], "field": names[f]}
                row |= {"difference": difference[worst]}
                row |= {axis: along[worst] for axis, along in aligned.place.items()}
                row["relative"] = abs(difference[worst]) / scale if scale > _ROUND_OFF else np.nan
                row["sigmas_max"], row["sigmas_rms"] = _sigmas(aligned, k, f)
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
            The fields that are judged: rho, C, or single directions such as C0.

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
        names = self._lattice.field_names
        limits = Limits(tolerance, tolerance_c, sigmas, listed(fields), noisy, names)
        found = []
        for name, aligned in self._aligned.items():
            for (k, f), scale in np.ndenumerate(_scales(aligned)):
                if (allowed := limits.allowed(names[f], scale)) is None:
                    continue
                size = np.abs(aligned.difference[k, f])
                error = np.zeros_like(size) if aligned.error is None else aligned.error[k, f]
                bound = allowed + (limits.sigmas * error if limits.sigmas else np.zeros_like(size))
                worst = int(np.argmax(size - bound))
                if not size[worst] <= bound[worst] + _ROUND_OFF:  # so that NaN is a miss
                    place = ", ".join(f"{c} = {v[worst]:.4g}" for c, v in aligned.place.items())
                    z = size[worst] / error[worst] if error[worst] > 0 else None
                    noise = "" if z is None else f" ({z:.1f} standard errors)"
                    found.append(
                        f"{name} differs from {self.reference} in {names[f]} by {size[worst]:.3g}"
                        f"{noise} at t = {self._times[k]:g}, {place}; "
                        f"{bound[worst]:.3g} is allowed."
                    )
        return found


def _outline(geometry: Geometry) -> object:
    """What two geometries must share. The circumference and the way of solving may differ."""
    if isinstance(geometry, Cylinder):
        return replace(geometry, circumference=1, full_2d=False)
    return Radial(geometry.r_src, geometry.r_snk) if isinstance(geometry, Radial) else geometry


def _scales(aligned: Aligned) -> np.ndarray:
    """[t, field]: the reference's largest ρ, and its largest |C| in any direction."""
    largest = np.abs(aligned.reference).max(axis=2)
    largest[:, 1:] = largest[:, 1:].max(axis=1, keepdims=True)
    return largest


def _sigmas(aligned: Aligned, k: int, f: int) -> tuple[float, float]:
    """The largest deviation, and the root mean square over the points that the cells reached."""
    if aligned.error is None:
        return np.nan, np.nan
    size = np.abs(aligned.difference[k, f])
    error = aligned.error[k, f]
    z = np.where(size <= _ROUND_OFF, 0.0, size / np.maximum(error, _ROUND_OFF))
    reached = aligned.seen[k, f]
    return z.max(), np.sqrt(np.mean(z[reached] ** 2)) if reached.any() else 0.0
