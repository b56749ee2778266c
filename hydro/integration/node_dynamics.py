"""The choice of integrator for equations with a few fields at each node of a grid.

These are the PDEs, and the lattice equations of the pair and mean-field closures, which keep the
density ρ with or without the correlations C between neighbours. They have a Jacobian, so every
method is open to them. `nodes` says which unknown holds each field of each site, and `system`
evaluates y' = f(y) and the Jacobian.

`NodeDynamics` gives the time loop what it asks of any equations, as the protocol `Dynamics` lists
it: the method, the absolute tolerance, a *stepper* (the integrator, set up for a `task` of output
times and tolerances) and the steady state. The counts of work go into `statistics`. `shortcuts`
allows the faster ways that are tested against the plain one: leaving out the empty nodes ahead of a
front, and solving the linear systems of implicit steps approximately.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import integrate

from hydro.integration import methods, scipy_adapter, steady
from hydro.integration.band_stepper import BandStepper
from hydro.integration.dynamics import Progress
from hydro.integration.implicit import BDFStepper, LSODAStepper, SparseStepper
from hydro.integration.linear.banded import Banded
from hydro.integration.nodes import Nodes
from hydro.integration.state import StateLayout
from hydro.integration.stepper import EXPLICIT_STEPPERS, Stepper, Task
from hydro.integration.system import System
from hydro.integration.tolerance import NodeTolerance, Tolerance
from hydro.model.problem import Problem


@dataclass
class NodeDynamics:
    """The `Dynamics` of a `system` on `nodes`. Its steady state comes from Newton's method."""

    problem: Problem
    nodes: Nodes
    system: System
    statistics: dict[str, Any]
    shortcuts: bool = True
    layout: StateLayout = field(init=False)

    def __post_init__(self) -> None:
        self.layout = StateLayout.of_nodes(self.nodes)

    def choose_method(self) -> str:
        return methods.choose_method(self.problem, self.nodes, self.system)

    def tolerance(self, y: np.ndarray) -> Tolerance:
        return NodeTolerance(self.problem, self.nodes, y)

    def stepper(self, method: str, task: Task, y: np.ndarray) -> Stepper:
        self.statistics.update(jacobians=0, factorisations=0)
        if method in EXPLICIT_STEPPERS:
            return EXPLICIT_STEPPERS[method](task, self.system, y)
        if method == "LSODA":
            return LSODAStepper(task, self.system, y)
        # BDF takes our linear solvers through private attributes, which a scipy may lack. Then it
        # forms its own sparse matrices, as Radau does.
        if method == "Radau" or not scipy_adapter.bdf_is_adaptable():
            return SparseStepper(getattr(integrate, method), task, self.nodes, self.system, y)
        linear = methods.choose_linear(self.nodes, self.system, approximate=self.shortcuts)
        if self.shortcuts and isinstance(linear, Banded):  # the grid is one-dimensional
            return BandStepper(task, self.system, linear, y)
        return BDFStepper(task, self.system, linear, y)

    def steady_state(self, y: np.ndarray, progress: Progress) -> np.ndarray:
        return steady.steady_state(self.problem, self.nodes, self.system, y, self.statistics)
