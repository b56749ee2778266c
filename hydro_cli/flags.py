"""The flags that set or override a problem, shared by the commands that take one.

A problem file has the sections rule (how cells jump, divide and die), geometry and run (times,
initial state and solver). Each flag sets one key of one section, known by a dotted name such as
"rule.p", or else some *entries* of a table under that key, such as "rule.parameters.q" or
"geometry.source.red". A command gets the flags that were given as the dict `changes`, and lays it
over the file with `settings_from`. The values are checked later, when `hydro.Problem` and its parts
are built from the settings.

In the help texts, pde, ode and ca are the three engines: the PDEs, the equations for each site of
the lattice, and the stochastic cellular automaton. A *closure* says which correlations the
equations keep. A *mask* draws a geometry site by site. A jump that keeps m contacts with other
cells and breaks n has the rate T[m][n]/z, where z is the number of directions of a jump. e0 is the
first of the lattice's bond directions.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args, get_type_hints

import typer

from hydro.errors import InputError
from hydro_cli.shared_flags import Decorator, Flag, shared_flags

ProblemFile = Annotated[
    Path | None,
    typer.Argument(metavar="[PROBLEM]", help="A problem file (TOML), or a result to run again."),
]


class _Setting(NamedTuple):
    """What a flag sets."""

    #: The setting's dotted name, as in a problem file.
    key: str
    #: bool for a flag that takes no value, and list[str] for one that may set entries, and so may
    #: be repeated. Values are taken as text, and the model checks them.
    kind: Any
    help: str
    #: What stands for the value in --help.
    placeholder: str = "VALUE"


#: By the flags' names, with _ for -.
_FLAGS: dict[str, _Setting] = {
    "rule": _Setting("rule.name", str, "exclusion, gap, adhesion, linear, table or events."),
    "p": _Setting("rule.p", str, "Gap rule: the rate of a jump that keeps a contact, 0 to 1."),
    "q": _Setting("rule.q", str, "Adhesion rule: the strength, 0 to 1."),
    "alpha": _Setting("rule.alpha", str, "Linear rule: T = alpha + beta m + gamma n."),
    "beta": _Setting("rule.beta", str, "Linear rule."),
    "gamma": _Setting("rule.gamma", str, "Linear rule."),
    "rates": _Setting("rule.file", str, "Table rule: a file of the rates T[m][n]."),
    "proliferation": _Setting("rule.proliferation", str, "The rate of division. Default 0."),
    "death": _Setting("rule.death", str, "The rate at which a cell dies. Default 0."),
    "event": _Setting(
        "rule.events",
        list[str],
        'Add an event, or change its rate: "cell empty -> empty cell: 1 + b*ex". May be repeated.',
        '"EVENT: RATE"',
    ),
    "species": _Setting("rule.species", str, "Events: the kinds of cell, as go,grow.", "NAME,..."),
    "set": _Setting(
        "rule.parameters", list[str], "A parameter of any rule. May be repeated.", "NAME=VALUE"
    ),
    "lattice": _Setting(
        "rule.lattice", str, "triangular (default), square, square-moore, cubic or chain."
    ),
    "geometry": _Setting("geometry.name", str, "cylinder, radial or mask."),
    "length": _Setting("geometry.length", str, "Cylinder: the sink's column."),
    "circumference": _Setting(
        "geometry.circumference", str, "Cylinder: sites a column. Default 32."
    ),
    "axis": _Setting("geometry.axis", str, "Cylinder: perpendicular (default) or parallel to e0."),
    "left": _Setting(
        "geometry.left",
        str,
        "Cylinder: source (default), sink, wall, or periodic to join the ends.",
    ),
    "right": _Setting("geometry.right", str, "Cylinder: sink (default), source, wall or periodic."),
    "full_2d": _Setting("geometry.full_2d", bool, "Cylinder, radial: solve in every dimension."),
    "r_src": _Setting("geometry.r_src", str, "Radial: the source's radius."),
    "r_snk": _Setting("geometry.r_snk", str, "Radial: the sink's radius."),
    "profiles_only": _Setting("geometry.profiles_only", bool, "Radial, pde: keep no whole field."),
    "mask": _Setting("geometry.file", str, "Mask: a text file or a picture."),
    "periodic": _Setting("geometry.periodic", bool, "Mask: join the top to the bottom."),
    "source": _Setting(
        "geometry.source",
        list[str],
        "The source's density, 1 by default, or each species' as go=0.7,grow=0.1.",
    ),
    "sink": _Setting("geometry.sink", list[str], "The sink's, likewise. Default 0."),
    "times": _Setting("run.times", str, "Output times: 100,400 or FROM:TO:COUNT[:geometric]."),
    "steady": _Setting("run.steady", bool, "Solve for the steady state."),
    "start": _Setting(
        "run.start",
        list[str],
        'empty (default), a density, a formula such as "0.4*(x<5)", or an earlier result. For one '
        "species, NAME=VALUE, which may be repeated.",
    ),
    "engine": _Setting("run.engine", str, "pde (default), ode or ca."),
    "spacing": _Setting("run.spacing", str, "pde: the grid's step, 1 or more, or auto (default)."),
    "closure": _Setting(
        "run.closure", str, "pde, ode: pair (default) or mean-field. ode: also cluster."
    ),
    "clusters": _Setting(
        "run.clusters", str, "Cluster closure: diameters, as 8,3,2, or auto (default)."
    ),
    "cumulants": _Setting("run.cumulants", str, "Cluster closure: true, false or auto (default)."),
    "pair_distance": _Setting(
        "run.pair_distance", str, "Keep the pair correlation up to this distance."
    ),
    "method": _Setting("run.method", str, "pde, ode: auto, BDF, Radau, LSODA, RKC, RK45 or RK4."),
    "rtol": _Setting("run.rtol", str, "pde, ode: relative tolerance. Default 1e-6."),
    "atol": _Setting("run.atol", str, "pde, ode: absolute tolerance. Default 1e-10."),
    "step": _Setting("run.step", str, "RK4: the time step."),
    "replicas": _Setting("run.replicas", str, "ca: the number of random runs. Default 1000."),
    "seed": _Setting("run.seed", str, "ca: the random seed."),
    "scheme": _Setting(
        "run.scheme",
        str,
        "ca: order, independent, clock or sliced. Default: order where it applies, else sliced.",
    ),
    "configurations": _Setting("run.configurations", str, "ca: how many replicas to keep whole."),
}
RULE_FLAGS = [name for name, setting in _FLAGS.items() if setting.key.startswith("rule.")]
#: Flags that say which rule, geometry or closure is meant, when its name is not given.
_IMPLIED = {
    "rates": {"rule.name": "table"},
    "mask": {"geometry.name": "mask"},
    "length": {"geometry.name": "cylinder"},
    "r_src": {"geometry.name": "radial"},
    "r_snk": {"geometry.name": "radial"},
    "clusters": {"run.closure": "cluster"},
}
#: The flags that take one of a few words, which a shell offers. It completes the others as files.
_WORD_FLAGS = ("rule", "lattice", "closure", "engine", "method", "scheme", "axis", "left", "right")
#: The flags whose value is a file's name, even if that is made of digits.
_FILE_FLAGS = ("rates", "mask")
#: A name in --species go,grow, or in ["go", "grow"] as a file writes it.
_SPECIES_WORD = re.compile(r"""[^\s,\[\]"']+""")


def problem_flags(only: Iterable[str] = _FLAGS, without: Iterable[str] = ()) -> Decorator:
    """Add the flags to a command, which gets those given as `changes`: {"rule.p": 0.9, ...}."""
    flags = {name: _flag(name) for name in only if name not in without}
    return shared_flags(flags, "changes", _changes)


def _flag(name: str) -> Flag:
    setting = _FLAGS[name]
    placeholder = None if setting.kind is bool else setting.placeholder
    if name not in _WORD_FLAGS:
        return Flag(setting.kind, placeholder, setting.help)
    return Flag(setting.kind, placeholder, setting.help, choices=lambda: _words(name))


def _words(name: str) -> list[str]:
    """The values that one of the `_WORD_FLAGS` takes."""
    from hydro import Cylinder, Problem
    from hydro.lattice.catalogue import LATTICES
    from hydro.model.closures import CLOSURES
    from hydro.model.engines import ENGINES
    from hydro.model.rule import PARAMETERS
    from hydro.model.rule_section import EVENTS

    registered: dict[str, Iterable[str]] = {
        "rule": [*PARAMETERS, "table", EVENTS],
        "lattice": LATTICES,
        "closure": CLOSURES,
        # A problem may name only the `general` engines, which leaves out the exact master equation.
        "engine": [key for key, engine in ENGINES.items() if engine.general],
    }
    if name in registered:
        return list(registered[name])
    # Each of the others is a field whose type is a Literal of its words.
    field_types = get_type_hints(Problem) | get_type_hints(Cylinder)
    return list(get_args(field_types[name]))


def _changes(given: dict[str, Any]) -> dict[str, Any]:
    """The settings, by their dotted names, that the `given` flags imply or set."""
    from hydro.validation import unquoted

    changes: dict[str, Any] = {}
    for name in given:
        changes.update(_IMPLIED.get(name, {}))
        if name in ("left", "right") and given[name].strip().lower() == "periodic":
            # One flag joins both ends, whatever the file says of the other.
            changes |= {"geometry.left": "periodic", "geometry.right": "periodic"}
    for name, value in given.items():
        key = _FLAGS[name].key
        whole, entries = _read_flag(name, value)
        if whole is not None:
            # "0.9" becomes 0.9, and a word stays.
            changes[key] = whole if name in _FILE_FLAGS else unquoted(whole)
        changes |= {f"{key}.{entry}": unquoted(text) for entry, text in entries.items()}
    return changes


def _read_flag(name: str, given: Any) -> tuple[Any, dict[str, str]]:
    """The flag's value for its whole setting, or None, and the entries that it sets."""
    if name == "times":
        return _times(given), {}
    if name == "species":
        return _SPECIES_WORD.findall(given), {}
    if not isinstance(given, list):
        return given, {}
    from hydro_cli import assignments

    if name == "set":
        return None, assignments.parameter_values(given)
    if name == "event":
        return None, assignments.event_rates(given)
    return assignments.density_values(f"--{name}", given)


def _times(text: str) -> list[Any]:
    """The times in a list such as 100,400 or in a range such as 100:400:4."""
    from hydro.io.ranges import parse_range, range_values
    from hydro.validation import unquoted

    time_range = parse_range(text)
    if time_range:
        return range_values("times", time_range)
    words = text.strip("[]").replace(",", " ").split()
    # A whole number with a leading zero is what a separator of thousands leaves.
    if any(len(word) > 1 and word.isdigit() and word.startswith("0") for word in words):
        raise InputError(f"--times {text} is ambiguous. Write 1000, not 1,000.")
    return [unquoted(word) for word in words]


def settings_from(file: Path | None, changes: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """`changed_file`, with a warning of whatever is doubtful in the rule that results."""
    from hydro.model.rule_section import warn_of_doubts
    from hydro.storage.overrides import start_words

    settings = changed_file(file, changes)
    is_result = file is not None and file.suffix.lower() == ".nc"
    # A result's rule was doubted when it was written.
    if not is_result or _has_events(changes) or "rule.lattice" in changes:
        warn_of_doubts(settings["rule"], start_words(settings))
    return settings


def changed_file(file: Path | None, changes: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The file's sections, if there is a file, with the flags laid over them."""
    from hydro.storage.problem_file import read_settings

    return changed_settings(read_settings(file) if file else {}, changes)


def changed_settings(
    settings: dict[str, dict[str, Any]], changes: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    """A problem's sections with the flags laid over them."""
    if _has_events(changes):
        from hydro_cli.added_events import with_added_events

        return with_added_events(settings, changes)
    from hydro.storage.overrides import override

    return override(settings, changes)


def _has_events(changes: dict[str, Any]) -> bool:
    return any(key.startswith("rule.events.") for key in changes)
