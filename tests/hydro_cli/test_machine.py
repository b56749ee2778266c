"""The command on a machine without a home folder, and under a shell without wildcards."""

import os

from hydro_cli.machine import folder_for_matplotlib, with_wildcards_expanded


def test_matplotlib_gets_a_temporary_folder_only_without_a_home(monkeypatch, tmp_path):
    monkeypatch.delenv("MPLCONFIGDIR", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    with folder_for_matplotlib():
        assert "MPLCONFIGDIR" not in os.environ
    monkeypatch.setattr(os.path, "expanduser", lambda path: path)  # its answer without a home
    with folder_for_matplotlib():
        folder = os.environ["MPLCONFIGDIR"]
        assert os.path.isdir(folder)
    assert not os.path.exists(folder) and "MPLCONFIGDIR" not in os.environ


def test_wildcards_are_expanded_on_windows_alone(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in ("well[1]b.csv", "well[1]a.csv", "well1.csv"):
        (tmp_path / name).touch()
    typed = ["fit", "well[1]*.csv", "none*.csv"]
    expanded = ["fit", "well[1]a.csv", "well[1]b.csv", "none*.csv"]
    assert with_wildcards_expanded(typed, "win32") == expanded
    assert with_wildcards_expanded(typed, "linux") == typed
