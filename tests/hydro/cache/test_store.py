"""The files of the cache's folder."""

import os

from hydro.cache import store


def test_data_with_line_ends_come_back_whole(tmp_path):
    store.write(tmp_path, "entry", b"\nfirst\r\n\0second\n")
    assert store.read(tmp_path, "entry") == b"\nfirst\r\n\0second\n"


def test_a_file_under_another_entrys_name_is_not_read(tmp_path):
    store.write(tmp_path, "one", b"data")
    [file] = tmp_path.iterdir()
    file.rename(file.with_stem("other"))
    assert store.read(tmp_path, "other") is None


def test_reading_an_old_entry_saves_it_from_deletion(tmp_path):
    store.write(tmp_path, "used", b"1")
    store.write(tmp_path, "unused", b"2")
    for file in tmp_path.iterdir():
        os.utime(file, (0, 0))
    store.read(tmp_path, "used")
    store.write(tmp_path, "new", b"3")
    assert sorted(file.stem for file in tmp_path.iterdir()) == ["new", "used"]
