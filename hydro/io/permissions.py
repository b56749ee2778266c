"""Giving a new file the permissions of the one that it replaces."""

from __future__ import annotations

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

#: The attribute in which Linux keeps the rights of further users and groups.
_ACCESS_LIST = "system.posix_acl_access"
#: To `os.chown`, this means that the owner or the group stays as it is.
_UNCHANGED = -1


def copy_permissions(old: Path, new: Path) -> None:
    """Copy the owner, group and mode, as far as this user and this file system allow.

    On Windows a mode says nothing of who may read, and a file has the rights of its folder.
    """
    if sys.platform == "win32":
        return
    with suppress(OSError):
        status = old.stat()
        with suppress(OSError):  # only a member may choose a group
            os.chown(new, _UNCHANGED, status.st_gid)
        with suppress(OSError):  # only root may give a file away
            os.chown(new, status.st_uid, _UNCHANGED)
        if new.stat().st_gid == status.st_gid:
            _copy_access_list(old, new)
            group_rights = status.st_mode & stat.S_IRWXG
        else:
            # The members of another group get no more than everybody had. A mode has three bits
            # (read, write, run) each for the owner, the group and everybody else, in that order.
            everybody_as_group = (status.st_mode & stat.S_IRWXO) << 3
            group_rights = status.st_mode & everybody_as_group
        other_rights = status.st_mode & (stat.S_IRWXU | stat.S_IRWXO)
        os.chmod(new, group_rights | other_rights)


def _copy_access_list(old: Path, new: Path) -> None:
    """Copy Linux's list of the rights of further users and groups.

    With such a list, a mode's bits for the group are the most that anybody on it may do. Copying
    the mode without the list would give those rights to the whole group.
    """
    if sys.platform == "linux":
        with suppress(OSError):  # drop the list that the folder gives to new files
            os.removexattr(new, _ACCESS_LIST)
        with suppress(OSError):
            os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
