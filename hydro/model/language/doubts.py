"""Warnings about a rule that is valid, but is probably not what its author meant.

They are given once, where the rule is written: by `hydro.events`, or on reading a problem file.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from hydro.errors import warn
from hydro.lattice.lattice import Lattice
from hydro.model.language.lowering import WrittenEvent


def warn_of_doubts(
    written: Sequence[WrittenEvent], parameters: Iterable[str], lattice: Lattice, stacklevel: int
) -> None:
    """`parameters` are those that nothing but the events could read."""
    read = {name for each in written for name in each.rate.names}
    if unused := [name for name in parameters if name not in read]:
        warn(f"No rate reads the parameter {', '.join(unused)}, so it is unused.", stacklevel + 1)
