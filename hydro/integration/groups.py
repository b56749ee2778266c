"""A local map, with the places where it is applied."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from hydro.codegen import interpreter
from hydro.codegen.lanes import LANES, aligned_zeros
from hydro.codegen.native import native_kernel
from hydro.codegen.program import LocalMap, Program
from hydro.integration.threads import ranges, run_on_threads, thread_count

NOWHERE = np.iinfo(np.uint32).max
#: Blocks that are worth a thread of their own.
_BLOCKS_PER_THREAD = 64


def _blocks(indices: np.ndarray, filler: int) -> np.ndarray:
    """[column, item] as [block, column, lane]."""
    padded = np.full((len(indices), -(-indices.shape[1] // LANES) * LANES), filler, np.uint32)
    padded[:, : indices.shape[1]] = indices
    return np.ascontiguousarray(padded.reshape(len(indices), -1, LANES).transpose(1, 0, 2))


def _bind(program: Program, parameters: np.ndarray) -> tuple[np.ndarray, ...]:
    """A kernel's first arguments, with registers of their own."""
    rows = aligned_zeros(program.registers, LANES)
    return program.code, program.operands, program.constants(parameters), program.outputs, rows


class Group:
    """One local map, applied to items that read `gather[:, item]` and add to `scatter[:, item]`.

    With `exclusive`, no two items add to the same place, so threads may share them out.
    """

    def __init__(
        self,
        local: LocalMap,
        parameters: np.ndarray,
        gather: np.ndarray,
        scatter: np.ndarray,
        exclusive: bool = False,
    ) -> None:
        self.local = local
        self.parameters = parameters
        self.exclusive = exclusive
        #: The indices that `add_values` reads, as [block, column, lane].
        self.indices = _blocks(gather, 0), _blocks(scatter, NOWHERE)
        lowest = self.indices[1].min(axis=(1, 2))
        self._first = np.minimum.accumulate(lowest[::-1])[::-1].astype(int)
        threads = min(thread_count(), len(lowest) // _BLOCKS_PER_THREAD) if exclusive else 1
        self._kernels = [self._kernel() for _ in range(max(1, threads))]
        self.limit(NOWHERE)

    def _kernel(self) -> Callable[..., None]:
        return partial(interpreter.add_values, *_bind(self.local.value, self.parameters))

    @cached_property
    def gather(self) -> np.ndarray:
        return self.indices[0]

    @cached_property
    def scatter(self) -> np.ndarray:
        return self.indices[1]

    def limit(self, size: int) -> None:
        """Skip the blocks that add to none of the first `size` unknowns."""
        self.active = int(np.searchsorted(self._first, size))
        parts = ranges(self.active, len(self._kernels), _BLOCKS_PER_THREAD)
        shares = [
            partial(kernel, *(indices[start:stop] for indices in self.indices))
            for kernel, (start, stop) in zip(self._kernels, parts, strict=False)
        ]
        self.threads = len(shares)
        #: Called with the values, a factor, and the total that gets the outputs times the factor.
        self.add_values = shares[0] if len(shares) == 1 else partial(run_on_threads, shares)

    @cached_property
    def _derivative(self) -> tuple[np.ndarray, ...]:
        return _bind(self.local.derivative()[0], self.parameters)

    def add_derivatives(self, values: np.ndarray, blocks: slice, *target: Any) -> int:
        gather = self.gather[: self.active][blocks]
        scatter = self.scatter[: self.active][blocks]
        pairs = self.local.derivative()[1]
        return interpreter.add_derivatives(
            *self._derivative, values, gather, scatter, pairs, *target
        )

    def set_stencil_derivatives(self, values: np.ndarray, entries: np.ndarray) -> None:
        items = self.gather[: self.active], self.scatter[: self.active], self.local.derivative()[1]
        interpreter.set_stencil_derivatives(*self._derivative, values, *items, entries)


class NativeGroup(Group):
    """Nodes whose rates are compiled. `stencil[place, node]` is the first of a node's slots,
    which lie in a row, and place 0 is its own. Only a Jacobian needs the other fields' indices."""

    def __init__(self, local: LocalMap, parameters: np.ndarray, stencil: np.ndarray) -> None:
        self._places = len(stencil)
        self._fields = len(local.value.outputs)
        super().__init__(local, parameters, stencil, stencil[:1], exclusive=True)

    def _kernel(self) -> Callable[..., None]:
        return native_kernel(self.local.value, self.parameters, self._places)

    @cached_property
    def gather(self) -> np.ndarray:
        return np.hstack([self.indices[0] + np.uint32(field) for field in range(self._fields)])

    @cached_property
    def scatter(self) -> np.ndarray:
        own = self.indices[1]
        return np.where(
            own == NOWHERE, own, own + np.arange(self._fields, dtype=np.uint32)[:, None]
        )
