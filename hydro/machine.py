"""How many cores and how much memory this process may use. A container may allow less than the
machine has."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

#: The environment variables with which a user limits the threads.
_LIMIT_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
#: Where Linux shows a container its limit in bytes, with versions 2 and 1 of control groups.
_MEMORY_LIMIT_FILES = (
    Path("/sys/fs/cgroup/memory.max"),
    Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
)


def core_count() -> int:
    """The machine's cores, within this process's affinity and its container's quota."""
    # dask is slow to import. A solve loses nothing here, since xarray imports it for any result.
    from dask.system import cpu_count

    return cpu_count()


def thread_count() -> int:
    """The cores that this process may use, within the usual limits from the environment."""
    count = core_count()
    for name in _LIMIT_VARIABLES:
        limit = os.environ.get(name, "")
        if limit.isdigit():
            count = min(count, int(limit))
    return max(1, count)


def memory_limit() -> int:
    """The machine's memory in bytes, or the container's limit if that is less.

    dask keeps its own count of memory in `distributed`, which is too slow to import for a solve.
    """
    import psutil

    limit: int = psutil.virtual_memory().total
    for file in _MEMORY_LIMIT_FILES:
        # Without a limit the file is absent, or holds the word "max" or a huge number.
        with suppress(OSError, ValueError):
            limit = min(limit, int(file.read_text(encoding="ascii")))
    return limit
