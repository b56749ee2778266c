"""What the command supplies where the machine does not: a home folder, and a shell's wildcards."""

from __future__ import annotations

import glob
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


@contextmanager
def folder_for_matplotlib() -> Iterator[None]:
    """Give matplotlib a temporary folder for its settings, if the user has no home folder.

    Before version 3.11, it does not load for such a user.
    """
    has_home = os.path.expanduser("~") != "~"
    if has_home or os.environ.get("MPLCONFIGDIR"):
        yield
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["MPLCONFIGDIR"] = folder
        try:
            yield
        finally:
            del os.environ["MPLCONFIGDIR"]


def with_wildcards_expanded(arguments: Sequence[str], platform: str) -> list[str]:
    """The arguments with each pattern such as `*.csv` replaced by the files that it matches.

    Only the shells of Windows pass a pattern on as it is. No file's name there can hold a * or a ?,
    so none is taken for a pattern. A pattern that matches nothing stays.
    """
    if platform != "win32":
        return list(arguments)
    expanded = []
    for argument in arguments:
        expanded += _matching_files(argument) or [argument]
    return expanded


def _matching_files(argument: str) -> list[str]:
    if "*" not in argument and "?" not in argument:
        return []
    pattern = argument.replace("[", "[[]")  # glob's way to say that a bracket is part of a name
    return sorted(glob.glob(pattern))
