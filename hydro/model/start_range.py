"""Refusing a start whose densities are out of range, with the species and the place at fault.

A *start* is a problem's initial state. A density is the probability that a site holds a cell of one
*species*. A site holds at most one cell, so the species' densities sum to 1 at most. A `slack`
widens the range for densities that a solver has computed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from hydro.errors import InputError

#: Says where the density with a given flat index lies, as in "x = 3, y = 0.5".
Place = Callable[[int], str]

#: A density may lie outside [0, 1] by this much through round-off alone.
_ROUND_OFF = 1e-12
#: A sum of densities may exceed 1 by this much, since arrays may be of single precision.
ROUND_OFF_OF_SUM = 1e-6


def check_densities(
    rho: np.ndarray, slack: float = 0.0, place: Place | None = None, what: str = "The start"
) -> None:
    """Refuse a density that is NaN, or further than `slack` outside [0, 1]."""
    in_range = (rho >= -slack - _ROUND_OFF) & (rho <= 1 + slack + _ROUND_OFF)
    if in_range.all():
        return
    first = int(np.argmin(in_range))
    value = np.ravel(rho)[first]
    undefined = ", which is undefined" if np.isnan(value) else ""
    raise InputError(
        f"{what} has the density {value:.13g}{_at(first, place)}{undefined}. Give fractions of a "
        "full lattice, from 0 to 1."
    )


def check_sum(
    densities: np.ndarray, species: Sequence[str], slack: float = 0.0, place: Place | None = None
) -> None:
    """Refuse `densities` [species, ...] that sum to more than 1 + `slack`."""
    by_site = densities.reshape(len(species), -1)
    too_full = by_site.sum(axis=0) > 1 + slack + ROUND_OFF_OF_SUM
    if not too_full.any():
        return
    first = int(np.argmax(too_full))
    at_fault = by_site[:, first]
    terms = [f"{rho:.7g} ({name})" for name, rho in zip(species, at_fault, strict=True) if rho]
    raise InputError(
        f"The start's densities sum to {at_fault.sum():.7g}{_at(first, place)}: "
        f"{' + '.join(terms)}. A site holds at most one cell, so they may sum to 1 at most. "
        "Lower them."
    )


def _at(index: int, place: Place | None) -> str:
    return f" at {place(index)}" if place else ""


@contextmanager
def for_species(name: str) -> Iterator[None]:
    """Name the species in any refusal of its density."""
    try:
        yield
    except InputError as error:
        raise type(error)(about_species(name, str(error))) from error.__cause__


def about_species(name: str, message: str) -> str:
    """The message, which begins with a plain word, as one about this species."""
    return f"For the species {name}, {message[0].lower()}{message[1:]}"
