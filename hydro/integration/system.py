"""A system of ODEs y' = f(y), assembled from local maps."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from hydro.codegen import interpreter
from hydro.codegen.lanes import LANES
from hydro.integration.groups import NOWHERE, Group
from hydro.integration.threads import ranges, run_on_threads, thread_count

#: Unknowns that are worth a thread of their own, and Jacobian entries listed at a time.
_PER_THREAD, _ENTRIES_PER_CHUNK = 40_000, 8_000_000


class System:
    """The values that groups read are `size` unknowns and then the `constants`.

    A y shorter than `size` holds the first unknowns, and the others are zero.
    """

    def __init__(self, size: int, constants: np.ndarray, groups: Sequence[Group]) -> None:
        self.size = size
        self.groups = groups
        #: Whether each item is a node, which sets its own rates from its stencil.
        self.by_node = all(group.exclusive for group in groups)
        self._values = np.concatenate([np.zeros(size), constants])
        self._active = size
        self._threads = thread_count()
        self.evaluations = 0

    def values(self, size: int) -> np.ndarray:
        """The array that `add_rates` reads, whose first `size` entries the caller must set."""
        if size != self._active:
            self._active = size
            self._values[size : self.size] = 0.0
            for group in self.groups:
                group.limit(size)
        return self._values

    def _set(self, y: np.ndarray) -> None:
        interpreter.copy_flushed(np.ascontiguousarray(y), self.values(y.size))

    def add_rates(self, t: float, factor: float, total: np.ndarray) -> None:
        """Add f of the `values`, times `factor`, to `total`."""
        self.evaluations += 1
        for group in self.groups:
            group.add_values(self._values, factor, total)

    def rhs(self, t: float, y: np.ndarray) -> np.ndarray:
        self._set(y)
        self.add_rates(t, 1.0, total := np.zeros(y.size))
        return total

    def stage(
        self, t: float, weights: tuple[float, ...], vectors: tuple[np.ndarray, ...], out: np.ndarray
    ) -> None:
        """Set `out` to the weighted sum of four vectors and, last, of f at the first of them."""
        parts = ranges(out.size, self._threads, _PER_THREAD)
        shares = [partial(interpreter.copy_and_combine, *part) for part in parts]
        run_on_threads(shares, weights[:4], vectors, self.values(out.size), out)
        self.add_rates(t, weights[4], out)

    @cached_property
    def bandwidth(self) -> int:
        """The Jacobian's entries lie within this many places of its diagonal."""
        widest = 0
        for group in self.groups:
            ends = []
            for indices in (group.gather, group.scatter):
                unknown = indices < self.size
                low = indices.min(axis=1, where=unknown, initial=self.size).astype(int)
                ends.append((low, indices.max(axis=1, where=unknown, initial=0).astype(int)))
            (read_low, read_high), (low, high) = ends
            reach = np.maximum(read_high - low, high - read_low)
            widest = max(widest, int(reach.max(initial=0)))
        return widest

    def banded_jacobian(self, y: np.ndarray) -> np.ndarray:
        """J[i, j] at [i, bandwidth + j − i]."""
        self._set(y)
        band = np.zeros((y.size, 2 * self.bandwidth + 1))
        unused = np.empty((2, 0), np.int32)
        for group in self.groups:
            group.add_derivatives(
                self._values, slice(None), y.size, self.bandwidth, unused, band.ravel()
            )
        return band

    def sparse_jacobian(self, y: np.ndarray) -> sparse.csr_matrix:
        self._set(y)
        total = sparse.csr_matrix((y.size, y.size))
        for group in self.groups:
            per_block = max(1, len(group.local.derivative()[1])) * LANES
            chunk = max(1, min(group.active, _ENTRIES_PER_CHUNK // per_block))
            where = np.empty((2, chunk * per_block), np.int32)
            entries = np.empty(chunk * per_block)
            for start in range(0, group.active, chunk):
                blocks = slice(start, start + chunk)
                count = group.add_derivatives(self._values, blocks, y.size, -1, where, entries)
                part = sparse.csr_matrix((entries[:count], where[:, :count]), shape=total.shape)
                total = total + part if total.nnz else part
        return total

    def stencil_columns(self, fields: int, inputs: int) -> np.ndarray:
        """What each node reads, as [field, node, place in the stencil], where an item is a node."""
        columns = np.zeros((self.size // fields, inputs), np.uint32)
        for group in self.groups:
            first = group.scatter[:, 0]
            real = first != NOWHERE
            columns[first[real] // fields] = group.gather[:, :inputs].transpose(0, 2, 1)[real]
        return np.ascontiguousarray(columns.reshape(len(columns), fields, -1).transpose(1, 0, 2))

    def stencil_jacobian(self, y: np.ndarray, fields: int, places: int) -> np.ndarray:
        """Each equation's derivatives by the values in `stencil_columns`."""
        self._set(y)
        entries = np.zeros((fields, fields, y.size // fields, places))
        for group in self.groups:
            group.set_stencil_derivatives(self._values, entries)
        return entries
