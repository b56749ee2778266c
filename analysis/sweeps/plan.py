"""The points of a sweep: the problem at each combination of values, checked and named.

A problem's *settings* are the sections rule, geometry and run of its file, as dicts. A *key* is a
setting's dotted name, such as "rule.p". A `Design` lists the combinations, each as the *changes*
{key: value} that it makes to those settings. A point's *name* is a hash of its problem
(`analysis.sweeps.naming`), under which its result is stored.

Three things may be given as files: the rule's table of jump *rates*; a *mask*, which draws the
geometry site by site and whose contents are its `layout`; and the *start*, or initial state, if it
is an earlier result. Each is replaced by its contents, so a problem refers to no file.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from analysis.sweeps.design import Design, label
from analysis.sweeps.keys import split_key
from analysis.sweeps.naming import dotted_settings, point_name, setting_text, short_hash
from analysis.sweeps.version import version_of_keys, version_of_point
from hydro.derivation.scope import check_problem_in_scope
from hydro.errors import InputError, warn, withheld_warnings
from hydro.io.netcdf import open_result
from hydro.io.rate_file import read_rates
from hydro.lattice.catalogue import TRIANGULAR, as_lattice
from hydro.model.closures import CLOSURES
from hydro.model.engines import ENGINES
from hydro.model.geometry import Mask
from hydro.model.problem import Problem, problem_from_settings
from hydro.model.rule_section import warn_of_doubts
from hydro.storage.overrides import BY_SPECIES, Settings, formula_words
from hydro.storage.problem_file import is_path, override
from hydro.validation import unquoted

#: Sweeping the setting on the left also varies the one on the right.
_ALSO_VARIES = {
    "rule.file": "rule.rates",
    "geometry.file": "geometry.layout",
    "run.times": "run.steady",
    "run.steady": "run.times",
}
#: A value whose text has this many characters or more, such as a mask, is compared by its hash.
#: That keeps the stored settings short, and the message that says how two problems differ.
_LONG_TEXT = 400
#: Warnings that differ only in their numbers are taken for one.
_NUMBER = re.compile(r"\d[\d.e+-]*")


class _FileSetting(NamedTuple):
    """A setting whose value may be the name of a file."""

    section: str
    key: str
    #: The key in the same section that takes the file's contents.
    contents_key: str
    read: Callable[..., Any]


_FILE_SETTINGS = (
    _FileSetting("rule", "file", "rates", read_rates),
    _FileSetting("rule", "rates", "rates", read_rates),
    _FileSetting("geometry", "file", "layout", lambda path: Mask(path).layout),
    _FileSetting("run", "start", "start", open_result),
)


@dataclass(frozen=True, slots=True)
class Point:
    """One combination of the swept values."""

    #: The value of each swept key, as it stands in a table.
    labels: tuple[Any, ...]
    #: The hash of its problem, or None if the values make no valid problem.
    name: str | None
    #: Why they make none.
    refusal: str | None = None


class Plan:
    """Every point of a `design`, laid over the sections of a problem's `settings`.

    A point with invalid settings is kept, with its refusal. Each file that a setting names is read
    once, here, and never by a worker. Whatever is doubtful in the settings is warned of once too.
    """

    def __init__(self, settings: Mapping[str, Mapping[str, Any]], design: Design) -> None:
        self.design = design.checked()
        self.keys = self.design.keys
        #: The values that each setting takes anywhere in the sweep, as text.
        self.values: dict[str, set[str]] = defaultdict(set)
        #: The masks, rates and starts that were read.
        self.files: list[Path] = []
        #: The species of the rules that have several, in the order in which they first appear.
        self.species: list[str] = []
        #: The earliest format of a folder that can hold these points.
        self.format_version = version_of_keys(self.keys)
        self._settings = settings
        #: The schemes by which the automaton runs points that state none.
        self._default_schemes: set[str] = set()
        #: The swept settings of each valid point, by its name. Problems are rebuilt from these.
        self._changes: dict[str, dict[str, Any]] = {}
        #: What each reader has returned, by the reader and its arguments.
        self._file_contents: dict[tuple[Any, ...], Any] = {}
        with withheld_warnings() as messages:
            self.points = [self._add_point(changes) for changes in self.design]
        if not self._changes:
            raise InputError(f"Every point is refused. The first: {self.points[0].refusal}")
        self._warn_once(messages)
        if (
            "run.clusters" in self.keys
            and setting_text("cluster") not in self.values["run.closure"]
        ):
            raise InputError(
                "run.clusters is swept, but only the cluster closure uses it. "
                'Set closure = "cluster".'
            )

    @property
    def fixed(self) -> dict[str, str]:
        """The text of each setting that is not swept. Together they say what problem this is.

        The sweep's folder stores them, so that it can refuse a later sweep of another problem.
        """
        swept = set(self.keys)
        swept.update(_ALSO_VARIES[key] for key in self.keys if key in _ALSO_VARIES)
        if any(key.startswith("geometry.") for key in self.keys):
            start = self.problem(next(iter(self._changes))).start
            # A start that is a function is recorded as a hash of its values on the grid. That
            # changes with the geometry, although the function stays the same.
            if any(part.function for part in (start, *start.parts)):
                swept.add("run.start")
        # With one species, an entry such as "run.start.cell" is the whole setting.
        if not self.species:
            swept.update({split_key(key)[0] for key in swept}.intersection(BY_SPECIES))
        return {
            key: next(iter(texts))
            for key, texts in self.values.items()
            if len(texts) == 1 and key not in swept and split_key(key)[0] not in swept
        }

    def problem(self, name: str) -> Problem:
        """The problem of the point with this name."""
        with withheld_warnings():  # they were given when the plan was made
            return _checked_problem(self._point_settings(self._changes[name]))

    def title(self, name: str) -> str:
        """The swept settings of a point, for a message."""
        return ", ".join(f"{key} = {label(value)}" for key, value in self._changes[name].items())

    def _add_point(self, changes: dict[str, Any]) -> Point:
        """Check and name the point with these swept settings, and note the values that it has."""
        try:
            problem = _checked_problem(self._point_settings(changes))
            settings = dotted_settings(problem)
        except InputError as error:
            labels = tuple(label(changes.get(key)) for key in self.keys)
            return Point(labels, name=None, refusal=str(error))
        self.format_version = max(self.format_version, version_of_point(settings, problem.start))
        if len(problem.species) > 1:
            self.species += [name for name in problem.species if name not in self.species]
        if ENGINES[problem.engine].noisy and not problem.states_scheme:
            self._default_schemes.add(problem.scheme)
        for key, value in settings.items():
            text = setting_text(value)
            self.values[key].add(text if len(text) < _LONG_TEXT else short_hash(text.encode()))
        name = point_name(settings)
        self._changes.setdefault(name, changes)
        # A point that the user lists by hand may leave out a key that other points set. Its label
        # for that key is then the problem's own value.
        values = [
            changes[key] if key in changes else _own_value(settings, key) for key in self.keys
        ]
        return Point(tuple(map(label, values)), name)

    def _warn_once(self, messages: list[str]) -> None:
        """Give the first of each kind among the points' `messages`, and any doubts of the whole."""
        first = self._point_settings(next(iter(self._changes.values())))
        read_at_any_point = formula_words(first) | self.design.formula_words()
        with withheld_warnings() as doubts:
            warn_of_doubts(first["rule"], read_at_any_point)
        if len(self._default_schemes) > 1:
            doubts.append(
                "The points have different default schemes, "
                f"{' and '.join(sorted(self._default_schemes))}, which are different processes. To "
                'compare the points, give all one scheme: scheme = "sliced" (--scheme sliced).'
            )
        first_by_kind: dict[str, str] = {}
        for message in [*doubts, *messages]:
            first_by_kind.setdefault(_NUMBER.sub("0", message), message)
        for message in first_by_kind.values():
            warn(message, stacklevel=4)  # the caller of `sweep`

    def _point_settings(self, changes: dict[str, Any]) -> Settings:
        """The sections with these swept settings, and with each file replaced by its contents."""
        settings = override(self._settings, changes)
        for setting in _FILE_SETTINGS:
            dotted = f"{setting.section}.{setting.key}"
            # A swept file is looked for in the folder that the design gives for its key, if any.
            folder = self.design.origins.get(dotted, Path()) if dotted in changes else Path()
            self._replace_file_by_contents(settings[setting.section], setting, folder)
        return settings

    def _replace_file_by_contents(
        self, section: dict[str, Any], setting: _FileSetting, folder: Path
    ) -> None:
        """If the section's `setting` names a file in `folder`, put the contents in its place."""
        value = section.get(setting.key)
        if not is_path(value, folder):
            if setting.key == "start" and "start" in section:
                section["start"] = unquoted(value)  # no file is called "0.25", so it is a density
            return
        if setting.contents_key != setting.key and setting.contents_key in section:
            return  # both are given, which the model refuses in its own words
        path = folder / value
        if setting.section == "rule":  # the shape that a table of rates must have is the lattice's
            table_shape = as_lattice(section.get("lattice", TRIANGULAR)).table_shape
            contents = self._read_once(setting.read, path, table_shape)
        else:
            contents = self._read_once(setting.read, path)
        del section[setting.key]
        section[setting.contents_key] = contents

    def _read_once(self, read: Callable[..., Any], path: Path, *arguments: Any) -> Any:
        call = (read, path, arguments)
        if call not in self._file_contents:
            self._file_contents[call] = read(path, *arguments)
            self.files.append(path)
        return self._file_contents[call]


def _checked_problem(settings: Settings) -> Problem:
    """The problem. One that its engine has no equations for is refused here, before any work."""
    problem = problem_from_settings(settings)
    engine = ENGINES[problem.engine]
    if engine.closed:
        check_problem_in_scope(problem)
    if not engine.on_lattice:
        CLOSURES[problem.closure].require_pdes()
    return problem


def _own_value(settings: Mapping[str, Any], key: str) -> Any:
    """The value of a key among a problem's `dotted_settings`, or None if it has no such setting."""
    whole, entry = split_key(key)
    if entry:  # with one species, its entry is the whole setting
        is_whole = whole in BY_SPECIES and settings.get("rule.species", ["cell"]) == [entry]
        return settings.get(whole if is_whole else key)
    prefix = f"{key}."
    table = {
        name.removeprefix(prefix): settings[name] for name in settings if name.startswith(prefix)
    }
    return table or settings.get(key)
