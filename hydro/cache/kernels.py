"""The decorators of every compiled function that is kept on disk."""

from __future__ import annotations

from typing import Any

from numba import njit

kernel: Any = njit(cache=True, nogil=True, error_model="numpy")
#: For long sums, which can use vector instructions only if their order is free.
reordering_kernel: Any = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc"})
