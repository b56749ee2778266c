"""How equations with a few fields at each node are solved: the PDEs, and the lattice equations of
the pair and mean-field closures. They have a Jacobian, so every method is open to them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hydro.integration import methods, steady
from hydro.integration.dynamics import Progress
from hydro.integration.implicit import implicit_stepper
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
        return implicit_stepper(method, task, self.nodes, self.system, y, self.shortcuts)

    def steady_state(self, y: np.ndarray, progress: Progress) -> np.ndarray:
        return steady.steady_state(self.problem, self.nodes, self.system, y, self.statistics)
