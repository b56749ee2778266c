"""A start that is given as a formula, such as "0.8 * (abs(x - 11) < 4)".

A *start* is a problem's initial state, and the formula gives its density. It is written in the
language of the rates (`hydro.model.language.formula`). It may read the rule's parameters and the
*position*: x, y, z and `radius`, the distance from x = y = z = 0, all in lattice steps.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hydro.lattice.grid import Grid
from hydro.model.rule import Rule

if TYPE_CHECKING:
    from hydro.model.language.formula import Formula

_COORDINATES = ("x", "y", "z")
#: A coordinate this close to that of a lattice site, in lattice steps, is the site's. Its round-off
#: is that of the largest coordinate on the grid, so less than this on up to ten million columns.
_POSITION_ROUND_OFF = 1e-8


@dataclass(frozen=True)
class StartFormula:
    """A `formula` on a lattice of this `dimension`, and each parameter that it reads, by name."""

    formula: Formula
    parameters: tuple[tuple[str, float], ...]
    dimension: int

    @property
    def text(self) -> str:
        return self.formula.text

    @property
    def position_names(self) -> set[str]:
        """Those of x, y, z and radius that it reads."""
        return set(self.formula.names) - dict(self.parameters).keys()

    def at(self, **position: np.ndarray) -> np.ndarray:
        """Its values, given those of its `position_names`."""
        return self.formula.evaluate(dict(self.parameters) | position)

    def on_sites(self, grid: Grid, chosen: np.ndarray) -> np.ndarray:
        """Its values at the sites of the grid where `chosen` is true."""
        along_axes = zip(grid.positions(chosen), grid.frame.pitch, strict=True)
        coordinates = [_without_round_off(values, pitch) for values, pitch in along_axes]
        position = dict(zip(_COORDINATES, coordinates, strict=False))
        if "radius" in self.position_names:
            position["radius"] = np.sqrt(sum(values**2 for values in coordinates))
        return self.at(**position)


def _without_round_off(coordinate: np.ndarray, pitch: float) -> np.ndarray:
    """The same number for sites that lie equally far along an axis, on any grid and either side.

    A grid counts from its corner, so the site at x = 0 may get 1e-15. The lattice's sites lie at
    whole multiples of half the `pitch`, which is the distance between its columns or its rows.
    """
    nearest = np.rint(coordinate / (pitch / 2)) * (pitch / 2)
    return np.where(np.abs(coordinate - nearest) < _POSITION_ROUND_OFF, nearest, coordinate)


def start_formula(text: str, rule: Rule) -> StartFormula:
    """Parse the text, and give it the values of the rule's parameters."""
    from hydro.model.language.formula import parse_formula  # other starts need no parser

    coordinates = _COORDINATES[: rule.lattice.dimension]
    known = [*coordinates, "radius", *rule.parameters]
    formula = parse_formula(text, known, "The start", lambda name: _why_not_readable(name, rule))
    read = [(name, value) for name, value in rule.parameters.items() if name in formula.names]
    return StartFormula(formula, tuple(read), rule.lattice.dimension)


def _why_not_readable(name: str, rule: Rule) -> str | None:
    """Why a start cannot read the name, if there is more to say than that it is unknown."""
    from hydro.model.language.words import COUNTS, DIRECTIONS

    if name in _COORDINATES:
        coordinates = " and ".join(_COORDINATES[: rule.lattice.dimension])
        return f"the {rule.lattice} lattice has no {name}, only {coordinates}."
    if name == "r":
        return "'r' is unknown. For the distance from the centre, write radius."
    if name in ("t", *DIRECTIONS) or name.partition("[")[0] in COUNTS:
        return f"a start reads the position and the rule's parameters, and {name} is neither."
    return None
