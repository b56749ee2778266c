"""Reading users' text in any common encoding, and writing files atomically."""

from __future__ import annotations

import codecs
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

MAX_TEXT_BYTES = 64 * 2**20

_WINDOWS = sys.platform == "win32"
_FORBIDDEN_ON_WINDOWS = re.compile(r'[<>:"|?*\x00-\x1f]')
#: Seconds between tries to replace a file on Windows, where a virus scanner or an indexer holds
#: each new file for a moment.
_PAUSES = (0.01, 0.04, 0.15, 0.3)

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def require_path(value: Any) -> Path:
    """`value`, which a public function was given as a file's or a folder's name."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"A {type(value).__name__} is no path. Give text or a pathlib.Path.")
    return Path(value)


def read_bytes(path: PathLike, limit: int = MAX_TEXT_BYTES) -> bytes:
    try:
        with open(path, "rb") as stream:
            data = b"" if os.fstat(stream.fileno()).st_size > limit else stream.read(limit + 1)
            if max(len(data), os.fstat(stream.fileno()).st_size) > limit:
                raise InputError(
                    f"{path} is larger than the limit of {limit // 2**20} MiB for such a file. "
                    "Check that it is the file you meant."
                )
            return data
    except OSError as error:
        raise cannot_read(path, error) from None


def read_text(path: PathLike, limit: int = MAX_TEXT_BYTES, encoding: str | None = None) -> str:
    """The file's text, with plain line ends and without a byte-order mark.

    Without an `encoding`, it is told from the bytes.
    """
    data = read_bytes(path, limit)
    text = _detect(data, path) if encoding is None else _decode_as(encoding, data, path)
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, such as UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode_as(encoding: str, data: bytes, path: PathLike) -> str:
    try:
        return data.decode(encoding)
    except (LookupError, TypeError):
        raise InputError(
            f"encoding = {encoding!r} is unknown. Give one such as utf-8, cp1251 or shift-jis."
        ) from None
    except UnicodeError:
        raise InputError(
            f"{path} is not in the encoding {encoding}. Give another, or leave it out."
        ) from None


def _detect(data: bytes, path: PathLike) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text = _decode(data, [encoding or "utf-8"])
    if text is None and encoding is None:
        _refuse_damaged_utf8(data, path)
        text = _decode(data, ["cp1252"])
    if text is None and encoding is None:
        from charset_normalizer import from_bytes

        guess = from_bytes(data).best()
        text = None if guess is None else str(guess)
    return text


def _refuse_damaged_utf8(data: bytes, path: PathLike) -> None:
    """Read in a code page, such a file would spell one word in two ways."""
    text = data.decode("utf-8", errors="replace")
    stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) > 3 * stray:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{path} is UTF-8, but line {line} has a character in another encoding. Type it again."
        )


def _decode(data: bytes, encodings: Iterable[str]) -> str | None:
    for encoding in encodings:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def check_writable(path: PathLike, suffixes: Iterable[str] = ()) -> Path:
    """Refuse an output path now, rather than after the work."""
    path = require_path(path)
    suffixes = list(suffixes)
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: its name must end in {' or '.join(suffixes)}.")
    if _WINDOWS and (forbidden := _FORBIDDEN_ON_WINDOWS.search(path.name)):
        raise InputError(
            f"Cannot write {path}: Windows allows no {forbidden[0]!r} in a name. Choose another."
        )
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            if not stat.S_ISREG(path.stat().st_mode):
                raise InputError(
                    f"Cannot write {path}: it is not a plain file. Give a file's name."
                )
            if not os.access(path, os.W_OK):
                raise InputError(f"Cannot write {path}: it is read-only. Choose another name.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Create it.")
        # In a forbidden folder on Windows, `tempfile` would try two billion names.
        probe = _draft_name(Path(os.path.realpath(path)), path.suffix)
        probe.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    _discard(probe)
    return path


def refuse_overwriting(outputs: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    """Refuse an output that is one of the inputs, or another of the outputs, under any name."""
    outputs = list(outputs)
    inputs = list(inputs)
    for place, output in enumerate(outputs):
        for path in inputs:
            if _same_file(output, path):
                alias = "" if Path(path) == Path(output) else f" {path}"
                raise InputError(
                    f"Cannot write {output}: it is the input{alias}. Choose another name."
                )
        if any(_same_file(output, path) for path in outputs[:place]):
            raise InputError(f"Two outputs both name {output}. Give each its own file.")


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
    target = Path(os.path.realpath(path))
    draft = _draft_name(target, Path(path).suffix)
    try:
        draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)  # less the umask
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
    return target.with_name(f".draft-{secrets.token_hex(6)}{suffix}")


def _replace(draft: Path, target: Path) -> None:
    for pause in _PAUSES if _WINDOWS else ():
        with suppress(PermissionError):
            os.replace(draft, target)
            return
        time.sleep(pause)
    os.replace(draft, target)


def _discard(draft: Path) -> None:
    with suppress(OSError):  # a draft that stays behind must not hide why the write failed
        draft.unlink()
