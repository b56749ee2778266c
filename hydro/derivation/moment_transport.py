"""Long waves under the cluster closure, from the moment equations about a uniform state.

At a uniform ρ the equations are linear, dM/dt = A M + b, which gives the equilibrium M₀(ρ). In a
small gradient, ρ + εx, a cluster centred at X has M₀ + ε (X dM₀/dρ + M₁). Nothing changes in time
to first order in ε, so A gives M₁ too, and with it the current −εD. Derivatives of the weights are
taken with an imaginary step, which loses no digits.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hydro.cache.kernels import kernel
from hydro.derivation.moment_equations import NOWHERE, BondTable, Dependence, bond_tables
from hydro.derivation.moment_weights import LOAD, given_rows
from hydro.lattice.families import family_of
from hydro.model.rule import Rule

_EPSILON = 1e-30
#: An empty or a full lattice may have no dynamics, so it is approached this closely.
_EDGE = 1e-8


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
    """One table as a list of entries: target += sign × weight × source."""

    def __init__(self, table: BondTable, unknown: np.ndarray, x: np.ndarray, length: float) -> None:
        self.table, self.unknown, self.x, self.length = table, unknown, x, length
        sums = np.repeat(table.sums, table.sums[:, 0], axis=0)
        term, kind = np.nonzero(sums[:, 2:] != NOWHERE)
        self.weight, self.source = table.terms[term].T
        self.target, count = sums[term, 2 + kind], sums[term, 1]
        #: The factor of each entry at ε = 0, and its derivative by ε.
        self.sign, self.tilt = count * np.array([[-1, 1, 0], [0, 0, length]])[:, kind]
        self.is_density = table.places[:, 0] == 0
        (self.current,) = np.flatnonzero(self.is_density[self.target] & (kind == 1))

    def weights(self, given: np.ndarray, rho: np.ndarray | complex) -> np.ndarray:
        """Each entry's weight. The moments in it would only add a current that is uniform."""
        state = np.where(self.is_density, rho, 0j)
        return _evaluate(self.table.program, given, state)[self.weight]


class LongWaves:
    """The jumps of a rule under one family of clusters. Division and death play no part."""

    def __init__(self, rule: Rule, diameters: tuple[int, ...]) -> None:
        lattice, self._given = rule.lattice, given_rows(rule)
        family, x = family_of(lattice, diameters), np.array(lattice.basis)[:, 0]
        along = np.flatnonzero(np.abs(lattice.point_group @ x - x).max(axis=1) < 1e-9)
        turned = [family.turned(family.clusters, lattice.point_group[k]) for k in along]
        first = np.min([family.identify(sets)[0] for sets in turned], axis=0)
        # Unknown 0 would be ρ, which is given. It stands for M_∅ = 1 instead.
        _, self._unknown, self._copies = np.unique(first, return_inverse=True, return_counts=True)
        centres = (family.decode(family.clusters) @ x).sum(axis=1) / family.sizes
        self._pair = family.identify(family.encode([[lattice.origin, lattice.jumps[0]]]))[0][0]
        dependence, self._bonds = Dependence.of(rule)._replace(divides=False), []
        for table in bond_tables(lattice, diameters, dependence, tuple(along.tolist())):
            cluster, site = np.maximum(table.places[:, 0], 0), table.places[:, 1]
            places = self._unknown[cluster], family.decode(site) @ x + centres[cluster]
            self._bonds.append(_Bond(table, *places, table.step @ x))
        self._rows, self._columns, self._target_x, self._source_x, self._sign, self._tilt = (
            np.hstack(
                [
                    [
                        b.unknown[b.target],
                        b.unknown[b.source],
                        b.x[b.target],
                        b.x[b.source],
                        b.sign,
                        b.tilt,
                    ]
                    for b in self._bonds
                ]
            )
        )
        self._rows, self._columns = self._rows.astype(int), self._columns.astype(int)

    def _total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._rows, values, len(self._copies))[1:]

    def at(self, rho: float) -> UniformState:
        rho, given, count = min(max(rho, _EDGE), 1 - _EDGE), self._given, len(self._copies)
        raised = np.hstack([b.weights(given, rho + 1j * _EPSILON) for b in self._bonds])
        tilted = np.hstack([b.weights(given, rho + 1j * _EPSILON * b.x) for b in self._bonds])
        w, by_rho, by_gradient = raised.real, raised.imag / _EPSILON, tilted.imag / _EPSILON
        sign, column = self._sign, self._columns
        A = sparse.csc_matrix((sign * w, (self._rows, column)), shape=(count, count))[1:, 1:]
        # The shift gives the value zero to a moment that no jump changes.
        shift = 1e-15 * max(abs(A).max(), 1e-100)
        factors = splu(A - shift * sparse.identity(count - 1, format="csc"))

        def balancing(values: np.ndarray) -> np.ndarray:
            return np.append(0.0, factors.solve(-self._total(values)))

        M0 = balancing(sign * w * (column == 0))
        M0[0] = 1.0
        slope = balancing(sign * by_rho * M0[column])
        M1 = balancing(
            (sign * (by_gradient - self._target_x * by_rho) + self._tilt * w) * M0[column]
            + sign * w * (self._source_x - self._target_x) * slope[column]
        )
        M0[0], slope[0], D = rho, 1.0, 0.0
        for bond in self._bonds:
            state = M0[bond.unknown] + 1j * _EPSILON * (
                bond.x * slope[bond.unknown] + M1[bond.unknown]
            )
            J = _evaluate(bond.table.program, given, state)[bond.weight[bond.current]]
            D -= bond.sign[bond.current] * bond.length * J.imag / _EPSILON
        moments, decay = M0[self._unknown], sparse.diags(1 / self._copies[1:]) @ A
        return UniformState(moments, moments[self._pair], D, decay)


@lru_cache(maxsize=4)
def cluster_waves(rule: Rule, diameters: tuple[int, ...]) -> LongWaves:
    return LongWaves(rule, diameters)
