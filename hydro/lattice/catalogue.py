"""The one list of lattices.

`basis` holds Cartesian vectors, in units of a jump's length. `bonds` lists the steps e0, e1, ...
from a site to the neighbours that it is in contact with, without their opposites, in multiples of
the basis vectors. `axes` names the ways to lay the lattice in a geometry, each with the order in
which the Cartesian coordinates become x, y and z.

In two and three dimensions e0 points along the second coordinate. So with the axis "perpendicular"
it runs along y, inside a column of sites, and with "parallel" it runs along x. On the chain it runs
along x, and the one axis merely bears the default name.
"""

from __future__ import annotations

from math import sqrt
from typing import Any

from hydro.lattice.lattice import Lattice
from hydro.validation import choice

TRIANGULAR = Lattice(
    "triangular",
    basis=((sqrt(3) / 2, 0.5), (-sqrt(3) / 2, 0.5)),
    bonds=((1, 1), (1, 0), (0, 1)),
    axes=(("perpendicular", (0, 1)), ("parallel", (1, 0))),
)
SQUARE = Lattice(
    "square",
    basis=((0, 1), (1, 0)),
    bonds=((1, 0), (0, 1)),
    axes=(("perpendicular", (0, 1)),),
)
SQUARE_MOORE = Lattice(
    "square-moore",
    basis=SQUARE.basis,
    bonds=((1, 0), (0, 1), (1, 1), (1, -1)),
    axes=SQUARE.axes,
)
CUBIC = Lattice(
    "cubic",
    basis=((0, 1, 0), (1, 0, 0), (0, 0, 1)),
    bonds=((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    axes=(("perpendicular", (0, 1, 2)),),
)
CHAIN = Lattice(
    "chain",
    basis=((1,),),
    bonds=((1,),),
    axes=(("perpendicular", (0,)),),
)

#: All but the chain. Only these have closed equations.
LATTICES_2D_3D = {lattice.name: lattice for lattice in (TRIANGULAR, SQUARE, SQUARE_MOORE, CUBIC)}
LATTICES = LATTICES_2D_3D | {CHAIN.name: CHAIN}


def as_lattice(value: Any) -> Lattice:
    """The lattice of this name."""
    return LATTICES[choice("lattice", value, LATTICES)]


def lattice_setting(lattice: Lattice) -> dict[str, str]:
    """What a file says of its lattice: nothing of the default, so that old files stay valid."""
    return {} if lattice == TRIANGULAR else {"lattice": lattice.name}
