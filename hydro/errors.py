"""The ways in which a computation is refused, fails or is in doubt."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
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


#: The list that collects this thread's warnings inside `withheld_warnings`, and None outside it.
_withheld: ContextVar[list[str] | None] = ContextVar("withheld", default=None)


def warn(message: str, stacklevel: int = 1) -> None:
    """Issue a HydroWarning, unless this thread is inside `withheld_warnings`."""
    withheld = _withheld.get()
    if withheld is None:
        warnings.warn(message, HydroWarning, stacklevel=stacklevel + 1)
    else:
        withheld.append(message)


@contextmanager
def withheld_warnings() -> Iterator[list[str]]:
    """Collect this thread's messages to `warn` instead of issuing them.

    `warnings.catch_warnings` would not do, since it swaps filters that all threads share. If two
    threads overlap in it, one may restore the other's filters, which then stay for good.
    """
    messages: list[str] = []
    token = _withheld.set(messages)
    try:
        yield messages
    finally:
        _withheld.reset(token)


def is_ctrl_c(error: BaseException | None) -> bool:
    """Whether Ctrl-C is behind this error. Compiled code can turn it into a SystemError."""
    seen = []  # a chain of causes can run in a circle
    while error is not None and error not in seen:
        if isinstance(error, KeyboardInterrupt):
            return True
        seen.append(error)
        if error.__cause__ is None and isinstance(error, SystemError):
            error = error.__context__
        else:
            error = error.__cause__
    return False


@contextmanager
def keeping_partial(partial: Callable[[], xr.Dataset | None]) -> Iterator[None]:
    """Let an error that stops a solver carry the output times that were finished.

    `partial()` returns those as a result. It is attached to a SolverError, or to the Interrupted
    that any Ctrl-C becomes. Other errors pass unchanged.
    """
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
