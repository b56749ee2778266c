"""The ways in which a computation is refused, fails or is in doubt."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


class InputError(ValueError):
    """The input was refused before any work. The message names the cause and the remedy."""


class SolverError(RuntimeError):
    """The computation failed. `partial` holds the output times that were finished, if any."""

    partial: xr.Dataset | None = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a solver. `partial` holds the output times that were finished, if any."""

    partial: xr.Dataset | None = None


class HydroWarning(UserWarning):
    """The computation ended, but part of its result should not be trusted."""
