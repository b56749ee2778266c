"""Judging from a solution of the lattice equations whether its closure can be trusted."""

from __future__ import annotations

import numpy as np

from hydro.closure_error.judge import judge_closure
from hydro.closure_error.solution import Solution
from hydro.integration.nodes import Nodes
from hydro.model.problem import Problem


def closure_warnings(
    problem: Problem, nodes: Nodes, start: np.ndarray, fields: np.ndarray, reach: int | None = None
) -> list[str]:
    """The warnings that the `fields` [t, field, *grid], solved from this `start`, have earned.

    The fields are the density ρ, and then the correlation C across the bond in each direction.
    `nodes` numbers the sites that were solved for. `reach` is given for the cluster closure alone,
    and is the largest distance between two sites whose correlation it keeps.
    """
    return judge_closure(Solution(problem, nodes, start, fields), on_bonds=True, reach=reach)
