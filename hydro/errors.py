"""The ways in which a computation is refused, fails or is in doubt."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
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


def is_ctrl_c(error: BaseException | None) -> bool:
    """Whether Ctrl-C is behind this error. Compiled code can turn it into a SystemError."""
    seen = []
    while error is not None and error not in seen:
        if isinstance(error, KeyboardInterrupt):
            return True
        seen.append(error)
        error = error.__cause__ or (error.__context__ if isinstance(error, SystemError) else None)
    return False


@contextmanager
def keeping_partial(partial: Callable[[], xr.Dataset | None]) -> Iterator[None]:
    """Attach `partial()` to a SolverError, or to the Interrupted that any Ctrl-C becomes."""
    try:
        yield
    except SolverError as error:
        error.partial = partial()
        raise
    except BaseException as error:
        if not is_ctrl_c(error):
            raise
        stop = Interrupted("The solver was interrupted.")
        stop.partial = partial()
        raise stop from None
