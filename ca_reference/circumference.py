"""Whether a periodic lattice is wide enough for its correlations to be those of the plane.

The automaton simulates a cylinder with a finite number of sites around it. Once the correlations
have spread that far, the correlation C of neighbouring sites depends on that number, and the result
gets a warning.
"""

from __future__ import annotations

from math import ceil, sqrt

import numpy as np

from ca_reference.domain import Domain
from hydro.lattice.grid import SINK, SOURCE, Grid
from hydro.model.model import Model
from hydro.model.problem import Problem

#: A circumference is narrow below this share of the correlations' reach, which is √t for plain
#: exclusion in two dimensions. There, at t = 400, the mean C at a circumference of 0.5 √t is a
#: third larger than on a wide cylinder, and at 1.6 √t it is the same within its error.
_NARROW = 0.8
#: A reach of fewer sites earns no warning: there is no regime of the plane to miss, and the lattice
#: is small on purpose.
_SHORT_REACH = 10
#: The reach is rounded, so that the round-off in D cannot turn 20 sites into 21.
_DECIMALS = 9


def circumference_warnings(problem: Problem, domain: Domain) -> list[str]:
    """Correlations spread by diffusion, over √(4Dt) but no further than the lattice is long.

    They do so only where cells flow. The chain has no circumference, and earns no warning.
    """
    grid = domain.whole  # every site of the lattice, as [column, row] or [column, row, layer]
    around = grid.circumference
    if around is None or not _cells_flow(problem.model, domain):
        return []  # without a flow of cells, correlations stay within a few sites
    columns = grid.kind.shape[0]
    furthest = columns // 2 if grid.periodic_ends else columns - 1
    t = problem.output_times[-1]
    D = _diffusivity_around(problem.model, grid)
    reach = min(sqrt(4 * D * (t - problem.start.t)), furthest) if D else 0.0
    reach = round(reach, _DECIMALS)
    if reach < _SHORT_REACH or around >= _NARROW * reach:
        return []
    when = "In the steady state" if problem.steady else f"By t = {t:g}"
    return [
        f"{when}, correlations reach over about {reach:.0f} sites, and the circumference is only "
        f"{around}. So C depends on the circumference; ρ does so far less. For the C of a wide "
        f"lattice, use a circumference of {ceil(reach)} or more."
    ]


def _cells_flow(model: Model, domain: Domain) -> bool:
    """Whether cells are born, die, change species or drift, or have a gradient to run down."""
    events = {channel.event for channel in model.channels}
    if any(event.directed or not event.is_movement for event in events):
        return True
    start = domain.density  # [free site, species]
    if np.ptp(start, axis=0).any():
        return True
    grid = domain.whole
    reservoirs = [kind for kind in (SOURCE, SINK) if (grid.kind == kind).any()]
    # A reservoir's sites are independent. Only cells that do not interact are at rest beside one of
    # their own density. A row of three or more sites is an interaction too.
    if model.interacting or any(len(event.before) > 2 for event in events):
        return bool(reservoirs)
    return bool((grid.reservoirs.densities[reservoirs] != start[0]).any())


def _diffusivity_around(model: Model, grid: Grid) -> float:
    """D = ½ Σ rate · distance² along y or z, at the largest rates of the fastest species.

    It is in steps² per attempt. A drift adds nothing to it: that carries both ends of a pair along.
    """
    # An offset counts half rows and layers.
    steps_per_unit = np.array(grid.pitch[1:]) / (2, 1)[: len(grid.pitch) - 1]
    D = np.zeros((len(model.mechanism.states), len(steps_per_unit)))
    for channel in model.channels:
        if not channel.event.is_movement:
            continue
        rate = model.possible_rates(channel).max() / channel.directions
        places = grid.offset(channel.sites)[:, 1:] * steps_per_unit  # [site of the row, axis]
        before = np.array(channel.event.before)
        after = np.array(channel.event.after)
        for state in model.mechanism.states[1:]:
            distance = places[after == state].sum(axis=0) - places[before == state].sum(axis=0)
            D[state] += rate * distance**2 / 2
    return float(D.max())
