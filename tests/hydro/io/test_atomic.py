"""Replacing a file: its permissions stay, and a failure names it and leaves it whole."""

import errno
import os
import shutil
import stat
import struct
import sys

import pandas as pd
import pytest

import hydro
from hydro.io import files
from hydro.io.files import atomic, check_writable

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs the permissions of POSIX")
root = pytest.mark.skipif(
    sys.platform == "win32" or os.geteuid() != 0, reason="only root may give a file away"
)


@pytest.fixture
def kept(tmp_path):
    (tmp_path / "kept.csv").write_text("old")
    return tmp_path / "kept.csv"


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def overwrite(path):
    with atomic(path) as draft:
        draft.write_text("new")


def forbid(*arguments):
    raise PermissionError(errno.EACCES, "Permission denied")


def test_ctrl_c_leaves_the_old_file_and_nothing_else(kept):
    with pytest.raises(KeyboardInterrupt), atomic(kept) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert contents(kept.parent) == {"kept.csv": "old"}


@posix
@pytest.mark.parametrize("before", [0o600, 0o640, 0o666, 0o444], ids=oct)
def test_a_replaced_file_keeps_its_mode_and_its_draft_is_private(kept, before):
    kept.chmod(before)
    with atomic(kept) as draft:
        draft.write_text("new")
        assert mode(draft) == 0o600
    assert (mode(kept), kept.read_text()) == (before, "new")


def test_a_new_file_has_the_mode_of_any_other(kept):
    overwrite(kept.with_name("new.csv"))
    assert mode(kept.with_name("new.csv")) == mode(kept)


@root
def test_a_replaced_file_keeps_its_owner_and_group(kept):
    os.chown(kept, 1234, 5678)
    overwrite(kept)
    assert (kept.stat().st_uid, kept.stat().st_gid) == (1234, 5678)


@root
def test_the_rights_of_one_group_do_not_pass_to_another(kept, monkeypatch):
    os.chown(kept, -1, 5678)
    kept.chmod(0o664)
    monkeypatch.setattr(os, "chown", forbid)  # as for a user outside the group
    overwrite(kept)
    assert mode(kept) == 0o644


@pytest.mark.skipif(sys.platform != "linux", reason="needs the access lists of Linux")
def test_a_file_that_is_shared_with_one_user_is_not_opened_to_the_group(kept):
    # Version 2, then a tag, rights and an id for: the owner, user 1234, the group, mask and others.
    entries = [(1, 6, -1), (2, 4, 1234), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    shared = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(kept, "system.posix_acl_access", shared)
    except OSError:
        pytest.skip("this file system has no access lists")
    overwrite(kept)
    assert os.getxattr(kept, "system.posix_acl_access") == shared


@posix
def test_a_link_stays_and_its_own_suffix_chooses_the_format(kept):
    link = kept.with_name("link.png")
    link.symlink_to(kept)
    with atomic(link) as draft:
        draft.write_text(draft.suffix)
    assert link.is_symlink() and kept.read_text() == ".png"


@pytest.mark.parametrize(
    ("number", "remedy"),
    [(errno.ENOSPC, "Free some space"), (errno.EACCES, "close any program"), (errno.EIO, "place")],
)
def test_a_failed_write_names_the_file_the_cause_and_a_remedy(kept, number, remedy):
    cause = OSError(number, os.strerror(number))
    with pytest.raises(type(cause), match=remedy) as caught, atomic(kept) as draft:
        draft.write_text("half")
        raise cause
    assert str(caught.value).startswith(f"Cannot write {kept}: {cause.strerror}. ")
    assert caught.value.errno == number
    assert contents(kept.parent) == {"kept.csv": "old"}


@pytest.mark.parametrize("write", [pd.DataFrame().to_csv, lambda draft: draft.write_text("new")])
def test_a_folder_that_vanishes_is_named(kept, write):
    with pytest.raises(FileNotFoundError, match="kept.csv: .* folder"), atomic(kept) as draft:
        shutil.rmtree(kept.parent)
        write(draft)


def test_a_failure_to_read_another_file_is_not_blamed_on_the_output(kept):
    with pytest.raises(FileNotFoundError, match="input.csv"), atomic(kept):
        kept.with_name("input.csv").read_text()


def test_on_windows_a_file_that_is_held_for_a_moment_is_waited_for(kept, monkeypatch):
    attempts = iter([forbid, forbid, os.replace])
    monkeypatch.setattr(files, "_WINDOWS", True)
    monkeypatch.setattr(os, "replace", lambda *names: next(attempts)(*names))
    overwrite(kept)
    assert contents(kept.parent) == {"kept.csv": "new"}


@pytest.mark.parametrize("name", ["run 12:30.nc", "why?.nc", "p<1.nc"])
def test_on_windows_a_forbidden_name_is_refused_before_the_work(tmp_path, monkeypatch, name):
    monkeypatch.setattr(files, "_WINDOWS", True)
    with pytest.raises(hydro.InputError, match="Windows allows no"):
        check_writable(tmp_path / name)
    check_writable(tmp_path / "plain.nc")
    assert contents(tmp_path) == {}
