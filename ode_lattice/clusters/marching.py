"""How the moment equations are solved. They are mildly stiff, and far too many to factor.

They are the ODEs of the cluster closure, for the densities and the moments of clusters of sites.
The time loop that all equations share (`hydro.integration.stepping`) takes them with an explicit
method: RK45, RK4, or RKC, the stabilised Runge–Kutta–Chebyshev method. Their steady state is found
by marching in time until nothing changes.

Spans are in units of the *fastest cell's time*, in which it tries once to move, divide or die. A
*region* is a set of sites that jumps connect. It is *fed* if it touches a reservoir that holds
cells.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from math import sqrt
from typing import Any

import numpy as np

from hydro.codegen.interpreter import TINY
from hydro.errors import InputError, SolverError
from hydro.integration import steady
from hydro.integration.dynamics import Progress
from hydro.integration.methods import check_explicit_steps, span, time_unit
from hydro.integration.state import StateLayout
from hydro.integration.stepper import EXPLICIT_STEPPERS, Stepper, Task
from hydro.integration.stepping import march
from hydro.integration.tolerance import Tolerance
from hydro.model.problem import Problem
from ode_lattice.assembly import assemble
from ode_lattice.clusters.sites import Sites
from ode_lattice.clusters.system import MomentSystem
from ode_lattice.clusters.unknowns import Unknowns

#: The longest run that "auto" gives to RK45 rather than RKC, in units of the fastest cell's time.
_RK45_SPAN = 100
#: RKC is only of second order. So below this `rtol`, RK45 keeps runs up to `_RK45_SPAN_IF_TIGHT`.
_TIGHT_RTOL = 1e-9
_RK45_SPAN_IF_TIGHT = 1e4

#: Moments are held to rtol times this share of the density, since most of them are tiny.
_MOMENT_SCALE = 0.1
#: The tolerance is renewed when the one that suits is not between these multiples of it. A tighter
#: one is needed for accuracy, so it is taken up sooner than a wider one, which only saves work.
_RENEW_BELOW = 0.1
_RENEW_ABOVE = 100

#: The march to a steady state is given up after this span, in units of the fastest cell's time.
_LONGEST_MARCH = 1e8
#: However small the geometry, cells are taken to need this span to cross it.
_LEAST_CROSSING = 16.0
#: The progress that is shown takes the march to last about so many crossings.
_EXPECTED_CROSSINGS = 16
#: A change that is small but keeps its pace is a slow drift, and no convergence. So unless the
#: change has halved, it must be within this share of the tolerance.
_SHARE_FOR_DRIFT = 0.03


def choose_method(problem: Problem) -> str:
    """The name of the integrator. This resolves "auto", and refuses one that cannot do the work."""
    method: str = problem.method
    if method != "auto" and method not in EXPLICIT_STEPPERS:
        raise InputError(
            f"{method} factors a Jacobian, which for the cluster closure would fill the memory. "
            'Use method = "auto", RKC, RK45 or RK4.'
        )
    if problem.steady:
        if method not in ("auto", "RKC"):
            raise InputError(
                f"The cluster closure marches to its steady state, for which {method}'s steps are "
                'too short. Use method = "auto" or RKC.'
            )
        return "RKC"
    if method == "auto":
        longest = _RK45_SPAN_IF_TIGHT if problem.rtol < _TIGHT_RTOL else _RK45_SPAN
        method = "RK45" if span(problem) <= longest else "RKC"
    remedy = (
        f"t = {problem.times[-1]:g} is too late for it with the cluster closure. "
        'Ask for steady = true, or use closure = "pair".'
    )
    check_explicit_steps(problem, method, remedy)
    return method


class MomentTolerance:
    """One absolute tolerance for all moments, which follows the mean densities of the regions."""

    def __init__(self, problem: Problem, unknowns: Unknowns, y: np.ndarray) -> None:
        self._problem = problem
        self._unknowns = unknowns
        self.atol = self._suited_to(y)

    def _suited_to(self, y: np.ndarray) -> float:
        problem = self._problem
        densities = self._unknowns.levels(y)
        per_density = _MOMENT_SCALE * problem.rtol
        if not problem.model.birth_rate:
            return max(problem.atol, per_density * densities.max())
        # Growth multiplies errors, so then the problem's tolerance is only ever tightened.
        lowest = densities[densities > 0].min(initial=1.0)
        # The kernels take values below TINY for zero, so no tolerance below it could be met.
        return min(problem.atol, max(per_density * lowest, TINY))

    def renewed(self, y: np.ndarray) -> bool:
        """Change `atol` if the densities have moved far, and return whether it changed."""
        suited = self._suited_to(y)
        if _RENEW_BELOW < suited / self.atol < _RENEW_ABOVE:
            return False
        self.atol = suited
        return True


class MomentDynamics:
    """All that the time loop asks of the cluster closure: its `Dynamics`.

    `start` [field, *grid] holds ρ and the correlation C across each bond. `layout` tells the loop
    which unknowns are densities, and how far each is from the first cells.
    """

    #: The loop may leave out the unknowns that the cells have not come near.
    shortcuts = True

    def __init__(
        self,
        problem: Problem,
        sites: Sites,
        unknowns: Unknowns,
        system: MomentSystem,
        start: np.ndarray,
        statistics: dict[str, Any],
    ) -> None:
        self.problem = problem
        self.system = system
        self.statistics = statistics
        densities = unknowns.densities(unknowns.size)
        self.layout = StateLayout(
            unknowns.size, unknowns.depth, densities, unknowns.place, sites.nodes
        )
        self._sites = sites
        self._unknowns = unknowns
        self._start = start

    def choose_method(self) -> str:
        return choose_method(self.problem)

    def tolerance(self, y: np.ndarray) -> Tolerance:
        return MomentTolerance(self.problem, self._unknowns, y)

    def stepper(self, method: str, task: Task, y: np.ndarray) -> Stepper:
        return EXPLICIT_STEPPERS[method](task, self.system, y)

    def steady_state(self, y: np.ndarray, progress: Progress) -> np.ndarray:
        """March until doubling the time changes nothing, and at least across the geometry.

        In place of the start `y` itself, the march begins from a guess that is made from it.
        """
        problem = self.problem
        self.statistics.update(method=self.choose_method(), steps=0)
        y = self._unknowns.pack(self._steady_guess())
        if not self.system.rhs(0.0, y).any():
            return y

        # Diffusion crosses a geometry of width L in a span of the order of L². The state is looked
        # at after half of that, and at each doubling.
        crossing = max(self._sites.extent**2, _LEAST_CROSSING)
        doublings = np.arange(-1, max(1, np.log2(_LONGEST_MARCH / crossing)))
        times = time_unit(problem) * crossing * 2.0**doublings
        expected_end = min(_EXPECTED_CROSSINGS * crossing * time_unit(problem), times[-1])

        def report(share_of_longest: float) -> None:
            if progress:  # the end is not known, so this only tends to one
                # `march` reports the square root of the share of its time that has passed.
                share_of_expected = share_of_longest * sqrt(times[-1] / expected_end)
                progress(float(np.tanh(share_of_expected)))

        previous_size = None
        for state in march(self, y, times.tolist(), report):
            change = np.abs(state - y)
            size = change.max()
            y = state
            allowed = problem.atol + problem.rtol * np.abs(y).max()
            has_halved = previous_size is not None and size < previous_size / 2
            if size <= (allowed if has_halved else _SHARE_FOR_DRIFT * allowed):
                self.statistics["residual"] = float(np.abs(self.system.rhs(0.0, y)).max())
                return y
            previous_size = size
        raise SolverError(
            f"The cluster closure had not settled by t = {times[-1]:.3g}: it still changed by "
            f"{size:.2g} near {self._unknowns.place(int(change.argmax()))}. Ask for a time instead."
        )

    def _steady_guess(self) -> np.ndarray:
        """The start as [field, site], with the pair closure's steady state where that is known.

        That is in the regions which a reservoir feeds, since those forget their start.
        """
        start = self._start
        guess = start.reshape(len(start), -1).copy()
        _, is_fed = self._sites.nodes.regions()
        fed_sites = self._sites.nodes.own[is_fed]
        if not fed_sites.size:
            return guess
        pair = replace(self.problem, closure="pair", method="auto")
        nodes, system = assemble(pair, self._sites.grid, start)
        with suppress(SolverError):  # the march then begins from the start itself
            y = steady.steady_state(pair, nodes, system, nodes.pack(start), {})
            fields = start.copy()
            nodes.unpack(y, fields)
            guess[:, fed_sites] = fields.reshape(guess.shape)[:, fed_sites]
        return guess
