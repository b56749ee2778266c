"""Derived values that are kept on disk."""

from hydro.cache import values
from hydro.cache.values import cached_on_disk


def test_a_value_is_computed_once_and_again_when_its_file_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("HYDROLIMIT_CACHE_DIR", str(tmp_path))
    assert cached_on_disk("value", lambda: [1.5]) == [1.5]
    assert cached_on_disk("value", lambda: [2.5]) == [1.5]
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes().replace(b"1.5", b"1.6"))
    assert cached_on_disk("value", lambda: [3.5]) == [3.5]


def test_an_unwritable_cache_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HYDROLIMIT_CACHE_DIR", str(tmp_path / "file" / "folder"))
    assert cached_on_disk("value", lambda: 3) == 3


def test_a_value_has_the_same_types_whether_computed_or_read(tmp_path, monkeypatch):
    monkeypatch.setenv("HYDROLIMIT_CACHE_DIR", str(tmp_path))
    computed = cached_on_disk("value", lambda: {1: (2, 3)})
    read = cached_on_disk("value", lambda: None)
    assert computed == read == {"1": [2, 3]}


def test_a_value_whose_sources_are_in_doubt_is_not_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("HYDROLIMIT_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(values, "source_digest", lambda module: None)
    assert cached_on_disk("value", lambda: (1,)) == [1]
    assert cached_on_disk("value", lambda: (2,)) == [2]
    assert not list(tmp_path.iterdir())
