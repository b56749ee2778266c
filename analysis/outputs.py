"""Keeping outputs off the files that results are made from.

A command calls `protect` before it writes. That refuses to replace the command's own inputs, and
also two kinds of file that an earlier run may have read. A mask is a picture or a text that draws a
geometry site by site. A table of rates holds the cells' rates of jumping. Their suffixes, such as
.png and .csv, may be those of our own figures and tables, which may be replaced.

A result records no paths, since files move and paths are private. So a mask or a table of rates is
known by its content: it is not recognised as one of our outputs, and its reader accepts it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path

from hydro.errors import InputError, withheld_warnings
from hydro.io.files import PathLike, refuse_overwriting

#: The text with which each PNG that we draw is marked, so that a later one may replace it.
FIGURE_METADATA = {"Source": "hydrolimit"}
#: Some releases leave no mark. A PNG that matplotlib made at this resolution counts as theirs.
_UNMARKED_DPI = 130
#: A picture with no more colours than this is protected as a mask, even if it is not a valid one.
_FEW_COLOURS = 8
#: Formats that we write, and in which nobody keeps a mask or rates.
_OUTPUT_FORMATS = (".nc", ".json", ".md", ".pdf", ".svg", ".gif")
#: Columns by which each of our own tables is known. Without them, a small one might be taken for a
#: table of rates.
_OUTPUT_COLUMNS = (
    {"t", "x", "rho"},  # profiles: solved, measured or fitted
    {"t", "mass", "front"},  # the features of an invasion
    {"eta", "f"},  # its limiting profiles
    {"status", "class", "file"},  # a sweep's summary
    {"topic", "quantity", "verdict"},  # the paper's claims
)
#: Far longer than any of those tables' headers.
_HEADER_CHARACTERS = 2**16


def protect(outputs: Iterable[PathLike], inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output that is an input, another output, a mask or a table of rates."""
    outputs = list(outputs)
    refuse_overwriting(outputs, inputs)
    for output in map(Path, outputs):
        content = _input_held_by(output.resolve()) if output.is_file() else None
        if content:
            raise InputError(
                f"Cannot write {output}: it holds {content}. Choose another name, or delete it "
                "if it is no longer needed."
            )


def is_figure(path: Path) -> bool:
    """Whether this is a PNG that hydrolimit drew."""
    from PIL import Image

    try:
        with Image.open(path, formats=["PNG"]) as picture:
            metadata = picture.info
    except (OSError, Image.DecompressionBombError):
        return False
    if all(metadata.get(key) == text for key, text in FIGURE_METADATA.items()):
        return True
    by_matplotlib = metadata.get("Software", "").startswith("Matplotlib")
    horizontal_dpi, _ = metadata.get("dpi", (0, 0))
    return by_matplotlib and round(horizontal_dpi) == _UNMARKED_DPI


def _is_earlier_output(path: Path) -> bool:
    """Whether this is the kind of file that our commands write, and so may replace."""
    suffix = path.suffix.lower()
    if suffix == ".png":
        return is_figure(path)
    if suffix == ".csv":
        columns = _column_names(path)
        return any(own <= columns for own in _OUTPUT_COLUMNS)
    return suffix in _OUTPUT_FORMATS


def _column_names(path: Path) -> set[str]:
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as stream:
            return set(stream.readline(_HEADER_CHARACTERS).strip().split(","))
    except OSError:
        return set()


def _input_held_by(path: Path) -> str | None:
    """The words "a mask" or "a table of rates" if the file holds one, and otherwise None."""
    if _is_earlier_output(path):
        return None
    from hydro.io.mask_file import mask_layers
    from hydro.io.rate_file import read_rates
    from hydro.lattice.catalogue import LATTICES_2D_3D

    if _reads(mask_layers, path) or _has_few_colours(path):
        return "a mask"
    # The chain's table is left out, since any two numbers would pass for one.
    shapes = {lattice.table_shape for lattice in LATTICES_2D_3D.values()}
    if any(_reads(read_rates, path, shape) for shape in shapes):
        return "a table of rates"
    return None


def _reads(reader: Callable[..., object], *arguments: object) -> bool:
    """Whether the `reader` accepts these arguments."""
    try:
        with withheld_warnings():  # they are for a user who gives this file as an input
            reader(*arguments)
    except InputError:
        return False
    return True


def _has_few_colours(path: Path) -> bool:
    from PIL import Image

    try:
        with Image.open(path, formats=["PNG"]) as picture:
            colours = picture.convert("RGB").getcolors(maxcolors=_FEW_COLOURS)
            return colours is not None  # it is None if there are more
    except (OSError, Image.DecompressionBombError):
        return False
