"""How equations with a few fields at each node are solved: the PDEs, and the lattice equations of
the pair and mean-field closures. They have a Jacobian, so every method is open to them."""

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
        if method == "Radau" or not scipy_adapter.bdf_is_adaptable():
            return SparseStepper(getattr(integrate, method), task, self.nodes, self.system, y)
        linear = methods.choose_linear(self.nodes, self.system, approximate=self.shortcuts)
        if self.shortcuts and isinstance(linear, Banded):
            return BandStepper(task, self.system, linear, y)
        return BDFStepper(task, self.system, linear, y)

    def steady_state(self, y: np.ndarray, progress: Progress) -> np.ndarray:
        return steady.steady_state(self.problem, self.nodes, self.system, y, self.statistics)
