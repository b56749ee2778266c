"""The decorators of every compiled function that is kept on disk.

A *kernel* is a function that numba compiles to machine code. Keeping that code spares later runs
the compilation. Each piece is an *entry* of `hydro.cache.store`, a named file in the cache folder.

numba's own cache watches only the file that defines a function, so machine code would outlive a
change in what it inlines. Ours is keyed on every source that the function's module imports. It
needs a few of numba's private parts; where they fail, the function is compiled in each process.
"""

from __future__ import annotations

import inspect
import os
import pickle
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import numba
import numpy as np

from hydro.cache import store
from hydro.cache.sources import source_digest

#: numba's settings that change machine code.
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


def _compile(function: FunctionType, **options: Any) -> Any:
    """`numba.njit` with these further `options`, and with our cache in the place of numba's.

    A kernel releases the GIL, so that threads can run it at once. It divides by zero as numpy does.
    """
    sources = source_digest(function.__module__)
    if function.__closure__:
        import cloudpickle

        # Machine code is linked by name, so closures that differ must not share one.
        identity = cloudpickle.dumps(_identity(function))
        function.__qualname__ += "_" + store.digest(identity)
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # `sources` is a hash of the source files, or None if they may differ from the running code.
    if sources and hasattr(compiled, "_cache"):
        compiled._cache = _MachineCodeCache(function, sources, options)
    return compiled


#: The decorator of an ordinary kernel.
kernel: Any = _compile
#: For long sums, which can use vector instructions only if their order is free.
reordering_kernel: Any = partial(_compile, fastmath={"reassoc"})


def _identity(value: Any) -> Any:
    """What tells one closure from another, in a form that is the same in every process.

    A function is known by its name, its sources and the identities of the values that it encloses.
    Any other value stands for itself.
    """
    value = inspect.unwrap(value)
    if not isinstance(value, FunctionType):
        return value
    cells = value.__closure__ or ()
    enclosed = [_identity(cell.cell_contents) for cell in cells]
    return value.__qualname__, source_digest(value.__module__), enclosed


class _MachineCodeCache:
    """One function's machine code on disk, behind the methods that numba calls on a cache.

    numba compiles a function once for each set of types of its arguments, and calls that an
    overload. Each overload is one entry of the store.
    """

    def __init__(self, function: FunctionType, sources: str, options: dict[str, Any]) -> None:
        self._name = function.__name__.strip("<>")  # "<lambda>" cannot be a file's name on Windows
        definition = [function.__qualname__, function.__code__.co_firstlineno, sources, options]
        versions = [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
        self._key = definition + versions

    @property
    def cache_path(self) -> Path | None:
        """The folder of the entries. It lies within numba's own, if the user has chosen that."""
        chosen = os.environ.get("NUMBA_CACHE_DIR")
        return Path(chosen, "hydrolimit") if chosen else store.cache_folder()

    def _entry(self, argument_types: Any, codegen: Any) -> str:
        """The name of the entry for these types of arguments, on this processor."""
        types = [(str(kind), getattr(kind, "fields", None)) for kind in argument_types]
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        processor = codegen.magic_tuple()
        key = repr([self._key, types, settings, processor])
        return f"{self._name}-{store.digest(key.encode())}"

    def load_overload(self, argument_types: Any, context: Any) -> Any:
        """The stored overload, or None, which makes numba compile it."""
        with suppress(Exception):
            from numba.core.compiler import CompileResult

            context.refresh()
            name = self._entry(argument_types, context.codegen())
            if data := store.read(self.cache_path, name):
                return CompileResult._rebuild(context, *pickle.loads(data))
        return None

    def save_overload(self, argument_types: Any, compiled: Any) -> None:
        """Store an overload that numba has just compiled, if another process can use it."""
        with suppress(Exception):
            from numba.core.serialize import dumps

            # Addresses mean nothing to another process.
            holds_addresses = compiled.lifted or compiled.library.has_dynamic_globals
            if not holds_addresses:
                name = self._entry(argument_types, compiled.codegen)
                store.write(self.cache_path, name, dumps(compiled._reduce()))

    def flush(self) -> None:
        """Nothing can be stale, since a change of source changes the key."""
