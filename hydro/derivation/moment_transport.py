"""Long waves under the cluster closure, from the moment equations about a uniform state.

At a uniform ρ the equations are linear, dM/dt = A M + b, which gives the equilibrium M₀(ρ). In a
small gradient, ρ + εx, a cluster centred at X has M₀ + ε (X dM₀/dρ + M₁). Nothing changes in time
to first order in ε, so A gives M₁ too, and with it the current −εD. Products of cumulants make the
equations nonlinear, and A is then only a preconditioner. Derivatives are taken with an imaginary
step, which loses no digits.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from hydro.cache.kernels import kernel
from hydro.derivation.moment_equations import BondTable
from hydro.derivation.moment_tables import bond_tables
from hydro.derivation.moment_terms import NOWHERE, UNITY, Form
from hydro.derivation.moment_weights import LOAD, given_rows
from hydro.lattice.families import family_of
from hydro.model.rule import Rule

_EPSILON = 1e-30
#: An empty or a full lattice may have no dynamics, so it is approached this closely.
_EDGE = 1e-8
_MOST_STEPS = 25


class UniformState(NamedTuple):
    """`moments` follows the family's clusters, with ρ first. Changes in them relax by `decay`."""

    moments: np.ndarray
    #: The moment of two sites one step apart.
    correlation: float
    diffusivity: float
    decay: sparse.csc_matrix


@kernel
def _evaluate(program: np.ndarray, given: np.ndarray, state: np.ndarray) -> np.ndarray:
    rows = np.zeros(len(given) + len(program), np.complex128)
    rows[: len(given)] = given
    for step in range(len(program)):
        a, b, c, d = program[step]
        rows[len(given) + step] = state[b] if a == LOAD else rows[a] * rows[b] + rows[c] * rows[d]
    return rows


class _Bond:
    """One table as a list of entries: the target gains sign × weight × source.

    `unknown` and `x` give each place's unknown and its centre. The bond advances x by `length`.
    """

    def __init__(self, table: BondTable, unknown: np.ndarray, x: np.ndarray, length: float) -> None:
        self.table = table
        self.unknown = unknown
        self.x = x
        self.length = length
        sums = np.repeat(table.sums, table.sums[:, 0], axis=0)
        term, kind = np.nonzero(sums[:, 2:] != NOWHERE)
        self.weight, self.source = table.terms[term].T
        self.target = sums[term, 2 + kind]
        count = sums[term, 1]
        #: Each entry's sign at ε = 0, and its derivative by ε.
        self.sign, self.tilt = count * np.array([[-1, 1, 0], [0, 0, length]])[:, kind]
        #: How far each entry carries cells along x.
        self.carries = self.sign * length * (kind == 1) * (table.places[self.target, 0] == 0)

    def factors(self, given: np.ndarray, state: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Each entry's weight and source, where the unknowns are state + slope × x."""
        values = state[self.unknown] + slope[self.unknown] * self.x
        values[UNITY] = 1.0
        weights = _evaluate(self.table.program, given, values)
        return np.array([weights[self.weight], values[self.source]])


class UniformStates:
    """The jumps of a rule under one family of clusters. Division and death play no part.

    The unknowns are ρ and then the moments, up to the symmetries that keep x.
    """

    def __init__(self, rule: Rule, diameters: tuple[int, ...], cumulants: bool) -> None:
        lattice = rule.lattice
        self._given = given_rows(rule)
        self._linear = not cumulants
        family = family_of(lattice, diameters)
        x = np.array(lattice.basis)[:, 0]
        along = np.flatnonzero(np.abs(lattice.point_group @ x - x).max(axis=1) < 1e-9)
        turned = [family.turned(family.clusters, lattice.point_group[k]) for k in along]
        first = np.min([family.identify(sets)[0] for sets in turned], axis=0)
        _, self._unknown, self._copies = np.unique(first, return_inverse=True, return_counts=True)
        self._pair = family.identify(family.encode([[lattice.origin, lattice.jumps[0]]]))[0][0]
        self._fastest = max(rule.rates.max(), 1e-100)
        centres = (family.decode(family.clusters) @ x).sum(axis=1) / family.sizes
        form = Form.of(rule, cumulants)._replace(divides=False)
        bonds = []
        for table in bond_tables(lattice, diameters, form, tuple(along.tolist())):
            cluster = np.maximum(table.places[:, 0], 0)
            site = table.places[:, 1]
            places = self._unknown[cluster], family.decode(site) @ x + centres[cluster]
            bonds.append(_Bond(table, *places, table.step @ x))
        self._bonds = bonds
        self._rows, self._columns = np.hstack([b.unknown[[b.target, b.source]] for b in bonds])
        self._x, self._sign, self._tilt, self._carries = np.hstack(
            [[b.x[b.target], b.sign, b.tilt, b.carries] for b in bonds]
        )

    def _factors(self, state: np.ndarray, slope: np.ndarray | None = None) -> np.ndarray:
        slope = np.zeros(len(state), complex) if slope is None else slope
        return np.hstack([bond.factors(self._given, state, slope) for bond in self._bonds])

    def _change(self, state: np.ndarray, by: np.ndarray, slope: np.ndarray | None = None) -> Any:
        """The derivative of each entry along a change of the unknowns, `by` + `slope` × x."""
        step = 1j * _EPSILON
        weights, sources = self._factors(state + step * by, None if slope is None else step * slope)
        return (weights * sources).imag / _EPSILON

    def _rates(self, entries: np.ndarray) -> np.ndarray:
        return (np.bincount(self._rows, entries, len(self._copies)) / self._copies)[1:]

    def _decay(self, weights: np.ndarray) -> sparse.csc_matrix:
        """The matrix A: the moments' Jacobian, if the weights do not depend on them."""
        entries = self._sign * weights / self._copies[self._rows]
        count = len(self._copies)
        return sparse.csc_matrix((entries, (self._rows, self._columns)), (count, count))[1:, 1:]

    def _solver(self, state: np.ndarray, A: Any, damping: float) -> Callable[..., np.ndarray]:
        """Gives the change of the moments that cancels the entries' rates."""
        factors = splu(A - damping * sparse.identity(A.shape[0], format="csc"))

        def jacobian(v: np.ndarray) -> np.ndarray:
            return self._rates(self._sign * self._change(state, np.append(0.0, v))) - damping * v

        def solve(entries: np.ndarray) -> np.ndarray:
            rates = -self._rates(entries)
            if self._linear:
                return np.append(0.0, factors.solve(rates))
            J, near = (LinearOperator(A.shape, f, dtype=float) for f in (jacobian, factors.solve))
            accuracy = 1e-2 if damping > 1e-6 * self._fastest else 1e-9
            return np.append(0.0, gmres(J, rates, M=near, rtol=accuracy, restart=60, maxiter=2)[0])

        return solve

    def at(self, rho: float) -> UniformState:
        """The state at one density. It holds NaN if no equilibrium is found."""
        state = np.zeros(len(self._copies))
        sign = self._sign
        state[0] = min(max(rho, _EDGE), 1 - _EDGE)
        # Newton's method, damped as implicit Euler steps. The least damping leaves a moment at
        # zero that no jump changes.
        least = 1e-15 * self._fastest
        for step in range(_MOST_STEPS):
            damping = least if self._linear else max(least, self._fastest / 10.0 ** (step + 1))
            weights, sources = self._factors(state).real
            A = self._decay(weights)
            solve = self._solver(state, A, damping)
            change = solve(sign * weights * sources)
            state += change
            if self._linear or (step > 7 and np.abs(change).max() < 1e-10):
                break
        else:
            return UniformState(np.full(len(self._unknown), np.nan), np.nan, np.nan, A)
        raised = np.eye(1, len(state))[0]
        slope = raised + solve(sign * self._change(state, raised))
        tilted = self._change(state, 0 * slope, slope) - self._x * self._change(state, slope)
        M1 = solve(sign * tilted + self._tilt * self._factors(state).real.prod(axis=0))
        D = -self._carries @ self._change(state, M1, slope)
        return UniformState(state[self._unknown], state[self._unknown[self._pair]], D, A)


@lru_cache(maxsize=4)
def uniform_states(
    rule: Rule, diameters: tuple[int, ...], cumulants: bool = False
) -> UniformStates:
    return UniformStates(rule, diameters, cumulants)
