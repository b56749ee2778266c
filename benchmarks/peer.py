"""Our PDEs solved by py-pde, the peer that we time ourselves against.

The grid is Cartesian, with a source at x = 0 and a sink at the other end, and periodic in y. The
equations come as text from `cartesian.py`. They become a class with a compiled right-hand side
over py-pde's operators, which both compiles and runs faster than py-pde's `PDE` made from
expressions.

This file imports nothing of hydrolimit, so that its start-up can be timed: run as a script, it
solves the problem in a JSON file.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pde
import sympy
from scipy import sparse
from scipy.integrate import solve_ivp
from threadpoolctl import threadpool_limits

#: The fields on the triangular lattice. The square lattice has the first three.
FIELDS = ("rho", "C0", "C1", "C2")
#: The suffix of each derivative in the equations' text, and py-pde's operator for it.
OPERATORS = {"x": "d_dx", "xx": "d2_dx2", "y": "d_dy", "yy": "d2_dy2"}
#: The value of either kind of field at the source. At the sink, all are zero.
_AT_SOURCE = {"rho": 1, "C": 0}
#: Euler's method looks for a blow-up once in so many steps, so that looking costs little.
_STEPS_BETWEEN_CHECKS = 32

#: Takes the fields, as [field, x] or [field, x, y], and the time. Gives their rates of change.
Rhs = Callable[[np.ndarray, float], np.ndarray]


def make_state(extent: list[float], shape: list[int], fields: int = 4) -> pde.FieldCollection:
    """Fields of zeros on a grid with this length and number of nodes along each axis."""
    periodic = [axis > 0 for axis in range(len(shape))]
    grid = pde.CartesianGrid([(0, size) for size in extent], shape, periodic=periodic)
    return pde.FieldCollection([pde.ScalarField(grid, label=name) for name in FIELDS[:fields]])


def _operators(grid: Any) -> dict[str, Any]:
    """py-pde's compiled derivatives, by names such as `rho_xx` and `C_y`.

    Each holds its boundary conditions, so ρ and C need operators of their own.
    """
    suffixes = ["x", "xx"] if grid.dim == 1 else list(OPERATORS)
    operators = {}
    for kind, at_source in _AT_SOURCE.items():
        boundaries: dict[str, Any] = {"x-": {"value": at_source}, "x+": {"value": 0}}
        if grid.dim > 1:
            boundaries["y"] = "periodic"
        for suffix in suffixes:
            operator = grid.make_operator(OPERATORS[suffix], bc=boundaries, backend="numba")
            operators[f"{kind}_{suffix}"] = operator
    return operators


def _arrays_of_symbols() -> dict[str, str]:
    """For each symbol that the equations may hold, the code that computes it from `data`."""
    code = {}
    for number, field in enumerate(FIELDS):
        kind = "rho" if field == "rho" else "C"
        values = f"data[{number}]"
        code[field] = values
        for suffix in OPERATORS:
            code[f"{field}_{suffix}"] = f"{kind}_{suffix}({values})"
        # ∂y of ∂x. Either kind's ∂y would do, since y is periodic.
        code[f"{field}_xy"] = f"C_y({kind}_x({values}))"
    return code


def _source_code(equations: list[sympy.Expr]) -> str:
    """The Python source of two functions, `rhs` and `rates`.

    `rhs` takes each derivative that occurs once, on the whole grid. It hands them to `rates`, a
    loop over the nodes that computes the equations' common subexpressions and then the equations.
    """
    used = {str(symbol) for equation in equations for symbol in equation.free_symbols}
    arrays = {name: code for name, code in _arrays_of_symbols().items() if name in used}
    subexpressions, rates = sympy.cse(equations)
    parameters = ", ".join(f"_{name}" for name in arrays)
    arguments = ", ".join(f"{code}.ravel()" for code in arrays.values())
    lines = [
        f"def rates(out, {parameters}):",
        "    for i in prange(out.shape[1]):",
        *(f"        {name} = _{name}[i]" for name in arrays),
        *(f"        {name} = {value}" for name, value in subexpressions),
        *(f"        out[{number}, i] = {rate}" for number, rate in enumerate(rates)),
        "def rhs(data, t=0.0):",
        "    out = np.empty((len(data), data[0].size))",
        f"    rates(out, {arguments})",
        "    return out.reshape(data.shape)",
    ]
    return "\n".join(lines)


class CompiledEquations(pde.PDEBase):
    """The equations in the form that py-pde asks of a user's own class."""

    def __init__(self, equations: list[str]) -> None:
        super().__init__()
        self._equations = [sympy.sympify(text) for text in equations]
        self._rhs: Rhs | None = None

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        rate = state.copy()
        rate.data = self.make_evolution_rate(state, "numba")(state.data, t)
        return rate

    def make_evolution_rate(self, state: Any, backend: Any) -> Rhs:
        if self._rhs is None:
            self._rhs = self._compile(state.grid)
        return self._rhs

    def _compile(self, grid: Any) -> Rhs:
        scope: dict[str, Any] = {"np": np, "prange": numba.prange, **_operators(grid)}
        exec(_source_code(self._equations), scope)
        scope["rates"] = numba.njit(fastmath=True, parallel=grid.dim > 1)(scope["rates"])
        return numba.njit(scope["rhs"])


def compiled_rhs(equations: list[str], state: pde.FieldCollection) -> Rhs:
    """The right-hand side, already compiled for contiguous arrays, which `state.data` is not."""
    rhs = CompiledEquations(equations).make_pde_rhs(state, backend="numba")
    rhs(np.ascontiguousarray(state.data), 0.0)
    return rhs


def sparsity(fields: int, *shape: int) -> sparse.csr_matrix:
    """The Jacobian's pattern: each field at a node depends on all fields at the nodes around it."""
    pattern = sparse.csr_matrix(np.ones((fields, fields)))
    for axis, nodes in enumerate(shape):
        offsets = [-1, 0, 1]
        if axis > 0:  # periodic, so the first node and the last are neighbours
            offsets += [1 - nodes, nodes - 1]
        neighbours = sum(sparse.eye(nodes, k=offset) for offset in offsets)
        pattern = sparse.kron(pattern, neighbours, format="csr")
    return pattern


def integrate(rhs: Rhs, data: np.ndarray, t: float, method: str, **options: Any) -> np.ndarray:
    """The fields at time t, from `data` at time 0. They are NaN if the solver fails.

    This is py-pde's scipy solver, less the compilation that it repeats on every call.
    """
    if method in ("BDF", "Radau"):
        options["jac_sparsity"] = sparsity(*data.shape)

    def flat_rhs(t: float, y: np.ndarray) -> np.ndarray:
        return rhs(np.ascontiguousarray(y).reshape(data.shape), t).ravel()

    with threadpool_limits(1, user_api="blas"):  # its idle threads would slow the compiled loop
        solution = solve_ivp(flat_rhs, (0, t), data.ravel(), method, t_eval=[t], **options)
    if not solution.success:
        return np.full_like(data, np.nan)
    return solution.y.reshape(data.shape)


def euler(rhs: Rhs, data: np.ndarray, t: float, steps: int) -> np.ndarray:
    """The fields after a time t, in so many equal steps. It stops early if they blow up.

    This is py-pde's default solver, less the compilation that it repeats for every step length.
    """
    data = np.array(data, order="C")
    for step in range(steps):
        _advance(data.ravel(), rhs(data, 0.0).ravel(), t / steps)
        if step % _STEPS_BETWEEN_CHECKS == 0 and not np.isfinite(data.sum()):
            break
    return data


@numba.njit(parallel=True)
def _advance(values: np.ndarray, rates: np.ndarray, dt: float) -> None:
    for i in numba.prange(values.size):  # type: ignore[attr-defined]
        values[i] += dt * rates[i]


def main(path: str) -> None:
    """Solve the problem on a line that `startup.py` wrote to this file, and print x and ρ."""
    task = json.loads(Path(path).read_text())
    state = make_state([task["extent"]], [task["nodes"]])
    rhs = compiled_rhs(task["equations"], state)
    rho = integrate(rhs, state.data, task["t"], "BDF", rtol=1e-6, atol=1e-10)[0]
    x = state.grid.axes_coords[0]
    np.savetxt(sys.stdout, np.column_stack([x, rho]))


if __name__ == "__main__":
    main(sys.argv[1])
