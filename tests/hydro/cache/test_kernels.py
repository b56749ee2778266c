"""Machine code on disk. Each `load` imports a small package afresh, as a new process would."""

import errno
import importlib
import os
import shutil
import sys
import time
from pathlib import Path

import pytest
from numba.core.compiler import CompileResult

import hydro
from hydro.cache import sources, store
from hydro.cache.values import cached_on_disk

FILES = {
    "__init__.py": "",
    "constants.py": "OFFSET = 1\n",
    "inlined.py": """
from numba import njit
from .constants import (
    OFFSET,
)

@njit(inline="always")
def shifted(x):
    return x + OFFSET
""",
    "unrelated.py": "",
    "kernels.py": """
from hydro.cache.kernels import kernel
from toy import inlined

@kernel
def doubled(x):
    return 2 * inlined.shifted(x)

def times(factor):
    @kernel
    def multiply(x):
        return factor * x
    return multiply
""",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("HYDROLIMIT_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(hydro, "_IMPORTED", hydro._IMPORTED)
    package = tmp_path / "first" / "toy"
    package.mkdir(parents=True)
    for name, text in FILES.items():
        (package / name).write_text(text)
    return package


def load(package):
    for name in [name for name in sys.modules if name.split(".")[0] == "toy"]:
        del sys.modules[name]
    hydro._IMPORTED = time.time()
    sys.path.insert(0, str(package.parent))
    return importlib.import_module("toy.kernels")


def run(package):
    """2 (10 + OFFSET), and whether its machine code came from the disk."""
    doubled = load(package).doubled
    return doubled(10), bool(doubled.stats.cache_hits)


def test_machine_code_serves_the_same_sources_wherever_they_lie(toy, tmp_path):
    assert run(toy) == (22, False)
    moved = shutil.copytree(toy, tmp_path / "second" / "toy", copy_function=shutil.copy)
    (moved / "unrelated.py").write_text("changed = True")
    assert run(moved) == (22, True)


def test_machine_code_does_not_outlive_a_constant_two_imports_away(toy):
    assert run(toy) == (22, False)
    (toy / "constants.py").write_text("OFFSET = 15\n")
    assert run(toy) == (50, False)


def test_code_imported_before_an_edit_is_not_kept_under_the_new_source(toy):
    kernels = load(toy)
    (toy / "constants.py").write_text("OFFSET = 15\n")
    os.utime(toy / "constants.py", (time.time(),) * 2)  # a file system's clock may lag
    assert importlib.reload(kernels).doubled(10) == 22
    assert run(toy) == (50, False)


def test_closures_over_different_values_keep_their_own_machine_code(toy):
    for from_disk in (False, True):
        kernels = [load(toy).times(factor) for factor in (3, 4)]
        assert [multiply(10) for multiply in kernels] == [30, 40]
        assert all(bool(multiply.stats.cache_hits) == from_disk for multiply in kernels)


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-99], lambda data: data.replace(b"ELF", b"elf")]
)
def test_a_damaged_cache_is_compiled_again_and_mended(toy, tmp_path, damage):
    run(toy)
    [file] = (tmp_path / "cache").iterdir()
    file.write_bytes(damage(file.read_bytes()) + b"\0")
    assert [run(toy), run(toy)] == [(22, False), (22, True)]


def test_an_unwritable_cache_costs_a_compilation(toy, tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    assert [run(toy), run(toy)] == [(22, False)] * 2


def _refuses(name):
    raise RuntimeError("could not determine the home directory")


@pytest.mark.parametrize("platformdirs", [_refuses, lambda name: Path("~/.cache", name)])
def test_without_a_home_folder_nothing_is_kept(toy, tmp_path, monkeypatch, platformdirs):
    """A recent platformdirs raises, and an older one leaves the tilde."""
    monkeypatch.delenv("HYDROLIMIT_CACHE_DIR")
    monkeypatch.setattr(store, "user_cache_path", platformdirs)
    monkeypatch.chdir(tmp_path)
    assert [run(toy), run(toy)] == [(22, False)] * 2
    assert cached_on_disk("folder", store.cache_folder) is None
    assert [path.name for path in tmp_path.iterdir()] == ["first"]


def test_a_full_disk_costs_a_compilation_and_leaves_nothing_behind(toy, tmp_path, monkeypatch):
    def fail(path, data):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fail)
    assert run(toy) == (22, False)
    assert not list((tmp_path / "cache").iterdir())


@pytest.mark.parametrize("part", ["_reduce", "_rebuild"])
def test_kernels_run_without_numbas_private_parts(toy, monkeypatch, part):
    monkeypatch.delattr(CompileResult, part)
    assert [run(toy), run(toy)] == [(22, False)] * 2


def test_only_our_own_unused_files_are_deleted(toy, tmp_path):
    run(toy)
    [old] = (tmp_path / "cache").iterdir()
    notes = tmp_path / "cache" / "notes.txt"
    notes.touch()
    for file in (old, notes):
        os.utime(file, (0, 0))
    load(toy).times(3)(10)
    assert notes.exists() and not old.exists()


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("ca_reference.kernel", "ca_reference.random_stream"),
        ("hydro.codegen.interpreter", "hydro.codegen.lanes"),
        ("hydro.codegen.native", "hydro.codegen.program"),
    ],
)
def test_our_kernels_are_keyed_on_what_they_inline(monkeypatch, module, source):
    importlib.import_module(module)
    before = sources.source_digest(module)
    scan = sources._scan
    monkeypatch.setattr(
        sources,
        "_scan",
        lambda name, *rest: ("edited", []) if name == source else scan(name, *rest),
    )
    assert sources.source_digest(module) not in (before, None)
