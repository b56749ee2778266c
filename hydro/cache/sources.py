"""A digest of all the project's source code that a function can depend on."""

from __future__ import annotations

import re
import sys
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import hydro
from hydro.cache.store import digest

_PACKAGES = ("hydro", "ode_lattice", "ca_reference", "analysis")
#: It may match too much, which is harmless. Parsing the files would slow every start.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*\)|.*)", re.MULTILINE)


def source_digest(module: str) -> str | None:
    """Changes with the text of an imported module, and of the project's modules that it imports,
    directly or not. Paths and dates play no part.

    None if a source cannot be read, or may have been edited after this process imported it.
    """
    roots = dict.fromkeys(_PACKAGES, Path(__file__).parents[2])
    try:
        own = Path(sys.modules[module].__file__ or "")
        roots[module.split(".")[0]] = own.parents[module.count(".") + (own.stem == "__init__")]
        digests = {}
        waiting = [(module, own)]
        while waiting:
            name, path = waiting.pop()
            if name in digests:
                continue
            status = path.stat()
            if hydro._IMPORTED < status.st_mtime <= time.time():
                return None
            digests[name], imports = _scan(name, path, status.st_mtime_ns, status.st_size)
            for other in imports:
                if (root := roots.get(other.split(".")[0])) and (file := _locate(root, other)):
                    waiting.append((other, file))
    except (OSError, LookupError, AttributeError):
        return None
    return digest(repr(sorted(digests.items())).encode())


@cache
def _locate(root: Path, module: str) -> Path | None:
    stem = root.joinpath(*module.split("."))
    return next(filter(Path.is_file, [stem / "__init__.py", stem.with_suffix(".py")]), None)


@cache
def _scan(module: str, path: Path, *version: int) -> tuple[str, list[str]]:
    """The file's digest, and the modules that it may import. It is read once per `version`."""
    source = path.read_bytes()
    if module.startswith("hydro.cache."):  # what keeps a result has no part in computing it
        return digest(source), []
    package = module.split(".")[: None if path.stem == "__init__" else -1]
    return digest(source), list(_imports(source.decode(errors="replace"), package))


def _imports(source: str, package: list[str]) -> Iterator[str]:
    for origin, listed in _IMPORT.findall(source):
        if dots := len(origin) - len(origin.lstrip(".")):
            origin = ".".join([*package[: len(package) + 1 - dots], origin[dots:]]).rstrip(".")
        if origin:
            yield origin
        for name in re.findall(r"\w[\w.]*", listed):
            yield f"{origin}.{name}" if origin else name
