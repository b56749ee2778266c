"""Reading a problem file.

A problem file is TOML with three sections: [rule] for how the cells behave, [geometry] for the
domain, and [run] for the start, the output times and the solver. It may also have a [sweep], which
varies settings over many runs. The *settings* are those sections as plain dictionaries. They stay
in that form while a command's flags or a sweep change them (`override`), and only then are checked
and become a `Problem`.

Three settings may name a file: the rule's table of rates, the geometry's *mask* (a map of its
sites), and the start, which is then an earlier result.
"""

from __future__ import annotations

from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any, TypeGuard

from hydro.errors import InputError
from hydro.io.files import PathLike, require_path
from hydro.io.netcdf import open_result
from hydro.model.problem import SECTIONS, Problem, problem_from_settings
from hydro.model.result import result_settings
from hydro.model.rule_section import warn_of_doubts
from hydro.model.start_text import names_a_file
from hydro.storage.overrides import Settings as Settings
from hydro.storage.overrides import override as override
from hydro.storage.overrides import start_words
from hydro.storage.toml_text import read_toml
from hydro.validation import refuse_unknown, unquoted

#: The section and key of each setting that may name a file, which is looked for beside the
#: problem file.
_FILE_SETTINGS = (("rule", "file"), ("geometry", "file"), ("run", "start"))
#: The keys of [sweep] that name no setting to vary.
_OF_SWEEP = ("points", "time_limit")


def load(path: PathLike) -> Problem:
    """Read a problem file (TOML), or the problem stored in a result (.nc).

    Parameters
    ----------
    path : path
        Files that the problem names are looked for beside it.

    Returns
    -------
    Problem

    Raises
    ------
    InputError
        If the file cannot be read, or a setting is unknown or out of range.
    """
    settings = read_settings(path)
    if Path(path).suffix.lower() != ".nc":  # a result's rule was doubted when it was written
        warn_of_doubts(settings.get("rule", {}), start_words(settings))
    return problem_from_settings(settings)


def read_settings(path: PathLike) -> Settings:
    """The file's sections, with lower-case keys, before their values are checked.

    The keys of tables within a section keep their case, as do those of [sweep], since they may
    name species or parameters.
    """
    path = require_path(path)
    if path.suffix.lower() == ".nc":
        return result_settings(open_result(path))
    settings = {}
    for name, section in _lower_keys(read_toml(path), path).items():
        if not isinstance(section, dict):
            raise InputError(
                f"{path}: {name!r} stands outside a section. Put each setting under [rule], "
                "[geometry] or [run]."
            )
        if name in ("events", "parameters"):
            raise InputError(f"{path}: the {name} belong to the rule. Write [rule.{name}].")
        settings[name] = _lower_keys(section, path, only=_OF_SWEEP if name == "sweep" else None)
    refuse_unknown(settings, [*SECTIONS, "sweep"], f"the sections of {path}")
    _locate_files(settings, path.parent)
    return settings


def _locate_files(settings: Settings, folder: Path) -> None:
    """Put the problem file's `folder` before the names of the files that the settings give."""
    for name, key in _FILE_SETTINGS:
        value = settings.get(name, {}).get(key)
        # Under the key "file", any text is a name. A start may also be a number or a formula.
        if is_path(value, folder) or (key == "file" and isinstance(value, str)):
            settings[name][key] = str(folder / value)
        elif isinstance(value, str):
            # A start such as "0.25" becomes a number, so that no file of the working folder is
            # taken for it later.
            settings[name][key] = unquoted(value)


def is_path(value: Any, folder: PathLike = ".") -> TypeGuard[str | Path]:
    """Whether the value of a setting that may name a file in this `folder` does so."""
    return isinstance(value, Path) or (isinstance(value, str) and names_a_file(value, folder))


def named_files(settings: Mapping[str, Mapping[str, Any]]) -> list[Path]:
    """The rates, the mask and the start, where they are given as files."""
    values = (settings.get(name, {}).get(key) for name, key in _FILE_SETTINGS)
    return [Path(value) for value in values if is_path(value)]


def _lower_keys(
    section: dict[str, Any], path: Path, only: Container[str] | None = None
) -> dict[str, Any]:
    """The section with all its keys in lower case, or `only` some."""
    lowered: dict[str, Any] = {}
    for written, value in section.items():
        key = written.lower() if only is None or written.lower() in only else written
        # [Rule] and [rule.events] are parts of one table.
        earlier = lowered.get(key, {})
        are_tables = isinstance(earlier, dict) and isinstance(value, dict)
        if key in lowered and not (are_tables and earlier.keys().isdisjoint(value)):
            raise InputError(f"{path} gives a key twice, in different letter case. Remove one.")
        lowered[key] = earlier | value if are_tables else value
    return lowered
