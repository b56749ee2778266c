"""The warning that a closure misjudges the density beside a reservoir that is partly full.

A *reservoir* is a source or sink, whose sites are independent. Cells that attract or repel each
other are correlated, and so settle beside it at another density than its own
(`hydro.derivation.settled_density`). That *step* in the density ρ comes from the correlations
alone. Mean field drops those, and has no step. The pair closure keeps those of neighbours, and
finds too small a step if they are strong.
"""

from __future__ import annotations

from hydro.closure_error.solution import Solution
from hydro.derivation.advice import USE_AUTOMATON
from hydro.derivation.settled_density import settled_density
from hydro.integration.state import reservoir_densities

#: The step that earns a warning, by the closure's reach. Either closure then errs by about 0.02:
#: under adhesion, for steps of 0.05 to 0.15, the pair closure on the lattice missed the automaton
#: by about 20% of the step.
_LARGE_STEP = {0: 0.02, 1: 0.1}


def reservoir_step_warnings(solution: Solution, reach: int) -> list[str]:
    """`reach` is the largest distance between two sites whose correlation the closure keeps."""
    if reach not in _LARGE_STEP or not solution.later_times:
        return []
    problem = solution.problem
    for reservoir in reservoir_densities(solution.nodes):
        step = settled_density(problem.model, reservoir) - reservoir
        if abs(step) > _LARGE_STEP[reach]:
            return [
                f"Beside the reservoir of density {reservoir:g}, the cells' correlations make them "
                f"settle at a {'higher' if step > 0 else 'lower'} density. The {problem.closure} "
                "closure misjudges that step, so ρ may be off from the cells' own by 0.02 or more. "
                f"{USE_AUTOMATON}"
            ]
    return []
