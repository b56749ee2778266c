"""The name of a sweep's point: a hash of its whole problem, and of nothing else.

A *point* is one combination of the swept settings, and its files are stored under its name. It is
reused whenever a sweep asks for the same problem, however that was spelled. So the hash covers
every setting with its default filled in, numbers to 14 digits, and files by their contents. The
*start*, which is the initial state, may be a uniform density, arrays of ρ and C (its `fields`), or
a function of position. A function is hashed by its values on a grid.

Users' folders hold points under these names. Any change here that alters a name makes them compute
those points again.
"""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.sweeps.design import rounded
from hydro.errors import InputError
from hydro.lattice.catalogue import TRIANGULAR
from hydro.lattice.grid import Grid, TooLarge
from hydro.model.engines import ENGINES
from hydro.model.geometry import Radial, geometry_settings
from hydro.model.problem import Problem, problem_settings

#: Settings that the first release lacked. At these values they stay out of a point's name, and a
#: folder that does not mention them has them.
LATER_DEFAULTS: dict[str, Any] = {
    "rule.lattice": TRIANGULAR.name,
    "rule.death": 0,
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

    A start that is not a uniform density appears as a hash of its values.
    """
    if problem.start.uniform:
        sections = problem_settings(problem)
    else:
        sections = problem_settings(replace(problem, start=None))
        sections["run"]["start"] = _start_hash(problem)
    settings = dict(LATER_DEFAULTS)
    for section_name, section in sections.items():
        for key, value in section.items():
            settings[f"{section_name}.{key}"] = value
    return settings


def _start_hash(problem: Problem) -> str:
    """A hash of the start's fields, and of where and when they hold.

    `start.bonds` says whether its C lies on the bonds between sites, or is centred on the sites.
    """
    start = problem.start
    fields = _sampled_start(problem) if start.fields is None else start.fields
    geometry = None if start.geometry is None else geometry_settings(start.geometry)
    header = json.dumps([fields.shape, geometry, start.spacing, start.bonds, start.t])
    return short_hash(header.encode() + fields.astype("<f8").tobytes())


def _sampled_start(problem: Problem) -> np.ndarray:
    """The density that a start function gives. It is known by that, as its code may change."""
    # The sample has the axes [field, *grid], and ρ is the first field.
    rho = problem.start.sample(_finest_grid(problem), bonds=True)[0]
    return rho.round(_START_DECIMALS) + 0.0  # the sum turns -0.0, whose bytes differ, into 0.0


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
