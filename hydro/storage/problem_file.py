"""Problem files, and the overrides that flags and sweeps lay over them.

A problem file is TOML with three sections: [rule] for how the cells behave, [geometry] for the
domain, and [run] for the start, the output times and the solver. It may also have a [sweep], which
varies settings over many runs. The *settings* are those sections as plain dictionaries. They stay
in that form while a command's flags or a sweep change them, and only then are checked and become a
`Problem`.

Three settings may name a file: the rule's table of rates, the geometry's *mask* (a map of its
sites), and the start, which is then an earlier result.
"""

from __future__ import annotations

import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeGuard

from hydro.errors import InputError
from hydro.io.files import PathLike, require_path
from hydro.io.netcdf import open_result
from hydro.io.text import read_text
from hydro.model.geometry import geometry_keys, geometry_name
from hydro.model.problem import SECTIONS, Problem, problem_from_settings
from hydro.model.result import result_settings
from hydro.model.rule_section import rule_keys
from hydro.model.start_forms import names_a_file
from hydro.validation import refuse_unknown, unquoted

#: The value of each key in each section, such as settings["rule"]["p"].
Settings = dict[str, dict[str, Any]]

#: The section and key of each setting that may name a file, which is looked for beside the
#: problem file.
_FILE_SETTINGS = (("rule", "file"), ("geometry", "file"), ("run", "start"))
#: The keys that cannot stand beside a key in its section. Setting it clears them.
_ALTERNATIVES = {
    "times": ("steady",),
    "steady": ("times",),
    "rates": ("file",),
    "layout": ("file",),
    "file": ("rates", "layout"),
}
_QUOTED_OR_COMMENT = re.compile(
    r"""
      " (?: \\. | [^"\\\n] )* "    # text in double quotes, where a backslash starts an escape
    | ' [^'\n]* '                  # text in single quotes
    | \# .*                        # a comment
    """,
    re.VERBOSE,
)
_NO_BREAK_SPACE = "\xa0"
#: Text in double quotes that ends in a suffix: "masks/slit.txt".
_QUOTED_FILE_NAME = re.compile(r'".*\.[A-Za-z]\w*"')
#: The escapes that somebody may mean in a file's name: \\ and \u00b5.
_INTENDED_ESCAPE = re.compile(r"\\(\\|u[0-9a-fA-F]{4})")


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
    return problem_from_settings(read_settings(path))


def read_settings(path: PathLike) -> Settings:
    """The file's sections, with lower-case keys, before their values are checked."""
    path = require_path(path)
    if path.suffix.lower() == ".nc":
        return result_settings(open_result(path))
    settings = {}
    for name, section in _lower_keys(_read_toml(path), path).items():
        if not isinstance(section, dict):
            raise InputError(
                f"{path}: {name!r} stands outside a section. Put each setting under [rule], "
                "[geometry] or [run]."
            )
        settings[name] = _lower_keys(section, path)
    refuse_unknown(settings, [*SECTIONS, "sweep"], f"the sections of {path}")
    _locate_files(settings, path.parent)
    return settings


def _read_toml(path: Path) -> dict[str, Any]:
    text = _with_plain_spaces(read_text(path))
    _refuse_backslashes(text, path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = value, with text in plain quotes, "
            "a point as the decimal mark, / in paths and # before a comment."
        ) from None


def _with_plain_spaces(text: str) -> str:
    """A no-break space, as copied from a page, becomes a space unless it is within quotes."""
    # Quoted text is matched whole and put back, so a no-break space matches only outside it.
    pattern = re.compile(f"{_QUOTED_OR_COMMENT.pattern} | {_NO_BREAK_SPACE}", re.VERBOSE)
    return pattern.sub(lambda match: " " if match[0] == _NO_BREAK_SPACE else match[0], text)


def _locate_files(settings: Settings, folder: Path) -> None:
    """Put the problem file's `folder` before the names of the files that the settings give."""
    for name, key in _FILE_SETTINGS:
        value = settings.get(name, {}).get(key)
        # Under the key "file", any text is a name. A start may also be "empty" or a number.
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


def _refuse_backslashes(text: str, path: Path) -> None:
    r"""Refuse a file's name whose backslash would be misread.

    In double quotes, TOML reads the \r of "masks\ref.txt" as a carriage return.
    """
    for number, line in enumerate(text.split("\n"), start=1):
        for token in _QUOTED_OR_COMMENT.findall(line):
            if _QUOTED_FILE_NAME.fullmatch(token) and "\\" in _INTENDED_ESCAPE.sub("", token):
                raise InputError(
                    f"{path}, line {number}: between double quotes, the backslash in {token} "
                    "starts an escape. Write / instead, which works on Windows too."
                )


def _lower_keys(section: dict[str, Any], path: Path) -> dict[str, Any]:
    lowered = {key.lower(): value for key, value in section.items()}
    if len(lowered) < len(section):
        raise InputError(f"{path} gives a key twice, in different letter case. Remove one.")
    return lowered


def override(settings: Mapping[str, Mapping[str, Any]], changes: Mapping[str, Any]) -> Settings:
    """A copy of `settings` with `changes`, whose keys read like "rule.p".

    A new rule or geometry name drops the old one's keys that it has no use for. A changed key
    drops the keys that cannot stand beside it: `steady = true` drops `times`. It drops nothing if
    its new value is false, and never a key that is itself among the `changes`.
    """
    merged = {name: dict(section) for name, section in settings.items()}
    for name in SECTIONS:
        merged.setdefault(name, {})
    for name in ("rule", "geometry"):
        new_name = changes.get(f"{name}.name")
        if new_name is not None:
            kept = _keys_used(name, new_name)
            merged[name] = {key: value for key, value in merged[name].items() if key in kept}
    for dotted, value in changes.items():
        name, _, key = dotted.partition(".")
        refuse_unknown([name], SECTIONS, f"{dotted!r}")
        for alternative in _ALTERNATIVES.get(key, ()):
            if value is not False and f"{name}.{alternative}" not in changes:
                merged[name].pop(alternative, None)
        key, nested, inner = key.partition(".")
        if nested:
            table = merged[name].get(key)
            value = {**(table if isinstance(table, Mapping) else {}), inner: value}
        merged[name][key] = value
    return merged


def _keys_used(section: str, name: Any) -> Collection[str]:
    """The keys that the rule or the geometry of this name takes."""
    if section == "rule":
        return rule_keys(str(name).lower())
    return geometry_keys(geometry_name({"name": name}))
