"""The weights of the second-order differences along one lattice direction."""

from __future__ import annotations

from functools import cache

from hydro.cache.values import cached_on_disk


@cache
def weights(order: int) -> list[float]:
    """Weights of the nodes at −1, 0 and +1 steps. Cached, because findiff is slow to import."""

    def compute() -> list[float]:
        from findiff import coefficients

        exact = coefficients(order, offsets=[-1, 0, 1], symbolic=True)["coefficients"]
        return [float(weight) for weight in exact]

    return cached_on_disk(f"weights-{order}", compute)
