"""Problem files as people save them, and the overrides that are laid over them."""

from pathlib import Path

import numpy as np
import pytest

import hydro
from hydro.storage.problem_file import named_files, override, read_settings

PROBLEM = (
    '# ρ at λ = 1\n[rule]\nname = "gap"\np = 0.9\n\n[geometry]\nlength = 20\n[run]\ntimes = [5]\n'
)
RATES = [[1, 0.5, 0.25, 0.125], [2, 1.5, 1, 0.5], [3, 2.5, 2, 1.5]]
KINDS = np.array([[1, 0, 0, 3, 2], [1, 0, 3, 0, 2], [1, 0, 0, 0, 0]])
MASK = hydro.Mask(["S..#K", "S.#.K", "S...."])


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_problem_file_loads_in_any_encoding_and_line_ending(tmp_path, encoding, ending):
    (tmp_path / "p.toml").write_bytes(PROBLEM.replace("\n", ending).encode(encoding))
    assert hydro.load(tmp_path / "p.toml") == hydro.Problem(hydro.gap(0.9), hydro.Cylinder(20), 5)


def test_a_stray_byte_in_utf8_is_named_by_its_line(tmp_path):
    (tmp_path / "p.toml").write_bytes(f"# µ µ\n{PROBLEM}".encode() + "# µ".encode("cp1252"))
    with pytest.raises(hydro.InputError, match="line 11 .* another encoding"):
        hydro.load(tmp_path / "p.toml")


def test_letter_case_does_not_matter_in_a_problem_file(tmp_path):
    (tmp_path / "p.toml").write_text(PROBLEM.upper(), encoding="utf-8")
    assert hydro.load(tmp_path / "p.toml") == hydro.Problem(hydro.gap(0.9), hydro.Cylinder(20), 5)


def test_files_that_a_problem_names_are_found_beside_it(tmp_path):
    np.savetxt(tmp_path / "rates.txt", RATES)
    np.savetxt(tmp_path / "mask.txt", KINDS)
    (tmp_path / "p.toml").write_text(
        '[rule]\nname="table"\nfile="rates.txt"\n[geometry]\nfile="mask.txt"\n[run]\nsteady=true'
    )
    assert hydro.load(tmp_path / "p.toml") == hydro.Problem(hydro.table(RATES), MASK, steady=True)


@pytest.mark.parametrize("name", [r"masks\ref.txt", r"C:\Users\me\mask.png", r"masks\slit.txt"])
def test_a_backslash_in_a_path_gets_advice(tmp_path, name):
    (tmp_path / "p.toml").write_text(f'# "a\\b.txt"\n[geometry]\nfile = "{name}"')
    with pytest.raises(hydro.InputError, match="line 3: .* backslash .* Write /"):
        hydro.load(tmp_path / "p.toml")


def test_a_no_break_space_is_a_space_except_within_quotes(tmp_path):
    (tmp_path / "p.toml").write_text('[geometry]\nfile\xa0=\xa0"my\xa0mask.txt"', encoding="utf-8")
    settings = read_settings(tmp_path / "p.toml")
    assert settings == {"geometry": {"file": str(tmp_path / "my\xa0mask.txt")}}


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("p = 0.9", "'p' stands outside a section"),
        ("[rule]\np = 0.9\nP = 1", "gives a key twice"),
        ("[rule]\np = 0,9", "is not valid TOML"),
        ("[rules]", "Did you mean 'rule'"),
    ],
)
def test_a_malformed_problem_file_is_refused_with_its_fault(tmp_path, text, fault):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(hydro.InputError, match=fault):
        hydro.load(tmp_path / "p.toml")


def test_a_start_counts_as_a_file_only_if_it_names_one():
    mask = {"geometry": {"file": "mask.txt"}}
    assert named_files(mask | {"run": {"start": "a.nc"}}) == [Path("mask.txt"), Path("a.nc")]
    assert named_files(mask | {"run": {"start": "empty"}}) == [Path("mask.txt")]


@pytest.mark.parametrize(
    ("section", "before", "changes", "after"),
    [
        ("run", {"times": [5]}, {"steady": True}, {"steady": True}),
        ("run", {"times": [5]}, {"steady": False}, {"times": [5], "steady": False}),
        ("run", {"steady": True}, {"times": [5]}, {"times": [5]}),
        ("run", {}, {"times": [5], "steady": True}, {"times": [5], "steady": True}),
        ("rule", {"rates": RATES}, {"file": "a.txt"}, {"file": "a.txt"}),
        ("geometry", {"layout": ["S.K"]}, {"file": "a.txt"}, {"file": "a.txt"}),
        ("geometry", {"file": "a.txt"}, {"layout": ["S.K"]}, {"layout": ["S.K"]}),
    ],
)
def test_an_override_drops_the_keys_that_cannot_stand_beside_it(section, before, changes, after):
    dotted = {f"{section}.{key}": value for key, value in changes.items()}
    assert override({section: before}, dotted)[section] == after


def test_a_new_name_keeps_only_the_keys_that_it_can_use_and_leaves_the_original():
    settings = {"rule": {"name": "gap", "p": 0.9, "death": 0.1}, "geometry": {"length": 20}}
    changed = override(settings, {"rule.name": "Adhesion", "geometry.name": "radial"})
    assert changed["rule"] == {"name": "Adhesion", "death": 0.1}
    assert changed["geometry"] == {"name": "radial"}
    assert settings["rule"] == {"name": "gap", "p": 0.9, "death": 0.1}
