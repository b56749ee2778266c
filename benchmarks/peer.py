"""The PDEs in py-pde, on a Cartesian grid between a source and a sink.

It imports nothing of hydrolimit, so that its start-up can be timed: run as a script, it solves
the problem in a JSON file. The equations are a class with a compiled right-hand side over py-pde's
operators, which both compiles and runs faster than py-pde's `PDE` made from expressions.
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

FIELDS = ("rho", "C0", "C1", "C2")
#: The suffix of each derivative in the equations' text, and py-pde's operator. xy is y of x.
OPERATORS = {"x": "d_dx", "xx": "d2_dx2", "y": "d_dy", "yy": "d2_dy2"}
Rhs = Callable[[np.ndarray, float], np.ndarray]


def make_state(extent: list[float], shape: list[int], fields: int = 4) -> pde.FieldCollection:
    periodic = [False, True][: len(shape)]
    grid = pde.CartesianGrid([(0, size) for size in extent], shape, periodic=periodic)
    return pde.FieldCollection([pde.ScalarField(grid, label=name) for name in FIELDS[:fields]])


def _ends(grid: Any, left: float) -> dict[str, Any]:
    return {"x-": {"value": left}, "x+": {"value": 0}} | ({"y": "periodic"} if grid.dim > 1 else {})


class Compiled(pde.PDEBase):
    """Each derivative is taken once, and one compiled loop forms the rates from shared terms."""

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
        suffixes = [*OPERATORS, "xy"][: 2 if grid.dim == 1 else 5]
        scope: dict[str, Any] = {"np": np, "prange": numba.prange}
        for name, left in (("rho", 1), ("C", 0)):
            for suffix in suffixes[:4]:
                operator = OPERATORS[suffix]
                bc = _ends(grid, left)
                scope[f"{name}_{suffix}"] = grid.make_operator(operator, bc=bc, backend="numba")
        arrays = {}
        for u, field in enumerate(FIELDS):
            kind = "C" if u else "rho"
            arrays[field] = f"data[{u}]"
            for suffix in suffixes:
                inner = f"{kind}_{suffix[0] if suffix == 'xy' else suffix}(data[{u}])"
                arrays[f"{field}_{suffix}"] = f"C_y({inner})" if suffix == "xy" else inner
        used = {str(symbol) for equation in self._equations for symbol in equation.free_symbols}
        arrays = {name: value for name, value in arrays.items() if name in used}
        shared, rates = sympy.cse(self._equations)
        lines = [
            f"def rates(out, {', '.join(f'_{name}' for name in arrays)}):",
            "    for i in prange(out.shape[1]):",
            *(f"        {name} = _{name}[i]" for name in arrays),
            *(f"        {name} = {value}" for name, value in shared),
            *(f"        out[{u}, i] = {value}" for u, value in enumerate(rates)),
            "def rhs(data, t=0.0):",
            "    out = np.empty((len(data), data[0].size))",
            f"    rates(out, {', '.join(f'{value}.ravel()' for value in arrays.values())})",
            "    return out.reshape(data.shape)",
        ]
        exec("\n".join(lines), scope)
        scope["rates"] = numba.njit(fastmath=True, parallel=grid.dim > 1)(scope["rates"])
        return numba.njit(scope["rhs"])


def compiled_rhs(equations: list[str], state: pde.FieldCollection) -> Rhs:
    """Ready for contiguous arrays, which `state.data` is not."""
    rhs = Compiled(equations).make_pde_rhs(state, backend="numba")
    rhs(np.ascontiguousarray(state.data), 0.0)
    return rhs


def sparsity(fields: int, *shape: int) -> sparse.csr_matrix:
    """Each field at a node depends on every field at the nodes around it."""
    pattern = sparse.csr_matrix(np.ones((fields, fields)))
    for axis, n in enumerate(shape):
        offsets = [-1, 0, 1, *([1 - n, n - 1] if axis else [])]
        pattern = sparse.kron(pattern, sum(sparse.eye(n, k=k) for k in offsets), format="csr")
    return pattern


def integrate(rhs: Rhs, data: np.ndarray, t: float, method: str, **options: Any) -> np.ndarray:
    """py-pde's scipy solver, less the compilation that it repeats on every call."""
    if method in ("BDF", "Radau"):
        options["jac_sparsity"] = sparsity(*data.shape)

    def flat(t: float, y: np.ndarray) -> np.ndarray:
        return rhs(np.ascontiguousarray(y).reshape(data.shape), t).ravel()

    with threadpool_limits(1, user_api="blas"):  # its idle threads would slow the compiled loop
        solution = solve_ivp(flat, (0, t), data.ravel(), method, t_eval=[t], **options)
    return solution.y.reshape(data.shape) if solution.success else np.full_like(data, np.nan)


def euler(rhs: Rhs, data: np.ndarray, t: float, steps: int) -> np.ndarray:
    """py-pde's default solver, less the compilation that it repeats for every step length."""
    data = np.array(data, order="C")
    for step in range(steps):
        _advance(data.ravel(), rhs(data, 0.0).ravel(), t / steps)
        if step % 32 == 0 and not np.isfinite(data.sum()):
            break
    return data


@numba.njit(parallel=True)
def _advance(values: np.ndarray, rates: np.ndarray, dt: float) -> None:
    for i in numba.prange(values.size):  # type: ignore[attr-defined]
        values[i] += dt * rates[i]


def main(path: str) -> None:
    task = json.loads(Path(path).read_text())
    state = make_state([task["extent"]], [task["nodes"]])
    rhs = compiled_rhs(task["equations"], state)
    rho = integrate(rhs, state.data, task["t"], "BDF", rtol=1e-6, atol=1e-10)[0]
    np.savetxt(sys.stdout, np.transpose([state.grid.axes_coords[0], rho]))


if __name__ == "__main__":
    main(sys.argv[1])
