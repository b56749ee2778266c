"""What a reader of a fit's numbers must be told."""

from __future__ import annotations

import numpy as np

from analysis.fitting.covariance import Noise
from analysis.fitting.domain import Solution
from analysis.fitting.intervals import Intervals
from analysis.fitting.model import Experiment
from analysis.fitting.observations import bin_sizes
from analysis.fitting.search import Optimum

_BOUNDS = {
    "diffusivity": "The profiles hardly change, or are already mixed",
    "proliferation": "The data show no growth, or more than the model can follow",
    "death": "The data show no loss of cells, or more than the model can follow",
    "q": "Below 0 cells would repel, and past the upper bound the closure has no PDE",
}


def fit_warnings(
    best: Optimum, noise: Noise, found: Intervals, solutions: list[Solution]
) -> list[str]:
    model = best.model
    said = []
    values = model.unknowns.values(best.theta)
    if found.net_growth:
        said.append(
            "These data cannot separate death from proliferation. The difference, proliferation "
            f"less death, is {values['proliferation'] - values['death']:.3g} (95%: "
            f"{found.net_growth[0]:.3g} to {found.net_growth[1]:.3g}). To part them, add an "
            "experiment that nears a full layer, or hold a measured rate with --fix death=RATE."
        )
    for name in found.undetermined:
        low, high = found.ends[name]
        said.append(
            f"{name} is not determined by these data: its 95% interval runs from {low:.3g} to "
            f"{high:.3g}. More replicates, a longer time or a wider range of densities would help."
        )
    for name in found.at_bound:
        reason = _BOUNDS.get(name, "The best fit may lie outside this family of rules")
        said.append(f"{name} = {values[name]:.3g} sits at a bound. {reason}.")
    if not best.converged:
        said.append("The search did not converge. Fix a parameter with --fix, or try another rule.")
    for k, (experiment, rho) in enumerate(
        zip(model.experiments, model.split(best.rho), strict=True)
    ):
        own = [
            f"The fitted rule takes the PDE out of its range, and the errors may be too small. In "
            f"lattice steps and attempts: {text}"
            for text in solutions[k].warnings
        ]
        if noise.misfit[k] > max(noise.scatter[k], 0.01 * rho.max()):
            own.append(
                "The model misses the data systematically, by more than their scatter. The errors "
                "allow for that, but look at the residuals before reading the values as the "
                "cells' own."
                + (
                    " Fit this table alone, too: it may differ from the others."
                    if experiment.name
                    else ""
                )
            )
        own += _changing_number(experiment, rho, model.unknowns.free)
        said += [experiment.about(text) for text in own]
    return said


def _changing_number(experiment: Experiment, rho: np.ndarray, free: tuple[str, ...]) -> list[str]:
    """Closed ends keep the cells in, so a trend in their number needs another model."""
    if experiment.domain.start is None:
        return []
    rows = experiment.data.later
    last = (rows["age"] == rows["age"].max()).to_numpy()
    size = bin_sizes(rows, experiment.domain.power)[last]
    residuals = (rows["rho"].to_numpy() - rho)[last] * size
    expected = rho[last] @ size
    chance = np.sqrt(np.sum(np.diff(residuals) ** 2) / 2)
    if abs(residuals.sum()) <= max(0.1 * expected, 3 * chance):
        return []
    grows = residuals.sum() > 0
    if ("proliferation" if grows else "death") in free:
        return []
    return [
        f"The last profile has {1 + residuals.sum() / expected:.2f} times the model's cells. "
        + (
            "If they divide, give --proliferation; if they come from a source, --start source."
            if grows
            else "If cells die, give --death. If they leave the field, closed ends do not hold."
        )
    ]
