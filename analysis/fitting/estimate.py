"""`fit`: a rule's parameters from a table of density profiles.

Each table becomes an experiment, with a geometry and a start (`experiments`). The parameters to fit
become a vector θ (`parameters`), on which the PDE's densities depend (`forward_model`). Least
squares gives the best θ (`search`), and the residuals give its errors and the warnings
(`findings`).

A rule gives the rates at which cells on a lattice jump, and a closure is the approximation by which
its PDE is derived. In an invasion, cells spread from a full source towards an empty sink. If the
user does not place that sink, a table may have two candidate experiments: one with the sink just
past the table's end, and one with it too far away to matter.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count

import hydro
from analysis.fitting.bias import CLOSURE_ERROR
from analysis.fitting.experiments import Tables, candidate_experiments
from analysis.fitting.findings import findings
from analysis.fitting.forward_model import Experiment, ForwardModel
from analysis.fitting.outcome import Fit
from analysis.fitting.parameters import Unknowns, choose_unknowns, refuse_events
from analysis.fitting.search import Optimum, search
from hydro.errors import InputError, warn
from hydro.lattice.catalogue import as_lattice
from hydro.validation import check_progress, choice, quoted

#: The fewest rows beyond one for each parameter, which the estimate of the noise needs.
_SPARE_ROWS = 5
#: The number of solves of the PDE is not known beforehand. To report progress, a fit of k
#: parameters is expected to take k + 1 times this number for each candidate.
_USUAL_SOLVES = 20
#: The fraction shown as left to do falls exponentially, and is this after the expected solves.
_LEFT_AFTER_USUAL = 0.3


def fit(
    table: Tables,
    rule: str | hydro.Rule = "exclusion",
    *,
    proliferation: bool = False,
    fixed: Mapping[str, float] | None = None,
    start: str | Sequence[str] = "data",
    capacity: float | None = None,
    step: float | None = None,
    geometry: str | Sequence[str | None] | None = None,
    source_radius: float | Sequence[float | None] | None = None,
    sink: float | Sequence[float | None] | None = None,
    closure: str = "pair",
    spacing: float | str = "auto",
    progress: Callable[[float], None] | None = None,
    lattice: str | None = None,
    death: bool = False,
) -> Fit:
    """Fit a lone cell's diffusivity and a rule's parameters to density profiles.

    The PDE's density is fitted by least squares. C is compared, but not fitted.

    Parameters
    ----------
    table : DataFrame, result or path, or a list or dict of them
        Profiles with the columns t, x, rho and perhaps rho_err. Several are experiments that
        share all parameters, and each has its own start. They must have the same units.
    rule : str or hydro.Rule
        "exclusion", "gap", "adhesion" or "linear". A `hydro.Rule` keeps its own parameters, and
        only its speed is fitted. A rule of events is refused.
    proliferation : bool
        Whether to fit the rate of division too.
    fixed : mapping of str to float, optional
        Parameters to hold, under the names and in the units of `Fit.values`.
    start : {"data", "source"}
        The first profile, between closed ends; or an invasion from a full source at t = 0.
    capacity : float, optional
        The density of a full lattice, in the table's unit of density. It fixes the lattice step.
    step : float, optional
        The lattice step in the table's unit of length, if the densities are fractions already.
        With neither this nor `capacity`, a table that states no step is in lattice units.
    geometry : {"planar", "radial"}, optional
        Needed if the table does not say that it is radial.
    source_radius, sink : float, optional
        The spheroid's radius and the position of an invasion's sink, in the table's unit of
        length. Like `start` and `geometry`, each may be a list with a value for each table.
    closure : {"pair", "mean-field"}
    spacing : float or "auto"
        The step of the PDE's grid, in lattice steps.
    progress : callable, optional
        Is called with an estimate of the fraction done.
    lattice : {"triangular", "square", "square-moore", "cubic"}, optional
        By default that of the `hydro.Rule` or of the table, or else triangular. On cubic,
        `capacity` is per unit volume, and radial profiles are those of a sphere.
    death : bool
        Whether to fit the rate of death too.

    Returns
    -------
    Fit
        Its `warnings` are also issued, as `hydro.HydroWarning`.

    Raises
    ------
    InputError
        If the tables or settings cannot be fitted. The message gives the cause and the remedy.
    SolverError
        If the PDE cannot be solved from the first profile.

    Examples
    --------
    Plain exclusion has D = 1/4 in lattice units, whatever the density that it starts from.

    >>> import analysis, hydro
    >>> dish = hydro.Cylinder(40, left="wall", right="wall")
    >>> starts = [lambda x: 0.01 * x, lambda x: 0.9 - 0.02 * x]
    >>> problems = [hydro.Problem(hydro.exclusion(), dish, [0, 200], start=s) for s in starts]
    >>> runs = [hydro.solve(problem) for problem in problems]
    >>> round(analysis.fit(runs).values["diffusivity"], 2)
    0.25
    """
    if not isinstance(fixed, Mapping | None):
        raise InputError(f"{quoted(fixed)} names no parameter. Give a dict such as {{'p': 0.9}}.")
    check_progress(progress)
    closure = choice("closure", closure, CLOSURE_ERROR)
    refuse_events(rule)
    if isinstance(rule, hydro.Rule):
        if lattice is not None and as_lattice(lattice) != rule.lattice:
            raise InputError(f"The rule is on the {rule.lattice} lattice. Make it on {lattice}.")
        lattice = rule.lattice.name
    per_table = {"start": start, "geometry": geometry, "source_radius": source_radius, "sink": sink}
    candidates = candidate_experiments(table, lattice, capacity, step, spacing, per_table)

    # A table's candidates differ only in their sink, so the first stands for all until the search.
    experiments = tuple(choices[0] for choices in candidates)
    unknowns = choose_unknowns(
        rule,
        vital={"proliferation": proliferation, "death": death},
        fixed=fixed or {},
        closure=closure,
        lattice=experiments[0].data.lattice,
        span=max(float(one.data.ages[-1]) for one in experiments),
        step=experiments[0].data.step,
        extent=max(float(one.data.rows["high"].max() - one.domain.low) for one in experiments),
    )
    for experiment in experiments:
        _check_enough_rows(experiment, unknowns)

    solves = count(1)
    candidate_count = sum(len(choices) for choices in candidates)
    usual_solves = _USUAL_SOLVES * (len(unknowns.free) + 1) * candidate_count

    def after_solve() -> None:
        if progress:
            progress(1 - _LEFT_AFTER_USUAL ** (next(solves) / usual_solves))

    model = ForwardModel(experiments, unknowns, closure, after_solve)
    outcome = findings(_search_candidates(model, candidates))
    for warning in outcome.warnings:
        warn(warning, stacklevel=2)
    return outcome


def _check_enough_rows(experiment: Experiment, unknowns: Unknowns) -> None:
    rows = len(experiment.data.later)
    needed = len(unknowns.free) + _SPARE_ROWS
    if rows < needed:
        raise InputError(
            experiment.about(
                f"{rows} rows after the start are too few for {len(unknowns.free)} parameters "
                f"and their errors. Give at least {needed}."
            )
        )


def _search_candidates(model: ForwardModel, candidates: list[list[Experiment]]) -> Optimum:
    """The joint optimum, with one of the `candidates` for each table.

    A table that may or may not end in a sink is first fitted alone, both ways. The closer is kept.
    """

    def best_alone(choices: list[Experiment]) -> Optimum:
        optima = [search(replace(model, experiments=(one,))) for one in choices]
        return min(optima, key=lambda optimum: optimum.squares)

    if len(candidates) == 1:
        return best_alone(candidates[0])
    chosen = []
    for choices in candidates:
        if len(choices) == 1:
            chosen.append(choices[0])
        else:
            chosen.append(best_alone(choices).model.experiments[0])
    return search(replace(model, experiments=tuple(chosen)))
