"""The decorators of every compiled function that is kept on disk.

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
    sources = source_digest(function.__module__)
    if function.__closure__:
        import cloudpickle

        # Machine code is linked by name, so closures that differ must not share one.
        function.__qualname__ += "_" + store.digest(cloudpickle.dumps(_identity(function)))
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if sources and hasattr(compiled, "_cache"):
        compiled._cache = _MachineCode(function, sources, options)
    return compiled


kernel: Any = _compile
#: For long sums, which can use vector instructions only if their order is free.
reordering_kernel: Any = partial(_compile, fastmath={"reassoc"})


def _identity(value: Any) -> Any:
    """What tells one closure from another, in a form that is the same in every process."""
    value = inspect.unwrap(value)
    if not isinstance(value, FunctionType):
        return value
    enclosed = [_identity(cell.cell_contents) for cell in value.__closure__ or ()]
    return value.__qualname__, source_digest(value.__module__), enclosed


class _MachineCode:
    """One function's machine code on disk, behind the methods that numba calls on a cache."""

    def __init__(self, function: FunctionType, sources: str, options: dict[str, Any]) -> None:
        self._name = function.__name__.strip("<>")
        self._key = [function.__qualname__, function.__code__.co_firstlineno, sources, options]
        self._key += [sys.version, numba.__version__, llvmlite.__version__, np.__version__]

    @property
    def cache_path(self) -> Path | None:
        chosen = os.environ.get("NUMBA_CACHE_DIR")
        return Path(chosen, "hydrolimit") if chosen else store.cache_folder()

    def _entry(self, arguments: Any, codegen: Any) -> str:
        """A name for these types of arguments, on this processor."""
        types = [(str(kind), getattr(kind, "fields", None)) for kind in arguments]
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        key = repr([self._key, types, settings, codegen.magic_tuple()])
        return f"{self._name}-{store.digest(key.encode())}"

    def load_overload(self, arguments: Any, context: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult

            context.refresh()
            if data := store.read(self.cache_path, self._entry(arguments, context.codegen())):
                return CompileResult._rebuild(context, *pickle.loads(data))
        return None

    def save_overload(self, arguments: Any, result: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            # Such code holds addresses, which mean nothing to another process.
            if not (result.lifted or result.library.has_dynamic_globals):
                name = self._entry(arguments, result.codegen)
                store.write(self.cache_path, name, dumps(result._reduce()))

    def flush(self) -> None:
        """Nothing can be stale, since a change of source changes the key."""
