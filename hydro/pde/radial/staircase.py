"""The ripples that a reservoir's staircase leaves in the fields beside it.

They settle far sooner than the front moves. So within a collar around the reservoir, the scheme of
the whole grid is solved for the fields whose ρ changes at the radial solution's own rate.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from hydro.derivation.transport import diffusivity_table
from hydro.integration.linear.sparse import factor_sparse
from hydro.lattice.grid import FREE, Grid
from hydro.model.geometry import Radial
from hydro.model.problem import Problem
from hydro.pde.discretisation import discretise
from hydro.pde.radial.accuracy import smoothstep

#: The collar's width, and that of the rim beyond it which keeps the radial solution, in steps.
_COLLAR, _RIM = 10.0, 2.0
#: A ripple is about a tenth of the slope of ρ at the reservoir, and negligible below this slope.
_SLOPE = 1e-3
#: The correction fades out towards this slope, so that it makes no jump in time. It fades with
#: the slope's logarithm, since the tail of a front arrives exponentially.
_FLAT = _SLOPE / 20
#: Ripples are given the time in which diffusion covers this squared distance.
_SETTLING = 100.0
#: More unknowns than this in a collar would take longer than the rest of the solution.
_MOST_UNKNOWNS = 40_000


def add_ripples(
    problem: Problem,
    geometry: Radial,
    grid: Grid,
    radii: np.ndarray,
    rates: list[np.ndarray],
    fields: list[np.ndarray],
) -> None:
    """Correct each of the `fields` [field, *grid] at spacing 1, given its ∂tρ [radius]."""
    width = min(_COLLAR + _RIM, geometry.r_snk - geometry.r_src)
    collars = {
        geometry.r_src: Radial(geometry.r_src, geometry.r_src + width),
        geometry.r_snk: Radial(geometry.r_snk - width, geometry.r_snk),
    }
    D = diffusivity_table(problem.rule, problem.closure)
    # Growth that the collar's own edges cannot hold back must not be given the time to run away.
    runaway = problem.rule.proliferation - D.min() * (2 / _COLLAR) ** 2
    settling = 1 / max(D.mean() / _SETTLING, runaway)
    middle = [size // 2 for size in grid.kind.shape]
    along_y: Any = (0, middle[0], slice(middle[1], None), *middle[2:])
    line = np.array([state[along_y] for state in fields])  # has a site at every whole radius
    for reservoir, collar in collars.items():
        slopes = np.abs(np.diff(line[:, max(0, int(reservoir) - 2) : int(reservoir) + 3]))
        steepest = slopes.max(axis=1, initial=_FLAT)
        shares = smoothstep(np.log(steepest / _FLAT) / np.log(_SLOPE / _FLAT))
        if not (steep := np.flatnonzero(shares)).size:
            continue
        own = collar.grid(lattice=grid.lattice)
        within = [
            slice(m - s // 2, m + s // 2 + 1) for m, s in zip(middle, own.kind.shape, strict=True)
        ]
        empty = np.zeros((len(fields[0]), *own.kind.shape))
        nodes, system = discretise(replace(problem, geometry=collar, start=None), own, empty)
        if nodes.size > _MOST_UNKNOWNS:
            continue
        r = own.radius.ravel()[nodes.own]
        moving = np.flatnonzero(np.repeat(np.abs(r - reservoir) < width - _RIM, len(nodes.fields)))
        for k in steep:
            view = fields[k][:, *within]
            aim = np.zeros(nodes.size)
            y = nodes.pack(view)
            change = np.zeros(nodes.size)
            aim[:: len(nodes.fields)] = np.interp(r, radii, rates[k])
            jacobian = system.sparse_jacobian(y)[moving][:, moving]
            solve = factor_sparse(sparse.identity(len(moving)) / settling - jacobian)
            for _ in range(2):
                change[moving] += solve(
                    (system.rhs(0.0, y + change) - aim - change / settling)[moving]
                )
            nodes.unpack(shares[k] * change, empty)
            view += np.where(own.kind == FREE, empty, 0.0)
