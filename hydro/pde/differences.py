"""What the program of one node reads, and the finite differences that it forms from that.

A *node* is a grid point that carries unknowns, and its *program* is the list of instructions that
gives their time derivatives (`hydro.pde.scheme`). A `Row` is one value of the program, and a
`Builder` writes the instructions: `add(linear, products)` gives the row of
Σ constant·row + Σ row·row. ONE is the row of 1, and PLUS the constant 1.

A node's *stencil* is the node and its *contacts*, the neighbours along each bond and then against
each. An *edge* joins the node to a contact. Members of the stencil that are known to hold equal
values are read only once, and are said to share a *place*. A PLAIN node lies in the bulk, a CUT one
has an edge that a boundary alters, and a WALLED one lies beside a wall (`hydro.pde.boundaries`).
The program's inputs are, in this order:

1. each solved field at each place of the stencil, field by field;
2. for a node that is not PLAIN, the `conductance` of each edge, which weighs its flux, and then the
   `reach` of each, which is a grid step over its length;
3. for a WALLED node, a matrix [contact, contact], line by line, that gives a field's change towards
   each wall from its changes towards the open contacts.

Lengths here are in grid steps.
"""

from __future__ import annotations

from itertools import combinations, islice

import numpy as np

from hydro.codegen.program import ONE, PLUS, Builder, Row
from hydro.derivation.continuum import CROSS, FIRST, SECOND, VALUE
from hydro.derivation.polynomial import Variable
from hydro.derivation.stencil import central_weights
from hydro.lattice.grid import Grid
from hydro.lattice.lattice import Lattice
from hydro.pde.boundaries import PLAIN, WALLED
from hydro.pde.terms import ScaledRow, Variables, difference, number

#: The number of the field ρ, and ρ as a variable of the PDEs, which is (kind, field, index).
DENSITY = 0
RHO: Variable = (VALUE, DENSITY, 0)

#: Weights are rounded to so many decimals, so that the builder recognises 0 and ±1 among them.
_DECIMALS = 12


def separate_places(lattice: Lattice) -> tuple[int, ...]:
    """The places of a stencil in which the node and each contact is read by itself."""
    return tuple(range(1 + len(lattice.contacts)))


def stencil_places(grid: Grid) -> tuple[int, ...]:
    """The place at which a PLAIN node reads itself, and then each of its contacts.

    A reduced grid is for fields that vary along x alone. All sites of a column then hold the same
    values, so they share one place.
    """
    if not grid.reduced:
        return separate_places(grid.lattice)
    columns = [0, *grid.steps[:, 0]]
    _, places = np.unique(columns, return_inverse=True)
    return tuple(places.tolist())


def first_at_each_place(places: tuple[int, ...]) -> list[int]:
    """For each place, the first member of the stencil that is read there. The node is member 0."""
    return [places.index(place) for place in sorted(set(places))]


class Stencil:
    """The inputs of a node of this `kind`, and their differences, as rows of the `builder`.

    Of fields that symmetry makes equal, only one is solved. `stand_ins[field]` is the number, among
    those solved, of the one that holds this field of the PDEs.

    Attributes
    ----------
    field_inputs : int
        How many of the inputs are values of fields.
    here : [field]
        The value at the node.
    there, rise : [field][contact]
        The value at the far end of each edge, and that less the value at the node.
    whole_rise : [field][contact]
        The rise over a whole grid step, which the derivatives need. That of ρ is extrapolated
        where a reservoir cuts the edge. At a wall, each is that of the mirrored field.
    conductance : [contact]
        The factor of each edge's flux.
    """

    def __init__(
        self, lattice: Lattice, stand_ins: tuple[int, ...], kind: int, places: tuple[int, ...]
    ) -> None:
        self.lattice = lattice
        contacts = len(lattice.contacts)
        place_count = len(set(places))
        solved_count = len(set(stand_ins))
        self.field_inputs = solved_count * place_count
        input_count = self.field_inputs
        if kind != PLAIN:
            input_count += 2 * contacts
        if kind == WALLED:
            input_count += contacts**2
        self.builder = Builder(input_count)
        unread = iter(self.builder.inputs)

        def next_inputs(count: int) -> list[Row]:
            return list(islice(unread, count))

        self.here: list[Row] = []
        self.there: list[list[Row]] = []
        self.rise: list[list[Row]] = []
        inputs_of_solved = [next_inputs(place_count) for _ in range(solved_count)]
        for stand_in in stand_ins:
            by_place = inputs_of_solved[stand_in]
            here = by_place[places[0]]
            there = [by_place[place] for place in places[1:]]
            self.here.append(here)
            self.there.append(there)
            self.rise.append([difference(self.builder, value, here) for value in there])

        self.conductance = [ONE] * contacts
        self.whole_rise = list(self.rise)
        if kind != PLAIN:
            self.conductance = next_inputs(contacts)
            reach = next_inputs(contacts)
            self.whole_rise[DENSITY] = [
                self.builder.product([self.rise[DENSITY][d], reach[d]]) for d in range(contacts)
            ]
        if kind == WALLED:
            mirror = [next_inputs(contacts) for _ in range(contacts)]
            self.whole_rise = [self._mirrored(rises, mirror) for rises in self.whole_rise]

    def _mirrored(self, rises: list[Row], mirror: list[list[Row]]) -> list[Row]:
        """One field's rises, with those towards a wall made up from the open ones.

        A wall shows the node its own values, so the given rise towards it is zero. The line of
        `mirror` for an open contact is zero. So one sum serves both kinds of contact.
        """
        return [
            self.builder.add([(PLUS, rise)], zip(weights, rises, strict=True))
            for rise, weights in zip(rises, mirror, strict=True)
        ]

    def variables(self) -> Variables:
        """The row of every variable that the PDEs can hold, at the node.

        These are each field's VALUE, its FIRST and SECOND derivative along each bond and, in two
        dimensions, the CROSS product of the gradients of each pair of fields.
        """
        fields = range(len(self.here))
        values: dict[Variable, Row] = {(VALUE, field, 0): self.here[field] for field in fields}
        derivatives: dict[Variable, ScaledRow] = {}
        for field in fields:
            for bond in range(len(self.lattice.bonds)):
                derivatives[FIRST, field, bond] = self._derivative(field, bond, order=1)
                derivatives[SECOND, field, bond] = self._derivative(field, bond, order=2)
        if self.lattice.dimension == 2:
            for one, other in combinations(fields, 2):
                derivatives[CROSS, one, other] = self._cross_product(one, other)
        return Variables(RHO, values, derivatives)

    def _derivative(self, field: int, bond: int, order: int) -> ScaledRow:
        """The central difference along a bond.

        Its three weights sum to zero, so it is a weighted sum of the two rises. The weight of the
        rise ahead is kept outside the row, as the `ScaledRow`'s factor, to spare a multiplication.
        """
        weights = central_weights(order)
        ahead = self.whole_rise[field][bond]
        behind = self.whole_rise[field][bond + len(self.lattice.bonds)]  # the opposite contact
        row = self.builder.add([(PLUS, ahead), (number(weights.behind / weights.ahead), behind)])
        return ScaledRow(row, weights.ahead)

    def _cross_product(self, f: int, g: int) -> ScaledRow:
        """∇_a f ∇_b g − ∇_b f ∇_a g for the fields f and g, with a and b the basis vectors.

        ∇_a and ∇_b are fitted to the derivatives along all bonds by least squares, which keeps the
        lattice's symmetry. The product is then Σ_l (Σ_m W_lm ∇_m f) ∇_l g.
        """
        bonds = range(len(self.lattice.bonds))
        f_slopes = [self._derivative(f, bond, order=1) for bond in bonds]
        g_slopes = [self._derivative(g, bond, order=1) for bond in bonds]
        along_a, along_b = np.linalg.pinv(self.lattice.bonds)
        W = np.outer(along_b, along_a) - np.outer(along_a, along_b)
        largest = np.abs(W).max()
        products = []
        for weights, g_slope in zip((W / largest).round(_DECIMALS).tolist(), g_slopes, strict=True):
            weighted = [(number(weights[m]), f_slopes[m].row) for m in bonds]
            products.append((self.builder.add(weighted), g_slope.row))
        factor = largest * f_slopes[0].factor * g_slopes[0].factor  # the same along every bond
        return ScaledRow(self.builder.add(products=products), factor)
