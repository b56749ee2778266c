"""The weights of the second-order central differences along one lattice direction.

`hydro.pde.differences` uses them for the derivatives in the PDEs. They are for a step of length 1
between *nodes*, the points of the grid on which the PDEs are solved.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

from hydro.cache.values import cached_on_disk


class Weights(NamedTuple):
    """The weights of the nodes at −1, 0 and +1 steps."""

    behind: float
    here: float
    ahead: float


@cache
def central_weights(order: int) -> Weights:
    """For the derivative of this order. They are kept on disk, since findiff is slow to import."""

    def compute() -> list[float]:
        from findiff import coefficients

        exact = coefficients(order, offsets=[-1, 0, 1], symbolic=True)["coefficients"]
        return [float(weight) for weight in exact]

    return Weights(*cached_on_disk(f"weights-{order}", compute))
