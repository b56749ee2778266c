"""Keeps slow, rule-independent results between runs, as JSON in the user's cache folder."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

from hydro.cache import store
from hydro.cache.sources import source_digest


def cached_on_disk(name: str, compute: Callable[[], Any]) -> Any:
    """`compute()` as JSON gives it back, until the source of its module or its imports changes."""
    sources = source_digest(compute.__module__)
    folder = store.cache_folder()
    entry = f"{name}-{sources}"
    data = store.read(folder, entry) if sources else None
    if data is None:
        data = json.dumps(compute()).encode()
        if sources:
            store.write(folder, entry, data)
    return json.loads(data)
