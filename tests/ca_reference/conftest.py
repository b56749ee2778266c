"""A second, naive statement of the model: points in the plane, sets of cells and distances."""

from collections import defaultdict
from itertools import product
from math import cos, dist, pi, prod, sin, sqrt

import numpy as np
import pytest

import hydro

AXES = {"perpendicular": (90, 30, 150), "parallel": (0, 60, -60)}


class Naive:
    """A cylinder, or a mask without periodic edges. A configuration is a frozenset of points."""

    def __init__(self, geometry, rule):
        self.geometry = geometry
        self.rule = rule
        self.grid = geometry.grid()
        angles = np.array(AXES[self.grid.axis]) * pi / 180
        self.forward = [(cos(angle), sin(angle)) for angle in angles]
        self.steps = self.forward + [(-x, -y) for x, y in self.forward]
        self.pitch = (sqrt(3) / 2, 1) if self.grid.axis == "perpendicular" else (0.5, sqrt(3))
        self.free = [tuple(site) for site in np.argwhere(self.grid.kind == 0).tolist()]
        near = {self.beside(site, step) for site in self.free for step in self.steps}
        self.sources = sorted(site for site in near if self.kind(site) == "source")

    def beside(self, site, step):
        column = round(site[0] + step[0] / self.pitch[0])
        row = round(site[1] + site[0] % 2 / 2 + step[1] / self.pitch[1] - column % 2 / 2)
        return column, row % self.grid.kind.shape[1] if self.grid.periodic else row

    def kind(self, site):
        if isinstance(self.geometry, hydro.Cylinder):
            if 0 < site[0] < self.geometry.length:
                return "free"
            return self.geometry.left if site[0] <= 0 else self.geometry.right
        inside = all(0 <= k < size for k, size in zip(site, self.grid.kind.shape, strict=True))
        return ("free", "source", "sink", "wall")[self.grid.kind[site]] if inside else "wall"

    def events(self, cells, site):
        """(rate, the cells afterwards, where this cell is then) of all that it can do."""

        def full(point):
            return point in cells or self.kind(point) == "source"

        for step in self.steps:
            target = self.beside(site, step)
            if full(target) or self.kind(target) == "wall":
                continue
            others = [s for s in self.steps if s != step and full(self.beside(site, s))]
            m = sum(dist(s, step) < 1.01 for s in others)
            arrival = {target} if self.kind(target) == "free" else set()
            now = site if site in self.sources else target if arrival else None
            yield self.rule.rates[m, len(others) - m] / 6, cells - {site} | arrival, now
            yield self.rule.proliferation / 6, cells | arrival, site

    def product_state(self, density):
        rho = np.broadcast_to(density, self.grid.kind.shape)
        return {
            frozenset(s for s, bit in zip(self.free, bits, strict=True) if bit): prod(
                rho[s] if bit else 1 - rho[s] for s, bit in zip(self.free, bits, strict=True)
            )
            for bits in product((0, 1), repeat=len(self.free))
        }

    def rate_of_change(self, p):
        change = defaultdict(float)
        for cells, weight in p.items():
            for site in [*cells, *self.sources]:
                for rate, after, _ in self.events(cells, site):
                    change[after] += weight * rate
                    change[cells] -= weight * rate
        return change

    def moments(self, p):
        """⟨η⟩ and ⟨η η′⟩ as [4, column, row], and the sum of ⟨η⟩ at each bond's far end."""
        values = np.zeros((4, *self.grid.kind.shape))
        far = np.zeros((3, *self.grid.kind.shape))
        for site in self.free:
            values[0][site] = sum(w for cells, w in p.items() if site in cells)
            for d, step in enumerate(self.forward):
                other = self.beside(site, step)
                values[1 + d][site] = sum(w for cells, w in p.items() if {site, other} <= cells)
                far[d][site] = sum(w for cells, w in p.items() if other in cells)
        return values, far

    def fields(self, p):
        values, far = self.moments(p)
        values[1:] -= values[0] * far
        values[0][self.grid.kind == 1] = 1
        return values


@pytest.fixture
def naive():
    return Naive


@pytest.fixture
def deviations():
    """The automaton's distance from the truth [t, 4, column, row], in standard errors."""
    from hydro.model.result import result_fields

    def measure(result, truth):
        difference = result_fields(result) - truth
        errors = result_fields(result.assign(rho=result["rho_err"], C=result["C_err"]))
        assert np.abs(difference[errors == 0]).max(initial=0) < 1e-4
        return difference[errors > 0] / errors[errors > 0]

    return measure
