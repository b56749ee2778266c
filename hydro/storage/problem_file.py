"""Problem files, and the overrides that flags and sweeps lay over them."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeGuard

from hydro.errors import InputError
from hydro.io.files import PathLike, require_path
from hydro.io.netcdf import open_result
from hydro.io.text import read_text
from hydro.model.geometry import geometry_keys, geometry_name
from hydro.model.problem import SECTIONS, Problem, problem_from_settings
from hydro.model.result import result_settings
from hydro.model.rule import rule_keys
from hydro.model.start_forms import names_a_file
from hydro.validation import refuse_unknown, unquoted

Settings = dict[str, dict[str, Any]]

#: Settings that name a file, which is looked for beside the problem file.
_PATHS = (("rule", "file"), ("geometry", "file"), ("run", "start"))
#: Setting one of a pair clears the other.
_RIVALS = (("times", "steady"), ("rates", "file"), ("layout", "file"))
#: Text in double or single quotes, or a comment.
_TOKEN = re.compile(r""""(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*""")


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
    # A no-break space, as copied from a page, is a space unless it is within quotes.
    text = re.sub(f"({_TOKEN.pattern})|\xa0", lambda match: match[1] or " ", read_text(path))
    _refuse_backslashes(text, path)
    try:
        document = _lower_keys(tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = value, with text in plain quotes, "
            "a point as the decimal mark, / in paths and # before a comment."
        ) from None
    settings = {}
    for name, section in document.items():
        if not isinstance(section, dict):
            raise InputError(
                f"{path}: {name!r} stands outside a section. Put each setting under [rule], "
                "[geometry] or [run]."
            )
        settings[name] = _lower_keys(section, path)
    refuse_unknown(settings, [*SECTIONS, "sweep"], f"the sections of {path}")
    for name, key in _PATHS:
        value = settings.get(name, {}).get(key)
        if is_path(value, path.parent) or (key == "file" and isinstance(value, str)):
            settings[name][key] = str(path.parent / value)
        elif isinstance(value, str):  # so that no file of the working folder is taken for it
            settings[name][key] = unquoted(value)
    return settings


def is_path(value: Any, folder: PathLike = ".") -> TypeGuard[str | Path]:
    """Whether the value of a setting that may name a file in this `folder` does so."""
    return isinstance(value, Path) or (isinstance(value, str) and names_a_file(value, folder))


def named_files(settings: Mapping[str, Mapping[str, Any]]) -> list[Path]:
    """The rates, the mask and the start, where they are given as files."""
    values = (settings.get(name, {}).get(key) for name, key in _PATHS)
    return [Path(value) for value in values if is_path(value)]


def _refuse_backslashes(text: str, path: Path) -> None:
    r"""In double quotes, TOML reads the \r of "masks\ref.txt" as a carriage return."""
    for number, line in enumerate(text.split("\n"), start=1):
        for token in _TOKEN.findall(line):
            names_a_file = re.fullmatch(r'".*\.[A-Za-z]\w*"', token)
            if names_a_file and "\\" in re.sub(r"\\(\\|u[0-9a-fA-F]{4})", "", token):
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

    A new rule or geometry name drops the old one's keys that it has no use for.
    """
    merged = {name: dict(section) for name, section in settings.items()}
    for name in SECTIONS:
        merged.setdefault(name, {})
    for name in ("rule", "geometry"):
        if (new := changes.get(f"{name}.name")) is not None:
            kept = (
                rule_keys(str(new).lower())
                if name == "rule"
                else geometry_keys(geometry_name({"name": new}))
            )
            merged[name] = {key: value for key, value in merged[name].items() if key in kept}
    for dotted, value in changes.items():
        name, _, key = dotted.partition(".")
        refuse_unknown([name], SECTIONS, f"{dotted!r}")
        for pair in _RIVALS:
            rival = pair[1 - pair.index(key)] if key in pair else None
            if rival and value is not False and f"{name}.{rival}" not in changes:
                merged[name].pop(rival, None)
        merged[name][key] = value
    return merged
