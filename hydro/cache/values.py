"""Keeps the results of slow derivations between runs, as JSON in the user's cache folder.

It serves those that hold for every rule of the cells, such as the weights of finite differences.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

from hydro.cache import store
from hydro.cache.sources import source_digest


def cached_on_disk(name: str, compute: Callable[[], Any]) -> Any:
    """The value of `compute()`, read from the disk if an earlier run left it there.

    `name` must tell apart everything that the value depends on, other than source code. The value
    is computed again when the source of `compute`'s module or of its imports changes. It always
    passes through JSON, so that a tuple comes back as a list on the first call too.
    """
    sources = source_digest(compute.__module__)
    if sources is None:  # without a hash of the source files, a stale entry could not be told
        return json.loads(json.dumps(compute()))
    folder = store.cache_folder()
    entry = f"{name}-{sources}"
    data = store.read(folder, entry)
    if data is None:
        data = json.dumps(compute()).encode()
        store.write(folder, entry, data)
    return json.loads(data)
