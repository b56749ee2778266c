"""Problem files, rate files and masks, as people save them."""

import numpy as np
import pytest

import hydro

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
