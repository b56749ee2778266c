"""Every problem that the paper's figures and claims need, by name.

The captions give the rules and the geometries, but few of the times and only one number of
replicas. The rest is our choice.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

import hydro
from ca_reference.tally import GROUPS
from hydro.model.problem import Problem

#: The effort that gives the radial figure the paper's 3,000,000 replicas.
FULL_EFFORT = 50.0
#: The replicas of the paper's feasible experiment, whatever the effort.
FEW_REPLICAS = 1000

#: Each invasion figure's rule, length, last time and replicas.
INVASIONS = {
    "gap_p1": (hydro.gap(1), 36, 450, 40_000),
    "gap_p0.9": (hydro.gap(0.9), 36, 450, 60_000),
    "adhesion_q0.2": (hydro.adhesion(0.2), 75, 900, 30_000),
}
#: Rules whose late exponents the paper states, without a figure.
LINEAR = {
    "exclusion": hydro.exclusion(),
    "linear_gap": hydro.linear(1, 0.5, 0),
    "linear_contact": hydro.linear(0, 1, 0),
    "linear_adhesion": hydro.linear(1, -0.1, -0.1),
}
_TIMES = (28, 40, 56, 80, 112, 160, 225, 320, 450, 640, 900)
#: For the equations' exponents, on cylinders that the cells do not cross by then.
_LATE_TIMES = 6400 * 2 ** np.arange(0, 4.1, 0.5)
#: The cluster closure's families for the claims about ln t, each with a smaller one whose
#: difference from it is the uncertainty. A slope against ln t needs pairs longer than the default.
CLUSTERS = {"gap_p1": [[40, 3, 3, 3], [27, 3, 3]], "gap_p0.9": [[40, 3, 3], [27, 3, 2]]}
_CLUSTER_TIMES = 400 * 2 ** np.arange(0, 2.1, 0.5)
#: Below this effort the cluster closure is a sketch too, with these families.
_SKETCH, _SKETCH_CLUSTERS = 0.1, [[12, 2], [4]]

#: The lengths of the steady states of gap p = 1, for each engine.
LENGTHS = {
    "ca": (9, 18, 36),
    "ode": (9, 18, 36, 72, 144, 288, 576, 1152, 2304, 4608),
    "pde": (18, 36, 72, 144, 288, 576, 1152, 2304, 4608),
}


def problems(effort: float, seed: int) -> dict[str, Problem]:
    """Names end in the engine, or in "cluster".

    `effort` multiplies the replicas. Each ensemble has its own seed.
    """
    plan: dict[str, Problem] = {}

    def add(name: str, engines: str, problem: Problem, replicas: int = 0, **settings: Any) -> None:
        for engine in engines.split():
            own: dict[str, Any] = {"engine": engine, "spacing": 1} | settings
            if engine == "ca":
                own |= {"replicas": max(GROUPS, round(effort * replicas)), "seed": seed + len(plan)}
            plan[f"{name}-{engine}"] = replace(problem, **own)

    def steady(p: float, length: int) -> Problem:
        return Problem(hydro.gap(p), hydro.Cylinder(length), steady=True)

    strong = Problem(hydro.adhesion(0.4), hydro.Cylinder(36), [80])
    add("adhesion_q0.4", "ode pde ca", strong, 60_000)
    add("adhesion_q0.4-mean-field", "ode", strong, closure="mean-field")

    for name, (rule, length, last, replicas) in INVASIONS.items():
        times = [t for t in _TIMES if t <= last]
        add(name, "ode pde ca", Problem(rule, hydro.Cylinder(length), times), replicas)
        add(f"{name}-late", "ode pde", Problem(rule, hydro.Cylinder(1200), _LATE_TIMES))
    for name, rule in LINEAR.items():
        add(f"{name}-late", "ode", Problem(rule, hydro.Cylinder(1400), _LATE_TIMES))

    for length in LENGTHS["ode"]:
        add(f"gap_p1-steady-{length}", "ode", steady(1, length))
    for length in LENGTHS["pde"]:  # at spacing 1, the last node of a long cylinder is spurious
        add(f"gap_p1-steady-{length}", "pde", steady(1, length), spacing=2)
    for length in LENGTHS["ca"]:
        add(f"gap_p1-steady-{length}", "ca", steady(1, length), 300)
    add("gap_p0.9-steady-36", "ode pde ca", steady(0.9, 36), 300)
    add("gap_p0.99-steady-36", "ca", steady(0.99, 36), 300)
    add("gap_p0.99-steady-4608", "ode", steady(0.99, 4608))
    contact = replace(steady(1, 4608), rule=LINEAR["linear_contact"])
    add("linear_contact-steady-4608", "ode", contact)

    radial = Problem(hydro.gap(1), hydro.Radial(3, 27), [112, 450])
    add("radial", "ode pde ca", radial, 60_000)
    plan["radial-few-ca"] = replace(plan["radial-ca"], replicas=FEW_REPLICAS, seed=seed + len(plan))

    for around in (10, 40):
        narrow = Problem(hydro.gap(1), hydro.Cylinder(36, circumference=around), [112])
        add(f"gap_p1-around-{around}", "ca", narrow, 2_000_000 // around)
    box = hydro.Cylinder(21, circumference=20, left="wall", right="wall")
    add("gap_p0.9-closed", "ca", Problem(hydro.gap(0.9), box, [100], start=0.5), 5000)
    add("gap_p1-steady-1152-fine", "pde", steady(1, 1152))

    def add_closure(name: str, problem: Problem, clusters: Any) -> None:
        plan[f"{name}-cluster"] = replace(problem, closure="cluster", clusters=clusters)

    sketch = effort < _SKETCH
    for name in ("adhesion_q0.4", *INVASIONS):  # the dish would take minutes
        add_closure(name, plan[f"{name}-ode"], _SKETCH_CLUSTERS[1] if sketch else "auto")
    for name, families in CLUSTERS.items():
        add(f"{name}-log", "ode", Problem(INVASIONS[name][0], hydro.Cylinder(120), _CLUSTER_TIMES))
        larger, smaller = _SKETCH_CLUSTERS if sketch else families
        add_closure(f"{name}-log", plan[f"{name}-log-ode"], larger)
        add_closure(f"{name}-log-smaller", plan[f"{name}-log-ode"], smaller)
    return plan
