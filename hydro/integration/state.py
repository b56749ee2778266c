"""What the entries of a state y stand for, and the check that their values are possible.

A *state* is the vector of unknowns at one time: densities, and central moments such as C. It may
be cut short. It then holds the first unknowns, and the others are zero.

The time loop checks every state, so that a failure is reported when and where it begins. A *node*
is a site of the grid that carries unknowns, and its *fields* are the quantities solved for there. A
*reservoir* is a site of fixed density, a source or a sink. `@kernel` compiles a function with
numba.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydro.cache.kernels import kernel
from hydro.integration.breakdown import Breakdown
from hydro.integration.nodes import Nodes
from hydro.lattice.fields import Fields
from hydro.lattice.grid import SINK, SOURCE
from hydro.model.start import SLACK

#: A value larger than this in size has blown up. It lies well beyond the bounds of every field,
#: since a closure may overshoot those of a moment and still recover.
_BLOWN_UP = 1.5


@dataclass(frozen=True)
class StateLayout:
    """The order of the unknowns, as far as the time loop must know it.

    Attributes
    ----------
    size : int
        The number of unknowns.
    depth : array
        Distances in steps of the grid from where the cells are at the start, in ascending order.
        Each belongs to a run of consecutive unknowns, such as the fields of a node, and all runs
        are equally long. So a state that is cut short leaves out the places that cells reach last.
    densities : array
        The indices of the unknowns that are densities, in ascending order.
    place : callable
        Says where the unknown with a given index is, for a message.
    nodes : Nodes
        The sites that carry the densities.
    """

    size: int
    depth: np.ndarray
    densities: np.ndarray
    place: Callable[[int], str]
    nodes: Nodes

    @classmethod
    def of_nodes(cls, nodes: Nodes) -> StateLayout:
        """The layout in which each node has one unknown for each of its fields."""
        indices = nodes.fields.by_node(np.arange(nodes.size, dtype=np.uint32))
        densities = indices[:, nodes.fields.densities].flatten()
        return cls(nodes.size, nodes.depth, densities, nodes.place, nodes)

    @cached_property
    def density_limits(self) -> tuple[float, float]:
        """The least and the greatest density that a solution may show."""
        return density_limits(self.nodes.fields)

    def densities_in(self, y: np.ndarray) -> np.ndarray:
        """The indices of the densities in a state, which may be cut short."""
        return self.densities[: np.searchsorted(self.densities, y.size)]


def density_limits(fields: Fields) -> tuple[float, float]:
    """The lower and the upper bound of the densities, each widened by the `SLACK` allowed."""
    densities = fields.members[fields.densities]
    low = min(field.low for field in densities)
    high = max(field.high for field in densities)
    return low - SLACK, high + SLACK


def reservoir_densities(nodes: Nodes) -> list[float]:
    """The density of all cells together in each kind of reservoir that the nodes can jump into."""
    density_of_kind = nodes.grid.reservoirs.total_density
    return [float(density_of_kind[kind]) for kind in (SOURCE, SINK) if nodes.targets(kind).any()]


@kernel
def all_within(y: np.ndarray, start: int, limit: float) -> bool:
    """Whether every value of `y[start:]` is a number, and at most `limit` in size."""
    within = True
    # With unsigned indices and no early exit, the loop compiles to vector instructions.
    for i in range(np.uint64(start), np.uint64(y.size)):
        within &= abs(y[i]) <= limit
    return within


@kernel
def _densities_within(y: np.ndarray, densities: np.ndarray, low: float, high: float) -> bool:
    """Whether the values of `y` at the ascending indices `densities` lie in [low, high]."""
    for i in densities:
        if i >= y.size:
            break
        if not low <= y[i] <= high:
            return False
    return True


def largest_entry(values: np.ndarray) -> int:
    """The index of the value that is largest in size. NaN counts as larger than any number."""
    return int(np.nan_to_num(np.abs(values), nan=np.inf).argmax())


def check_state(y: np.ndarray, t: float | None, layout: StateLayout) -> None:
    """Raise Breakdown if a value has blown up, or a density is out of its bounds.

    `t` is for the message. A steady state has none.
    """
    y = np.ascontiguousarray(y)
    low, high = layout.density_limits
    if not all_within(y, 0, _BLOWN_UP):
        worst = largest_entry(y)
        fault = f"The solution blew up (a value of {y[worst]:.3g})"
    elif not _densities_within(y, layout.densities, low, high):
        densities = layout.densities_in(y)
        middle = (low + high) / 2
        worst = int(densities[largest_entry(y[densities] - middle)])
        fault = f"The density left [0, 1] (ρ = {y[worst]:.4g})"
    else:
        return
    when = "in the steady state" if t is None else f"at t = {t:.6g}"
    raise Breakdown(f"{fault} {when}, near {layout.place(worst)}.")
