"""A system of ODEs y' = f(y), assembled from local maps.

A *local map* is a small program that reads a few values and gives a few rates. A `Group` applies
one to many *items*, such as nodes or bonds, and f is the sum over all groups. The Jacobian is
assembled in the same way from the maps' derivatives, in whichever form a linear solver wants.

The unknowns y are a few *fields*, such as the density ρ and the correlations C, at each *node* of a
grid, with the fields of one node side by side. A node's *stencil* is the places that its equations
read: itself and its neighbours. Nodes that cells reach last come last, so that y can be cut short
ahead of a front.

A group lists the indices that its items read in `gather`, and those that they add to in `scatter`.
Both are [block, column, lane]. A *block* is a batch of items that are computed together, one in
each *lane*, and a column is one of the map's inputs or outputs (see `hydro.integration.groups`).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from scipy import sparse

from hydro.codegen import interpreter
from hydro.integration.groups import NOWHERE, Group
from hydro.integration.threads import ranges, run_on_threads
from hydro.machine import thread_count

#: Unknowns that are worth a thread of their own.
_PER_THREAD = 40_000


class Rates(Protocol):
    """All that an explicit method needs of a system y' = f(y).

    A y may be cut short. It then holds the first unknowns, and the others are zero.
    """

    def rhs(self, t: float, y: np.ndarray) -> np.ndarray:
        """f(y)."""

    def stage(
        self, t: float, weights: tuple[float, ...], vectors: tuple[np.ndarray, ...], out: np.ndarray
    ) -> None:
        """Set `out` to a·u + b·v + c·w + d·x + e·f(u), without an array for f.

        The `weights` are (a, b, c, d, e), and the `vectors` (u, v, w, x).
        """


class System:
    """`Rates` with a Jacobian. The groups read `size` unknowns, followed by the `constants`.

    The constants are fixed values, such as the density in a source. f does not depend on `t`.
    """

    def __init__(self, size: int, constants: np.ndarray, groups: Sequence[Group]) -> None:
        self.size = size
        self.groups = groups
        #: Whether each item is a node, which sets its own rates from its stencil. So it is for the
        #: PDEs on a grid. In the lattice equations, several items add to the same rate.
        self.by_node = all(group.exclusive for group in groups)
        #: How often f has been evaluated.
        self.evaluations = 0
        self._values = np.concatenate([np.zeros(size), constants])
        self._size_in_use = size

    def values(self, size: int) -> np.ndarray:
        """The array that `add_rates` reads. The caller must set its first `size` entries.

        The other unknowns are set to zero, and the items that add only to those are skipped.
        """
        if size != self._size_in_use:
            self._size_in_use = size
            self._values[size : self.size] = 0.0
            for group in self.groups:
                group.limit(size)
        return self._values

    def _load(self, y: np.ndarray) -> None:
        """Make `y` the values that the groups read, with zero for any that is vanishingly small."""
        interpreter.copy_flushed(np.ascontiguousarray(y), self.values(y.size))

    def add_rates(self, t: float, factor: float, total: np.ndarray) -> None:
        """Add f of the `values`, times `factor`, to `total`."""
        self.evaluations += 1
        for group in self.groups:
            group.add_values(self._values, factor, total)

    def rhs(self, t: float, y: np.ndarray) -> np.ndarray:
        """f(y)."""
        self._load(y)
        rates = np.zeros(y.size)
        self.add_rates(t, 1.0, rates)
        return rates

    @cached_property
    def _threads(self) -> int:
        return thread_count()

    def stage(
        self, t: float, weights: tuple[float, ...], vectors: tuple[np.ndarray, ...], out: np.ndarray
    ) -> None:
        """Set `out` to the weighted sum of four vectors and, last, of f at the first of them."""
        shares = ranges(out.size, self._threads, _PER_THREAD)
        tasks = [partial(interpreter.copy_and_combine, start, stop) for start, stop in shares]
        # One pass sums the four vectors into `out`, and loads the first as the values for f.
        run_on_threads(tasks, weights[:4], vectors, self.values(out.size), out)
        self.add_rates(t, weights[4], out)

    @cached_property
    def bandwidth(self) -> int:
        """The Jacobian's entries lie within this many places of its diagonal."""
        widest = 0
        for group in self.groups:
            first_read, last_read = self._extreme_unknowns(group.gather)
            first_written, last_written = self._extreme_unknowns(group.scatter)
            reach = np.maximum(last_read - first_written, last_written - first_read)
            widest = max(widest, int(reach.max(initial=0)))
        return widest

    def _extreme_unknowns(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last unknown of each item, among `indices` [block, column, lane]."""
        is_unknown = indices < self.size
        first = indices.min(axis=1, where=is_unknown, initial=self.size)
        last = indices.max(axis=1, where=is_unknown, initial=0)
        return first.astype(int), last.astype(int)

    def banded_jacobian(self, y: np.ndarray) -> np.ndarray:
        """The Jacobian at `y` by rows: J[i, j] is at [i, bandwidth + j − i]."""
        self._load(y)
        band = np.zeros((y.size, 2 * self.bandwidth + 1))
        for group in self.groups:
            group.add_to_band(self._values, band)
        return band

    def sparse_jacobian(self, y: np.ndarray) -> sparse.csr_matrix:
        """The Jacobian at `y`."""
        self._load(y)
        total = sparse.csr_matrix((y.size, y.size))
        for group in self.groups:
            for part in group.sparse_derivatives(self._values, y.size):
                total = total + part if total.nnz else part
        return total

    def stencil_columns(self, fields: int, places: int) -> np.ndarray:
        """The index of each value that a node reads, as [field, node, place in the stencil].

        This is for a system that is `by_node`, whose nodes read so many `fields` at so many
        `places`.
        """
        node_count = self.size // fields
        inputs = fields * places
        columns = np.zeros((node_count, inputs), np.uint32)
        for group in self.groups:
            first_unknown = group.scatter[:, 0]  # [block, lane]
            is_item = first_unknown != NOWHERE  # the last block may have lanes to spare
            # The fields come first among a map's inputs. Any further inputs are constants.
            read = group.gather[:, :inputs].transpose(0, 2, 1)  # [block, lane, input]
            columns[first_unknown[is_item] // fields] = read[is_item]
        return np.ascontiguousarray(columns.reshape(node_count, fields, places).transpose(1, 0, 2))

    def stencil_jacobian(self, y: np.ndarray, fields: int, places: int) -> np.ndarray:
        """The derivatives by the values of `stencil_columns`, as [equation, field, node, place]."""
        self._load(y)
        entries = np.zeros((fields, fields, y.size // fields, places))
        for group in self.groups:
            group.set_stencil_derivatives(self._values, entries)
        return entries
