"""The sweep folder: a stored format, which only one sweep writes at a time.

A *point* is one combination of the swept values, and its NAME is a hash of its problem
(`analysis.sweeps.naming`). A *key* is a setting's dotted name, such as "rule.p". Keys that have
lists of values are the *axes* of a full grid. The user may also list combinations of other keys,
the *explicit points*, each of which is run at every node of that grid. A `Plan` holds the points
that the present run asks for. The folder holds these files:

    sweep.json        the manifest: the format version, the fixed settings and the list of points
    points/NAME.json  a point's record: how it ended, and its analysis
    points/NAME.nc    its result
    summary.csv       a row for each finished point, written by `analysis.sweeps.summary`
    exponents.png     the points' scaling exponents, and ...
    classes.png       ... the kinds of interaction that they show, drawn by `analysis.sweeps.figure`
    densities.png     from format version 2 on, the points' mean densities, and ...
    profiles.png      ... their last profiles, drawn by `analysis.sweeps.density_figure`

Each file appears whole or not at all. A result is written after its record, and a point is
finished once both are there, or its record says that it failed.
"""

from __future__ import annotations

import json
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from pathlib import Path
from typing import Any

import locket

from analysis.sweeps.design import label
from analysis.sweeps.keys import split_key
from analysis.sweeps.naming import LATER_DEFAULTS, setting_text
from analysis.sweeps.plan import Plan, Point
from analysis.sweeps.version import LATEST_VERSION
from hydro.errors import InputError
from hydro.io.failures import cannot_read, cannot_write
from hydro.io.files import PathLike, atomic, read_bytes, require_path

#: The names of what the folder holds.
MANIFEST = "sweep.json"
SUMMARY = "summary.csv"
POINTS = "points"
EXPONENTS_FIGURE = "exponents.png"
CLASS_FIGURE = "classes.png"
DENSITIES_FIGURE = "densities.png"
PROFILES_FIGURE = "profiles.png"

#: The size of a seed. Readers of JSON hold a whole number of so many bits exactly.
SEED_BITS = 53
#: A larger manifest is refused, so that a wrong file cannot fill the memory.
_MAX_MANIFEST_BYTES = 2**29
#: How long to wait for another sweep to release the folder.
_LOCK_SECONDS = 0.5
#: A message lists at most so many values of one setting.
_VALUES_SHOWN = 5
_ELSEWHERE = "Give another folder with --out."

#: The contents of points/NAME.json. "status" is "ok" or "failed", and `jobs.Job` adds the rest.
Record = dict[str, Any]


class Folder:
    """A sweep as it is stored at `path`. Opening it reads and checks the manifest alone."""

    def __init__(self, path: PathLike) -> None:
        self.path = require_path(path).absolute()
        text = _read_manifest(path)
        try:
            stored = json.loads(text)
            version = stored["format_version"]
            if version > LATEST_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this hydrolimit reads up to "
                    f"{LATEST_VERSION}. Upgrade hydrolimit."
                )
            self.format_version: int = version
            #: The species of the points' rules, where those have several.
            self.species = [str(name) for name in stored.get("species", [])]
            #: The swept settings: those of the explicit points, and then those of the axes.
            self.keys: list[str] = list(stored["keys"])
            #: The values of the keys that form a full grid.
            self.axes: dict[str, list[Any]] = dict(stored["axes"])
            #: The text of each setting that is not swept.
            self.fixed: dict[str, str] = dict(stored["fixed"])
            #: A point of the stochastic automaton that has no random seed derives one from this.
            self.seed = int(stored["seed"])
            #: Each explicit point at each node of the grid. The last axis varies fastest.
            self.points = [_read_point(entry, len(self.keys)) for entry in stored["points"]]
            grid_nodes = prod(len(values) for values in self.axes.values())
            if not self.points or len(self.points) % grid_nodes != 0:
                raise ValueError("the points do not fill the grid")
        except InputError:  # it is a ValueError too, but has its own message
            raise
        except (ArithmeticError, KeyError, TypeError, ValueError):
            file = Path(path) / MANIFEST
            raise InputError(f"{file} is damaged, or is not a sweep's. {_ELSEWHERE}") from None

    @property
    def has_densities(self) -> bool:
        """Whether it gives the points' mean densities, as a folder of version 1 does not."""
        return self.format_version > 1

    def result_path(self, name: str) -> Path:
        return self.path / POINTS / f"{name}.nc"

    def record(self, point: Point) -> Record | None:
        """How the point ended, or None if it has yet to. A damaged record counts as none."""
        if point.name is None:  # its values make no valid problem, so it has no files
            return {"status": "failed", "cause": "refused", "message": point.refusal}
        result = self.result_path(point.name)
        try:
            record = json.loads(result.with_suffix(".json").read_bytes())
            finished = record["status"] == "failed" or result.stat().st_size == record["bytes"]
        except (FileNotFoundError, KeyError, TypeError, ValueError):
            return None
        except OSError as error:  # it may be sound, so it must not be computed again
            raise cannot_read(error.filename or result, error) from None
        return record if finished else None

    def store(self, name: str, record: Record, result: bytes | None) -> None:
        """Write a point's record and, unless it failed, its result."""
        path = self.result_path(name)
        try:
            path.unlink(missing_ok=True)  # a damaged result must not be taken for this record's
        except OSError as error:
            raise cannot_write(path, error) from None
        size = 0 if result is None else len(result)  # by which a truncated result is recognised
        _write_json(path.with_suffix(".json"), record | {"bytes": size})
        if result is not None:
            with atomic(path) as draft:
                draft.write_bytes(result)

    def amend(self, name: str, record: Record) -> None:
        """Replace the record of a finished point, and keep its result."""
        _write_json(self.result_path(name).with_suffix(".json"), record)


def figure_names(format_version: int) -> list[str]:
    """The figures that a sweep may draw into a folder of this version."""
    later = [DENSITIES_FIGURE, PROFILES_FIGURE] if format_version > 1 else []
    return [EXPONENTS_FIGURE, CLASS_FIGURE, *later]


@contextmanager
def writing(path: PathLike, plan: Plan) -> Iterator[Folder]:
    """Lock the folder and make it hold this plan. The lock cannot outlive the process."""
    path = Path(path)
    try:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file, and a sweep writes a folder. {_ELSEWHERE}")
        path.mkdir(parents=True, exist_ok=True)
        lock = locket.lock_file(path.resolve() / ".sweep.lock", timeout=_LOCK_SECONDS)
        lock.acquire()
    except locket.LockError:
        raise InputError(
            f"Another sweep is writing {path}. Wait for it, stop it, or give another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. {_ELSEWHERE}") from None
    try:
        _write_manifest(path, plan)
        (path / POINTS).mkdir(exist_ok=True)
        _remove_drafts(path)
        yield Folder(path)
    finally:
        lock.release()


def _read_manifest(path: PathLike) -> bytes:
    file = Path(path) / MANIFEST
    try:
        file.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{path} holds no sweep. Give a folder that `hydro sweep` wrote."
        ) from None
    except OSError as error:
        raise cannot_read(file, error) from None
    return read_bytes(file, _MAX_MANIFEST_BYTES)


def _write_manifest(path: Path, plan: Plan) -> None:
    """Write the plan's manifest, unless the folder holds another problem or somebody's files."""
    if (path / MANIFEST).exists():
        earlier = Folder(path)
        _check_same_problem(earlier, plan, path)
        seed = earlier.seed
        version = max(plan.format_version, earlier.format_version)  # the earlier results stay
        own_names = [SUMMARY, POINTS, *figure_names(earlier.format_version)]
    else:
        seed = secrets.randbits(SEED_BITS)
        version = plan.format_version
        own_names = []
    for name in (SUMMARY, POINTS, *figure_names(version)):
        if name not in own_names and (path / name).exists():
            if own_names:
                raise InputError(f"The sweep would overwrite {path / name}. Move that file away.")
            raise InputError(
                f"{path} holds no sweep, but has a {name} that one would overwrite. {_ELSEWHERE}"
            )
    # A value's label is the value itself or, for a list, a text of limited length.
    axes = {key: [label(value) for value in values] for key, values in plan.design.axes.items()}
    points = [
        {"values": point.labels, "name": point.name, "refusal": point.refusal}
        for point in plan.points
    ]
    manifest = {
        "format_version": version,
        "keys": plan.keys,
        "axes": axes,
        "fixed": plan.fixed,
        "seed": seed,
        "points": points,
    }
    if plan.species:
        manifest["species"] = plan.species
    _write_json(path / MANIFEST, manifest)


def _remove_drafts(path: Path) -> None:
    """Delete the drafts that a killed sweep has left: files that `atomic` had yet to rename."""
    for draft in [*path.glob(".draft-*"), *(path / POINTS).glob(".draft-*")]:
        with suppress(OSError):  # one that Windows holds does no harm
            draft.unlink()


def _check_same_problem(earlier: Folder, plan: Plan, path: Path) -> None:
    """Refuse a plan that is not a continuation of the `earlier` sweep.

    Swept values may come and go, and a fixed setting may become swept if its old value is among
    the new ones. A swept setting must stay swept.
    """
    # A folder from a release that lacked some setting does not list it, and has its default.
    swept_there = {split_key(key)[0] for key in earlier.keys}
    fixed_there = {
        key: setting_text(LATER_DEFAULTS[key])
        for key in sorted(LATER_DEFAULTS)
        if key not in swept_there
    }
    fixed_there.update(earlier.fixed)
    differences = []
    # `plan.values` holds, as texts, all the values that each setting takes in the new sweep.
    for key, value in fixed_there.items():
        if key in plan.values and value not in plan.values[key]:
            values_here = " or ".join(sorted(plan.values[key])[:_VALUES_SHOWN])
            differences.append(f"{key} is {value} there and {values_here} here")
    for key in earlier.keys:
        if key not in plan.keys:
            differences.append(f"{key} is swept there and not here")
    if differences:
        listed = "; ".join(differences)
        raise InputError(f"{path} holds a different problem: {listed}. {_ELSEWHERE}")


def _read_point(entry: dict[str, Any], key_count: int) -> Point:
    """One of the manifest's points. Raises ValueError if it is not what a sweep writes."""
    point = Point(tuple(entry["values"]), entry["name"], entry["refusal"])
    if len(point.labels) != key_count:
        raise ValueError("a point needs one value for each key")
    # The name becomes part of a path, and must not lead out of the folder.
    if point.name is not None and not re.fullmatch("[0-9a-f]+", point.name):
        raise ValueError("a point's name is a hash")
    return point


def _write_json(path: Path, data: Any) -> None:
    with atomic(path) as draft:
        draft.write_text(json.dumps(data) + "\n", encoding="ascii")
