"""Long waves under the cluster closure, from the moment equations about a uniform state.

The cluster closure keeps the central moments M of the occupations on a *family* of clusters. Its
equations come as one *table* for each kind of bond, from a site i to a site k (`moment_equations`).
A table lists sums of terms. Each term is a weight, which a small program computes from the state
near the bond, times the moment at a *place*, which is a cluster at some position. A sum is taken
from the rate of change at one place, added to that at a second, and added ρ_k − ρ_i times to that
at a third. With *products of cumulants*, moments of four sites that are not kept become products of
pair correlations, instead of zero.

At a uniform ρ the equations are linear, dM/dt = A M + b, which gives the equilibrium M₀(ρ). In a
small gradient, ρ + εx, a cluster centred at X has M₀ + ε (X dM₀/dρ + M₁). Nothing changes in time
to first order in ε, so A gives M₁ too, and with it the current −εD. Products of cumulants make the
equations nonlinear, and A is then only a preconditioner.

Derivatives are taken by the complex step, f′(u) = Im f(u + ih) / h, which loses no digits.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from hydro.codegen.interpreter import evaluate_complex
from hydro.derivation.moment_equations import BondTable
from hydro.derivation.moment_form import Form
from hydro.derivation.moment_places import NO_CLUSTER, NOWHERE, UNITY
from hydro.derivation.moment_tables import bond_tables
from hydro.derivation.moment_weights import weight_parameters
from hydro.lattice.families import SINGLE_SITE, Family, family_of
from hydro.model.rule import Rule

#: The complex step h. Its error, of the order of h², is far below round-off.
_COMPLEX_STEP = 1e-30
#: An empty or a full lattice may have no dynamics, so it is approached this closely.
_EDGE = 1e-8
#: Stands for the fastest rate of a rule that moves nothing, so that the damping is never zero.
_LEAST_RATE = 1e-100

# Newton's method is damped, which makes each step an implicit Euler step of length 1 / damping.
# The dampings below are in units of the fastest rate. Step n has the damping 10⁻ⁿ. Linear equations
# need only one step, which has the least damping.
#: The damping never falls below this, so a moment that no jump changes is left at zero.
_LEAST_DAMPING = 1e-15
#: Under more damping than this, a step is only on the way to equilibrium, and is solved roughly.
_STRONG_DAMPING = 1e-6
#: GMRES's relative tolerance for those steps.
_ROUGH = 1e-2
#: Its relative tolerance for the others.
_PRECISE = 1e-9
#: Its effort: two rounds of 60 iterations at most.
_GMRES_LIMITS = {"restart": 60, "maxiter": 2}
#: In earlier steps the damping can make a change small, which is then no sign of convergence.
_FEWEST_STEPS = 9
_MOST_STEPS = 25
#: The method has converged when no moment changes by as much as this.
_CONVERGED = 1e-10

#: Takes each contribution's value, and gives the change of the unknowns that cancels their rates.
_Solver = Callable[[np.ndarray], np.ndarray]


class UniformState(NamedTuple):
    """An equilibrium. `moments` has one for each of the family's clusters, with ρ first.

    `decay` is the matrix A. It acts on the unknowns of `UniformStates` other than ρ.
    """

    moments: np.ndarray
    #: The moment of two sites one step apart.
    correlation: float
    diffusivity: float
    decay: sparse.csc_matrix


class _Contributions(NamedTuple):
    """Arrays with an item for each term of a table, and each rate of change that it goes to.

    A contribution adds sign × weight × source to the rate of the unknown `target`. The source is
    the value at one of the table's places.
    """

    target: np.ndarray
    #: The x of the centre of the target's cluster.
    target_x: np.ndarray
    #: The unknown that the source is a copy of.
    source: np.ndarray
    #: The sign at ε = 0, times the number of equal sums.
    sign: np.ndarray
    #: Its derivative by ε. That of ρ_k − ρ_i is the bond's length along x.
    sign_slope: np.ndarray
    #: Where the target is ρ_k, how far the contribution carries cells along x. Otherwise 0.
    carries: np.ndarray


class _Bond:
    """One table, in a state that depends on x alone.

    `unknown_of_cluster` numbers the unknowns, and `x_of_basis` is the x of each basis vector.
    """

    def __init__(
        self,
        table: BondTable,
        parameters: np.ndarray,
        family: Family,
        unknown_of_cluster: np.ndarray,
        x_of_basis: np.ndarray,
    ) -> None:
        self._table = table
        self._constants = table.program.constants(parameters)
        clusters = np.where(table.clusters == NO_CLUSTER, SINGLE_SITE, table.clusters)
        centres = (family.decode(family.clusters) @ x_of_basis).sum(axis=1) / family.sizes
        #: The unknown at each place, and the x of its cluster's centre.
        self._unknown = unknown_of_cluster[clusters]
        self._x = family.decode(table.sites) @ x_of_basis + centres[clusters]

        # Each term goes to as many as three places: those that lose, gain, and gain by contrast.
        sums = table.sums
        sum_of_term = np.repeat(np.arange(len(sums)), sums["length"])
        targets = np.column_stack([sums["loses"], sums["gains"], sums["by_contrast"]])[sum_of_term]
        term, way = np.nonzero(targets != NOWHERE)
        target = targets[term, way]
        count = sums["count"][sum_of_term[term]]
        length = table.step @ x_of_basis
        self._weight = table.terms["weight"][term].astype(np.intp)
        self._source = table.terms["place"][term].astype(np.intp)
        self.contributions = _Contributions(
            target=self._unknown[target],
            target_x=self._x[target],
            source=self._unknown[self._source],
            sign=count * np.array([-1.0, 1.0, 0.0])[way],
            sign_slope=count * np.array([0.0, 0.0, length])[way],
            carries=count * np.array([0.0, length, 0.0])[way] * (clusters[target] == SINGLE_SITE),
        )

    def factors(self, state: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each contribution's weight and source, where the unknowns are state + slope × x."""
        values = state[self._unknown] + slope[self._unknown] * self._x
        values[UNITY] = 1.0
        # The first input multiplies every rate. It is 1, since the sums count the equal bonds.
        inputs = np.ones(1 + len(self._table.inputs), complex)
        inputs[1:] = values[self._table.inputs]
        program = self._table.program
        weights = evaluate_complex(
            program.code,
            program.operands,
            self._constants,
            program.outputs,
            program.registers,
            inputs,
        )
        return weights.take(self._weight), values.take(self._source)


class UniformStates:
    """The jumps of a rule under one family of clusters. Division and death play no part.

    The unknowns are ρ and then the moments. Clusters that a symmetry which keeps x maps onto each
    other share one.
    """

    def __init__(self, rule: Rule, diameters: tuple[int, ...], cumulants: bool) -> None:
        lattice = rule.lattice
        form = Form.of(rule, cumulants)._replace(divisions=())
        self._linear = not cumulants
        self._fastest = max(rule.model.fastest_jump, _LEAST_RATE)

        family = family_of(lattice, diameters)
        x_of_basis = np.array(lattice.basis)[:, 0]
        keeps_x = np.isclose(lattice.point_group @ x_of_basis, x_of_basis).all(axis=1)
        images = [
            family.identify(family.turned(family.clusters, operation))[0]
            for operation in lattice.point_group[keeps_x]
        ]
        # A cluster is known by the least of its images. `_copies` counts those of each unknown.
        _, self._unknown_of_cluster, self._copies = np.unique(
            np.min(images, axis=0), return_inverse=True, return_counts=True
        )
        (pair,), _ = family.identify(family.encode([[lattice.origin, lattice.jumps[0]]]))
        self._pair = int(pair)

        tables = bond_tables(lattice, diameters, form, tuple(np.flatnonzero(keeps_x).tolist()))
        parameters = weight_parameters(rule.model)
        self._bonds = [
            _Bond(table, parameters, family, self._unknown_of_cluster, x_of_basis)
            for table in tables
        ]
        by_field = zip(*(bond.contributions for bond in self._bonds), strict=True)
        self._all = _Contributions(*map(np.concatenate, by_field))

    def at(self, rho: float) -> UniformState:
        """The state at one density. It holds NaN if no equilibrium is found."""
        state = np.zeros(len(self._copies))
        state[0] = min(max(rho, _EDGE), 1 - _EDGE)
        for step in range(1, _MOST_STEPS + 1):
            damping = _LEAST_DAMPING if self._linear else max(_LEAST_DAMPING, 10.0**-step)
            weights, sources = self._factors(state)
            A = self._decay(weights)
            solve = self._solver(state, A, damping)
            change = solve(self._all.sign * weights * sources)
            state += change
            if self._linear or (step >= _FEWEST_STEPS and np.abs(change).max() < _CONVERGED):
                moments = state[self._unknown_of_cluster]
                C = float(moments[self._pair])
                return UniformState(moments, C, self._D(state, solve), A)
        return UniformState(np.full(len(self._unknown_of_cluster), np.nan), np.nan, np.nan, A)

    def _D(self, state: np.ndarray, solve: _Solver) -> float:
        """The diffusivity at an equilibrium `state`, from the terms of first order in ε."""
        each = self._all
        nothing = np.zeros(len(state))
        # dM₀/dρ is the change of the moments that makes up for a unit rise of ρ.
        rise = nothing.copy()
        rise[0] = 1.0
        slope = rise + solve(each.sign * self._derivative(state, rise, nothing))

        # The gradient drives M₁. What counts is the state relative to that at the target's centre,
        # and the sign ρ_k − ρ_i, which is of first order itself.
        in_gradient = self._derivative(state, nothing, slope)
        at_target = each.target_x * self._derivative(state, slope, nothing)
        weights, sources = self._factors(state)
        M1 = solve(each.sign * (in_gradient - at_target) + each.sign_slope * (weights * sources))
        return -each.carries @ self._derivative(state, M1, slope)

    def _factors(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each contribution's weight and source in a uniform state."""
        by_bond = [bond.factors(state, np.zeros(len(state))) for bond in self._bonds]
        weights = np.concatenate([weights.real for weights, _ in by_bond])
        sources = np.concatenate([sources for _, sources in by_bond])
        return weights, sources

    def _derivative(self, state: np.ndarray, offset: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """d(weight × source)/dε of each contribution, in the state + ε (offset + slope × x)."""
        ih = 1j * _COMPLEX_STEP
        by_bond = [bond.factors(state + ih * offset, ih * slope) for bond in self._bonds]
        products = np.concatenate([(weights * sources).imag for weights, sources in by_bond])
        return products / _COMPLEX_STEP

    def _moment_rates(self, contributions: np.ndarray) -> np.ndarray:
        """The rate of change of each unknown but ρ, from the contributions' values.

        The total for an unknown is that of all the clusters that share it, and so is divided by
        their number.
        """
        totals = np.bincount(self._all.target, contributions, minlength=len(self._copies))
        return (totals / self._copies)[1:]

    def _decay(self, weights: np.ndarray) -> sparse.csc_matrix:
        """The matrix A: the moments' Jacobian, if the weights do not depend on them."""
        each = self._all
        entries = each.sign * weights / self._copies[each.target]
        count = len(self._copies)
        return sparse.csc_matrix((entries, (each.target, each.source)), (count, count))[1:, 1:]

    def _solver(self, state: np.ndarray, A: sparse.csc_matrix, damping: float) -> _Solver:
        """Solves (J − damping) change = −rates, where J is the moments' Jacobian. ρ stays."""
        shift = damping * self._fastest
        factored = splu(A - shift * sparse.identity(A.shape[0], format="csc"))
        no_slope = np.zeros(len(state))

        def times_jacobian(v: np.ndarray) -> np.ndarray:
            derivative = self._derivative(state, np.append(0.0, v), no_slope)
            return self._moment_rates(self._all.sign * derivative) - shift * v

        def solve(contributions: np.ndarray) -> np.ndarray:
            rates = self._moment_rates(contributions)
            if self._linear:
                return np.append(0.0, factored.solve(-rates))
            J = LinearOperator(A.shape, times_jacobian, dtype=float)
            preconditioner = LinearOperator(A.shape, factored.solve, dtype=float)
            rtol = _ROUGH if damping > _STRONG_DAMPING else _PRECISE
            change, _ = gmres(J, -rates, M=preconditioner, rtol=rtol, **_GMRES_LIMITS)
            return np.append(0.0, change)

        return solve


@lru_cache(maxsize=4)
def uniform_states(
    rule: Rule, diameters: tuple[int, ...], cumulants: bool = False
) -> UniformStates:
    """The `UniformStates`, built once."""
    return UniformStates(rule, diameters, cumulants)
