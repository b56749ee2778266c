"""Pictures of a mask, in the forms that paint programs and image libraries save."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import hydro
from hydro import HydroWarning, InputError
from hydro.errors import withheld_warnings
from hydro.io.mask_file import count_sites, mask_layers

pytestmark = pytest.mark.filterwarnings("error::hydro.HydroWarning")

KINDS = np.zeros((8, 12), np.uint8)
KINDS[:, 0] = 1
KINDS[:5, -1] = 2
KINDS[1:4, 5:7] = 3
WALLS = np.where(KINDS == 3, 3, 0).astype(np.uint8)
WHITE = (255, 255, 255)
RED = (255, 0, 0)
BLUE = (0, 0, 255)
BLACK = (0, 0, 0)
PURE = [WHITE, RED, BLUE, BLACK]
DRAWING = np.array(PURE, np.uint8)[KINDS]


def kinds(path):
    """[row, column], or [layer, row, column] for several layers."""
    layers = [[list(map(".SK#".index, row)) for row in rows] for rows in mask_layers(path)]
    return layers if len(layers) > 1 else layers[0]


@pytest.fixture
def tiff(tmp_path):
    def write(array, **options):
        tifffile.imwrite(tmp_path / "mask.tif", array, **options)
        return tmp_path / "mask.tif"

    return write


@pytest.fixture
def saved(tmp_path):
    def write(array, suffix="png", palette=None, mode=None, **options):
        picture = Image.fromarray(np.asarray(array, np.uint8))
        if palette is not None:
            picture.putpalette(np.asarray(palette, np.uint8).tobytes())
        (picture.convert(mode) if mode else picture).save(tmp_path / f"mask.{suffix}", **options)
        return tmp_path / f"mask.{suffix}"

    return write


def deep_png(path, samples, transparent=None):
    """A PNG of 16 bits a channel, which Pillow does not write."""
    height, width, channels = samples.shape
    colour_type = {1: 0, 2: 4, 3: 2, 4: 6}[channels]
    stream = zlib.compress(b"".join(b"\0" + row.astype(">u2").tobytes() for row in samples))
    chunks = [(b"IHDR", struct.pack(">IIBBBBB", width, height, 16, colour_type, 0, 0, 0))]
    if transparent is not None:
        chunks.append((b"tRNS", np.array(transparent, ">u2").tobytes()))
    chunks += [(b"IDAT", stream[:9]), (b"IDAT", stream[9:]), (b"IEND", b"")]
    with open(path, "wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n")
        for name, body in chunks:
            checksum = struct.pack(">I", zlib.crc32(name + body))
            file.write(struct.pack(">I", len(body)) + name + body + checksum)
    return path


@pytest.mark.parametrize(
    "name",
    ["labels_white_is_zero.tif", "labels_rgb16.tif", "labels_transparent.png", "labels_int64.tif"],
)
def test_labels_are_the_numbers_stored_however_they_are_shown(data, name):
    folder = data / "cases/masks"
    assert mask_layers(folder / name) == mask_layers(folder / "small.png")
    assert count_sites(mask_layers(folder / name)[0]) == dict(free=44, source=6, sink=6, wall=4)


@pytest.mark.parametrize("kind", ["u1", "i1", "u2", ">u2", "i2", "u4", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "options", [{}, {"photometric": "miniswhite"}, {"compression": "zlib", "tile": (16, 16)}]
)
def test_labels_of_any_type_are_read(tiff, kind, options):
    assert kinds(tiff(KINDS.astype(kind), **options)) == KINDS.tolist()


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("kind, white", [("u1", 255), ("u2", 65535), ("f4", 0.95), ("i8", 255)])
def test_a_drawing_of_any_type_is_read(tiff, kind, white, planar):
    colours = (DRAWING // 255).astype(kind) * white
    colours = np.moveaxis(colours, -1, 0) if planar else colours
    path = tiff(colours, photometric="rgb", planarconfig="separate" if planar else "contig")
    assert kinds(path) == KINDS.tolist()


@pytest.mark.parametrize("kind, white", [(bool, 1), ("u1", 255), ("u2", 65535)])
def test_black_is_wall_whichever_number_stands_for_it(tiff, kind, white):
    for photometric, bright in (("miniswhite", WALLS == 3), ("minisblack", WALLS == 0)):
        path = tiff((bright * white).astype(kind), photometric=photometric)
        assert kinds(path) == WALLS.tolist()


@pytest.mark.parametrize("compression", ["tiff_lzw", "packbits", "tiff_adobe_deflate"])
def test_compression_changes_nothing(saved, compression):
    options = {"suffix": "tif", "compression": compression}
    assert kinds(saved(KINDS, **options)) == KINDS.tolist()
    assert kinds(saved(KINDS, mode="F", **options)) == KINDS.tolist()
    assert kinds(saved(KINDS, palette=PURE, **options)) == KINDS.tolist()
    assert kinds(saved(DRAWING, mode="CMYK", **options)) == KINDS.tolist()
    assert kinds(saved(DRAWING, mode="RGBA", **options)) == KINDS.tolist()
    # Told that white is zero, Pillow stores 255 less each value.
    assert kinds(saved(255 - KINDS, tiffinfo={262: 0}, **options)) == KINDS.tolist()


@pytest.mark.parametrize(
    "suffix, options", [("png", {}), ("bmp", {}), ("tif", {"compression": "group4"})]
)
def test_a_picture_of_one_bit_is_black_and_white(saved, suffix, options):
    assert kinds(saved(255 * (WALLS == 0), suffix, mode="1", **options)) == WALLS.tolist()


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("factor", [1, 257])
def test_labels_in_a_png_of_16_bits_are_read(tmp_path, channels, factor):
    samples = np.repeat(KINDS[..., None].astype(int) * factor, channels, axis=-1)
    if channels % 2 == 0:
        samples[..., -1] = 65535
    assert kinds(deep_png(tmp_path / "mask.png", samples)) == KINDS.tolist()


def test_a_transparent_ground_is_free_under_labels_and_under_black_walls(saved, tmp_path):
    black = np.zeros_like(KINDS)
    for count in (1, 3):
        assert kinds(saved(np.dstack([KINDS] * count + [255 * (KINDS > 0)]))) == KINDS.tolist()
        assert kinds(saved(np.dstack([black] * count + [255 * (WALLS > 0)]))) == WALLS.tolist()
    green = np.array([(0, 255, 0), RED, BLUE, BLACK])
    assert kinds(saved(green[KINDS], transparency=(0, 255, 0))) == KINDS.tolist()
    assert kinds(saved(KINDS, palette=green, transparency=0)) == KINDS.tolist()
    path = deep_png(tmp_path / "deep.png", 257 * green[KINDS], (0, 65535, 0))
    assert kinds(path) == KINDS.tolist()


def test_transparency_that_leaves_a_doubt_is_pointed_out(saved):
    with pytest.raises(InputError, match="label 3 at transparent"):
        kinds(saved(KINDS, transparency=3))
    with pytest.warns(HydroWarning, match="nearly black. It is read as wall"):
        assert kinds(saved(np.dstack([WALLS // 3] * 3 + [85 * WALLS]))) == WALLS.tolist()


def lookup_table(first):
    """A palette of 256 distinct colours that begins with these."""
    return np.array([*first, *((k, 255 - k, 7) for k in range(256 - len(first)))])


@pytest.mark.parametrize(
    "first",
    [
        [(255 - k,) * 3 for k in range(4)],  # inverted grey
        [(0, 0, 7 * k) for k in range(4)],  # the dark end of a continuous scale
        [WHITE, BLUE, RED, (0, 255, 0)],  # distinct colours
    ],
)
def test_labels_under_a_lookup_table_are_the_indices(saved, tiff, first):
    table = lookup_table(first)
    assert kinds(saved(KINDS, palette=table)) == KINDS.tolist()
    path = tiff(KINDS, imagej=True, colormap=(256 * table.T).astype(np.uint16))
    assert kinds(path) == KINDS.tolist()


def test_a_palette_that_makes_a_drawing_is_read_by_its_colours(saved):
    assert kinds(saved(3 - KINDS, palette=PURE[::-1])) == KINDS.tolist()
    with pytest.warns(HydroWarning, match="also stores the numbers"):
        assert kinds(saved(3 - KINDS, palette=lookup_table(PURE[::-1]))) == KINDS.tolist()
    with pytest.raises(InputError, match=r"colour \(0, 255, 0\).*palette"):
        kinds(saved(np.pad(WALLS, 3), palette=[WHITE, RED, BLUE, (0, 255, 0)]))


@pytest.mark.parametrize("kind, stranger", [("u1", 4), ("u2", 700), ("i2", -1), ("f4", 0.5)])
@pytest.mark.parametrize("photometric", ["minisblack", "miniswhite"])
def test_a_number_that_is_no_label_is_named_with_its_place(tiff, kind, stranger, photometric):
    labels = KINDS.astype(kind)
    labels[6, 2] = stranger
    with pytest.raises(InputError, match=f"value {stranger} at row 6, column 2"):
        kinds(tiff(labels, photometric=photometric))


@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.parametrize("shift", [0, 1])
def test_layers_that_were_saved_as_colour_channels_are_layers(tiff, count, shift):
    stack = np.stack([np.roll(KINDS, shift * k, axis=0) for k in range(count)])
    with pytest.warns(HydroWarning, match=f"read as {count} layers"):
        assert kinds(tiff(stack, photometric="rgb", planarconfig="separate")) == stack.tolist()


def test_labels_in_interleaved_channels_are_refused_as_layers_or_columns(tiff):
    with pytest.raises(InputError, match="layers or columns.*minisblack"):
        kinds(tiff(np.dstack([KINDS, KINDS[::-1], KINDS]), photometric="rgb"))


def test_only_one_whole_stack_is_a_mask_of_layers(tiff):
    stack = np.stack([np.roll(KINDS, k, axis=0) for k in range(6)])
    for options in ({}, {"imagej": True}, {"ome": True}, {"bigtiff": True}):
        assert kinds(tiff(stack, **options)) == stack.tolist()
        with pytest.raises(InputError, match="pages, such as channels"):
            kinds(tiff(stack.reshape(3, 2, 8, 12), **options))
    assert kinds(tiff(stack, volumetric=True, tile=(2, 16, 16))) == stack.tolist()
    for imagej in (False, True):
        with pytest.raises(InputError, match="layers in one page"):
            kinds(tiff(stack, imagej=imagej, truncate=True))
    path = tiff(stack)
    path.write_bytes(path.read_bytes()[:-400])
    with pytest.raises(InputError, match="damaged"):
        kinds(path)


def test_a_thumbnail_is_no_layer(tiff):
    tiff(KINDS)
    assert kinds(tiff(KINDS[::2, ::2], append=True, subfiletype=1)) == KINDS.tolist()


@pytest.mark.parametrize("orientation", range(2, 9))
def test_every_format_is_turned_as_a_viewer_shows_it(saved, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    with Image.open(saved(KINDS, exif=exif)) as picture:
        shown = np.asarray(ImageOps.exif_transpose(picture)).tolist()
    assert shown != KINDS.tolist()
    for suffix, options in (("png", {}), ("tif", {}), ("tif", {"compression": "tiff_lzw"})):
        with pytest.warns(HydroWarning, match="orientation"):
            assert kinds(saved(DRAWING, suffix, exif=exif, **options)) == shown


@pytest.mark.parametrize(
    "name, words, counts",
    [
        ("dark_grey_wall.png", r"\(64, 64, 64\) as wall", [104, 12, 12, 64]),
        ("light_grey_ground.png", r"\(230, 230, 230\) as free", [44, 6, 6, 4]),
        ("ivory_ground.png", r"\(255, 255, 224\) as free", [44, 6, 6, 4]),
        ("violet_sink.png", r"\(98, 0, 238\) as sink", [44, 6, 6, 4]),
        ("four_layers.tif", "4 layers", [176, 24, 24, 16]),
    ],
)
def test_a_picture_that_needs_a_guess_is_read_with_a_warning(data, name, words, counts):
    with pytest.warns(HydroWarning, match=words):
        assert list(count_sites(hydro.Mask(data / "cases/masks" / name).layout).values()) == counts


def test_any_four_colours_near_the_pure_ones_are_read(saved):
    random = np.random.default_rng(0)
    for _ in range(60):
        colours = np.abs(np.array(PURE) - random.integers(0, 101, (4, 3)))
        with withheld_warnings() as messages:
            assert kinds(saved(colours[KINDS])) == KINDS.tolist(), colours
        assert all("is read with the colour" in message for message in messages)


def test_smoothed_edges_between_shades_go_to_the_nearer_one(saved):
    ground = np.array([255, 255, 200])
    wall = np.array([70, 70, 70])
    shares = np.array([0, 0, 0, 0.3, 1, 1, 1, 0.7, 0, 0, 0])[:, None]
    with pytest.warns(HydroWarning, match="as free and .* as wall"):
        found = kinds(saved([ground + shares * (wall - ground)] * 3))
    assert found == [[0, 0, 0, 0, 3, 3, 3, 3, 0, 0, 0]] * 3


def with_area(picture, colour):
    """The picture with six rows of this colour below it, which is too wide for a smoothed edge."""
    return np.concatenate([picture, np.full((6, *picture.shape[1:]), colour)])


@pytest.mark.parametrize("colour, kind", [((225,) * 3, 0), ((98, 0, 238), 2), ((80,) * 3, 3)])
def test_a_second_shade_counts_where_it_can_mean_nothing_else(saved, colour, kind):
    with pytest.warns(HydroWarning, match="is read with the colour"):
        assert kinds(saved(with_area(DRAWING, colour))) == with_area(KINDS, kind).tolist()


@pytest.mark.parametrize(
    "drawn, colour",
    [
        ([WHITE, RED, BLUE, BLACK], (170, 170, 170)),  # may be a wall
        ([WHITE, RED, BLUE, WHITE], (225, 225, 225)),  # may be the only wall
        ([WHITE, RED, WHITE, BLACK], (0, 0, 90)),  # may be the only sink
        ([WHITE, WHITE, WHITE, BLACK], (76, 76, 76)),  # may have been red
    ],
)
def test_a_second_shade_that_may_mean_another_kind_is_refused(saved, drawn, colour):
    with pytest.raises(InputError, match=rf"colour \({colour[0]}, {colour[1]}, {colour[2]}\)"):
        kinds(saved(with_area(np.array(drawn)[KINDS], colour)))


def test_labels_that_were_exported_as_shades_of_white_get_a_warning(saved):
    with pytest.warns(HydroWarning, match="all nearly white"):
        kinds(saved(255 - KINDS))


def test_sizes_are_refused_from_the_tags(tiff):
    for tags, words in (
        ({"ImageWidth": 10**5, "ImageLength": 10**5}, "past the limit"),
        ({"TileWidth": 2**16, "TileLength": 2**16}, "tile.*past the limit"),
        ({"TileWidth": 16, "TileLength": 16}, "damaged"),  # it unpacks to four such tiles
    ):
        path = tiff(KINDS, compression="zlib", tile=(32, 32))
        with tifffile.TiffFile(path, mode="r+b") as file:
            for name, value in tags.items():
                file.pages[0].tags[name].overwrite(value)
        with pytest.raises(InputError, match=words):
            kinds(path)
