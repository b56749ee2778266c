"""A digest of all the project's source code that a function can depend on.

The digest is part of the name of whatever is cached, so an edit can never leave a stale entry in
use. Starting from one module, the import statements are followed from file to file, and the texts
of all the files that are reached are hashed together.
"""

from __future__ import annotations

import os
import re
import sys
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import hydro
from hydro.cache.store import digest

#: The packages whose imports are followed.
_PACKAGES = ("hydro", "ode_lattice", "ca_reference", "analysis")
#: An import statement, such as "import a.b" or "from .a import (b, c)". It may match too much,
#: which is harmless. Parsing the files would slow every start.
_IMPORT = re.compile(
    r"""
    ^[ \t]*
    (?: from [ ]+ (?P<origin> [\w.]+ ) [ ]+ )?
    import [ ]+
    (?P<names> \( [^)]* \) | .* )    # in brackets over several lines, or the rest of the line
    """,
    re.MULTILINE | re.VERBOSE,
)
_DOTTED_NAME = re.compile(r"\w[\w.]*")


def source_digest(module: str) -> str | None:
    """A hash of the text of `module` and of the project's modules that it imports, directly or not.

    `module` must have been imported. Paths and dates play no part in the hash. It is None if a
    source cannot be read, or may have been edited after this process imported it.
    """
    try:
        file = Path(sys.modules[module].__file__ or "")
        roots = _roots(module, file)
        digests = {}
        waiting = [(module, file)]
        while waiting:
            name, path = waiting.pop()
            if name in digests:
                continue
            status = path.stat()
            if _edited_since_import(status):
                return None
            digests[name], imports = _scan(name, path, status.st_mtime_ns, status.st_size)
            for imported in imports:
                root = roots.get(_top_package(imported))
                source = _locate(root, imported) if root else None
                if source:
                    waiting.append((imported, source))
    except (OSError, LookupError, AttributeError):
        return None
    return digest(repr(sorted(digests.items())).encode())


def _top_package(module: str) -> str:
    return module.split(".")[0]


def _roots(module: str, file: Path) -> dict[str, Path]:
    """For each package whose imports are followed, the folder that holds it.

    Those packages are the project's, and that of `module`, whose source is `file`.
    """
    roots = dict.fromkeys(_PACKAGES, Path(__file__).parents[2])
    depth = module.count(".")
    if file.stem == "__init__":
        depth += 1
    roots[_top_package(module)] = file.parents[depth]
    return roots


def _edited_since_import(status: os.stat_result) -> bool:
    """Whether the running code may be older than this file. A date in the future is no edit.

    `hydro._IMPORTED` is the time at which this process imported `hydro`.
    """
    return hydro._IMPORTED < status.st_mtime <= time.time()


@cache
def _locate(root: Path, module: str) -> Path | None:
    """The module's file under `root`, or None if the name is not a module's."""
    stem = root.joinpath(*module.split("."))
    for candidate in (stem / "__init__.py", stem.with_suffix(".py")):
        if candidate.is_file():
            return candidate
    return None


@cache
def _scan(module: str, path: Path, modified: int, size: int) -> tuple[str, list[str]]:
    """The file's digest, and the modules that it may import.

    `modified` and `size` are only part of the key of `@cache`, so that an edited file is read anew.
    """
    source = path.read_bytes()
    # The cache's own modules only keep a result, so what they import cannot change it.
    if module.startswith("hydro.cache."):
        return digest(source), []
    package = module.split(".")
    if path.stem != "__init__":
        package.pop()
    return digest(source), list(_imports(source.decode(errors="replace"), package))


def _imports(source: str, package: list[str]) -> Iterator[str]:
    """Every name that the source imports and that could be a module's, in full.

    "from a import b" gives both a and a.b. `package` holds the parts of the name of the source's
    package, to which its relative imports refer.
    """
    for origin, listed in _IMPORT.findall(source):
        names = _DOTTED_NAME.findall(listed)
        origin = _absolute(origin, package)
        if origin:
            yield origin
            names = [f"{origin}.{name}" for name in names]
        yield from names


def _absolute(origin: str, package: list[str]) -> str:
    """The full name of the module after `from`: within the package a.b, "..c" is a.c."""
    name = origin.lstrip(".")
    dots = len(origin) - len(name)
    if dots == 0:
        return origin
    levels_up = dots - 1
    parent = package[: len(package) - levels_up]
    return ".".join([*parent, name]).rstrip(".")
