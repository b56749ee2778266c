"""The flags that set or override a problem, shared by the commands that take one."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import typer

from hydro.errors import InputError
from hydro_cli.shared_flags import Decorator, Flag, shared_flags

ProblemFile = Annotated[
    Path | None,
    typer.Argument(metavar="[PROBLEM]", help="A problem file (TOML), or a result to run again."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the numbers as JSON.")]

#: flag: (setting, type, help). Values stay text here; the model checks and converts them.
_FLAGS: dict[str, tuple[str, type, str]] = {
    "rule": ("rule.name", str, "exclusion, gap, adhesion, linear or table."),
    "p": ("rule.p", str, "Gap rule: the rate of a jump that keeps a contact, 0 to 1."),
    "q": ("rule.q", str, "Adhesion rule: the strength, 0 to 1."),
    "alpha": ("rule.alpha", str, "Linear rule: T = alpha + beta m + gamma n."),
    "beta": ("rule.beta", str, "Linear rule."),
    "gamma": ("rule.gamma", str, "Linear rule."),
    "rates": ("rule.file", str, "Table rule: a file of the rates T[m][n]."),
    "proliferation": ("rule.proliferation", str, "The rate of division. Default 0."),
    "death": ("rule.death", str, "The rate at which a cell dies. Default 0."),
    "lattice": ("rule.lattice", str, "triangular (default), square, square-moore or cubic."),
    "geometry": ("geometry.name", str, "cylinder, radial or mask."),
    "length": ("geometry.length", str, "Cylinder: the sink's column."),
    "circumference": ("geometry.circumference", str, "Cylinder: sites a column. Default 32."),
    "axis": ("geometry.axis", str, "Cylinder: perpendicular (default) or parallel to e0."),
    "left": ("geometry.left", str, "Cylinder: source (default), sink or wall."),
    "right": ("geometry.right", str, "Cylinder: sink (default), source or wall."),
    "full_2d": ("geometry.full_2d", bool, "Cylinder, radial: solve in every dimension."),
    "r_src": ("geometry.r_src", str, "Radial: the source's radius."),
    "r_snk": ("geometry.r_snk", str, "Radial: the sink's radius."),
    "profiles_only": ("geometry.profiles_only", bool, "Radial, pde: keep no whole field."),
    "mask": ("geometry.file", str, "Mask: a text file or a picture."),
    "periodic": ("geometry.periodic", bool, "Mask: join the top to the bottom."),
    "times": ("run.times", str, "Output times: 100,400 or FROM:TO:COUNT[:geometric]."),
    "steady": ("run.steady", bool, "Solve for the steady state."),
    "start": ("run.start", str, "empty (default), a uniform density, or an earlier result."),
    "engine": ("run.engine", str, "pde (default), ode or ca."),
    "spacing": ("run.spacing", str, "pde: the grid's step, 1 or more, or auto (default)."),
    "closure": ("run.closure", str, "pde, ode: pair (default) or mean-field. ode: also cluster."),
    "clusters": ("run.clusters", str, "Cluster closure: diameters, as 8,3,2, or auto (default)."),
    "cumulants": ("run.cumulants", str, "Cluster closure: true, false or auto (default)."),
    "pair_distance": ("run.pair_distance", str, "Keep the pair correlation up to this distance."),
    "method": ("run.method", str, "pde, ode: auto, BDF, Radau, LSODA, RKC, RK45 or RK4."),
    "rtol": ("run.rtol", str, "pde, ode: relative tolerance. Default 1e-6."),
    "atol": ("run.atol", str, "pde, ode: absolute tolerance. Default 1e-10."),
    "step": ("run.step", str, "RK4: the time step."),
    "replicas": ("run.replicas", str, "ca: the number of independent runs. Default 1000."),
    "seed": ("run.seed", str, "ca: the random seed."),
    "scheme": ("run.scheme", str, "ca: order (default), independent or clock."),
    "configurations": ("run.configurations", str, "ca: how many replicas to keep whole."),
}
RULE_FLAGS = [flag for flag, (setting, _, _) in _FLAGS.items() if setting.startswith("rule.")]
#: Flags that say which rule, geometry or closure is meant, when its name is not given.
_IMPLIED = {
    "rates": ("rule.name", "table"),
    "mask": ("geometry.name", "mask"),
    "length": ("geometry.name", "cylinder"),
    "r_src": ("geometry.name", "radial"),
    "r_snk": ("geometry.name", "radial"),
    "clusters": ("run.closure", "cluster"),
}


def problem_flags(only: Iterable[str] = _FLAGS, without: Iterable[str] = ()) -> Decorator:
    """Add the flags to a command, which gets those given as `changes`: {"rule.p": 0.9, ...}."""
    flags = {
        name: Flag(kind, "VALUE" if kind is str else None, text, _completer(name))
        for name in only
        if name not in without
        for _, kind, text in [_FLAGS[name]]
    }
    return shared_flags(flags, "changes", _changes)


def _completer(name: str) -> Callable[[], list[str]] | None:
    """For a flag that takes one of a few words. The shell completes the others as files."""

    def words() -> list[str]:
        from hydro import Cylinder, Problem
        from hydro.lattice.catalogue import LATTICES
        from hydro.model.closures import CLOSURES
        from hydro.model.engines import ENGINES
        from hydro.model.rule import PARAMETERS

        hints = get_type_hints(Problem) | get_type_hints(Cylinder)
        lists: dict[str, Iterable[str]] = {
            **{key: get_args(hint) for key, hint in hints.items() if get_origin(hint) is Literal},
            "rule": [*PARAMETERS, "table"],
            "lattice": LATTICES,
            "closure": CLOSURES,
            "engine": [key for key, engine in ENGINES.items() if engine.general],
        }
        return list(lists[name])

    named = "rule", "lattice", "closure", "engine", "method", "scheme", "axis", "left", "right"
    return words if name in named else None


def _changes(given: dict[str, Any]) -> dict[str, Any]:
    implied = dict(_IMPLIED[name] for name in given if name in _IMPLIED)
    return implied | {_FLAGS[name][0]: _value(name, text) for name, text in given.items()}


def _value(name: str, text: Any) -> Any:
    if name == "times":
        from hydro.io.ranges import parse_range, range_values

        if spread := parse_range(text):
            return range_values("times", spread)
        parts = text.strip("[]").replace(",", " ").split()
        if any(len(part) > 1 and part.isdigit() and part[0] == "0" for part in parts):
            raise InputError(f"--times {text} is ambiguous. Write 1000, not 1,000.")
        return [_value("time", part) for part in parts]
    if isinstance(text, str) and name not in ("rates", "mask"):
        for convert in (int, float):
            try:
                return convert(text)
            except ValueError:
                continue
    return text


def settings_from(file: Path | None, changes: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The file's sections, if there is a file, with the flags laid over them."""
    from hydro.storage.problem_file import override, read_settings

    return override(read_settings(file) if file else {}, changes)
