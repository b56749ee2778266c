"""Which edits change the digest of a module's sources."""

import sys
from types import SimpleNamespace

import pytest

import hydro
from hydro.cache.sources import source_digest


@pytest.fixture
def follows(tmp_path, monkeypatch):
    """Whether an edit of toy/inner/far.py changes the digest of a file with this statement."""
    monkeypatch.setattr(hydro, "_IMPORTED", float("inf"))  # so that every edit precedes the import
    inner = tmp_path / "toy" / "inner"
    inner.mkdir(parents=True)

    def check(file, statement):
        module = "toy.inner" if file == "__init__.py" else "toy.inner.near"
        (inner / file).write_text(statement)
        monkeypatch.setitem(sys.modules, module, SimpleNamespace(__file__=str(inner / file)))
        (inner / "far.py").write_text("A = 1")
        before = source_digest(module)
        (inner / "far.py").write_text("A = 22")
        after = source_digest(module)
        assert None not in (before, after)
        return before != after

    return check


@pytest.mark.parametrize("file", ["near.py", "__init__.py"])
@pytest.mark.parametrize(
    "statement",
    [
        "import os, toy.inner.far as far",
        "from toy.inner.far import A",
        "from toy.inner import (\n    other,\n    far,\n)",
        "from . import far",
        "from ..inner.far import A",
        "def lazy():\n    from .far import A",
    ],
)
def test_every_form_of_import_is_followed(follows, file, statement):
    assert follows(file, statement)


@pytest.mark.parametrize(
    "statement", ["import far", "from .. import far", "# import toy.inner.far"]
)
def test_a_module_that_is_not_imported_plays_no_part(follows, statement):
    assert not follows("near.py", statement)


def test_a_module_without_a_file_has_no_digest():
    assert source_digest("sys") is None
