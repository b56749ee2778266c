"""The places on a grid at which attempts are made.

An *attempt* (`ca_reference.sliced.options`) is made on a row of consecutive sites, along one of the
lattice's *axes*. Its *options* are the events that may happen there. A *place* is a row's first
site and its axis. Only places at which some option changes a free site are listed. A *free* site is
neither a reservoir nor a wall.

An option that would change a wall cannot happen. Places with the same axis and the same possible
options are of one *case*.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ca_reference.domain import Domain
from ca_reference.sliced.options import Attempt
from hydro.lattice.grid import FREE, WALL, Grid
from hydro.lattice.lattice import Site


@dataclass(frozen=True, eq=False)
class Places:
    """Sites are flat indices of `grid`, which has a margin around the problem's own.

    Attributes
    ----------
    first_site, case : [place]
    axis_of_case : [case]
    is_possible : [case, option]
    turns : [axis, :, :]
        `site @ turn` takes a site of the attempt from the first axis to this one.
    """

    grid: Grid
    first_site: np.ndarray
    case: np.ndarray
    axis_of_case: np.ndarray
    is_possible: np.ndarray
    turns: np.ndarray

    def indices(self, site: Site) -> np.ndarray:
        """[place]: where this site of the attempt lies; −1 beyond the grid."""
        offsets = self.grid.offset(np.array(site) @ self.turns)
        return self.grid.shifted(self.first_site, offsets[self.axis_of_case[self.case]])


def find_places(attempt: Attempt, domain: Domain) -> Places:
    grid = domain.padded
    row = attempt.row
    # Nothing that matters lies beyond the margin. The index −1 finds the wall that is appended.
    kind = np.append(grid.kind.ravel(), WALL)
    changes = np.zeros((len(attempt.options), len(row)), dtype=bool)
    for own, option in zip(changes, attempt.options, strict=True):
        own[:] = [site in option.changes for site in row]

    first_sites = []
    cases = []
    case_numbers: dict[tuple[int, tuple[bool, ...]], int] = {}
    for axis, turn in enumerate(attempt.turns):
        offsets = grid.offset(np.array(row) @ turn)
        candidates = np.unique(grid.shifted(domain.free[:, None], -offsets))
        candidates = candidates[candidates >= 0]
        rows = grid.shifted(candidates[:, None], offsets)
        # Few patterns of kinds occur along a row, so each is judged once.
        codes = kind[rows].astype(int) @ (WALL + 1) ** np.arange(len(row))
        _, examples, pattern = np.unique(codes, return_index=True, return_inverse=True)
        case_of_pattern = np.full(len(examples), -1)
        for number, kinds in enumerate(kind[rows[examples]]):
            is_possible = ~changes[:, kinds == WALL].any(axis=1)
            if changes[is_possible][:, kinds == FREE].any():
                key = (axis, tuple(map(bool, np.ravel(is_possible))))
                case_of_pattern[number] = case_numbers.setdefault(key, len(case_numbers))
        case = case_of_pattern[pattern]
        first_sites.append(candidates[case >= 0])
        cases.append(case[case >= 0])

    possible = np.array([is_possible for _, is_possible in case_numbers], dtype=bool)
    return Places(
        grid,
        first_site=np.concatenate(first_sites),
        case=np.concatenate(cases),
        axis_of_case=np.array([axis for axis, _ in case_numbers], dtype=int),
        is_possible=possible.reshape(len(case_numbers), len(attempt.options)),
        turns=attempt.turns,
    )
