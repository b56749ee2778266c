"""The sweep folder: a stored format, which only one sweep writes at a time.

    sweep.json        the format version, the settings that are fixed, and the list of points
    points/NAME.json  a point's record: how it ended, and its analysis
    points/NAME.nc    its result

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
from analysis.sweeps.plan import LATER_DEFAULTS, Plan, Point
from hydro.errors import InputError
from hydro.io.failures import cannot_read, cannot_write
from hydro.io.files import PathLike, atomic, read_bytes, require_path

FORMAT_VERSION = 1
MANIFEST, SUMMARY, POINTS = "sweep.json", "summary.csv", "points"
EXPONENTS_FIGURE, CLASS_FIGURE = "exponents.png", "classes.png"
_ELSEWHERE = "Give another folder with --out."

Record = dict[str, Any]


class Folder:
    """A sweep as stored. `points` run through the explicit points, then each axis in turn."""

    def __init__(self, path: PathLike) -> None:
        self.path = require_path(path).absolute()
        file = Path(path) / MANIFEST
        try:
            file.stat()
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(
                f"{path} holds no sweep. Give a folder that `hydro sweep` wrote."
            ) from None
        except OSError as error:
            raise cannot_read(file, error) from None
        text = read_bytes(file, 2**29)
        try:
            stored = json.loads(text)
            if (version := stored["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this hydrolimit reads up to "
                    f"{FORMAT_VERSION}. Upgrade hydrolimit."
                )
            self.keys: list[str] = list(stored["keys"])
            self.axes: dict[str, list[Any]] = dict(stored["axes"])
            self.fixed: dict[str, str] = dict(stored["fixed"])
            self.seed = int(stored["seed"])
            self.points = [_read_point(entry, len(self.keys)) for entry in stored["points"]]
            if not self.points or len(self.points) % prod(map(len, self.axes.values())):
                raise ValueError("the points do not fill the grid")
        except InputError:
            raise
        except (ArithmeticError, KeyError, TypeError, ValueError):
            raise InputError(f"{file} is damaged, or is not a sweep's. {_ELSEWHERE}") from None

    def result_path(self, name: str) -> Path:
        return self.path / POINTS / f"{name}.nc"

    def record(self, point: Point) -> Record | None:
        """How the point ended, or None if it has yet to. A damaged record counts as none."""
        if point.name is None:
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
        path = self.result_path(name)
        try:
            path.unlink(missing_ok=True)  # a damaged result must not be taken for this record's
        except OSError as error:
            raise cannot_write(path, error) from None
        _write_json(path.with_suffix(".json"), record | {"bytes": len(result or b"")})
        if result is not None:
            with atomic(path) as draft:
                draft.write_bytes(result)


@contextmanager
def writing(path: PathLike, plan: Plan) -> Iterator[Folder]:
    """Lock the folder and make it hold this plan. The lock cannot outlive the process."""
    path = Path(path)
    try:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file, and a sweep writes a folder. {_ELSEWHERE}")
        path.mkdir(parents=True, exist_ok=True)
        lock = locket.lock_file(path.resolve() / ".sweep.lock", timeout=0.5)
        lock.acquire()
    except locket.LockError:
        raise InputError(
            f"Another sweep is writing {path}. Wait for it, stop it, or give another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. {_ELSEWHERE}") from None
    try:
        _write_manifest(path, plan)
        yield Folder(path)
    finally:
        lock.release()


def _write_manifest(path: Path, plan: Plan) -> None:
    if (path / MANIFEST).exists():
        earlier = Folder(path)
        _check_same_problem(earlier, plan, path)
        seed = earlier.seed
    else:
        for name in (SUMMARY, POINTS, EXPONENTS_FIGURE, CLASS_FIGURE):
            if (path / name).exists():
                raise InputError(
                    f"{path} holds no sweep, but has a {name} that one would overwrite. "
                    + _ELSEWHERE
                )
        seed = secrets.randbits(53)
    manifest = {
        "format_version": FORMAT_VERSION,
        "keys": plan.keys,
        "axes": {key: list(map(label, values)) for key, values in plan.design.axes.items()},
        "fixed": plan.fixed,
        "seed": seed,
        "points": [{"values": p.labels, "name": p.name, "refusal": p.refusal} for p in plan.points],
    }
    _write_json(path / MANIFEST, manifest)
    (path / POINTS).mkdir(exist_ok=True)
    for draft in [*path.glob(".draft-*"), *(path / POINTS).glob(".draft-*")]:
        with suppress(OSError):  # one that Windows holds does no harm
            draft.unlink()


def _check_same_problem(earlier: Folder, plan: Plan, path: Path) -> None:
    """Values may come and go, and a fixed setting may become swept if it keeps its value."""
    unswept = LATER_DEFAULTS.keys() - set(earlier.keys)
    fixed = {key: json.dumps(LATER_DEFAULTS[key]) for key in sorted(unswept)} | earlier.fixed
    faults = [
        f"{key} is {value} there and {' or '.join(sorted(plan.values[key])[:5])} here"
        for key, value in fixed.items()
        if value not in plan.values.get(key, [value])
    ]
    faults += [f"{key} is swept there and not here" for key in earlier.keys if key not in plan.keys]
    if faults:
        raise InputError(f"{path} holds a different problem: {'; '.join(faults)}. {_ELSEWHERE}")


def _read_point(entry: dict[str, Any], keys: int) -> Point:
    point = Point(tuple(entry["values"]), entry["name"], entry["refusal"])
    named = point.name is None or re.fullmatch("[0-9a-f]+", point.name)
    if len(point.labels) != keys or not named:
        raise ValueError(entry)
    return point


def _write_json(path: Path, data: Any) -> None:
    with atomic(path) as draft:
        draft.write_text(json.dumps(data) + "\n", encoding="ascii")
