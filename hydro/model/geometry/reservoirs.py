"""The settings `source` and `sink` of a geometry: what its reservoirs hold.

A *reservoir* is a set of sites whose density is held fixed. A geometry may have two, which it calls
source and sink, and which differ in their default densities alone. A setting is a number or, for
several *species* (kinds of cell), a mapping from their names to their densities. A geometry does
not know the species, which belong to the rule, so names are checked when the two meet.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from math import fsum
from typing import Any

from hydro.errors import InputError, warn
from hydro.lattice.grid import DENSITY_ROUND_OFF, ONE_SPECIES, Reservoirs
from hydro.validation import Fraction, checked, quoted, suggestion

#: The paper's reservoirs: a source is full and a sink is empty.
DEFAULT_DENSITY = {"source": 1.0, "sink": 0.0}


class BySpecies(Mapping[str, float]):
    """The density of each species by its name. Unlike a dict, it is frozen and has a hash."""

    def __init__(self, densities: Mapping[str, float]) -> None:
        self._densities = dict(densities)

    def __getitem__(self, name: str) -> float:
        return self._densities[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._densities)

    def __len__(self) -> int:
        return len(self._densities)

    def __hash__(self) -> int:
        return hash(frozenset(self._densities.items()))

    def __repr__(self) -> str:
        return repr(self._densities)


Density = float | Mapping[str, float]


def _as_density(reservoir: str, value: Any) -> Density:
    """The checked value of the setting `reservoir`, which is "source" or "sink"."""
    if isinstance(value, list | tuple):
        raise InputError(
            f"{reservoir} = {quoted(value)} does not say which species has which density. Give "
            f"one number, or name the species: {reservoir} = {{ red = 0.5, green = 0.2 }}."
        )
    if not isinstance(value, Mapping):
        return checked(reservoir, value, Fraction) + 0.0  # −0.0 would have a text of its own
    densities = {}
    for name, density in value.items():
        if not isinstance(name, str):
            raise InputError(f"{reservoir} has the key {quoted(name)}. Use the species' names.")
        densities[name] = checked(f"{reservoir}.{name}", density, Fraction)
    total = _total_density(densities)
    if total > 1 + DENSITY_ROUND_OFF:
        terms = " + ".join(f"{density:.15g} ({name})" for name, density in densities.items())
        raise InputError(
            f"The densities of the {reservoir} sum to {total:.15g}: {terms}. A site holds at most "
            "one cell, so they may sum to 1 at most. Lower them."
        )
    return BySpecies(densities)


def _total_density(density: Density) -> float:
    """Of all species together."""
    return fsum(density.values()) if isinstance(density, Mapping) else density


def _species_densities(
    reservoir: str, density: Density, species: Sequence[str]
) -> tuple[float, ...]:
    """The `density` of this `reservoir`, as one number for each of the `species`."""
    if isinstance(density, Mapping):
        for name in density:
            if name not in species:
                raise InputError(
                    f"The {reservoir} holds {quoted(name)}, which is no species of the rule. "
                    f"{suggestion(name, species)}"
                )
        return tuple(density.get(name, 0.0) for name in species)
    if len(species) == 1 or density == 0:
        return (density,) * len(species)
    if density == DEFAULT_DENSITY[reservoir]:
        fault = f"the geometry has a {reservoir}, but does not say which of them it holds"
    else:
        fault = f"{reservoir} = {density:g} does not say which of them has that density"
    raise InputError(
        f"The rule has the species {', '.join(species)}, and {fault}. Under [geometry], write "
        f"{reservoir} = {{ {species[0]} = {density:g} }}, or in Python {reservoir}="
        f'{{"{species[0]}": {density:g}}}. A species that is left out has the density 0.'
    )


class WithReservoirs:
    """What the geometries share: the densities of their `source` and `sink`."""

    source: Density
    sink: Density
    #: Every copy of a problem checks its geometry again, and the solvers make several.
    _has_been_checked = False

    def _present(self) -> Collection[str]:
        """Holds "source" and "sink" if the geometry has such sites."""
        raise NotImplementedError

    def _densities(self) -> dict[str, Density]:
        return {"source": self.source, "sink": self.sink}

    def _convert_densities(self) -> None:
        for name, value in self._densities().items():
            object.__setattr__(self, name, _as_density(name, value))

    def _stated_densities(self) -> dict[str, Density]:
        """Those that are not at their defaults."""
        densities = self._densities().items()
        return {name: value for name, value in densities if value != DEFAULT_DENSITY[name]}

    def _check_densities(self, species: Sequence[str]) -> None:
        """Refuse densities that do not fit a rule's `species`, and warn once of unused ones."""
        present = self._present()
        for name, density in self._densities().items():
            if name in present:
                _species_densities(name, density, species)
            elif density != DEFAULT_DENSITY[name] and not self._has_been_checked:
                warn(
                    f"{name} = {quoted(density)} has no effect, since the geometry has no {name} "
                    f"sites. Leave it out, or give the geometry a {name}."
                )
        object.__setattr__(self, "_has_been_checked", True)

    def _reservoirs_of(self, species: Sequence[str]) -> Reservoirs:
        """The default `species` stands for all cells together, whatever the rule calls them."""
        present = self._present()
        values = []
        for name, density in self._densities().items():
            if name not in present:  # so that a value without effect shuts out no fast path
                density = DEFAULT_DENSITY[name] if len(species) == 1 else 0.0
            if tuple(species) == ONE_SPECIES:
                density = min(_total_density(density), 1.0)
            values.append(_species_densities(name, density, species))
        return Reservoirs(*values)

    @property
    def reservoirs(self) -> Reservoirs:
        """The densities of all cells together. A grid has those of each species."""
        return self._reservoirs_of(ONE_SPECIES)
