"""A point that another reader holds is read. Only a damaged one is called damaged."""

import errno
import shutil
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import analysis
import hydro
from hydro.io import netcdf


@pytest.fixture
def point(data, tmp_path):
    """The file of a point, in a copy of a finished sweep."""
    folder = shutil.copytree(data / "released/9bcc26d/sweep", tmp_path / "sweep")
    return folder / analysis.open_sweep(folder)["file"].values.flat[0]


def from_sweep(point):
    return analysis.open_sweep(point.parents[1])["rho"].values


def from_result(point):
    return hydro.open_result(point)["rho"].values


@contextmanager
def writer_in_another_process(path):
    program = "import h5py, sys; held = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, path], **pipes) as process:
        assert process.stdout.readline()
        try:
            yield
        finally:
            process.kill()


WRITERS = [partial(h5py.File, mode="r+"), writer_in_another_process]
READERS = [xr.open_dataset, partial(h5py.File, locking=True), partial(h5py.File, locking=False)]


@pytest.mark.parametrize("hold", READERS + WRITERS)
def test_a_point_that_is_held_open_is_read(point, hold):
    expected = [from_sweep(point), from_result(point)]
    with hold(point):
        np.testing.assert_equal([from_sweep(point), from_result(point)], expected)


def test_a_sweep_resumes_while_a_point_is_held_open(point, data):
    problem = data / "released/9bcc26d/problem.toml"
    seen = []
    with xr.open_dataset(point):
        analysis.sweep(
            problem, point.parents[1], {"p": [0.6, 0.9]}, figures=False, progress=seen.append
        )
    assert seen[-1].reused == 2


def spoil(point):
    with open(point, "rb+") as stream:
        stream.write(bytes(100))


def test_a_damaged_point_is_to_be_deleted(point):
    spoil(point)
    with pytest.raises(hydro.InputError, match="is damaged. Delete it"):
        from_sweep(point)


@pytest.mark.parametrize("hold", WRITERS)
def test_a_point_that_is_half_written_is_not_called_damaged(point, hold):
    with hold(point):
        spoil(point)
        for read in (from_sweep, from_result):
            with pytest.raises(hydro.InputError, match="open for writing elsewhere. Close it"):
                read(point)


def forbid(*arguments):
    """No mode would do, since the tests may run as root."""
    raise PermissionError(errno.EACCES, "Permission denied")


@pytest.mark.parametrize("read", [from_sweep, from_result])
def test_a_forbidden_point_is_not_called_damaged(point, monkeypatch, read):
    monkeypatch.setattr(netcdf, "open", forbid, raising=False)
    with pytest.raises(hydro.InputError, match="Permission denied. Check its permissions"):
        read(point)


def test_a_forbidden_record_is_not_taken_for_an_unfinished_point(point, monkeypatch):
    monkeypatch.setattr(Path, "read_bytes", forbid)
    with pytest.raises(hydro.InputError, match="Permission denied. Check its permissions"):
        from_sweep(point)
