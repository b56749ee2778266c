"""The warnings of a fit: what a reader of its numbers must be told.

A fit matches the PDE's density to one or more experiments, each a table with a row for every time
and position. The messages are made from three of its results. The `Optimum` has the best parameters
and the densities that they give. The `Intervals` name the parameters that the data leave open or
that sit at a bound of the search. The `Noise` splits each experiment's residuals into a smooth
`misfit` of the model and a random `scatter`, and gives the root mean square of each.
"""

from __future__ import annotations

import numpy as np

from analysis.fitting.covariance import Noise
from analysis.fitting.domain import Solution
from analysis.fitting.forward_model import Experiment
from analysis.fitting.intervals import Intervals
from analysis.fitting.observations import bin_sizes
from analysis.fitting.search import Optimum

#: What it means if a value sits at a bound. q is the strength of adhesion. Past its upper bound the
#: collective diffusivity is negative at some density.
_BOUND_REASONS = {
    "diffusivity": "The profiles hardly change, or are already mixed",
    "proliferation": "The data show no growth, or more than the model can follow",
    "death": "The data show no loss of cells, or more than the model can follow",
    "q": "Below 0 cells would repel, and past the upper bound the closure has no PDE",
}
_OTHER_BOUND_REASON = "The best fit may lie outside this family of rules"
#: A systematic misfit below this fraction of the largest density is not worth a warning.
_LEAST_MISFIT = 0.01
#: The number of cells is warned of if it differs from the model's by more than this fraction, and
#: also by more than so many standard errors.
_LEAST_SURPLUS = 0.1
_LEAST_ERRORS = 3


def fit_warnings(
    best: Optimum, noise: Noise, found: Intervals, solutions: list[Solution]
) -> list[str]:
    """The messages about the parameters, and then those about each experiment.

    `solutions` holds the PDE's solution at the estimate for each experiment.
    """
    model = best.model
    messages = _parameter_warnings(found, model.unknowns.values(best.theta))
    if not best.converged:
        messages.append(
            "The search did not converge. Fix a parameter with --fix, or try another rule."
        )

    fitted = model.split(best.rho)
    for k, experiment in enumerate(model.experiments):
        own = [
            "The fitted rule takes the PDE out of its range, and the errors may be too small. In "
            f"lattice steps and attempts: {text}"
            for text in solutions[k].warnings
        ]
        if noise.misfit[k] > max(noise.scatter[k], _LEAST_MISFIT * fitted[k].max()):
            own.append(_systematic_misfit(experiment))
        if message := _changing_number(experiment, fitted[k], model.unknowns.free):
            own.append(message)
        messages += [experiment.about(text) for text in own]
    return messages


def _parameter_warnings(found: Intervals, values: dict[str, float]) -> list[str]:
    messages = []
    if found.net_growth:
        low, high = found.net_growth
        messages.append(
            "These data cannot separate death from proliferation. The difference, proliferation "
            f"less death, is {values['proliferation'] - values['death']:.3g} (95%: "
            f"{low:.3g} to {high:.3g}). To part them, add an "
            "experiment that nears a full layer, or hold a measured rate with --fix death=RATE."
        )
    for name in found.undetermined:
        low, high = found.ends[name]
        messages.append(
            f"{name} is not determined by these data: its 95% interval runs from {low:.3g} to "
            f"{high:.3g}. More replicates, a longer time or a wider range of densities would help."
        )
    for name in found.at_bound:
        reason = _BOUND_REASONS.get(name, _OTHER_BOUND_REASON)
        messages.append(f"{name} = {values[name]:.3g} sits at a bound. {reason}.")
    return messages


def _systematic_misfit(experiment: Experiment) -> str:
    message = (
        "The model misses the data systematically, by more than their scatter. The errors allow "
        "for that, but look at the residuals before reading the values as the cells' own."
    )
    if experiment.name:  # it is one of several
        message += " Fit this table alone, too: it may differ from the others."
    return message


def _changing_number(
    experiment: Experiment, fitted: np.ndarray, free: tuple[str, ...]
) -> str | None:
    """A message if the last profile holds more or fewer cells than the `fitted` densities do.

    Closed ends keep the cells in, so such a trend needs another model. There is no message if the
    rate that could explain it is among the `free` parameters already.
    """
    if not experiment.domain.closed:
        return None
    rows = experiment.data.later  # the fitted ones; `age` is their time since the start
    last = (rows["age"] == rows["age"].max()).to_numpy()
    sizes = bin_sizes(rows, experiment.domain.power)[last]
    expected = fitted[last] @ sizes
    surplus_by_bin = (rows["rho"].to_numpy() - fitted)[last] * sizes
    surplus = surplus_by_bin.sum()
    # Differences between neighbouring bins show the noise without the trend, at twice its variance.
    error = np.sqrt(np.sum(np.diff(surplus_by_bin) ** 2) / 2)
    if abs(surplus) <= max(_LEAST_SURPLUS * expected, _LEAST_ERRORS * error):
        return None

    if surplus > 0:
        explanation = "proliferation"
        remedy = "If they divide, give --proliferation; if they come from a source, --start source."
    else:
        explanation = "death"
        remedy = "If cells die, give --death. If they leave the field, closed ends do not hold."
    if explanation in free:
        return None
    return f"The last profile has {1 + surplus / expected:.2f} times the model's cells. {remedy}"
