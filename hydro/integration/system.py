"""A system of ODEs y' = f(y), assembled from local maps."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from hydro.derivation.program import LocalMap, Program
from hydro.integration import kernels
from hydro.integration.lanes import LANES
from hydro.integration.native import native_kernel
from hydro.integration.threads import ranges, thread_count, together

_NOWHERE = np.iinfo(np.uint32).max
#: Blocks that are worth a thread of their own, and Jacobian entries listed at a time.
_BLOCKS_PER_THREAD, _ENTRIES_PER_CHUNK = 64, 8_000_000


def _blocks(indices: np.ndarray, filler: int) -> np.ndarray:
    """[column, item] as [block, column, lane]."""
    padded = np.full((len(indices), -(-indices.shape[1] // LANES) * LANES), filler, np.uint32)
    padded[:, : indices.shape[1]] = indices
    return np.ascontiguousarray(padded.reshape(len(indices), -1, LANES).transpose(1, 0, 2))


def _bind(program: Program, parameters: np.ndarray) -> tuple[np.ndarray, ...]:
    """A kernel's first arguments, with registers of their own that start on a cache line."""
    memory = np.zeros((program.registers + 1) * LANES)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    rows = memory[skip : skip + program.registers * LANES].reshape(-1, LANES)
    return program.code, program.operands, program.constants(parameters), program.outputs, rows


class Group:
    """One local map, applied to items that read `gather[:, item]` and add to `scatter[:, item]`.

    With `exclusive`, no two items add to the same place, so threads may share them out.
    With `native`, the map's value is compiled.
    """

    def __init__(
        self,
        local: LocalMap,
        parameters: np.ndarray,
        gather: np.ndarray,
        scatter: np.ndarray,
        exclusive: bool = False,
        native: bool = False,
    ) -> None:
        self._kernel: Any = native_kernel(local.value) if native else kernels.add_values
        self.local, self.parameters, self.exclusive = local, parameters, exclusive
        self.gather, self.scatter = _blocks(gather, 0), _blocks(scatter, _NOWHERE)
        self._first = np.minimum.accumulate(self.scatter.min(axis=(1, 2))[::-1])[::-1].astype(int)
        threads = min(thread_count(), len(self.gather) // _BLOCKS_PER_THREAD) if exclusive else 1
        self._bound = [_bind(local.value, parameters) for _ in range(max(1, threads))]
        self.limit(_NOWHERE)

    def limit(self, size: int) -> None:
        """Skip the blocks that add to none of the first `size` unknowns."""
        self.active = int(np.searchsorted(self._first, size))
        parts = ranges(self.active, len(self._bound), _BLOCKS_PER_THREAD)
        shares = [
            partial(self._kernel, *bound, self.gather[start:stop], self.scatter[start:stop])
            for bound, (start, stop) in zip(self._bound, parts, strict=False)
        ]
        self.threads = len(shares)
        #: Called with the values, and the total to add to.
        self.add_values = shares[0] if len(shares) == 1 else partial(together, shares)

    @cached_property
    def _derivative(self) -> tuple[np.ndarray, ...]:
        return _bind(self.local.derivative()[0], self.parameters)

    def add_derivatives(self, values: np.ndarray, blocks: slice, *target: Any) -> int:
        gather, scatter = self.gather[: self.active][blocks], self.scatter[: self.active][blocks]
        pairs = self.local.derivative()[1]
        return kernels.add_derivatives(*self._derivative, values, gather, scatter, pairs, *target)

    def set_stencil_derivatives(self, values: np.ndarray, entries: np.ndarray) -> None:
        items = self.gather[: self.active], self.scatter[: self.active], self.local.derivative()[1]
        kernels.set_stencil_derivatives(*self._derivative, values, *items, entries)


class System:
    """The values that groups read are `size` unknowns and then the `constants`.

    A y shorter than `size` holds the first unknowns, and the others are zero.
    """

    def __init__(self, size: int, constants: np.ndarray, groups: Sequence[Group]) -> None:
        self.size, self.groups = size, groups
        #: Whether each item is a node, which sets its own rates from its stencil.
        self.by_node = all(group.exclusive for group in groups)
        self._values = np.concatenate([np.zeros(size), constants])
        self._active = size
        self.evaluations = 0

    def _set(self, y: np.ndarray) -> None:
        if y.size != self._active:
            self._active = y.size
            self._values[y.size : self.size] = 0.0
            for group in self.groups:
                group.limit(y.size)
        kernels.copy_flushed(np.ascontiguousarray(y), self._values)

    def rhs(self, t: float, y: np.ndarray) -> np.ndarray:
        self.evaluations += 1
        self._set(y)
        total = np.zeros(y.size)
        for group in self.groups:
            group.add_values(self._values, total)
        return total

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
            where, entries = np.empty((2, chunk * per_block), np.int32), np.empty(chunk * per_block)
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
            real = first != _NOWHERE
            columns[first[real] // fields] = group.gather[:, :inputs].transpose(0, 2, 1)[real]
        return np.ascontiguousarray(columns.reshape(len(columns), fields, -1).transpose(1, 0, 2))

    def stencil_jacobian(self, y: np.ndarray, fields: int, places: int) -> np.ndarray:
        """Each equation's derivatives by the values in `stencil_columns`."""
        self._set(y)
        entries = np.zeros((fields, fields, y.size // fields, places))
        for group in self.groups:
            group.set_stencil_derivatives(self._values, entries)
        return entries
