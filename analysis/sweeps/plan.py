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

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from analysis.sweeps.design import Design, label
from analysis.sweeps.naming import dotted_settings, point_name, setting_text, short_hash
from hydro.errors import InputError
from hydro.io.netcdf import open_result
from hydro.io.rate_file import read_rates
from hydro.lattice.catalogue import TRIANGULAR, as_lattice
from hydro.model.closures import CLOSURES
from hydro.model.engines import ENGINES
from hydro.model.geometry import Mask
from hydro.model.problem import Problem, problem_from_settings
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
    once, here, and never by a worker.
    """

    def __init__(self, settings: Mapping[str, Mapping[str, Any]], design: Design) -> None:
        self.design = design.checked()
        self.keys = self.design.keys
        #: The values that each setting takes anywhere in the sweep, as text.
        self.values: dict[str, set[str]] = defaultdict(set)
        #: The masks, rates and starts that were read.
        self.files: list[Path] = []
        self._settings = settings
        #: The swept settings of each valid point, by its name. Problems are rebuilt from these.
        self._changes: dict[str, dict[str, Any]] = {}
        #: What each reader has returned, by the reader and its arguments.
        self._file_contents: dict[tuple[Any, ...], Any] = {}
        self.points = [self._add_point(changes) for changes in self.design]
        if not self._changes:
            raise InputError(f"Every point is refused. The first: {self.points[0].refusal}")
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
            first_name = next(iter(self._changes))
            # A start that is a function is recorded as a hash of its values on the grid. That
            # changes with the geometry, although the function stays the same.
            if self.problem(first_name).start.function:
                swept.add("run.start")
        return {
            key: next(iter(texts))
            for key, texts in self.values.items()
            if len(texts) == 1 and key not in swept
        }

    def problem(self, name: str) -> Problem:
        """The problem of the point with this name."""
        return self._build_problem(self._changes[name])

    def title(self, name: str) -> str:
        """The swept settings of a point, for a message."""
        return ", ".join(f"{key} = {label(value)}" for key, value in self._changes[name].items())

    def _add_point(self, changes: dict[str, Any]) -> Point:
        """Check and name the point with these swept settings, and note the values that it has."""
        try:
            settings = dotted_settings(self._build_problem(changes))
        except InputError as error:
            return Point(self._labels(changes), name=None, refusal=str(error))
        for key, value in settings.items():
            text = setting_text(value)
            self.values[key].add(text if len(text) < _LONG_TEXT else short_hash(text.encode()))
        name = point_name(settings)
        self._changes.setdefault(name, changes)
        # A point that the user lists by hand may leave out a key that other points set. Its label
        # for that key is then the problem's own value.
        return Point(self._labels(settings | changes), name)

    def _labels(self, settings: dict[str, Any]) -> tuple[Any, ...]:
        return tuple(label(settings.get(key)) for key in self.keys)

    def _build_problem(self, changes: dict[str, Any]) -> Problem:
        """The problem with these swept settings, and with each file replaced by its contents."""
        settings = override(self._settings, changes)
        for setting in _FILE_SETTINGS:
            dotted = f"{setting.section}.{setting.key}"
            # A swept file is looked for in the folder that the design gives for its key, if any.
            folder = self.design.origins.get(dotted, Path()) if dotted in changes else Path()
            self._replace_file_by_contents(settings[setting.section], setting, folder)
        problem = problem_from_settings(settings)
        # The cluster closure has no PDEs. With the PDE engine it is refused here, before any work.
        if not ENGINES[problem.engine].on_lattice:
            CLOSURES[problem.closure].require_pdes()
        return problem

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
