"""Whether a periodic lattice is wide enough for its correlations to be those of the plane.

The automaton simulates a cylinder with a finite number of sites around it. Once the correlations
have spread that far, the correlation C of neighbouring sites depends on that number, and the result
gets a warning.
"""

from __future__ import annotations

from math import ceil, sqrt

import numpy as np

from ca_reference.domain import Domain
from hydro.lattice.grid import SINK, SOURCE
from hydro.model.problem import Problem

#: A circumference is narrow below this share of the correlations' reach, which is √t for plain
#: exclusion in two dimensions. There, at t = 400, the mean C at a circumference of 0.5 √t is a
#: third larger than on a wide cylinder, and at 1.6 √t it is the same within its error.
_NARROW = 0.8
#: A reach of fewer sites earns no warning: there is no regime of the plane to miss, and the lattice
#: is small on purpose.
_SHORT_REACH = 10


def circumference_warnings(problem: Problem, domain: Domain) -> list[str]:
    """Correlations spread by diffusion, over √(4Dt) but no further than the lattice is long.

    They do so only where cells flow: through reservoirs, births or deaths, or from an initial
    density, `domain.density`, that is not uniform.
    """
    grid = domain.whole  # every site of the lattice, as [column, row] or [column, row, layer]
    model = problem.model
    driven = not model.conserves_cells or np.isin(grid.kind, (SOURCE, SINK)).any()
    if not grid.periodic or not (driven or np.ptp(domain.density, axis=0).any()):
        return []  # without a flow of cells, correlations stay within a few sites
    columns, around = grid.kind.shape[:2]
    t = problem.output_times[-1]
    D = problem.lattice.diffusivity * model.fastest_jump
    reach = min(sqrt(4 * D * (t - problem.start.t)), columns - 1) if D else 0.0
    if reach < _SHORT_REACH or around >= _NARROW * reach:
        return []
    when = "In the steady state" if problem.steady else f"By t = {t:g}"
    return [
        f"{when}, correlations reach over about {reach:.0f} sites, and the circumference is only "
        f"{around}. So C depends on the circumference; ρ does so far less. For the C of a wide "
        f"lattice, use a circumference of {ceil(reach)} or more."
    ]
