"""The whole grid's part in a round problem: the times at which the equations in r do not hold.

Between a round source and a round sink, `hydro.pde.radial.solver` solves equations in the radius r
alone wherever it can. It hands the other output times to this module.

A result on a *reduced* grid holds only *profiles*, the fields' means over the angles. The whole
fields are then only a means to them. So the times are shared out among several *passes*, each a run
from the start, so that few whole fields are held at once.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hydro.errors import Interrupted, SolverError, withheld_warnings
from hydro.lattice.fields import reported_fields
from hydro.lattice.grid import Grid
from hydro.model.problem import Problem
from hydro.model.result import result_fields, result_grid
from hydro.model.start_warnings import start_warnings
from hydro.pde.radial.fields import profiles_on

#: Is called with the fraction done.
Report = Callable[[float], None] | None
#: Solves a problem on its whole grid.
GridSolver = Callable[[Problem, Report], xr.Dataset]

#: The most numbers, 800 MB, in whole fields that are only wanted for their profiles.
_VALUES_A_PASS = 100_000_000


class GridSolution:
    """What the passes have given so far, on the `grid` of the user's result.

    Attributes
    ----------
    states : [t, field, *grid]
        At the times that have been finished, in their order.
    statistics : dict
        Those of the latest pass.
    warnings : list of str
        The latest pass's come first. Of warnings that differ only in time, place or size, the
        caller keeps the first, which is thus about the latest time.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._field_count = len(reported_fields(grid.lattice))
        self.states = np.zeros((0, self._field_count, *grid.kind.shape))
        self.statistics: dict[str, Any] = {}
        self.warnings: list[str] = []

    def passes(self, problem: Problem) -> list[Problem]:
        """The problem, with its times shared out."""
        if problem.steady or not self._grid.reduced:
            return [problem]
        values_per_time = self._field_count * problem.grid(problem.spacing).kind.size
        count = max(1, _VALUES_A_PASS // values_per_time)
        firsts = range(0, len(problem.times), count)
        return [replace(problem, times=problem.times[first : first + count]) for first in firsts]

    def solve_pass(self, problem: Problem, on_grid: GridSolver, progress: Report) -> None:
        """Solve one of the `passes`, and keep what it finishes even if it fails.

        Its sink may have been moved inwards, to spare the grid where no cells are. So its warnings
        are collected instead of issued. If it fails, its error carries the finished times in that
        geometry, and the caller must replace them with a result in the user's.
        """
        try:
            with withheld_warnings():
                result = on_grid(problem, progress)
        except (SolverError, Interrupted) as stop:
            if stop.partial is not None:
                self._keep(problem, stop.partial)
            raise
        self._keep(problem, result)

    def _keep(self, problem: Problem, result: xr.Dataset) -> None:
        states = profiles_on(self._grid, result) if self._grid.reduced else result_fields(result)
        if len(self.states):  # otherwise a copy of the whole fields is spared
            states = np.concatenate([self.states, states])
        self.states = states
        self.statistics = json.loads(result.attrs["statistics"])
        # The start is judged anew with the final result, in the user's geometry.
        of_start = start_warnings(problem, result_grid(result), problem.start.density)
        earned = [each for each in json.loads(result.attrs["warnings"]) if each not in of_start]
        self.warnings = earned + self.warnings
