"""Keeps slow, rule-independent results between runs, as JSON in the user's cache folder."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from hydro.io.files import atomic


@cache
def _fingerprint() -> str:
    """Changes with any source file that a cached value may depend on."""
    package = Path(__file__).parents[1]
    sources = [*sorted(package.glob("derivation/*.py")), *sorted(package.glob("lattice/*.py"))]
    return _digest(b"".join(source.read_bytes() for source in sources))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def remembered(name: str, compute: Callable[[], Any]) -> Any:
    """`compute()` as JSON gives it back. A damaged or unwritable cache only costs time."""
    folder = Path(os.environ.get("HYDROLIMIT_CACHE_DIR") or user_cache_path("hydrolimit"))
    path = folder / f"{name}-{_fingerprint()}.json"
    with suppress(OSError, ValueError):
        digest, text = path.read_bytes().split(b"\n", 1)
        if digest.decode() == _digest(text):
            return json.loads(text)
    text = json.dumps(compute()).encode()
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        with atomic(path) as draft:
            draft.write_bytes(_digest(text).encode() + b"\n" + text)
    return json.loads(text)
