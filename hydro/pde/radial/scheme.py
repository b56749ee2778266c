"""The equations in r on unequally spaced radii, as a system of ODEs.

ρ is in flux form, with each shell's exact conductance, so a steady state of plain exclusion is
exact on any grid. The C equations take central differences, and the limiter of the full scheme.
"""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache

import numpy as np

from hydro.codegen.program import MINUS, ONE, PLUS, Builder, Constant, LocalMap, Row
from hydro.derivation.harmonics import INVERSE_R, RHO, radial_equations
from hydro.derivation.polynomial import Monomial, Variable, for_model
from hydro.integration.groups import Group
from hydro.integration.nodes import Nodes
from hydro.integration.system import System
from hydro.lattice.fields import Fields, density, moment
from hydro.lattice.grid import FREE, SINK, SOURCE, Grid
from hydro.lattice.lattice import Lattice
from hydro.model.problem import Problem
from hydro.pde.effective_radius import potential
from hydro.pde.scheme import LIMITER


class Ray(Nodes):
    """Nodes at the `radii` between the first, a source, and the last, a sink.

    They are numbered like the columns of a reduced cylinder. `start` is [field, radius].
    """

    def __init__(self, radii: np.ndarray, lattice: Lattice, start: np.ndarray) -> None:
        self.radii = radii
        kind = np.full((len(radii), *[1] * (lattice.dimension - 1)), FREE, dtype=np.int8)
        kind[0] = SOURCE
        kind[-1] = SINK
        step = max(1.0, float(np.diff(radii).mean()))
        grid = Grid(kind, step, periodic=True, reduced=True, extends=True, lattice=lattice)
        harmonics = [moment(f"c{k}") for k in range(len(start) - 1)]
        super().__init__(grid, start, Fields((density("rho"), *harmonics)))

    def place(self, unknown: int) -> str:
        return f"r = {self.radii[1 + unknown // len(self.fields)]:.6g}"


def field_count(problem: Problem) -> int:
    return len(radial_equations(problem.model.mechanism, problem.closure).local)


def _node_numbers(r: np.ndarray, dimension: int) -> np.ndarray:
    """[number, node], in the order in which `_node_map` takes them."""
    h = np.diff(r)
    middle = (r[1:] + r[:-1]) / 2
    area = h / np.diff(potential(r, dimension))
    volume = np.diff(middle**dimension) / dimension
    width = h[:-1] + h[1:]
    of_edges = [1 / h[:-1], 1 / h[1:], 1 / middle[:-1], 1 / middle[1:]]
    of_edges += [-area[:-1] / volume, area[1:] / volume, h[1:] / width, h[:-1] / width]
    return np.array([*of_edges, 2 / width, 1 / r[1:-1]])


def _polynomial(
    b: Builder, terms: dict[Monomial, Constant], rows: dict[Variable, Row], powers: list[Row]
) -> Row:
    """Each product of other variables, times its polynomial in ρ."""
    grouped: dict[Row, list[tuple[Constant, Row]]] = defaultdict(list)
    for monomial, constant in terms.items():
        others = b.product([rows[variable] for variable in monomial if variable != RHO])
        grouped[others].append((constant, powers[monomial.count(RHO)]))
    return b.add(products=[(b.add(series), others) for others, series in grouped.items()])


@lru_cache(maxsize=32)
def _node_map(equations: tuple[tuple[Monomial, ...], ...]) -> LocalMap:
    """For the monomials of the flux and then of each field. Each has a parameter, in that order."""
    slots = iter(range(1, 1 + sum(map(len, equations))))
    flux, *local = ({m: (next(slots), 1.0) for m in monomials} for monomials in equations)
    degree = max((m.count(RHO) for monomials in equations for m in monomials), default=0)
    b = Builder(3 * len(local) + 10)
    u = [b.inputs[3 * f : 3 * f + 3] for f in range(len(local))]  # behind, here and ahead
    per_step, edge_inverse_r, conductance, weights, (per_width, inverse_r) = (
        b.inputs[k : k + 2] for k in range(3 * len(local), len(b.inputs), 2)
    )
    slopes = [
        [b.product([b.add([(PLUS, v[k + 1]), (MINUS, v[k])]), per_step[k]]) for k in range(2)]
        for v in u
    ]

    def edge_flux(k: int) -> Row:
        """⟨ρ^j⟩ = Σ_i a^i b^(j−i)/(j + 1) is exact as ρ goes linearly from a to b."""
        rows = {INVERSE_R: edge_inverse_r[k]}
        sums = [ONE]
        for f, v in enumerate(u):
            rows[f, 0] = b.add([((0, 0.5), v[k]), ((0, 0.5), v[k + 1])])
            rows[f, 1] = slopes[f][k]
        for j in range(1, degree + 1):
            sums.append(b.add([(PLUS, b.product([u[0][1]] * j))], [(sums[-1], u[0][2 * k])]))
        return _polynomial(
            b, flux, rows, [b.add([((0, 1 / (j + 1)), s)]) for j, s in enumerate(sums)]
        )

    rows = {INVERSE_R: inverse_r}
    for f, (behind, ahead) in enumerate(slopes):
        rows[f, 0] = u[f][1]
        rows[f, 1] = b.add(products=zip(slopes[f], weights, strict=True))
        rows[f, 2] = b.product([b.add([(PLUS, ahead), (MINUS, behind)]), per_width])
    powers = [b.product([u[0][1]] * j) for j in range(degree + 1)]
    squares = b.add(products=zip(slopes[0], slopes[0], strict=True))
    steepness = b.add([((0, LIMITER / 4), squares)])
    limiter = b.add([(PLUS, ONE)], [(steepness, steepness)], reciprocal=True)
    inflow = [(conductance[k], edge_flux(k)) for k in range(2)]
    outputs = [b.add([(PLUS, _polynomial(b, local[0], rows, powers))], inflow)]
    for terms in local[1:]:
        uniform = {m: c for m, c in terms.items() if all(f >= 0 and not order for f, order in m)}
        varying = _polynomial(b, {m: terms[m] for m in terms if m not in uniform}, rows, powers)
        outputs.append(b.add([(PLUS, _polynomial(b, uniform, rows, powers))], [(limiter, varying)]))
    return LocalMap(b, outputs, 3 * len(local))


def discretise_ray(problem: Problem, ray: Ray) -> System:
    derived = radial_equations(problem.model.mechanism, problem.closure)
    equations = [for_model(terms, problem.model) for terms in (derived.flux, *derived.local)]
    parameters = np.array([1.0, *(value for terms in equations for value in terms.values())])
    numbers = _node_numbers(ray.radii, problem.lattice.dimension)
    stencil = ray.slots[:, ray.sites + np.arange(-1, 2)[:, None]]
    slots = ray.size + len(ray.constants) + np.arange(numbers.size).reshape(numbers.shape)
    gather = np.vstack([stencil.reshape(3 * len(ray.fields), -1), slots])
    group = Group(_node_map(tuple(map(tuple, equations))), parameters, gather, stencil[:, 1])
    return System(ray.size, np.append(ray.constants, numbers), [group])
