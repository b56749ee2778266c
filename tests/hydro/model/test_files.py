"""Problem files, rate files and masks, as people save them."""

import numpy as np
import pytest
from PIL import Image

import hydro
from hydro.io.files import atomic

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


@pytest.mark.parametrize(
    "text",
    [
        "1,0.5,0.25,0.125\n2,1.5,1,0.5\n3,2.5,2,1.5",
        "My rates\n\n1;0,5;0,25;0,125\n;;;\n2;1,5;1;0,5\n3;2,5;2;1,5\n",
        "m\\n\t0\t1\t2\t3\n0\t1\t.5\t.25\t.125\n1\t2\t1.5\t1\t.5\n2\t3\t2.5\t2\t1.5\n",
        '"1","0,5","0,25","0,125"\n"2","1,5","1","0,5"\n"3","2,5","2","1,5" # last\n',
    ],
)
def test_a_rate_file_loads_however_it_was_saved(tmp_path, text):
    (tmp_path / "rates.csv").write_text(text, encoding="utf-16")
    assert hydro.table(tmp_path / "rates.csv").rates.tolist() == RATES


def test_a_short_row_of_rates_is_named_by_its_line(tmp_path):
    (tmp_path / "rates.csv").write_text("1 1 1 1\n1 1 1\n1 1 1 1\n")
    with pytest.raises(hydro.InputError, match="line 2"):
        hydro.table(tmp_path / "rates.csv")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("m,n0,n1,n2\n0,1,1,1\n1,1,1,1\n2,1,1,1", "columns are n = 0, 1, 2"),
        ("m,a,b,c,d\n0,1,1,1,\n1,1,1,1,\n2,1,1,1,", "only three rates"),
        ("n=3 n=2 n=1 n=0\n1 2 3 4\n1 2 3 4\n1 2 3 4", "columns are n = 3, 2, 1, 0"),
    ],
)
def test_rates_that_contradict_their_header_are_refused(tmp_path, text, words):
    (tmp_path / "rates.csv").write_text(text)
    with pytest.raises(hydro.InputError, match=words):
        hydro.table(tmp_path / "rates.csv")


def test_a_mask_is_the_same_from_an_array_text_or_a_picture(tmp_path):
    (tmp_path / "mask.txt").write_bytes(b"A narrow channel\r\n\r\ns..#k\r\ns.#.k\r\ns....\r\n")
    colours = np.array([(255, 255, 255), (237, 28, 36), (63, 72, 204), (0, 0, 0)], dtype=np.uint8)
    Image.fromarray(colours[KINDS]).save(tmp_path / "mask.png")
    for layout in (KINDS, tmp_path / "mask.txt", tmp_path / "mask.png"):
        assert hydro.Mask(layout) == MASK


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        (["S..K", "S.K"], "line 2: 3 sites"),
        (["S..K", "S.xK"], "line 2: 'x'"),
        (["SK"], "no free site"),
        ([[0, 7]], r"7 at \[0, 1\]"),
    ],
)
def test_a_faulty_mask_is_refused_with_the_place(layout, words):
    with pytest.raises(hydro.InputError, match=words):
        hydro.Mask(layout)


def test_a_picture_with_an_unclear_colour_is_refused(tmp_path):
    Image.new("RGB", (3, 3), (128, 128, 128)).save(tmp_path / "mask.png")
    with pytest.raises(hydro.InputError, match=r"colour \(128, 128, 128\)"):
        hydro.Mask(tmp_path / "mask.png")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "kept.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "kept.csv") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"kept.csv": "old"}
