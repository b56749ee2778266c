"""A sweep's points: the problem at each, and a name that depends on that problem alone."""

from __future__ import annotations

import hashlib
import json
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from analysis.sweeps.design import Design, label, rounded
from hydro.errors import InputError
from hydro.io.netcdf import open_result
from hydro.io.rate_file import read_rates
from hydro.lattice.catalogue import TRIANGULAR, as_lattice
from hydro.lattice.grid import Grid, TooLarge
from hydro.model.closures import CLOSURES
from hydro.model.engines import ENGINES
from hydro.model.geometry import Mask, Radial, geometry_settings
from hydro.model.problem import Problem, problem_from_settings, problem_settings
from hydro.storage.problem_file import is_path, override
from hydro.validation import unquoted

#: Sweeping the first of a pair also varies the second.
_FOLLOWS = {
    "rule.file": "rule.rates",
    "geometry.file": "geometry.layout",
    "run.times": "run.steady",
    "run.steady": "run.times",
}
#: For a setting that may name a file: the setting that takes its contents, and the reader.
_FILES: dict[str, tuple[str, Any]] = {
    "rule.file": ("rates", read_rates),
    "rule.rates": ("rates", read_rates),
    "geometry.file": ("layout", lambda path: Mask(path).layout),
    "run.start": ("start", open_result),
}
#: Settings that the first release lacked. At these values they stay out of a point's name, and a
#: folder that does not mention them has them.
LATER_DEFAULTS: dict[str, Any] = {
    "rule.lattice": TRIANGULAR.name,
    "rule.death": 0,
    "run.clusters": "auto",
    "run.pair_distance": None,
}


@dataclass(frozen=True, slots=True)
class Point:
    """`labels` has a value for each swept key. A point has a `name`, or else a `refusal`."""

    labels: tuple[Any, ...]
    name: str | None
    refusal: str | None = None


class Plan:
    """Every point of a design, checked. Each file is read once, here, and never by a worker."""

    def __init__(self, settings: Mapping[str, Mapping[str, Any]], design: Design) -> None:
        self.design = design.checked()
        self.keys = self.design.keys
        self.points: list[Point] = []
        #: The values that each setting takes anywhere in the sweep, as text.
        self.values: dict[str, set[str]] = defaultdict(set)
        self._settings = settings
        self._changes: dict[str, dict[str, Any]] = {}
        self._files: dict[tuple[str, tuple[Any, ...]], Any] = {}
        for changes in self.design:
            self.points.append(self._point(changes))
        if not self._changes:
            raise InputError(f"Every point is refused. The first: {self.points[0].refusal}")
        if "run.clusters" in self.keys and json.dumps("cluster") not in self.values["run.closure"]:
            raise InputError(
                "run.clusters is swept, but only the cluster closure uses it. "
                'Set closure = "cluster".'
            )

    @property
    def fixed(self) -> dict[str, str]:
        """The settings that are not swept, which say what problem this is."""
        swept = {*self.keys, *(_FOLLOWS.get(key) for key in self.keys)}
        if any(key.startswith("geometry.") for key in self.keys):
            start = self.problem(next(iter(self._changes))).start
            swept |= {"run.start"} if start.function else set()  # known by its values on the grid
        return {
            key: min(values)
            for key, values in self.values.items()
            if len(values) == 1 and key not in swept
        }

    def problem(self, name: str) -> Problem:
        return self._build(self._changes[name])

    def title(self, name: str) -> str:
        """The swept settings of a point, for a message."""
        return ", ".join(f"{key} = {label(value)}" for key, value in self._changes[name].items())

    @property
    def files(self) -> list[Path]:
        """The masks, rates and starts that were read."""
        return [arguments[0] for _, arguments in self._files]

    def _point(self, changes: dict[str, Any]) -> Point:
        try:
            described = _describe(self._build(changes))
        except InputError as error:
            return Point(tuple(label(changes.get(key)) for key in self.keys), None, str(error))
        texts = {key: json.dumps(rounded(value)) for key, value in described.items()}
        for key, text in texts.items():
            self.values[key].add(text if len(text) < 400 else _digest(text.encode()))
        for key, default in LATER_DEFAULTS.items():
            if described[key] == default:
                del texts[key]
        name = _digest(json.dumps(texts, sort_keys=True).encode())
        self._changes.setdefault(name, changes)
        return Point(tuple(label((described | changes).get(key)) for key in self.keys), name)

    def _build(self, changes: dict[str, Any]) -> Problem:
        settings = override(self._settings, changes)
        for dotted, (target, read) in _FILES.items():
            name, key = dotted.split(".")
            section = settings[name]
            value = section.get(key)
            folder = self.design.origins.get(dotted, Path()) if dotted in changes else Path()
            if not is_path(value, folder):
                if key == "start" and key in section:
                    section[key] = unquoted(value)
                continue
            if target != key and target in section:
                continue  # both are given, which the model refuses in its own words
            path = folder / value
            shape = as_lattice(section.get("lattice", TRIANGULAR)).table_shape
            arguments = (path, shape) if name == "rule" else (path,)
            if (dotted, arguments) not in self._files:
                self._files[dotted, arguments] = read(*arguments)
            del section[key]
            section[target] = self._files[dotted, arguments]
        problem = problem_from_settings(settings)
        if not ENGINES[problem.engine].on_lattice:
            CLOSURES[problem.closure].require_pdes()
        return problem


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


def _describe(problem: Problem) -> dict[str, Any]:
    """Every setting under its dotted name, defaults included."""
    start = problem.start
    settings = problem_settings(problem if start.uniform else replace(problem, start=None))
    if not start.uniform:
        fields = _sampled(problem) if start.fields is None else start.fields
        where = start.geometry and geometry_settings(start.geometry)
        frame = json.dumps([fields.shape, where, start.spacing, start.bonds, start.t])
        settings["run"]["start"] = _digest(frame.encode() + fields.astype("<f8").tobytes())
    dotted = {f"{name}.{k}": v for name, section in settings.items() for k, v in section.items()}
    return LATER_DEFAULTS | dotted


def _sampled(problem: Problem) -> np.ndarray:
    """A start that is a function is known by its values, since its code can change unseen."""
    return problem.start.sample(_finest_grid(problem), bonds=True)[0].round(12) + 0.0


def _finest_grid(problem: Problem) -> Grid:
    """The first that fits: the lattice, the PDEs' whole grid, or their result's one radius.

    The names of stored points depend on this order.
    """
    with suppress(InputError):
        return problem.grid()
    from hydro.pde.radial.solver import choose_result_grid
    from hydro.pde.spacing import choose_grid

    try:
        return choose_grid(problem)
    except TooLarge:
        if ENGINES[problem.engine].on_lattice or not isinstance(problem.geometry, Radial):
            raise
        return choose_result_grid(problem, problem.geometry)
