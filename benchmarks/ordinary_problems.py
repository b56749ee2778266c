"""Seeded streams of problems such as users bring, each small enough to solve on the lattice."""

from __future__ import annotations

from collections.abc import Iterator
from math import log, sqrt
from typing import Any

import numpy as np
from numpy.random import Generator

import hydro
from hydro.derivation.transport import instability
from hydro.lattice.catalogue import as_lattice
from hydro.lattice.grid import FREE, SINK, SOURCE, WALL
from hydro.model.geometry import Geometry

#: In attempts. The automaton would take minutes over a longer front or scratch.
_LONGEST_FRONT = 3000


def problems(seed: int, lattice: str = "triangular") -> Iterator[hydro.Problem]:
    """Problems without end, all with the default engine and grid."""
    rng = np.random.default_rng(seed)
    while True:
        yield _problem(rng.spawn(1)[0], lattice)


def growth_problems(seed: int) -> Iterator[hydro.Problem]:
    """Problems with division, on every lattice, each small enough for the automaton."""
    rng = np.random.default_rng(seed)
    while True:
        yield _growth_problem(rng.spawn(1)[0])


def _pick(rng: Generator, **weights: float) -> str:
    shares = np.array(list(weights.values()))
    return str(rng.choice(list(weights), p=shares / shares.sum()))


def _logarithmic(rng: Generator, low: float, high: float) -> float:
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")


def _problem(rng: Generator, lattice: str) -> hydro.Problem:
    shape = _pick(rng, cylinder=9, radial=2, channel=3, obstacles=3, slit=2, box=1)
    if as_lattice(lattice).dimension == 3 and shape != "radial":  # a mask is a flat picture
        shape = "cylinder"
    closed = shape == "box" or (shape != "radial" and rng.random() < 0.25)
    geometry, length = _geometry(rng, shape, closed)
    closure: Any = _pick(rng, **{"pair": 4, "mean-field": 1})
    crossing = length**2  # about the time in which cells spread over the whole length
    time = _logarithmic(rng, max(20, crossing / 50), 2 * crossing)
    growth = _logarithmic(rng, 0.5 / time, 20 / time) if rng.random() < 0.3 else 0.0
    death = growth * float(rng.spawn(1)[0].choice([0, 0, 0, 0, 0.3, 0.7]))
    rule = _rule(rng, growth, death, lattice)
    while instability(rule, closure):  # the PDEs refuse such a rule
        rule = _rule(rng, growth, death, lattice)
    start = _start(rng, length, isinstance(geometry, hydro.Mask)) if closed else None
    if rng.random() < 0.15:
        return hydro.Problem(rule, geometry, steady=True, start=start, closure=closure)
    times = [time / 4, time] if rng.random() < 0.3 else [time]
    return hydro.Problem(rule, geometry, times, start=start, closure=closure)


def _rule(rng: Generator, growth: float, death: float, lattice: str) -> hydro.Rule:
    shape = as_lattice(lattice).table_shape
    common: dict[str, Any] = {"proliferation": growth, "death": death, "lattice": lattice}
    name = _pick(rng, exclusion=1, gap=4 if shape[0] > 1 else 0, adhesion=2, linear=1, table=2)
    if name == "exclusion":
        return hydro.exclusion(**common)
    if name == "gap":
        p = rng.choice([0, 0.01, 0.1, 0.9, 0.99, 1]) if rng.random() < 0.5 else rng.random()
        return hydro.gap(round(p, 2), **common)
    if name == "adhesion":
        return hydro.adhesion(round(rng.uniform(0, 0.45), 2), **common)
    if name == "linear":
        beta, gamma = rng.uniform(-0.4, 1, 2) / np.maximum(np.subtract(shape, 1), 1)
        return hydro.linear(1, round(beta, 2) if shape[0] > 1 else 0, round(gamma, 2), **common)
    rates = rng.uniform(rng.choice([0.2, 0.8]), 1, shape).round(2)
    for _ in range(rng.integers(3)):
        rates.flat[rng.integers(rates.size)] = rng.choice([0, 0.001, 0.01, 0.1])
    return hydro.table(rates, **common)


def _geometry(rng: Generator, shape: str, closed: bool) -> tuple[Geometry, int]:
    """The geometry, and the length over which cells can spread in it."""
    if shape == "cylinder":
        length = round(_logarithmic(rng, 20, 1000))
        right: Any = "wall" if closed or rng.random() < 0.2 else "sink"
        return hydro.Cylinder(length, left="wall" if closed else "source", right=right), length
    if shape == "radial":
        radius = int(rng.integers(1, 7))
        length = int(rng.integers(10, 16))
        return hydro.Radial(radius, radius + length), length
    length = int(rng.integers(16, 41))
    rows = rng.integers(1, 13) if shape == "channel" else rng.integers(10, 21)
    kinds = np.full((rows, length + 1), FREE)
    if shape == "slit":
        column = rng.integers(5, length - 5)
        width = rng.integers(1, rows - 2)
        kinds[:, column : column + rng.integers(1, 4)] = WALL
        kinds[(rows - width) // 2 : (rows + width) // 2] = FREE
    elif shape == "obstacles" and rng.random() < 0.5:
        kinds[rng.random(kinds.shape) < rng.uniform(0.01, 0.25)] = WALL
    elif shape == "obstacles":
        row, column = np.indices(kinds.shape)
        for _ in range(rng.integers(1, 5)):
            distance = np.hypot(row - rng.uniform(0, rows), column - rng.uniform(4, length - 4))
            kinds[distance < rng.uniform(1, 4)] = WALL
    if not closed:
        kinds[:, 0] = SOURCE
        kinds[:, -1] = SINK
    return hydro.Mask(kinds, periodic=bool(rows > 4 and rng.random() < 0.2)), length


def _start(rng: Generator, length: int, plane: bool) -> Any:
    """A uniform density, or a block, a hump or a patch of about one site. A third are faint."""
    form = _pick(rng, uniform=1, block=2, hump=2, speck=1)
    height = _pick(rng, faint=1, middling=1, full=1)
    density = {"faint": _logarithmic(rng, 1e-6, 1e-2), "middling": rng.uniform(0.1, 0.9)}.get(
        height, 1.0
    )
    centre = length * rng.uniform(0.1, 0.7)
    width = length * rng.uniform(0.05, 0.3)
    if form == "uniform":
        return density
    if form == "block":
        return lambda x: density * (x < centre)
    if form == "hump":
        return lambda x: density * np.exp(-(((x - centre) / width) ** 2))
    if plane:
        return lambda x, y: density * (np.hypot(x - centre, y - 0.5) < 0.8)
    return lambda x: density * (np.abs(x - centre) < 0.5)


def _growth_problem(rng: Generator) -> hydro.Problem:
    """A uniform population, a scratch or a front, at times when it is still growing."""
    lattices = {"triangular": 8, "square": 8, "square-moore": 2, "cubic": 2}
    rule = _growing_rule(rng, _pick(rng, **lattices))
    net_growth = rule.proliferation - rule.death
    circumference = 10 if rule.lattice.dimension == 3 else int(rng.choice([16, 32, 32, 64]))
    closed: dict[str, Any] = {"left": "wall", "right": "wall", "circumference": circumference}
    form = _pick(rng, uniform=2, scratch=1, front=1)
    geometry: Geometry
    start: Any = None
    if form == "uniform":
        start = _logarithmic(rng, 0.001, 0.5)
        time = rng.uniform(0.3, 1.5) * log(1 / start) / net_growth
        geometry = hydro.Cylinder(int(rng.integers(20, 61)), **closed)
        if rule.lattice.dimension == 2 and rng.random() < 0.15:
            geometry = hydro.Mask(np.full(rng.integers(6, 15, 2), FREE))
    elif form == "scratch":
        time = min(_logarithmic(rng, 0.3, 6) / net_growth, _LONGEST_FRONT)
        geometry = hydro.Cylinder(int(rng.integers(60, 151)), **closed)
        start = _scratch(rng, geometry.length * rule.lattice.frame("perpendicular").pitch[0])
    else:
        time = min(_logarithmic(rng, 0.5, 12) / net_growth, _LONGEST_FRONT)
        D = rule.lattice.diffusivity * rule.rates.max()
        # Fisher's speed, and the speed of cells that spread by division alone.
        travelled = (2 * sqrt(D * net_growth) + net_growth) * time
        length = int(np.clip(rng.uniform(0.8, 1.5) * travelled + 10, 20, 150))
        geometry = hydro.Cylinder(length, circumference=circumference)
        if rule.lattice.dimension == 2 and travelled < 15 and rng.random() < 0.3:
            radius = int(rng.integers(2, 6))
            geometry = hydro.Radial(radius, radius + 14)
    time = float(f"{time:.2g}")
    times = [time / 2, time] if rng.random() < 0.3 else [time]
    return hydro.Problem(rule, geometry, times, start=start)


def _growing_rule(rng: Generator, lattice: str) -> hydro.Rule:
    """Division is 0.001 to 0.1 of the jump rate. A fifth have slow cells, and more division."""
    slow = rng.random() < 0.2
    growth = _logarithmic(rng, 0.01 if slow else 0.001, 0.1)
    death = growth * float(rng.choice([0, 0, 0, 0, 0.3, 0.5, 0.7]))
    while True:
        rule = _rule(rng, growth, death, lattice)
        if rng.random() < 0.3:
            rule = hydro.exclusion(proliferation=growth, death=death, lattice=lattice)
        if not instability(rule, "pair"):  # the PDEs refuse such a rule
            break
    if not slow:
        return rule
    pace = _logarithmic(rng, 0.01, 0.2)
    return hydro.table(pace * rule.rates, proliferation=growth, death=death, lattice=lattice)


def _scratch(rng: Generator, extent: float) -> Any:
    """A layer of cells, but for an empty strip in the middle."""
    density = round(rng.uniform(0.1, 0.9), 2)
    half_width = extent * rng.uniform(0.08, 0.3)
    return lambda x: density * (np.abs(x - extent / 2) > half_width)
