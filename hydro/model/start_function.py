"""A start that is given as a function of position, or of the distance from a centre.

A *start* is a problem's initial state, and such a function gives its density. `arguments_at` makes
one array of coordinates for each of the function's arguments. `densities_at` calls it with those
or, if it cannot take arrays, point by point.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydro.errors import InputError
from hydro.lattice.grid import Grid
from hydro.model.start_arguments import arguments_at
from hydro.model.start_calls import densities_at
from hydro.validation import quoted

#: A radius is rounded to so many decimals, so that all the sites on one circle have the same one.
_RADIUS_DECIMALS = 10


@dataclass(frozen=True)
class _ByRadius:
    """A function of position, made from a `function` of the distance from a `centre`."""

    function: Callable[..., Any]
    centre: tuple[float, ...]

    def __call__(self, x: Any, y: Any, z: Any = None) -> np.ndarray:
        r_squared = (x - self.centre[0]) ** 2 + (y - self.centre[1]) ** 2
        if z is not None:
            centre_z = self.centre[2] if len(self.centre) == 3 else 0.0
            r_squared = r_squared + (z - centre_z) ** 2
        r = np.sqrt(r_squared).round(_RADIUS_DECIMALS)
        return densities_at(self.function, [np.ravel(r)]).reshape(np.shape(r))


def by_radius(
    function: Callable[..., Any], centre: Sequence[float] = (0.0, 0.0)
) -> Callable[..., np.ndarray]:
    """A start whose density depends on the distance r from a centre.

    Parameters
    ----------
    function : callable
        The density, from 0 to 1, as a function of r in lattice steps.
    centre : sequence of float
        (x, y) or (x, y, z) in lattice steps. The default is the centre of the radial geometry.

    Returns
    -------
    callable
        A function of position, to give as a problem's `start`.

    Raises
    ------
    InputError
        If `function` is not one, or `centre` is not two or three numbers.

    Examples
    --------
    >>> import hydro
    >>> disc = hydro.by_radius(lambda r: 0.5 * (r < 10))
    >>> float(disc(-3.0, 4.0)), float(disc(-30.0, 4.0))
    (0.5, 0.0)
    """
    if not callable(function):
        raise InputError(
            f"by_radius takes a function of r, and {quoted(function)} is none. Give one such as "
            "lambda r: 0.5 * (r < 10)."
        )
    try:
        point = () if isinstance(centre, str | bytes) else tuple(map(float, centre))
    except (TypeError, ValueError, OverflowError):
        point = ()
    if len(point) not in (2, 3) or not np.isfinite(point).all():
        raise InputError(f"centre = {quoted(centre)} is refused: give (x, y) or (x, y, z).")
    return _ByRadius(function, point)


def is_of_radius(function: Any) -> bool:
    """Whether `by_radius` made it, about the origin."""
    return isinstance(function, _ByRadius) and not any(function.centre)


def evaluate(function: Callable[..., Any], grid: Grid, free: np.ndarray) -> np.ndarray:
    """The function's densities at the sites of the grid where `free` is true."""
    return densities_at(function, arguments_at(function, grid, free))
