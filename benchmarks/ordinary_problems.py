"""Seeded streams of problems such as users bring, each small enough to solve on the lattice.

The surveys in `validity.py` and `division.py` draw from them. The weights and ranges here are plain
choices, which aim at variety within what the lattice equations and the automaton solve quickly.
The manual's figures and some tests rest on the problems of given seeds, so the order of the draws
matters, and so does a draw whose value goes unused.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import log, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import hydro
from hydro.derivation.transport import instability
from hydro.lattice.catalogue import as_lattice
from hydro.lattice.grid import FREE, SINK, SOURCE, WALL
from hydro.model.geometry import Geometry

#: In attempts. The automaton would take minutes over a longer front or scratch.
_LONGEST_TIME = 3000


def problems(seed: int, lattice: str = "triangular") -> Iterator[hydro.Problem]:
    """Problems without end, all with the default engine and grid."""
    rng = np.random.default_rng(seed)
    while True:
        yield _problem(_child(rng), lattice)


def growth_problems(seed: int) -> Iterator[hydro.Problem]:
    """Problems with division, on every lattice, each small enough for the automaton."""
    rng = np.random.default_rng(seed)
    while True:
        yield _growth_problem(_child(rng))


# Ways to draw


def _child(rng: Generator) -> Generator:
    """A new generator, whose draws leave those of `rng` as they are."""
    return rng.spawn(1)[0]


def _happens(rng: Generator, chance: float) -> bool:
    return rng.random() < chance


def _pick(rng: Generator, weights: dict[str, float]) -> str:
    """One of the keys, with a chance in proportion to its weight."""
    shares = np.array(list(weights.values()))
    return str(rng.choice(list(weights), p=shares / shares.sum()))


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    """A number of two digits, whose logarithm is uniform between those of the bounds."""
    return _two_digits(np.exp(rng.uniform(np.log(low), np.log(high))))


# Problems of any kind


def _problem(rng: Generator, lattice: str) -> hydro.Problem:
    shapes = {"cylinder": 9.0, "radial": 2, "channel": 3, "obstacles": 3, "slit": 2, "box": 1}
    shape = _pick(rng, shapes)
    if as_lattice(lattice).dimension == 3 and shape != "radial":  # a mask is a flat picture
        shape = "cylinder"
    # A closed geometry has no reservoirs, and so needs cells at the start.
    if shape == "box":
        closed = True
    elif shape == "radial":
        closed = False
    else:
        closed = _happens(rng, 0.25)
    geometry, length = _geometry(rng, shape, closed)
    closure: Any = _pick(rng, {"pair": 4, "mean-field": 1})

    crossing_time = length**2  # about the time in which cells spread over the whole length
    time = _log_uniform(rng, max(20, crossing_time / 50), 2 * crossing_time)
    proliferation = _log_uniform(rng, 0.5 / time, 20 / time) if _happens(rng, 0.3) else 0.0
    death = proliferation * float(_child(rng).choice([0, 0, 0, 0, 0.3, 0.7]))
    rule = _rule(rng, proliferation, death, lattice)
    while instability(rule, closure):  # the PDEs refuse such a rule
        rule = _rule(rng, proliferation, death, lattice)

    start = _start(rng, length, on_mask=isinstance(geometry, hydro.Mask)) if closed else None
    if _happens(rng, 0.15):
        return hydro.Problem(rule, geometry, steady=True, start=start, closure=closure)
    times = [time / 4, time] if _happens(rng, 0.3) else [time]
    return hydro.Problem(rule, geometry, times, start=start, closure=closure)


def _rule(rng: Generator, proliferation: float, death: float, lattice: str) -> hydro.Rule:
    """A named rule or a table. It may be unstable."""
    shared: dict[str, Any] = {"proliferation": proliferation, "death": death, "lattice": lattice}
    table_shape = as_lattice(lattice).table_shape
    # The most contacts that a jump can keep, and lose. On some lattices it keeps none.
    most_kept = table_shape[0] - 1
    most_lost = table_shape[1] - 1
    gap_weight = 4 if most_kept else 0
    name = _pick(rng, {"exclusion": 1, "gap": gap_weight, "adhesion": 2, "linear": 1, "table": 2})
    if name == "exclusion":
        return hydro.exclusion(**shared)
    if name == "gap":
        extremes = [0, 0.01, 0.1, 0.9, 0.99, 1]
        p = rng.choice(extremes) if _happens(rng, 0.5) else rng.random()
        return hydro.gap(round(p, 2), **shared)
    if name == "adhesion":
        return hydro.adhesion(round(rng.uniform(0, 0.45), 2), **shared)
    if name == "linear":
        # T = 1 + βm + γn. With all contacts occupied, either term lies between −0.4 and 1.
        kept_term, lost_term = rng.uniform(-0.4, 1, 2)
        beta = round(kept_term / most_kept, 2) if most_kept else 0
        gamma = round(lost_term / most_lost, 2)
        return hydro.linear(1, beta, gamma, **shared)
    least_rate = rng.choice([0.2, 0.8])
    rates = rng.uniform(least_rate, 1, table_shape).round(2)
    for _ in range(rng.integers(3)):  # up to two kinds of jump are rare or forbidden
        small_rate = rng.choice([0, 0.001, 0.01, 0.1])
        rates.flat[rng.integers(rates.size)] = small_rate
    return hydro.table(rates, **shared)


def _geometry(rng: Generator, shape: str, closed: bool) -> tuple[Geometry, int]:
    """The geometry, and the length over which cells can spread in it."""
    if shape == "cylinder":
        length = round(_log_uniform(rng, 20, 1000))
        if closed:
            return hydro.Cylinder(length, left="wall", right="wall"), length
        if _happens(rng, 0.2):
            return hydro.Cylinder(length, left="source", right="wall"), length
        return hydro.Cylinder(length, left="source", right="sink"), length
    if shape == "radial":
        radius = int(rng.integers(1, 7))
        length = int(rng.integers(10, 16))
        return hydro.Radial(radius, radius + length), length
    length = int(rng.integers(16, 41))
    return _mask(rng, shape, closed, length), length


def _mask(rng: Generator, shape: str, closed: bool, length: int) -> hydro.Mask:
    """A channel or a box, or a rectangle with a slit or with obstacles."""
    rows = rng.integers(1, 13) if shape == "channel" else rng.integers(10, 21)
    kinds = np.full((rows, length + 1), FREE)
    if shape == "slit":
        _add_wall_with_slit(rng, kinds)
    elif shape == "obstacles":
        _add_obstacles(rng, kinds)
    if not closed:
        kinds[:, 0] = SOURCE
        kinds[:, -1] = SINK
    periodic = rows > 4 and _happens(rng, 0.2)
    return hydro.Mask(kinds, periodic=bool(periodic))


def _add_wall_with_slit(rng: Generator, kinds: np.ndarray) -> None:
    """Put a wall across `kinds[row, column]`, with an opening in its middle."""
    rows = kinds.shape[0]
    length = kinds.shape[1] - 1
    first_column = rng.integers(5, length - 5)
    opening = rng.integers(1, rows - 2)
    thickness = rng.integers(1, 4)
    kinds[:, first_column : first_column + thickness] = WALL
    kinds[(rows - opening) // 2 : (rows + opening) // 2] = FREE


def _add_obstacles(rng: Generator, kinds: np.ndarray) -> None:
    """Put into `kinds[row, column]` either scattered single sites of wall, or up to four discs."""
    if _happens(rng, 0.5):
        draws = rng.random(kinds.shape)
        blocked_share = rng.uniform(0.01, 0.25)
        kinds[draws < blocked_share] = WALL
        return
    rows = kinds.shape[0]
    length = kinds.shape[1] - 1
    row, column = np.indices(kinds.shape)
    for _ in range(rng.integers(1, 5)):
        centre_row = rng.uniform(0, rows)
        centre_column = rng.uniform(4, length - 4)
        radius = rng.uniform(1, 4)
        kinds[np.hypot(row - centre_row, column - centre_column) < radius] = WALL


def _start(rng: Generator, length: int, on_mask: bool) -> Any:
    """A uniform density, or a block, a Gaussian or a patch of about one site.

    A third of the starts are dilute, and a third have full sites.
    """
    form = _pick(rng, {"uniform": 1, "block": 2, "gaussian": 2, "patch": 1})
    height = _pick(rng, {"dilute": 1, "intermediate": 1, "full": 1})
    densities = {
        "dilute": _log_uniform(rng, 1e-6, 1e-2),
        "intermediate": rng.uniform(0.1, 0.9),
        "full": 1.0,
    }
    density = densities[height]
    centre = length * rng.uniform(0.1, 0.7)
    width = length * rng.uniform(0.05, 0.3)
    if form == "uniform":
        return density
    if form == "block":
        return lambda x: density * (x < centre)
    if form == "gaussian":
        return lambda x: density * np.exp(-(((x - centre) / width) ** 2))
    if on_mask:
        return lambda x, y: density * (np.hypot(x - centre, y - 0.5) < 0.8)
    return lambda x: density * (np.abs(x - centre) < 0.5)


# Problems with division


class _Experiment(NamedTuple):
    geometry: Geometry
    duration: float
    start: Any = None


def _growth_problem(rng: Generator) -> hydro.Problem:
    """A uniform population, a scratch or a front, at times when it is still growing."""
    lattice = _pick(rng, {"triangular": 8, "square": 8, "square-moore": 2, "cubic": 2})
    rule = _growing_rule(rng, lattice)
    circumference = 10 if rule.lattice.dimension == 3 else int(rng.choice([16, 32, 32, 64]))
    form = _pick(rng, {"uniform": 2, "scratch": 1, "front": 1})
    draw_experiment = {"uniform": _uniform_population, "scratch": _scratch, "front": _front}[form]
    experiment = draw_experiment(rng, rule, circumference)
    time = _two_digits(experiment.duration)
    times = [time / 2, time] if _happens(rng, 0.3) else [time]
    return hydro.Problem(rule, experiment.geometry, times, start=experiment.start)


def _growing_rule(rng: Generator, lattice: str) -> hydro.Rule:
    """Division is 0.001 to 0.1 of the jump rate. A fifth have slow cells, and more division."""
    slow = _happens(rng, 0.2)
    proliferation = _log_uniform(rng, 0.01 if slow else 0.001, 0.1)
    death = proliferation * float(rng.choice([0, 0, 0, 0, 0.3, 0.5, 0.7]))
    shared: dict[str, Any] = {"proliferation": proliferation, "death": death, "lattice": lattice}
    while True:
        rule = _rule(rng, proliferation, death, lattice)
        if _happens(rng, 0.3):
            rule = hydro.exclusion(**shared)
        if not instability(rule, "pair"):  # the PDEs refuse an unstable rule
            break
    if not slow:
        return rule
    slowdown = _log_uniform(rng, 0.01, 0.2)
    return hydro.table(slowdown * rule.rates, **shared)


def _net_growth(rule: hydro.Rule) -> float:
    """The rate at which a sparse population grows."""
    return rule.model.birth_rate - rule.model.death_rate


def _closed_cylinder(length: int, circumference: int) -> hydro.Cylinder:
    return hydro.Cylinder(length, left="wall", right="wall", circumference=circumference)


def _uniform_population(rng: Generator, rule: hydro.Rule, circumference: int) -> _Experiment:
    """A closed cylinder or a small box, for about as long as the cells take to fill it."""
    density = _log_uniform(rng, 0.001, 0.5)
    duration = rng.uniform(0.3, 1.5) * log(1 / density) / _net_growth(rule)
    geometry: Geometry = _closed_cylinder(int(rng.integers(20, 61)), circumference)
    if rule.lattice.dimension == 2 and _happens(rng, 0.15):
        box_shape = rng.integers(6, 15, size=2)
        geometry = hydro.Mask(np.full(box_shape, FREE))
    return _Experiment(geometry, duration, start=density)


def _scratch(rng: Generator, rule: hydro.Rule, circumference: int) -> _Experiment:
    """A layer of cells, but for an empty strip in the middle."""
    duration = min(_log_uniform(rng, 0.3, 6) / _net_growth(rule), _LONGEST_TIME)
    geometry = _closed_cylinder(int(rng.integers(60, 151)), circumference)
    column_distance = rule.lattice.frame("perpendicular").pitch[0]
    extent = geometry.length * column_distance
    density = round(rng.uniform(0.1, 0.9), 2)
    half_width = extent * rng.uniform(0.08, 0.3)

    def start(x: np.ndarray) -> np.ndarray:
        return density * (np.abs(x - extent / 2) > half_width)

    return _Experiment(geometry, duration, start)


def _front(rng: Generator, rule: hydro.Rule, circumference: int) -> _Experiment:
    """An invasion from a source, over about the length that the front will travel."""
    growth = _net_growth(rule)
    duration = min(_log_uniform(rng, 0.5, 12) / growth, _LONGEST_TIME)
    D = rule.lattice.diffusivity * rule.model.fastest_jump
    # Fisher's speed, and the speed of cells that spread by division alone.
    speed = 2 * sqrt(D * growth) + growth
    travelled = speed * duration
    length = int(np.clip(rng.uniform(0.8, 1.5) * travelled + 10, 20, 150))
    if rule.lattice.dimension == 2 and travelled < 15 and _happens(rng, 0.3):
        radius = int(rng.integers(2, 6))
        return _Experiment(hydro.Radial(radius, radius + 14), duration)
    return _Experiment(hydro.Cylinder(length, circumference=circumference), duration)
