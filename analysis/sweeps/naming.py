"""The name of a sweep's point: a hash of its whole problem, and of nothing else.

A *point* is one combination of the swept settings, and its files are stored under its name. It is
reused whenever a sweep asks for the same problem, however that was spelled. So the hash covers
every setting with its default filled in, numbers to 14 digits, and files by their contents. The
*start*, which is the initial state, may be a uniform density, arrays of ρ and C (its `fields`), a
function of position or a formula. A function is hashed by its values on a grid. A formula is hashed
by its text in one spelling, and the parameters that it reads are among the rule's settings.

Each entry of a table is a setting of its own, such as "rule.parameters.J" or "run.start.red"
(`analysis.sweeps.keys`). So a folder can tell which entries are swept and which are fixed.

Users' folders hold points under these names. Any change here that alters a name makes them compute
those points again.
"""

from __future__ import annotations

import hashlib
import json
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.sweeps.design import rounded
from analysis.sweeps.formula_text import plain_formula, plain_sum
from analysis.sweeps.keys import EVENTS_KEY, PARAMETERS_KEY
from hydro.errors import InputError
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.grid import Grid, TooLarge
from hydro.model.engines import ENGINES
from hydro.model.geometry import Radial, geometry_settings
from hydro.model.geometry.reservoirs import DEFAULT_DENSITY
from hydro.model.language.rows import plain_event
from hydro.model.problem import Problem, problem_settings
from hydro.model.rule import Rule
from hydro.model.start import Start

#: Settings that the first release lacked. At these values they stay out of a point's name, and a
#: folder that does not mention them has them.
LATER_DEFAULTS: dict[str, Any] = {
    "rule.lattice": TRIANGULAR.name,
    "rule.death": 0,
    **{f"geometry.{reservoir}": density for reservoir, density in DEFAULT_DENSITY.items()},
    "run.clusters": "auto",
    "run.pair_distance": None,
}
#: The hexadecimal digits that are kept of a hash: 80 bits.
_HASH_DIGITS = 20
#: A start function's values are rounded to so many decimals, so that round-off changes no name.
_START_DECIMALS = 12


def short_hash(data: bytes) -> str:
    """The leading hexadecimal digits of the data's SHA-256 hash."""
    return hashlib.sha256(data).hexdigest()[:_HASH_DIGITS]


def setting_text(value: Any) -> str:
    """A setting's value as JSON, in the one spelling by which it is hashed and compared."""
    return json.dumps(rounded(value))


def point_name(settings: dict[str, Any]) -> str:
    """The name of the problem that has these `dotted_settings`."""
    texts = {key: setting_text(value) for key, value in settings.items()}
    for key, default in LATER_DEFAULTS.items():
        if settings[key] == default:
            del texts[key]
    return short_hash(json.dumps(texts, sort_keys=True).encode())


def dotted_settings(problem: Problem) -> dict[str, Any]:
    """Every setting under its dotted name, such as "rule.p", defaults included.

    A start that is neither a uniform density nor a formula appears as a hash of its values.
    """
    start = problem.start
    sections = problem_settings(problem if start.uniform else replace(problem, start=None))
    settings = dict(LATER_DEFAULTS)
    for section_name, section in sections.items():
        for key, value in section.items():
            settings[f"{section_name}.{key}"] = value
    if EVENTS_KEY in settings:
        del settings[PARAMETERS_KEY]
        settings |= _event_settings(problem.rule)
    for reservoir in DEFAULT_DENSITY:
        settings |= _reservoir_settings(reservoir, problem)
    del settings["run.start"]
    return settings | _start_settings(problem)


def _event_settings(rule: Rule) -> dict[str, Any]:
    """The list of events, the rate of each, and the parameters. Their bounds change no result."""
    rates = defaultdict(list)  # those of an event that is written twice add up
    for event, rate in rule.events.items():
        rates[plain_event(event)].append(str(rate))
    return {
        EVENTS_KEY: sorted(rates),
        **{f"{EVENTS_KEY}.{event}": plain_sum(formulas) for event, formulas in rates.items()},
        **{f"{PARAMETERS_KEY}.{name}": value for name, value in rule.parameters.items()},
    }


def _reservoir_settings(reservoir: str, problem: Problem) -> dict[str, Any]:
    """The density of the "source" or the "sink": of the one species, or of each of several."""
    key = f"geometry.{reservoir}"
    density = getattr(problem.geometry, reservoir)
    is_table = isinstance(density, Mapping)
    if len(problem.species) == 1:
        return {key: sum(density.values()) if is_table else density}
    # With several species, a single number is 0, or else the geometry lacks this reservoir.
    table = density if is_table else {}
    entries = {f"{key}.{name}": table.get(name, 0.0) for name in problem.species}
    return {key: LATER_DEFAULTS[key], **entries}  # at its default, the whole is in no name


def _start_settings(problem: Problem) -> dict[str, Any]:
    """The start of the one species, or of each of several."""
    start = problem.start
    if len(problem.species) == 1:
        return {"run.start": _start_value(problem, start, 0)}
    if start.fields is not None:  # it has correlations between the species, and so is one whole
        whole = _start_hash(start, start.fields, *start.species)
        return {f"run.start.{name}": whole for name in problem.species}
    parts = start.named_parts
    return {
        f"run.start.{name}": _start_value(problem, parts.get(name, Start()), number)
        for number, name in enumerate(problem.species)
    }


def _start_value(problem: Problem, start: Start, species: int) -> float | str:
    """What stands for the `start` of the problem's species with this number."""
    if start.formula is not None:
        return plain_formula(start.formula.text)
    if start.uniform:
        return start.density
    if start.fields is not None:
        return _start_hash(start, start.fields)
    # A function is known by the density that it gives, as its code may change. The sample has the
    # axes [field, *grid], and the species' densities are the first fields.
    rho = problem.start.sample(_finest_grid(problem), bonds=True)[species]
    rho = rho.round(_START_DECIMALS) + 0.0  # the sum turns -0.0, whose bytes differ, into 0.0
    return _start_hash(start, rho)


def _start_hash(start: Start, fields: np.ndarray, *species: str) -> str:
    """A hash of the start's fields, and of where, when and for which species they hold.

    `start.bonds` says whether its C lies on the bonds between sites, or is centred on the sites.
    """
    geometry = None if start.geometry is None else geometry_settings(start.geometry)
    header = json.dumps([fields.shape, geometry, start.spacing, start.bonds, start.t, *species])
    return short_hash(header.encode() + fields.astype("<f8").tobytes())


def _finest_grid(problem: Problem) -> Grid:
    """The grid on which a start function is sampled.

    It is the first of these that is not too large: the lattice itself, the coarser grid on which
    the PDEs would be solved, or, for PDEs in the radial geometry, the single radius along which
    they then give their result. The names of stored points depend on this order.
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
