"""Files in the cache folder. One that is damaged, or cannot be written, only costs time."""

from __future__ import annotations

import hashlib
import os
import time
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from hydro.io.files import atomic

_SUFFIX = ".hydrocache"
#: Seconds after which a file that nobody has read is deleted.
_LIFETIME = 30 * 24 * 3600


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def cache_folder() -> Path | None:
    """None for a user without a home folder, as in a container. Nothing is kept then."""
    if chosen := os.environ.get("HYDROLIMIT_CACHE_DIR"):
        return Path(chosen)
    try:
        folder = user_cache_path("hydrolimit")
    except (RuntimeError, OSError, KeyError, ValueError):  # which one depends on the system
        return None
    # An older platformdirs leaves the "~", which would become a folder in the working one.
    return folder if folder.is_absolute() else None


def read(folder: Path | None, name: str) -> bytes | None:
    """What was written under this name, or None if it is missing or fails its checksum."""
    if folder is None:
        return None
    path = folder / (name + _SUFFIX)
    try:
        checksum, _, data = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    if checksum != _checksum(name, data):
        return None
    with suppress(OSError):
        os.utime(path)
    return data


def write(folder: Path | None, name: str, data: bytes) -> None:
    """Keep `data` if the disk allows, and delete the files that have fallen out of use."""
    if folder is None:
        return
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        for old in folder.glob("*" + _SUFFIX):
            with suppress(OSError):
                if old.stat().st_mtime < time.time() - _LIFETIME:
                    old.unlink()
        with atomic(folder / (name + _SUFFIX)) as draft:
            draft.write_bytes(_checksum(name, data) + b"\n" + data)


def _checksum(name: str, data: bytes) -> bytes:
    return digest(name.encode() + data).encode()
