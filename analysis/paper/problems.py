"""Every problem that the paper's figures and claims need, by name.

The paper is that of Ascolani, Badoual and Deroulers (arXiv:1210.2492), on cells that invade a
triangular lattice from a source. Its captions give the rules and the geometries, but few of the
times and only one number of replicas. The rest is our choice.

A `Problem` is a rule for the cells' jumps, a geometry and the output times. `Cylinder(L)` is a
strip of L columns that is periodic across, from a source to a sink, and `Radial` takes the radii of
the two. Under `gap(1)` and `linear(0, 1, 0)` a cell moves only if it keeps a contact: these are the
rules of the class *contact*.

The *engine* is the solver: "ca" averages replicas of the stochastic automaton, "ode" solves
equations on the lattice, and "pde" their continuum limit, on nodes `spacing` lattice steps apart.
By default the equations keep the correlations of neighbours only. The *cluster closure* keeps a
*family* of clusters of sites, given as the largest diameters of those of 2, 3, ... sites. The
*effort* multiplies the numbers of replicas.

The automaton's *scheme* is how its cells take turns. Most runs use "sliced", which is the master
equation that the paper's equations approximate. It runs up to 256 replicas at the cost of a few, as
one *word*, in which they are slightly correlated. The paper's own scheme, "order", is a slightly
different process. It is run too, as "-order-ca", where a verdict may depend on that difference.

A name begins with the rule or the geometry, such as "gap_p1", may go on with a purpose, such as
"-late" or "-steady-36", and ends in the engine ("-ode", "-pde", "-ca") or in "-cluster". It is also
the name of the run's file.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import hydro
from ca_reference.blocks import GROUPS
from ca_reference.sliced.words import in_full_words
from hydro.model.problem import Problem, Scheme
from hydro.model.rule import Rule

#: The effort of a run with at least the paper's statistics. The radial figure then has five times
#: its 3,000,000 replicas, which allows for their being correlated.
FULL_EFFORT = 50.0
#: The replicas of the paper's feasible experiment, whatever the effort.
FEW_REPLICAS = 1000


class InvasionSetting(NamedTuple):
    """The rule of an invasion figure, its cylinder, and its automaton's replicas at effort 1."""

    rule: Rule
    length: int
    last_time: int
    replicas: int


#: The three figures of an invasion.
INVASIONS = {
    "gap_p1": InvasionSetting(hydro.gap(1), length=36, last_time=450, replicas=200_000),
    "gap_p0.9": InvasionSetting(hydro.gap(0.9), length=36, last_time=450, replicas=300_000),
    "adhesion_q0.2": InvasionSetting(
        hydro.adhesion(0.2), length=75, last_time=900, replicas=150_000
    ),
}
#: Rules whose late exponents the paper states, without a figure.
LINEAR = {
    "exclusion": hydro.exclusion(),
    "linear_gap": hydro.linear(1, 0.5, 0),
    "linear_contact": hydro.linear(0, 1, 0),
    "linear_adhesion": hydro.linear(1, -0.1, -0.1),
}
#: The times of the invasion figures, each about √2 times the one before.
_TIMES = (28, 40, 56, 80, 112, 160, 225, 320, 450, 640, 900)
#: For the equations' exponents, on cylinders that the cells do not cross by then.
_LATE_TIMES = 6400 * 2 ** np.arange(0, 4.1, 0.5)
#: The cluster closure's families for the claims about ln t, each with a smaller one whose
#: difference from it is the uncertainty. A slope against ln t needs pairs longer than the default.
CLUSTERS = {"gap_p1": [[40, 3, 3, 3], [27, 3, 3]], "gap_p0.9": [[40, 3, 3], [27, 3, 2]]}
_CLUSTER_TIMES = 400 * 2 ** np.arange(0, 2.1, 0.5)
#: Below this effort the steady states are only rough, and so is the cluster closure, with this
#: larger and smaller family.
_ROUGH_EFFORT = 0.1
_ROUGH_LARGER = [12, 2]
_ROUGH_SMALLER = [4]

#: The lengths of the steady states of gap p = 1, for each engine.
LENGTHS = {
    "ca": (9, 18, 36),
    "ode": (9, 18, 36, 72, 144, 288, 576, 1152, 2304, 4608),
    "pde": (18, 36, 72, 144, 288, 576, 1152, 2304, 4608),
}
#: The replicas of a steady state. Few are needed, since each is sampled many times.
_STEADY_REPLICAS = 15_000
#: The replicas of an invasion under the paper's scheme. Only ρ is read, which needs fewer than C.
_ORDER_REPLICAS = 6000
#: Those of a steady state under that scheme.
_STEADY_ORDER_REPLICAS = 300

_EVERY_ENGINE = ("ode", "pde", "ca")


class _Plan:
    """The problems so far. An ensemble's seed depends on its place, so their order matters."""

    def __init__(self, effort: float, seed: int) -> None:
        self.effort = effort
        self.rough = effort < _ROUGH_EFFORT
        self.seed = seed
        self.problems: dict[str, Problem] = {}

    def add(
        self,
        name: str,
        problem: Problem,
        engines: Sequence[str],
        replicas: int = 0,
        **changes: Any,
    ) -> None:
        """Add the problem for each engine, at spacing 1 unless the `changes` say otherwise.

        `replicas` are the automaton's at effort 1.
        """
        for engine in engines:
            if engine != "ca":
                settings: dict[str, Any] = {"engine": engine, "spacing": 1} | changes
                self.problems[f"{name}-{engine}"] = replace(problem, **settings)
            elif self.rough and problem.steady:  # even the fewest full words would take long
                self.add_ensemble(name, problem, "sliced", GROUPS)
            else:
                self.add_ensemble(name, problem, "sliced", in_full_words(self.effort * replicas))

    def add_ensemble(self, name: str, problem: Problem, scheme: Scheme, replicas: int) -> None:
        """Add the problem for the automaton, with so many replicas whatever the effort."""
        self.problems[f"{name}-ca"] = replace(
            problem,
            engine="ca",
            spacing=1,
            scheme=scheme,
            replicas=max(GROUPS, replicas),  # errors come from GROUPS groups, so each needs one
            seed=self.seed + len(self.problems),
        )

    def add_cluster_closure(self, name: str, like: str, clusters: Any) -> None:
        """Add the problem named `like` again, under the cluster closure with this family."""
        problem = replace(self.problems[like], closure="cluster", clusters=clusters)
        self.problems[f"{name}-cluster"] = problem


def problems(effort: float, seed: int) -> dict[str, Problem]:
    """All the problems. `effort` multiplies the replicas. Each ensemble has its own seed."""
    plan = _Plan(effort, seed)
    _add_strong_adhesion(plan)
    _add_invasions(plan)
    _add_steady_states(plan)
    _add_radial(plan)
    _add_single_claims(plan)
    _add_cluster_closures(plan)
    return plan.problems


def _add_strong_adhesion(plan: _Plan) -> None:
    """For the figure of the pair closure against mean field."""
    problem = Problem(hydro.adhesion(0.4), hydro.Cylinder(36), [80])
    plan.add("adhesion_q0.4", problem, _EVERY_ENGINE, replicas=300_000)
    plan.add("adhesion_q0.4-mean-field", problem, ["ode"], closure="mean-field")


def _add_invasions(plan: _Plan) -> None:
    """For the invasion figures and, at late times, for the exponents of the equations."""
    for name, setting in INVASIONS.items():
        times = [t for t in _TIMES if t <= setting.last_time]
        drawn = Problem(setting.rule, hydro.Cylinder(setting.length), times)
        plan.add(name, drawn, _EVERY_ENGINE, setting.replicas)
        plan.add_ensemble(f"{name}-order", drawn, "order", round(plan.effort * _ORDER_REPLICAS))
        late = Problem(setting.rule, hydro.Cylinder(1200), _LATE_TIMES)
        plan.add(f"{name}-late", late, ["ode", "pde"])
    for name, rule in LINEAR.items():
        plan.add(f"{name}-late", Problem(rule, hydro.Cylinder(1400), _LATE_TIMES), ["ode"])


def _steady(rule: Rule, length: int) -> Problem:
    return Problem(rule, hydro.Cylinder(length), steady=True)


def _add_steady_states(plan: _Plan) -> None:
    """For the jump of the density at the sink, which the rules of the class contact have."""
    contact = hydro.gap(1)
    for length in LENGTHS["ode"]:
        plan.add(f"gap_p1-steady-{length}", _steady(contact, length), ["ode"])
    for length in LENGTHS["pde"]:  # at spacing 1, the last node of a long cylinder is spurious
        plan.add(f"gap_p1-steady-{length}", _steady(contact, length), ["pde"], spacing=2)
    for length in LENGTHS["ca"]:
        plan.add(f"gap_p1-steady-{length}", _steady(contact, length), ["ca"], _STEADY_REPLICAS)
    plan.add("gap_p0.9-steady-36", _steady(hydro.gap(0.9), 36), _EVERY_ENGINE, _STEADY_REPLICAS)
    plan.add("gap_p0.99-steady-36", _steady(hydro.gap(0.99), 36), ["ca"], _STEADY_REPLICAS)
    plan.add("gap_p0.99-steady-4608", _steady(hydro.gap(0.99), 4608), ["ode"])
    plan.add("linear_contact-steady-4608", _steady(LINEAR["linear_contact"], 4608), ["ode"])


def _add_radial(plan: _Plan) -> None:
    """For the radial figure, with many replicas and with the few of a feasible experiment."""
    problem = Problem(hydro.gap(1), hydro.Radial(3, 27), [112, 450])
    plan.add("radial", problem, _EVERY_ENGINE, replicas=300_000)
    # Experiments are independent, as are the replicas of "clock", which is the same process.
    plan.add_ensemble("radial-few", problem, "clock", FEW_REPLICAS)


def _add_single_claims(plan: _Plan) -> None:
    """Runs without a figure: two circumferences, a closed box, and two more steady states."""
    for circumference in (10, 40):
        cylinder = hydro.Cylinder(36, circumference=circumference)
        problem = Problem(hydro.gap(1), cylinder, [112])
        replicas = 9_000_000 // circumference  # as many rows in all, and so a like noise
        plan.add(f"gap_p1-around-{circumference}", problem, ["ca"], replicas)
    box = hydro.Cylinder(21, circumference=20, left="wall", right="wall")
    half_full = Problem(hydro.gap(0.9), box, [100], start=0.5)
    plan.add("gap_p0.9-closed", half_full, ["ca"], replicas=50_000)
    plan.add("gap_p1-steady-1152-fine", _steady(hydro.gap(1), 1152), ["pde"])
    nearly_contact = _steady(hydro.gap(0.99), 36)
    replicas = round(plan.effort * _STEADY_ORDER_REPLICAS)
    plan.add_ensemble("gap_p0.99-steady-36-order", nearly_contact, "order", replicas)


def _add_cluster_closures(plan: _Plan) -> None:
    """For the figures on the cylinder, and for the claims about ln t."""
    for name in ("adhesion_q0.4", *INVASIONS):  # the radial geometry would take minutes
        plan.add_cluster_closure(name, f"{name}-ode", _ROUGH_SMALLER if plan.rough else "auto")
    for name, families in CLUSTERS.items():
        larger, smaller = (_ROUGH_LARGER, _ROUGH_SMALLER) if plan.rough else families
        problem = Problem(INVASIONS[name].rule, hydro.Cylinder(120), _CLUSTER_TIMES)
        plan.add(f"{name}-log", problem, ["ode"])
        plan.add_cluster_closure(f"{name}-log", f"{name}-log-ode", larger)
        plan.add_cluster_closure(f"{name}-log-smaller", f"{name}-log-ode", smaller)
