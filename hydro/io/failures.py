"""What to tell a user when the system will not read or write a file."""

from __future__ import annotations

import errno
import os

from hydro.errors import InputError

_SPACE = "Free some space, or choose another disk."
#: Windows gives a file that another program holds the same error as one that is forbidden.
_ACCESS = "Check its permissions and its folder's, and close any program that has it open."
_WRITING_REMEDIES = {
    errno.ENOSPC: _SPACE,
    errno.EDQUOT: _SPACE,
    errno.EFBIG: "Raise the limit on a file's size (ulimit -f), or choose another disk.",
    errno.EACCES: _ACCESS,
    errno.EPERM: _ACCESS,
    errno.ENOENT: "Its folder may have been moved or deleted. Create it again.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
}
#: Faults of a disk or a network, and too many open files.
_PASSING_FAULTS = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EMFILE, errno.ENFILE)


def cannot_read(path: str | os.PathLike[str], error: OSError) -> InputError:
    """The refusal of a file that the system would not read. Its content may well be sound."""
    if isinstance(error, PermissionError):
        remedy = _ACCESS
    elif error.errno in _PASSING_FAULTS:
        remedy = "The fault may pass, so try again."
    else:
        remedy = "Check the path."
    return InputError(f"Cannot read {path}: {_cause(error)}. {remedy}")


def cannot_write(path: str | os.PathLike[str], error: OSError) -> OSError:
    """An error of the same class and `errno`, whose text has `path`, the cause and a remedy."""
    remedy = _WRITING_REMEDIES.get(error.errno or 0, "Choose another place.")
    kind = type(OSError(error.errno, ""))  # Python picks the subclass, such as PermissionError
    named = kind(f"Cannot write {path}: {_cause(error)}. {remedy}")
    named.errno = error.errno  # as an argument, it would put "[Errno 28]" before the text
    return named


def _cause(error: OSError) -> str:
    return (error.strerror or str(error)).rstrip(".")
