"""The moving window: integrating only the unknowns that a front of cells has reached.

The unknowns are sorted by their *depth*, the distance in steps of the grid from where the cells are
at the start. The window holds those up to some depth, and then a guard band. All beyond it are
taken to be zero, so the integrator's state y is simply cut short. The time loop calls
`Window.widened` before each step. As soon as a value in the guard band is no longer negligible, the
window widens.
"""

from __future__ import annotations

from math import sqrt

import numpy as np

from hydro.integration.state import StateLayout, all_within
from hydro.model.problem import Problem

#: A value is negligible below this share of the absolute tolerance.
_NEGLIGIBLE = 0.01
# A wider window holds more empty unknowns. A narrower one must widen more often, and each time the
# integrator needs a new Jacobian or a restart. The next four numbers trade one against the other.
#: The depth at which the guard band first begins.
_FIRST_DEPTH = 24.0
#: The guard band ends at this multiple of the depth at which it begins, plus `_EXTRA_DEPTH`.
_GUARD_FACTOR = 1.125
#: A widening multiplies the depth at which the guard band begins by this, and adds `_EXTRA_DEPTH`.
_WIDENING_FACTOR = 1.25
_EXTRA_DEPTH = 8
#: `tolerance_factor` loosens no tolerance by more than this, nor beyond so many times its default.
_MOST_LOOSENING = 10.0


def why_not_window(problem: Problem, method: str) -> str | None:
    """Why this problem and method must integrate every unknown; None if a window will do."""
    if not problem.model.empty_stays_empty:
        return "cells can appear ahead of the front"
    if problem.model.birth_rate:
        return "a growing front is pulled by the lowest densities of its leading edge"
    if problem.steady:
        return "a steady state spans the whole domain"
    if method == "LSODA":
        return "LSODA cannot be resized"
    return None


def tolerance_factor(problem: Problem, share_of_grid: float, share_of_time: float) -> float:
    """By how much an integrator may loosen its tolerances, while it holds only a window.

    This is for a one-dimensional grid. `share_of_grid` is the share of all unknowns that the window
    holds, and `share_of_time` is the elapsed time over that of the first output.

    The tolerances bound a step's error as a root mean square over the grid. An integrator takes
    that mean over the window alone, which is stricter by 1/√`share_of_grid`. Part of that margin
    is given up here, as far as the result does not need it. Diffusion spreads an error as √t, so by
    the first output time it covers 1/√`share_of_time` times as many unknowns. The factor makes the
    mean in effect one over those, or over the grid if that is smaller. From the first output time
    on, the factor is 1.
    """
    share_of_later_window = sqrt(share_of_time)
    looser_than_default = max(1.0, problem.rtol / Problem.rtol, problem.atol / Problem.atol)
    factor = 1 / sqrt(max(share_of_grid, share_of_later_window))
    return max(1.0, min(factor, _MOST_LOOSENING / looser_than_default))


class Window:
    """Holds the first `size` unknowns. If it is not `moving`, it always holds them all."""

    def __init__(self, layout: StateLayout, atol: float, moving: bool) -> None:
        self._layout = layout
        self._negligible = _NEGLIGIBLE * atol
        self._begin_guard_at(_FIRST_DEPTH if moving else np.inf)

    def _begin_guard_at(self, depth: float) -> None:
        self._guard_depth = depth
        self._guard_start = self._unknowns_up_to(depth)
        self.size = self._unknowns_up_to(_GUARD_FACTOR * depth + _EXTRA_DEPTH)

    def _unknowns_up_to(self, depth: float) -> int:
        layout = self._layout
        # `layout.depth` has one ascending entry for each run of unknowns, such as the fields at one
        # point of the grid. The runs are equally long.
        run_length = layout.size // max(1, len(layout.depth))
        return run_length * int(np.searchsorted(layout.depth, depth, side="right"))

    def widened(self, y: np.ndarray) -> bool:
        """Widen if the front in `y` has entered the guard band. Returns whether `size` grew."""
        if self.size == self._layout.size or all_within(y, self._guard_start, self._negligible):
            return False
        before = self.size
        self._begin_guard_at(_WIDENING_FACTOR * self._guard_depth + _EXTRA_DEPTH)
        return self.size > before
