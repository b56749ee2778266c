"""Giving a new file the permissions of the one that it replaces."""

from __future__ import annotations

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

#: The attribute in which Linux keeps the rights of further users and groups.
_ACCESS_LIST = "system.posix_acl_access"


def copy_permissions(old: Path, new: Path) -> None:
    """Copy the owner, group and mode, as far as this user and this file system allow.

    On Windows a mode says nothing of who may read, and a file has the rights of its folder.
    """
    if sys.platform == "win32":
        return
    with suppress(OSError):
        status = old.stat()
        with suppress(OSError):  # only a member may choose a group
            os.chown(new, -1, status.st_gid)
        with suppress(OSError):  # only root may give a file away
            os.chown(new, status.st_uid, -1)
        mode = status.st_mode & (stat.S_IRWXU | stat.S_IRWXG | stat.S_IRWXO)
        if new.stat().st_gid == status.st_gid:
            _copy_access_list(old, new)
        else:  # the members of another group get no more than everybody had
            everybody_as_group = (mode & stat.S_IRWXO) << 3
            mode &= ~stat.S_IRWXG | everybody_as_group
        os.chmod(new, mode)


def _copy_access_list(old: Path, new: Path) -> None:
    """With such a list, a mode's bits for the group are the most that anybody on it may do."""
    if sys.platform == "linux":
        with suppress(OSError):  # the one that the folder gives to new files
            os.removexattr(new, _ACCESS_LIST)
        with suppress(OSError):
            os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
