"""exp(Q t) p as t → ∞, for the generator Q[to, from] of a master equation and probabilities p.

A *class* is a largest set of configurations that can all reach each other. It is *closed* if no
transition leaves it, and the configurations of the other classes are *transient*. All probability
ends in the closed classes, each of which has one stationary distribution. So the limit is the sum
of those distributions, each weighted by the probability of ending in its class.

The classes follow from which rates are zero. That keeps the limit right where it takes ages to
reach, as when a thriving population must die out in the end. A small residual Q p would not show
the difference.

Small systems are solved by elimination, which loses no digits however the rates differ. Large ones
are solved by a Krylov method, and by elimination after all where its answer is in doubt.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ca_reference.elimination import exit_probabilities, stationary_distribution
from hydro.errors import SolverError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Called now and then, so that the caller can report progress.
Tick = Callable[[], None]

#: Up to so many configurations, elimination is as quick as the Krylov method.
_ELIMINATED_FIRST = 512
#: It takes seconds for so many, and 130 MB for each copy of their dense matrix.
_MOST_ELIMINATED = 4096
#: The Krylov method stops at this residual, which is round-off, or after so many restarts.
_RESIDUAL = 1e-14
_MOST_RESTARTS = 200
#: The most probability that its answer may misplace.
_TOLERANCE = 1e-8


def long_time_limit(Q: csr_array, p: np.ndarray, tick: Tick) -> np.ndarray:
    """The probabilities that p tends to."""
    from scipy.sparse.csgraph import connected_components

    reachable = _reachable(Q, p)
    Q = _among(Q, reachable)
    count, classes = connected_components(Q, connection="strong")
    to, origin = Q.nonzero()
    is_closed = np.ones(count, dtype=bool)
    is_closed[classes[origin][classes[origin] != classes[to]]] = False

    weights = _weights_of_classes(Q, p[reachable], classes, is_closed, tick)
    recurrent = np.flatnonzero(is_closed[classes])
    stationary = _stationary(_among(Q, recurrent), classes[recurrent], tick)
    limit = np.zeros(len(p))
    limit[reachable[recurrent]] = weights[classes[recurrent]] * stationary
    if not np.isfinite(limit).all():  # products of rates have left the range of numbers
        raise _not_found()
    return limit


def _reachable(Q: csr_array, p: np.ndarray) -> np.ndarray:
    """The numbers of the configurations that can occur at some time."""
    from scipy.sparse.csgraph import dijkstra

    if p.all():
        return np.arange(len(p))
    steps = dijkstra(abs(Q.T), indices=np.flatnonzero(p), unweighted=True, min_only=True)
    return np.flatnonzero(np.isfinite(steps))


def _among(Q: csr_array, chosen: np.ndarray) -> csr_array:
    """The rows and columns with these ascending numbers."""
    return Q if len(chosen) == Q.shape[0] else Q[chosen][:, chosen]


def _weights_of_classes(
    Q: csr_array, p: np.ndarray, classes: np.ndarray, is_closed: np.ndarray, tick: Tick
) -> np.ndarray:
    """The probability of ending in each closed class. The entries of the others mean nothing."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    # A *component* is a set that no transition enters or leaves, such as the configurations with
    # one arrangement of obstacles. If it has a single closed class, all of it ends there.
    count, components = connected_components(Q, connection="weak")
    component_of_class = np.empty(len(is_closed), dtype=int)
    component_of_class[classes] = components
    has_choice = np.bincount(component_of_class[is_closed], minlength=count) > 1
    weights = np.where(
        has_choice[component_of_class],
        np.bincount(classes, p),
        np.bincount(components, p)[component_of_class],
    )

    undecided = np.flatnonzero(has_choice[components] & ~is_closed[classes])
    if len(undecided):
        members = np.flatnonzero(is_closed[classes])
        entries = np.ones(len(members)), (classes[members], members)
        into_classes = sparse.csr_array(entries, shape=(len(is_closed), len(p))) @ Q[:, undecided]
        weights += _absorbed(_among(Q, undecided), into_classes, p[undecided], tick)
    return weights


def _absorbed(Q: csr_array, exits: csr_array, p: np.ndarray, tick: Tick) -> np.ndarray:
    """How much of p, on transient configurations, leaves them by each of the `exits` [exit, from].

    The mean time τ that is spent in each configuration solves Q τ = −p, and `exits` τ leaves.
    """
    if len(p) > _ELIMINATED_FIRST:
        times = _solve(Q, -p, tick)
        # The residual is the probability that has not been accounted for, so it bounds the error.
        if np.abs(Q @ times + p).sum() < _TOLERANCE:
            return (exits @ times).clip(min=0)
    used = np.unique(exits.nonzero()[0])
    if max(len(p), len(used)) > _MOST_ELIMINATED:
        raise _not_found()
    rates = np.hstack([Q.T.toarray(), exits[used].T.toarray()])
    absorbed = np.zeros(exits.shape[0])
    absorbed[used] = p @ exit_probabilities(rates)
    return absorbed


def _stationary(Q: csr_array, classes: np.ndarray, tick: Tick) -> np.ndarray:
    """The stationary distribution of every closed class, each of which adds up to one."""
    sizes = np.bincount(classes)
    in_doubt = sizes > 1
    p = np.ones(len(classes))
    if sizes[in_doubt].sum() > _ELIMINATED_FIRST:
        moving = np.flatnonzero(in_doubt[classes])
        p[moving], errors = _stationary_by_krylov(_among(Q, moving), classes[moving], tick)
        in_doubt = ~(np.bincount(classes[moving], errors, len(sizes)) < _TOLERANCE)
    if (sizes[in_doubt] > _MOST_ELIMINATED).any():
        raise _not_found()
    for doubtful in np.flatnonzero(in_doubt):
        members = np.flatnonzero(classes == doubtful)
        p[members] = stationary_distribution(_among(Q, members).T.toarray())
        tick()
    return p


def _stationary_by_krylov(
    Q: csr_array, classes: np.ndarray, tick: Tick
) -> tuple[np.ndarray, np.ndarray]:
    """The stationary distributions, and an estimate of each probability's error.

    The method cannot move probability between parts of a class that exchange it more slowly than
    round-off shows. Each part then keeps what the first guess gave it. So two different guesses
    are corrected, and the difference that remains is the estimate.
    """

    def normalised(p: np.ndarray) -> np.ndarray:
        return p / np.bincount(classes, p)[classes]

    def corrected(guess: np.ndarray) -> np.ndarray:
        guess = normalised(guess)
        return normalised(np.abs(guess + _solve(Q, -(Q @ guess), tick)))

    lifetimes = -1 / Q.diagonal()
    # Random factors share no symmetry with the process, and a fixed seed keeps runs equal.
    factors = np.random.default_rng(0).exponential(size=len(classes))
    with np.errstate(invalid="ignore"):  # a failure gives NaN, which is doubted
        first = corrected(lifetimes)
        second = corrected(lifetimes * factors)
    return first, np.abs(first - second)


def _solve(Q: csr_array, b: np.ndarray, tick: Tick) -> np.ndarray:
    """An x with Q x = b, as far as the Krylov method gets.

    Its unknowns are the flows out of the configurations, whose equations hold the probabilities of
    the transitions and not their rates. A slow configuration is then as easy as a fast one.
    """
    from scipy.sparse.linalg import LinearOperator, lgmres

    lifetimes = -1 / Q.diagonal()
    operator = LinearOperator(Q.shape, lambda flows: Q @ (lifetimes * flows), dtype=float)
    flows, _ = lgmres(
        operator, b, rtol=_RESIDUAL, atol=0.0, maxiter=_MOST_RESTARTS, callback=lambda _: tick()
    )
    return lifetimes * flows


def _not_found() -> SolverError:
    return SolverError(
        "The master equation's steady state was not found: the rule's rates differ too widely, or "
        "some states last too long. Give times instead, or use so few free sites that they have "
        f"at most {_MOST_ELIMINATED:,} configurations."
    )
