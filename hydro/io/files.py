"""Safe access to users' files: reading up to a size, checking outputs early, writing atomically.

An atomic write goes to a hidden draft beside its target, and renames the draft once it is complete.
Whatever stops the program, the target is then either the old file or the whole new one.
"""

from __future__ import annotations

import errno
import os
import re
import secrets
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hydro.errors import InputError
from hydro.io.failures import cannot_read, cannot_write
from hydro.io.permissions import copy_permissions

PathLike = str | os.PathLike[str]

_MIB = 2**20
#: The largest file that is read into memory, unless its reader sets a limit of its own.
MAX_TEXT_BYTES = 64 * _MIB

_WINDOWS = sys.platform == "win32"
_FORBIDDEN_ON_WINDOWS = re.compile(r'[<>:"|?*\x00-\x1f]')
#: Seconds between tries to replace a file on Windows, where a virus scanner or an indexer holds
#: each new file for a moment.
_PAUSES = (0.01, 0.04, 0.15, 0.3)
#: The modes of a draft, before the umask: for its owner only, and as for any new file.
_PRIVATE_MODE = 0o600
_USUAL_MODE = 0o666


def require_path(value: Any) -> Path:
    """Check what a public function was given as a file's or a folder's name, and make it a Path."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"A {type(value).__name__} is no path. Give text or a pathlib.Path.")
    return Path(value)


def read_bytes(path: PathLike, limit: int = MAX_TEXT_BYTES) -> bytes:
    """The file's content. A file of more than `limit` bytes is refused."""
    too_large = InputError(
        f"{path} is larger than the limit of {limit // _MIB} MiB for such a file. "
        "Check that it is the file you meant."
    )
    try:
        with open(path, "rb") as stream:
            if os.fstat(stream.fileno()).st_size > limit:
                raise too_large
            # A pipe states no size, and a file may grow while it is read.
            data = stream.read(limit + 1)
            if len(data) > limit or os.fstat(stream.fileno()).st_size > limit:
                raise too_large
            return data
    except OSError as error:
        raise cannot_read(path, error) from None


def check_writable(path: PathLike, suffixes: Iterable[str] = ()) -> Path:
    """Refuse an output path now, rather than after the work. Returns it as a Path.

    If `suffixes` are given, in lower case, the name must end in one of them.
    """
    path = require_path(path)
    _check_name(path, list(suffixes))
    try:
        _check_replaceable(path)
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Create it.")
        # Try to make a file there. `tempfile` will not do for this: in a forbidden folder on
        # Windows, it would try two billion names.
        probe = _draft_name(Path(os.path.realpath(path)), path.suffix)
        probe.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    _discard(probe)
    return path


def _check_name(path: Path, suffixes: list[str]) -> None:
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: its name must end in {' or '.join(suffixes)}.")
    if _WINDOWS and (forbidden := _FORBIDDEN_ON_WINDOWS.search(path.name)):
        raise InputError(
            f"Cannot write {path}: Windows allows no {forbidden[0]!r} in a name. Choose another."
        )


def _check_replaceable(path: Path) -> None:
    """If something has this name already, it must be a plain file that the user may write."""
    try:
        mode = path.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        return
    if not stat.S_ISREG(mode):
        raise InputError(f"Cannot write {path}: it is not a plain file. Give a file's name.")
    if not os.access(path, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only. Choose another name.")


def refuse_overwriting(outputs: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    """Refuse an output that is one of the inputs, or another of the outputs, under any name."""
    inputs = list(inputs)
    earlier_outputs: list[PathLike] = []
    for output in outputs:
        for path in inputs:
            if _same_file(output, path):
                alias = "" if Path(path) == Path(output) else f" {path}"
                raise InputError(
                    f"Cannot write {output}: it is the input{alias}. Choose another name."
                )
        if any(_same_file(output, path) for path in earlier_outputs):
            raise InputError(f"Two outputs both name {output}. Give each its own file.")
        earlier_outputs.append(output)


def _same_file(one: PathLike, other: PathLike) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:  # one of them is not there yet
        return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield an empty, hidden file with the same suffix, which replaces `path` once it is complete.

    A file that is replaced keeps its permissions, and until then its draft is private. If the
    write fails, the old file stays whole, and the OSError names `path`, the cause and a remedy.
    """
    target = Path(os.path.realpath(path))  # a link stays, and what it points to is replaced
    draft = _draft_name(target, Path(path).suffix)
    try:
        draft.touch(_PRIVATE_MODE if target.exists() else _USUAL_MODE, exist_ok=False)
        yield draft
        with open(draft, "rb+") as stream:  # Windows flushes only what is open for writing
            os.fsync(stream.fileno())
        copy_permissions(target, draft)
        _replace(draft, target)
    except OSError as error:
        if error.filename is not None and str(error.filename) not in (str(draft), str(target)):
            raise  # it is about another file, which the writer was reading
        if not os.path.isdir(target.parent):  # pandas reports this without an errno
            error = OSError(errno.ENOENT, os.strerror(errno.ENOENT))
        raise cannot_write(path, error) from None
    finally:
        _discard(draft)


def _draft_name(target: Path, suffix: str) -> Path:
    """A random, hidden name in the target's folder, since renaming is atomic only on one disk."""
    return target.with_name(f".draft-{secrets.token_hex(6)}{suffix}")


def _replace(draft: Path, target: Path) -> None:
    """Rename the draft. On Windows, wait for a program that holds either file for a moment."""
    if _WINDOWS:
        for pause in _PAUSES:
            with suppress(PermissionError):
                os.replace(draft, target)
                return
            time.sleep(pause)
    os.replace(draft, target)


def _discard(draft: Path) -> None:
    with suppress(OSError):  # a draft that stays behind must not hide why the write failed
        draft.unlink()
