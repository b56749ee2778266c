"""What the command supplies where the machine does not: a home folder, and a shell's wildcards."""

from __future__ import annotations

import glob
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


@contextmanager
def folder_for_matplotlib() -> Iterator[None]:
    """A temporary one for a user without a home, for whom matplotlib before 3.11 does not load."""
    if os.environ.get("MPLCONFIGDIR") or os.path.expanduser("~") != "~":
        yield
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["MPLCONFIGDIR"] = folder
        try:
            yield
        finally:
            del os.environ["MPLCONFIGDIR"]


def with_wildcards_expanded(arguments: Sequence[str], platform: str) -> list[str]:
    """The shells of Windows pass `*.csv` on as it is. No name there can hold a * or a ?."""
    if platform != "win32":
        return list(arguments)
    return [word for argument in arguments for word in _matches(argument) or [argument]]


def _matches(argument: str) -> list[str]:
    if "*" not in argument and "?" not in argument:
        return []
    return sorted(glob.glob(argument.replace("[", "[[]")))  # a bracket is part of a name
