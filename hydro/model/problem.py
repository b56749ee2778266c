"""A problem: a rule, a geometry, a start, the output times and each engine's settings.

An *engine* is one way to solve it: the PDEs ("pde"), the closed equations for the moments at every
lattice site ("ode"), or the stochastic cellular automaton ("ca"). Every engine takes the same
`Problem`. The *start* is the initial state. Time is counted in attempts, in one of which a lone
cell with the jump rate 1 jumps once on average.

A *problem file* holds the same settings in the sections `[rule]`, `[geometry]` and `[run]`. It may
also have a `[sweep]`, which solves the problem for many values of some of them.
"""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sized
from dataclasses import KW_ONLY, dataclass
from itertools import islice
from typing import Annotated, Any, Literal

from pydantic import Field

from hydro.errors import InputError
from hydro.io.ranges import range_values
from hydro.lattice.grid import FULL_AND_EMPTY, Grid
from hydro.lattice.lattice import Lattice
from hydro.model.closures import CLOSURES, as_diameters
from hydro.model.display import Facts, Readable, changed_settings
from hydro.model.engines import ENGINES
from hydro.model.geometry import (
    Cylinder,
    Geometry,
    Mask,
    check_geometry,
    geometry_from_settings,
    geometry_settings,
)
from hydro.model.model import Model
from hydro.model.rule import Rule, require_rule
from hydro.model.rule_section import rule_from_settings, rule_settings
from hydro.model.start import start_settings
from hydro.model.start_forms import as_start
from hydro.validation import (
    Finite,
    NonNegative,
    Positive,
    check_fields,
    checked,
    choice,
    quoted,
    refuse_unknown,
)

MAX_TIMES = 100_000
MAX_TIME = 1e15
SECTIONS = ("rule", "geometry", "run")
Scheme = Literal["order", "independent", "clock", "sliced"]


class _DefaultScheme(str):
    """A scheme that the user did not state. A copy with another rule or geometry chooses anew."""


_UNSTATED_SCHEME: Any = _DefaultScheme("order")


@dataclass(frozen=True, repr=False)
class Problem(Readable):
    """What to solve. Lengths are in lattice steps and times in attempts.

    A setting that belongs to another engine is accepted and ignored. `dataclasses.replace` makes
    a changed copy.

    Parameters
    ----------
    rule : Rule
        From `exclusion`, `gap`, `adhesion`, `linear` or `table`. It holds the lattice.
    geometry : Cylinder, Radial or Mask
    times : float, sequence of float or dict
        The output times, or a range such as {"from": 100, "to": 400, "count": 4}. Give these or
        `steady`.
    steady : bool
        Solve for the steady state.
    start : float, str, array, function, dict or result, optional
        A uniform density, a formula such as "0.8 * (x < 20)", one density a lattice site, or a
        function of position. With several species, a dict of those by their names. Or an earlier
        result (or its file), whose clock then runs on. Empty by default.
    engine : {"pde", "ode", "ca"}
        The PDEs, the lattice equations or the automaton, for `analysis.solve` and the commands.
    spacing : float or "auto"
        pde: the grid's step, 1 or more.
    closure : {"pair", "mean-field", "cluster"}
        pde, ode: which correlations are kept. `cluster` is for the lattice equations alone.
    method : {"auto", "BDF", "Radau", "LSODA", "RKC", "RK45", "RK4"}
        pde, ode: the integrator.
    rtol, atol : float
        pde, ode: its relative and absolute tolerances.
    step : float, optional
        The time step of RK4.
    replicas : int
        ca: the number of independent runs.
    seed : int, optional
        ca: by default a new one, which the result records.
    scheme : {"order", "independent", "clock", "sliced"}
        ca: how cells take turns. `clock` is the master equation, and `sliced` the same for many
        replicas at once. `order` is the paper's. It is the default for a named rule between full
        and empty reservoirs, and `sliced` for everything else.
    configurations : int
        ca: how many replicas to keep whole.
    clusters : sequence of int or "auto"
        The cluster closure: the largest diameter, in steps, of its clusters of 2, 3, ... sites.
    cumulants : bool or "auto"
        The cluster closure: put products of pairs for the moments of four sites that it drops.
        "auto" does so for strong adhesion, if `clusters` is "auto" too.
    pair_distance : float, optional
        The cluster closure, ca: also give the pair correlation up to this distance, at most 100.

    Raises
    ------
    InputError
        If a setting is out of range, or two of them do not fit together.

    Examples
    --------
    >>> import hydro
    >>> hydro.Problem(hydro.gap(0.9), hydro.Cylinder(200), times=[400, 100]).times
    (100.0, 400.0)
    """

    rule: Rule
    geometry: Geometry
    times: Any = ()
    _: KW_ONLY
    steady: bool = False
    start: Any = None
    engine: str = "pde"
    # pde
    spacing: Any = "auto"
    # pde and ode
    closure: str = "pair"
    method: Literal["auto", "BDF", "Radau", "LSODA", "RKC", "RK45", "RK4"] = "auto"
    rtol: Annotated[Finite, Field(ge=1e-13, le=1e-2)] = 1e-6
    atol: Annotated[Finite, Field(ge=1e-16, le=1e-3)] = 1e-10
    step: Positive | None = None
    # ca
    replicas: Annotated[int, Field(ge=1, le=10**9)] = 1000
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    scheme: Scheme = _UNSTATED_SCHEME
    configurations: Annotated[int, Field(ge=0, le=10**6)] = 0
    # the cluster closure
    clusters: Any = "auto"
    cumulants: Any = "auto"
    # the cluster closure and ca
    pair_distance: Annotated[Finite, Field(ge=1, le=100)] | None = None

    def __post_init__(self) -> None:
        require_rule(self.rule)
        if not isinstance(self.geometry, Geometry):
            raise InputError(
                f"{quoted(self.geometry)} is no geometry. Give one such as hydro.Cylinder(200)."
            )
        read_here = "rule", "geometry", "times", "start", "spacing", "engine", "closure"
        check_fields(self, skip=(*read_here, "clusters", "cumulants", "scheme"))
        engines = [name for name, engine in ENGINES.items() if engine.general]
        self._set("engine", choice("engine", self.engine, engines))
        self._set("closure", choice("closure", self.closure, CLOSURES))
        self._set("clusters", as_diameters(self.clusters))
        self._set("cumulants", _cumulants(self.cumulants))
        check_geometry(self.geometry, self.lattice, self.model.mechanism.species)
        _ = self.model  # refuses a rate that is negative in one of this geometry's directions
        self._set("spacing", _spacing(self.spacing))
        self._set("start", as_start(self.start, self.geometry, self.rule))
        self._set("times", _times(self.times))
        self._check_times()
        self._set("scheme", self._checked_scheme())

    def _set(self, name: str, value: Any) -> None:
        """Replace a setting by its checked value, although the class is frozen."""
        object.__setattr__(self, name, value)

    def _checked_scheme(self) -> str:
        if self.states_scheme:
            return checked("scheme", self.scheme, Scheme)
        as_in_paper = self.rule.name != "events" and self.geometry.reservoirs == FULL_AND_EMPTY
        return _DefaultScheme("order" if as_in_paper else "sliced")

    @property
    def states_scheme(self) -> bool:
        """Whether the `scheme` was given, and is not the default. It may change in any release."""
        return not isinstance(self.scheme, _DefaultScheme)

    def _check_times(self) -> None:
        if self.steady == bool(self.times):
            raise InputError(
                "Give either times (--times 100,400) or steady = true (--steady)"
                + (", not both." if self.steady else ".")
            )
        if self.times and self.times[0] < self.start.t:
            raise InputError(
                f"The start is a result at t = {self.start.t:g} and its clock runs on, so "
                f"t = {self.times[0]:g} is in the past. Ask for later times."
            )

    @property
    def lattice(self) -> Lattice:
        return self.rule.lattice

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the rule's kinds of cell."""
        return self.rule.species

    @property
    def model(self) -> Model:
        """The rule's events and rates, as the engines read them. It may change in any release."""
        if isinstance(self.geometry, Cylinder):
            return self.rule.model_along(self.geometry.axis)
        return self.rule.model

    def grid(self, spacing: float = 1.0, reduced: bool | None = None) -> Grid:
        """The geometry on the rule's lattice; by default as `reduced` as the result is.

        A reduced grid has a single line of nodes along x.
        """
        return self.geometry.grid(
            spacing,
            self.reduced if reduced is None else reduced,
            self.lattice,
            self.model.mechanism.species,
        )

    @property
    def output_times(self) -> tuple[float, ...]:
        """The `t` coordinate of the result; infinity for a steady state."""
        return (float("inf"),) if self.steady else self.times

    @property
    def reduced(self) -> bool:
        """Whether the result has one space dimension."""
        if self.lattice.dimension == 1:
            return True
        geometry = self.geometry
        return isinstance(geometry, Cylinder) and not (geometry.full_2d or self.start.varies_with_y)

    def _facts(self) -> Facts:
        rule = self.rule
        rates = f" {rule.rates.round(4).tolist()}" if rule.name == "table" else ""
        geometry = repr(self.geometry)
        if not isinstance(self.geometry, Mask):
            geometry = f"{type(self.geometry).__name__}({changed_settings(self.geometry)})"
        times = ", ".join(f"{t:g}" for t in self.times) or "the steady state"
        if len(self.times) > 6:
            times = f"{len(self.times):,} from {self.times[0]:g} to {self.times[-1]:g}"
        rows = {"rule": f"{rule}{rates}", "geometry": geometry, "times": times}
        rows |= {"start": str(self.start), "engine": self.engine}
        if others := changed_settings(self, skip=[*rows, "steady"]):
            rows["settings"] = others
        return "Problem", list(rows.items())


#: The keys of `[run]`: every setting after the rule and the geometry.
RUN_KEYS = tuple(field.name for field in dataclasses.fields(Problem))[2:]


def require_problem(value: Any) -> Problem:
    """`value`, which a public function was given as its problem."""
    if isinstance(value, Problem):
        return value
    remedy = "Give one such as hydro.Problem(hydro.gap(0.9), hydro.Cylinder(200), times=[100])."
    if isinstance(value, str | os.PathLike):
        remedy = "Read a problem file with hydro.load first."
    raise InputError(f"{quoted(value)} is no problem. {remedy}")


def _cumulants(value: Any) -> bool | str:
    if str(value).strip().lower() == "auto":
        return "auto"
    return checked("cumulants", value, bool)


def _spacing(value: Any) -> float | str:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    spacing = checked("spacing", value, Finite)
    if spacing < 1:
        raise InputError(
            f"spacing = {value!r} is refused: the PDEs are ill-posed below the lattice step, "
            'where short waves grow. Use 1 or more, or "auto".'
        )
    return spacing


def _times(value: Any) -> tuple[float, ...]:
    """In order and each once, from a number, a range or any iterable, which may be endless."""
    if isinstance(value, Mapping):
        value = range_values("times", value)
    value = value.tolist() if hasattr(value, "tolist") else value
    many = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    given = list(islice(value, MAX_TIMES + 1)) if many else [value]
    if len(given) > MAX_TIMES:
        count = f"{len(value):,}" if isinstance(value, Sized) else "So many"
        raise InputError(f"{count} output times are past the limit of {MAX_TIMES:,}.")
    times = sorted({checked("times", t, NonNegative) for t in given})
    if times and times[-1] > MAX_TIME:
        raise InputError(
            f"times = {times[-1]!r} is past the limit of {MAX_TIME:g}. For the final state, "
            "use steady = true."
        )
    return tuple(times)


def problem_from_settings(settings: Mapping[str, Any]) -> Problem:
    """Build a problem from the sections of a problem file. `[sweep]` is left to the sweep."""
    refuse_unknown(settings, [*SECTIONS, "sweep"], "the problem's sections")
    run = settings.get("run", {})
    refuse_unknown(run, RUN_KEYS, "[run]")
    rule = rule_from_settings(settings.get("rule", {}))
    return Problem(rule, geometry_from_settings(settings.get("geometry", {})), **run)


def problem_settings(problem: Problem) -> dict[str, dict[str, Any]]:
    """The inverse of `problem_from_settings`, as data that JSON holds and that needs no file.

    A start given as a function stays that function, and one given as a formula stays text.
    """
    run = {key: getattr(problem, key) for key in RUN_KEYS}
    run["scheme"] = str(problem.scheme)
    run.update(times=list(problem.times), start=start_settings(problem.start))
    # Settings that play no part are left out, so that older files stay valid, and so do the hashes
    # of these settings by which a sweep finds its stored results.
    clusters = run.pop("clusters")
    cumulants = run.pop("cumulants")
    if not CLOSURES[problem.closure].has_pdes:
        run["clusters"] = clusters if clusters == "auto" else list(clusters)
        run["cumulants"] = cumulants
    if problem.pair_distance is None:
        del run["pair_distance"]
    return {
        "rule": rule_settings(problem.rule),
        "geometry": geometry_settings(problem.geometry),
        "run": run,
    }
