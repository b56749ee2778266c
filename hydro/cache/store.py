"""Files in the cache folder. One that is damaged, or cannot be written, only costs time.

The cache keeps derived values and compiled code, all of which can be made again. Each entry is one
file: a line with a checksum, and then the data. Reading an entry renews its date, and writing one
deletes those whose date is old. An entry is written to a draft that then takes its name, so that
another process never reads half of one.
"""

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
#: Hexadecimal digits kept of a hash. 128 bits make a collision negligible, and keep names short.
_DIGEST_LENGTH = 32


def digest(data: bytes) -> str:
    """A hash of `data` that can be part of a file's name."""
    return hashlib.sha256(data).hexdigest()[:_DIGEST_LENGTH]


def cache_folder() -> Path | None:
    """The folder of the cache: HYDROLIMIT_CACHE_DIR, or else the system's place for caches.

    It is None for a user without a home folder, as in a container. Nothing is kept then.
    """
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
        os.utime(path)  # marks it as in use
    return data


def write(folder: Path | None, name: str, data: bytes) -> None:
    """Keep `data` if the disk allows, and delete the files that have fallen out of use."""
    if folder is None:
        return
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        _delete_unused(folder)
        with atomic(folder / (name + _SUFFIX)) as draft:
            draft.write_bytes(_checksum(name, data) + b"\n" + data)


def _delete_unused(folder: Path) -> None:
    for entry in folder.glob("*" + _SUFFIX):
        with suppress(OSError):
            if entry.stat().st_mtime < time.time() - _LIFETIME:
                entry.unlink()


def _checksum(name: str, data: bytes) -> bytes:
    """It covers the name too, so that a file under another entry's name counts as damaged."""
    return digest(name.encode() + data).encode()
