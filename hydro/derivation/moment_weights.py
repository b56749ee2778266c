"""The weights of the moment equations: functions of the densities around one bond.

Each term of the cluster closure's equations is a weight times a moment of some sites. The weight is
the coefficient of that moment when the rate of a jump or a division is expanded as below.

η is a site's occupation, 0 or 1, and φ = η − ρ. A function f of one site's η has just the values f₀
and f₁, so both it and its product with φ can be written in terms of 1 and φ:

    f   = [(1 − ρ) f₀ + ρ f₁]   + (f₁ − f₀) φ
    f φ = ρ (1 − ρ) (f₁ − f₀)   + [ρ f₀ + (1 − ρ) f₁] φ

A jump's rate T is such a function of each of its *contacts*, the neighbouring sites that it reads.
Expanding in one contact after another gives the coefficient of any product of φ, in T times any
other product of φ. Polynomials in ρ would have far too many terms, so the coefficients are written
as a *program*, a list of arithmetic instructions that does this numerically, and which all clusters
share. A *row* is the number of one of the values that the program computes.

A *channel* is one jump or division in one direction. Its T is an *entry* of `model.rates`, and each
occupied contact moves the index on by its *stride*. A *place* is an integer that names a density or
a moment near the bond, and the place UNITY holds 1 (see `moment_places`).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hydro.codegen.program import MINUS, ONE, PLUS, Builder, Row
from hydro.derivation.moment_form import BondChannel
from hydro.derivation.moment_places import UNITY
from hydro.lattice.families import distinct
from hydro.model.model import Model

#: The subsets of a bond's two ends. FIRST is the end at the origin, and BOTH is FIRST + SECOND.
NEITHER, FIRST, SECOND, BOTH = range(4)

#: The role of a contact in a coefficient, which picks one of the four expressions above. Its φ may
#: be IN_MOMENT, the product whose coefficient is wanted. It may be IN_SET, the set of sites whose φ
#: multiply T. IN_BOTH is the sum of those two.
IN_NEITHER, IN_MOMENT, IN_SET, IN_BOTH = range(4)


def weight_parameters(model: Model) -> np.ndarray:
    """The parameters of the weights' program: 1, and then the model's entries."""
    return np.append(1.0, model.rates)


class Weights(Builder):
    """Writes the program of one bond's weights. Each method returns the row that holds its result.

    The program's first input is the bond's *share*: the number of equal bonds that it stands for,
    or zero beside a wall. It multiplies every rate. The other inputs are the values at the
    `input_places`. `Builder.add` writes one instruction: a sum of (constant, row) terms and of
    `products` (row, row).
    """

    def __init__(self) -> None:
        super().__init__(inputs=1)
        self._share = self.inputs[0]
        self._row_of_place: dict[int, Row] = {}

    @property
    def input_places(self) -> np.ndarray:
        return np.array(list(self._row_of_place), dtype=np.int64)

    def value_at(self, place: int) -> Row:
        """The density or the moment at a place."""
        if place == UNITY:
            return ONE
        if place not in self._row_of_place:
            self._row_of_place[place] = self.new_input()
        return self._row_of_place[place]

    def rate(self, channel: BondChannel, entry: int) -> Row:
        """The channel's rate at one of its entries, times the share."""
        # A program's constant is (index among the `weight_parameters`, factor).
        constant = (1 + entry, 1 / channel.directions)
        return self.add([(constant, self._share)])

    def sum(self, rows: Iterable[Row]) -> Row:
        return self.add([(PLUS, row) for row in rows])

    def negative(self, a: Row) -> Row:
        return self.add([(MINUS, a)])

    def cell_and_vacancy(self, cell: int, rho: dict[int, Row]) -> dict[int, Row]:
        """The condition that the end `cell` of the bond is occupied and the other one is empty.

        It is expanded as

            η_c (1 − η_v) = ρ_c (1 − ρ_v) + (1 − ρ_v) φ_c − ρ_c φ_v − φ_c φ_v,

        and each subset of the ends gets the coefficient of its φ. `rho` has each end's density.
        """
        vacancy = other_end(cell)
        chance_of_vacancy = self.subtract(ONE, rho[vacancy])
        return {
            NEITHER: self.multiply(rho[cell], chance_of_vacancy),
            cell: chance_of_vacancy,
            vacancy: self.negative(rho[cell]),
            BOTH: self.negative(ONE),
        }


def other_end(end: int) -> int:
    return SECOND if end == FIRST else FIRST


def rate_coefficients(
    weights: Weights, channel: BondChannel, rho: Sequence[Row], roles: np.ndarray
) -> np.ndarray:
    """The rows of some coefficients in the expansion of a channel's rate T.

    Each is that of the φ that are IN_MOMENT, in T times the φ that are IN_SET, as its line of
    `roles` [coefficient, contact] says. `rho` has the rows of the contacts' densities.
    """

    def expand(contact: int, roles: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """The same for the contacts from this one on, where earlier ones have led to `entries`."""
        if contact == len(rho):
            return np.array([weights.rate(channel, entry) for entry in entries.tolist()])
        # f₀ and f₁ are coefficients for the later contacts. Many are needed more than once.
        later_roles = roles[:, 1:]
        if_empty = np.column_stack([later_roles, entries])
        if_full = np.column_stack([later_roles, entries + channel.contacts[contact].stride])
        needed, which = distinct(np.vstack([if_empty, if_full]))
        rows = expand(contact + 1, roles=needed[:, :-1], entries=needed[:, -1])
        f0, f1 = np.split(rows[which], 2)
        return _expanded_in_one_site(weights, rho[contact], roles[:, 0], f0, f1)

    return expand(0, roles, np.full(len(roles), channel.first_entry))


def _expanded_in_one_site(
    weights: Weights, rho: Row, roles: np.ndarray, f0: np.ndarray, f1: np.ndarray
) -> np.ndarray:
    """The formulas at the top of this file, for arrays of the site's role and the rows f₀ and f₁.

    Taking one role at a time gives runs of like instructions, whose loops the processor foresees.
    """
    one_less_rho = weights.subtract(ONE, rho)
    variance = weights.multiply(rho, one_less_rho)
    formulas: dict[int, Callable[[Row, Row], Row]] = {
        IN_NEITHER: lambda f0, f1: weights.add(products=[(one_less_rho, f0), (rho, f1)]),
        IN_MOMENT: lambda f0, f1: weights.subtract(f1, f0),
        IN_SET: lambda f0, f1: weights.multiply(variance, weights.subtract(f1, f0)),
        IN_BOTH: lambda f0, f1: weights.add(products=[(rho, f0), (one_less_rho, f1)]),
    }
    rows = np.empty(len(roles), np.int64)
    for role, formula in formulas.items():
        chosen = roles == role
        rows[chosen] = list(map(formula, f0[chosen].tolist(), f1[chosen].tolist()))
    return rows
