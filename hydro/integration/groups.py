"""One formula applied all over the lattice, to give its share of dy/dt and of the Jacobian.

A *local map* is a formula with a few inputs and outputs, such as the rates of change of ρ and C at
a node (a point of the grid) from those fields around it. It is held as a *program*, a list of
arithmetic instructions whose coefficients come from an array of `parameters`. A map's `value` is
that program, and its `derivative()` another. Compiled *kernels* run them.

Each application of the map is an *item*. With f the map, an item does

    rates[scatter[:, item]] += f(values[gather[:, item]]),

where `values` holds the unknowns y, followed by any fixed values. The kernels work on *blocks* of
`LANES` items at once, with one item in each lane of a vector instruction. So the indices are kept
as [block, column, lane], where a column is one of the map's inputs or outputs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from math import ceil

import numpy as np
from scipy import sparse

from hydro.codegen import interpreter
from hydro.codegen.lanes import LANES, aligned_zeros
from hydro.codegen.native import native_kernel
from hydro.codegen.program import LocalMap, Program
from hydro.integration.threads import ranges, run_on_threads
from hydro.machine import thread_count

#: An index beyond every array. The lanes that fill up the last block add their outputs there.
NOWHERE = np.iinfo(np.uint32).max
#: Blocks that are worth a thread of their own.
_BLOCKS_PER_THREAD = 64
#: Entries of a sparse Jacobian that are listed at a time, which bounds the memory for the list.
_ENTRIES_PER_CHUNK = 8_000_000
#: As a bandwidth, this tells `interpreter.add_derivatives` to list the entries instead.
_AS_LIST = -1


def _in_blocks(indices: np.ndarray, filler: int) -> np.ndarray:
    """Rearrange [column, item] as [block, column, lane]. The last block is filled up."""
    columns, items = indices.shape
    blocks = ceil(items / LANES)
    padded = np.full((columns, blocks * LANES), filler, np.uint32)
    padded[:, :items] = indices
    return np.ascontiguousarray(padded.reshape(columns, blocks, LANES).transpose(1, 0, 2))


def _program_arguments(program: Program, parameters: np.ndarray) -> tuple[np.ndarray, ...]:
    """The first arguments of the interpreter's kernels, which describe the program to be run.

    The last is new scratch space for the intermediate values, [register, lane]. Threads must not
    share it.
    """
    registers = aligned_zeros(program.registers, LANES)
    return program.code, program.operands, program.constants(parameters), program.outputs, registers


class Group:
    """One local map, applied to items that read `gather[:, item]` and add to `scatter[:, item]`.

    With `exclusive`, no two items add to the same place, so threads may share them out.

    Attributes
    ----------
    indices : pair of [block, column, lane]
        The indices that the kernel of the rates reads from, and those that it adds to.
    active : int
        The number of blocks in use. See `limit`.
    threads : int
        The number of threads that share the blocks in use.
    add_values : callable
        `add_values(values, factor, total)` adds each item's outputs, times `factor`, to `total`.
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
        self.indices = _in_blocks(gather, 0), _in_blocks(scatter, NOWHERE)

        lowest_target = self.indices[1].min(axis=(1, 2))
        #: For each block, the lowest index that it or any later block adds to. It ascends.
        self._lowest_from_here = np.minimum.accumulate(lowest_target[::-1])[::-1].astype(int)

        worthwhile_threads = len(lowest_target) // _BLOCKS_PER_THREAD
        threads = 1
        if exclusive and worthwhile_threads > 1:
            threads = min(thread_count(), worthwhile_threads)
        self._kernels = [self._new_kernel() for _ in range(threads)]
        self.limit(NOWHERE)  # at first, every block is in use

    def _new_kernel(self) -> Callable[..., None]:
        """A function `kernel(read, written, values, factor, total)` for the use of one thread.

        It does `add_values` for some blocks, whose two `indices` are `read` and `written`.
        """
        arguments = _program_arguments(self.local.value, self.parameters)
        return partial(interpreter.add_values, *arguments)

    @cached_property
    def gather(self) -> np.ndarray:
        """The index of each input, as [block, input, lane]."""
        return self.indices[0]

    @cached_property
    def scatter(self) -> np.ndarray:
        """The index that each output is added to, as [block, output, lane]."""
        return self.indices[1]

    def limit(self, size: int) -> None:
        """Skip the last blocks, as far as they add to none of the first `size` unknowns.

        That saves work while the later unknowns are all zero, ahead of a front. The blocks that
        remain are shared out among the threads, and `add_values` is set to run them.
        """
        self.active = int(np.searchsorted(self._lowest_from_here, size))
        read, written = self.indices
        shares = ranges(self.active, len(self._kernels), _BLOCKS_PER_THREAD)
        tasks = [
            partial(kernel, read[start:stop], written[start:stop])
            for kernel, (start, stop) in zip(self._kernels, shares, strict=False)
        ]
        self.threads = len(tasks)
        self.add_values = tasks[0] if len(tasks) == 1 else partial(run_on_threads, tasks)

    @cached_property
    def _derivative_program(self) -> tuple[np.ndarray, ...]:
        """The `_program_arguments` of the program that gives the map's ∂output/∂input."""
        program, _ = self.local.derivative()
        return _program_arguments(program, self.parameters)

    def _derivative_arguments(
        self, values: np.ndarray, start: int, stop: int
    ) -> tuple[np.ndarray, ...]:
        """The first arguments of a kernel of derivatives, for the blocks from `start` to `stop`.

        Only the derivatives that can differ from zero are computed. `output_and_input[k]` says
        which the k-th is. `scatter` turns its output into a row of the Jacobian, and `gather` its
        input into a column.
        """
        _, output_and_input = self.local.derivative()
        gather = self.gather[start:stop]
        scatter = self.scatter[start:stop]
        return *self._derivative_program, values, gather, scatter, output_and_input

    def add_to_band(self, values: np.ndarray, band: np.ndarray) -> None:
        """Add the Jacobian J at `values` to a `band` that has J[i, j] at [i, bandwidth + j − i]."""
        size, diagonals = band.shape
        bandwidth = diagonals // 2
        no_list = np.empty((2, 0), np.int32)  # a band needs no list of rows and columns
        arguments = self._derivative_arguments(values, 0, self.active)
        interpreter.add_derivatives(*arguments, size, bandwidth, no_list, band.ravel())

    def sparse_derivatives(self, values: np.ndarray, size: int) -> Iterator[sparse.csr_matrix]:
        """Matrices that sum to the derivatives at `values`, among the first `size` unknowns."""
        _, output_and_input = self.local.derivative()
        entries_per_block = max(1, len(output_and_input)) * LANES
        blocks_per_chunk = max(1, min(self.active, _ENTRIES_PER_CHUNK // entries_per_block))
        entries = np.empty(blocks_per_chunk * entries_per_block)
        row_and_column = np.empty((2, entries.size), np.int32)
        for start in range(0, self.active, blocks_per_chunk):
            stop = min(start + blocks_per_chunk, self.active)
            arguments = self._derivative_arguments(values, start, stop)
            count = interpreter.add_derivatives(*arguments, size, _AS_LIST, row_and_column, entries)
            listed = (entries[:count], row_and_column[:, :count])
            yield sparse.csr_matrix(listed, shape=(size, size))

    def set_stencil_derivatives(self, values: np.ndarray, entries: np.ndarray) -> None:
        """Write the Jacobian at `values` into `entries`, for a group whose items are nodes.

        A node's stencil is the places that it reads. `entries[equation, field, node, place]` is
        the derivative of that equation's rate at the node by the field at that place. The entries
        of other groups' nodes are left as they are.
        """
        arguments = self._derivative_arguments(values, 0, self.active)
        interpreter.set_stencil_derivatives(*arguments, entries)


class NativeGroup(Group):
    """Nodes whose local map is compiled to machine code, rather than interpreted.

    The fields of a node lie side by side among the values, so that kernel needs only the index of
    the first. `stencil[place, node]` gives it for each place that a node reads, and place 0 is the
    node itself. The indices of the other fields are made only if a Jacobian needs them.
    """

    def __init__(self, local: LocalMap, parameters: np.ndarray, stencil: np.ndarray) -> None:
        self._places = len(stencil)
        self._fields = len(local.value.outputs)
        super().__init__(local, parameters, stencil, stencil[:1], exclusive=True)

    def _new_kernel(self) -> Callable[..., None]:
        return native_kernel(self.local.value, self.parameters, self._places)

    @cached_property
    def gather(self) -> np.ndarray:
        """As [block, input, lane]: the first field at every place, then the second, and so on."""
        first_field = self.indices[0]
        return np.hstack([first_field + np.uint32(field) for field in range(self._fields)])

    @cached_property
    def scatter(self) -> np.ndarray:
        """As [block, field, lane]. The lanes that fill up the last block keep NOWHERE."""
        first_field = self.indices[1]
        every_field = first_field + np.arange(self._fields, dtype=np.uint32)[:, None]
        return np.where(first_field == NOWHERE, first_field, every_field)
