"""How a warning gives its time, place and size, and what is left of it without them."""

from __future__ import annotations

import re
from math import isinf

from hydro.lattice.grid import Grid

#: The estimates of an error in ρ are for small errors. From this size on, they name no figure.
_LARGE_ERROR = 0.1
_LARGE_ERROR_TEXT = f"{_LARGE_ERROR:g} or more"

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_PLACE = rf"(?:[rxyz] = {_NUMBER}, )+"
_SIZE = rf"roughly {_NUMBER}|{re.escape(_LARGE_ERROR_TEXT)}"
_PARTICULARS = re.compile(f"{_PLACE}|{_SIZE}|{_NUMBER}")


def when_and_where(t: float, grid: Grid, site: int) -> str:
    """Such as "At t = 80, near x = 4.3". `site` is a flat index, and t = ∞ the steady state."""
    when = "In the steady state" if isinf(t) else f"At t = {t:g}"
    return f"{when}, near {grid.place(site)}"


def rough_size(error: float) -> str:
    """An estimated error in ρ, as "roughly 0.03" or "0.1 or more"."""
    return f"roughly {error:.1g}" if error < _LARGE_ERROR else _LARGE_ERROR_TEXT


def warning_kind(warning: str) -> str:
    """A warning without its time, place and size."""
    return _PARTICULARS.sub("", warning)
