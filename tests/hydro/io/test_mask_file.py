"""Masks as text, pictures and arrays."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import hydro
from hydro.io.mask_file import mask_layers

KINDS = np.array([[1, 0, 0, 3, 2], [1, 0, 3, 0, 2], [1, 0, 0, 0, 0]])
MASK = hydro.Mask(["S..#K", "S.#.K", "S...."])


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
        (["S,,.,K", "S,.,,K"], "line 1: an empty cell"),
        (["1 0.1 2", "1 0.3 2"], "line 1: '0.1'"),
        (["1 10 2", "1 30 2"], "line 1: '10'"),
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


@pytest.mark.parametrize("name", ["clean.png", "clean.tif", "labels.png", "office_colours.png"])
def test_a_picture_has_the_sites_that_were_drawn(data, name):
    sites = "".join(hydro.Mask(data / "cases/masks" / name).layout)
    assert [sites.count(symbol) for symbol in ".#SK"] == [752, 128, 80, 80]


def test_a_smoothed_edge_goes_to_the_colour_that_it_has_more_of(data):
    path = data / "cases/masks/antialiased.png"
    rows = hydro.Mask(path).layout
    assert {row[:6] + row[-6:] for row in rows} == {"SSSSS..KKKKK"}
    dark = np.asarray(Image.open(path)).max(axis=-1) < 128
    assert [[site == "#" for site in row] for row in rows] == dark.tolist()


@pytest.mark.parametrize(("name", "grey"), [("grey_wall.png", 170), ("greyscale.png", 76)])
def test_a_grey_area_is_refused_by_its_colour(data, name, grey):
    with pytest.raises(hydro.InputError, match=rf"colour \({grey}, {grey}, {grey}\)"):
        hydro.Mask(data / "cases/masks" / name)


@pytest.mark.parametrize("colour", [(200, 200, 200), (0, 160, 0), (255, 160, 0)])
def test_a_thin_line_of_another_colour_is_not_taken_for_smoothing(tmp_path, colour):
    pixels = np.full((6, 9, 3), 255, np.uint8)
    pixels[:, 0] = (255, 0, 0)
    pixels[:, 1] = colour
    Image.fromarray(pixels).save(tmp_path / "mask.png")
    with pytest.raises(hydro.InputError, match="row 0, column 1"):
        hydro.Mask(tmp_path / "mask.png")


@pytest.mark.parametrize("cell", ["n/a", "about 1"])
def test_a_first_row_with_one_bad_cell_is_no_title(tmp_path, cell):
    (tmp_path / "mask.csv").write_text(f"{cell},0,0,2\n1,0,0,2")
    with pytest.raises(hydro.InputError, match=f"line 1: '{cell}'"):
        hydro.Mask(tmp_path / "mask.csv")


def test_numbers_from_a_spreadsheet_give_one_site_each(tmp_path):
    frame = pd.DataFrame(KINDS, dtype=float)
    bare = {"header": False, "index": False}
    frame.to_csv(tmp_path / "mask.csv", sep=";", decimal=",", **bare)
    frame.to_excel(tmp_path / "mask.xlsx", **bare)
    assert hydro.Mask(tmp_path / "mask.csv") == hydro.Mask(tmp_path / "mask.xlsx") == MASK


@pytest.mark.parametrize("kind", [np.uint8, np.uint16, np.float32])
def test_pages_and_a_third_axis_are_layers(tmp_path, kind):
    stack = np.stack([KINDS, KINDS[::-1]])
    first, second = map(Image.fromarray, stack.astype(kind))
    first.save(tmp_path / "mask.tif", save_all=True, append_images=[second])
    layers = (MASK.layout, MASK.layout[::-1])
    assert mask_layers(tmp_path / "mask.tif") == mask_layers(stack) == mask_layers(layers) == layers


def test_a_stack_past_the_limit_is_refused_before_it_is_unpacked(tmp_path):
    page = Image.new("1", (2000, 2000))
    page.save(tmp_path / "big.tif", save_all=True, append_images=[page] * 2, compression="packbits")
    for layout in (tmp_path / "big.tif", np.broadcast_to(0, (10**4,) * 3)):
        with pytest.raises(hydro.InputError, match="past the limit"):
            mask_layers(layout)


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("grouped.txt", ("S........K", "S........K", "S...##...K", "S........K")),
        ("two_tabs.txt", ("S..K", "S.#K")),
    ],
)
def test_groups_of_symbols_and_doubled_tabs_are_only_spacing(data, name, rows):
    with pytest.warns(hydro.HydroWarning, match=f"{len(rows)} rows of {len(rows[0])} sites"):
        assert hydro.Mask(data / "cases/masks" / name).layout == rows


@pytest.mark.parametrize(
    "text",
    [
        "100 32\n103 02\n100 00",
        "S . . | # K\nS . # | . K\nS . . | . .",
        "S\t\t.\t.\t#\tK\nS\t.\t#\t.\tK\nS, ., ., ., .",
        "1,0 0,0 0,0 3,0 2,0\n1,0 0,0 3,0 0,0 2,0\n1,0 0,0 0,0 0,0 0,0",
        "Well 1 2 3\nS..#K\nS.#.K\nS....",
        "45 67\nS..#K\nS.#.K\nS....",
        pd.DataFrame(KINDS).to_csv(index=False),
    ],
)
def test_a_freely_typed_mask_is_read_with_a_warning(tmp_path, text):
    (tmp_path / "mask.txt").write_text(text)
    with pytest.warns(hydro.HydroWarning, match="3 rows of 5 sites"):
        assert hydro.Mask(tmp_path / "mask.txt") == MASK


def test_an_array_of_text_may_hold_groups_too():
    with pytest.warns(hydro.HydroWarning, match="3 rows of 5 sites"):
        assert hydro.Mask(np.array([["S..", "#K"], ["S.#", ".K"], ["S..", ".."]])) == MASK


def test_a_quoted_decimal_comma_is_no_separator(tmp_path):
    frame = pd.DataFrame(KINDS, dtype=float)
    frame.to_csv(tmp_path / "mask.csv", decimal=",", header=False, index=False)
    assert hydro.Mask(tmp_path / "mask.csv") == MASK


@pytest.mark.parametrize(
    "text", ["S\t\t#\tK\nS\t#\t\tK", "1;0,1;2\n1;0,3;2", "7,8,9,7\n1,0,0,2", "S.. .K\nS. .K"]
)
def test_spacing_does_not_excuse_a_missing_or_wrong_site(tmp_path, text):
    (tmp_path / "mask.txt").write_text(text)
    with pytest.raises(hydro.InputError, match="line 1.*is no site"):
        hydro.Mask(tmp_path / "mask.txt")


@pytest.mark.parametrize("width", [1, 2, 3, 4])
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_numbers_of_a_few_columns_are_sites_with_a_warning(tmp_path, width, suffix):
    frame = pd.DataFrame(KINDS[:, :width])
    path = tmp_path / f"mask.{suffix}"
    (frame.to_csv if suffix == "csv" else frame.to_excel)(path, index=False)
    with pytest.warns(hydro.HydroWarning, match="line 1: 0.* is read as the top row"):
        assert hydro.Mask(path).layout[0] == ".SK#"[:width]


def test_the_numbers_of_the_rows_are_not_taken_for_sites_in_silence(tmp_path):
    pd.DataFrame(KINDS).to_csv(tmp_path / "mask.csv", header=False)
    with pytest.warns(hydro.HydroWarning, match="0, 1, 2 is read as the first column"):
        hydro.Mask(tmp_path / "mask.csv")
    pd.DataFrame(KINDS).to_csv(tmp_path / "mask.csv")
    with pytest.raises(hydro.InputError, match="line 1"):
        hydro.Mask(tmp_path / "mask.csv")
