"""Keeping outputs off the files that results are made from.

A result records no paths, since files move and paths are private. So a mask, a table of rates or
an earlier result is known by its content, which also holds for files of every release.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path

from hydro.errors import InputError
from hydro.io.files import PathLike, refuse_overwriting

#: A picture with no more colours than this was drawn by hand, even if it is no valid mask.
_FEW_COLOURS = 8


def protect(outputs: Iterable[PathLike], inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output that is an input, another output, a mask, rates, or an input's start."""
    outputs, inputs = list(outputs), list(inputs)
    refuse_overwriting(outputs, inputs)
    for output in filter(Path.is_file, map(Path, outputs)):
        if content := _source_in(output.resolve(), inputs):
            raise InputError(
                f"Cannot write {output}: it holds {content}. Choose another name, or delete it "
                "if it is no longer needed."
            )


def is_figure(path: Path) -> bool:
    """Whether this is a PNG that hydrolimit drew: one by matplotlib, at our resolution."""
    from PIL import Image

    from analysis.figures.style import new_figure

    try:
        with Image.open(path, formats=["PNG"]) as picture:
            software, dpi = picture.info.get("Software", ""), picture.info.get("dpi", [0])[0]
    except (OSError, Image.DecompressionBombError):
        return False
    return software.startswith("Matplotlib") and round(dpi) == new_figure(1, 1).dpi


def _source_in(path: Path, inputs: list[PathLike]) -> str | None:
    suffix = path.suffix.lower()
    if suffix == ".nc":
        results = (Path(name) for name in inputs if Path(name).suffix.lower() == ".nc")
        return next((f"the start of {name}" for name in results if _started(name, path)), None)
    if suffix == ".png" and is_figure(path):
        return None
    from hydro.io.mask_file import mask_layers
    from hydro.io.rate_file import read_rates
    from hydro.lattice.catalogue import LATTICES

    if _reads(mask_layers, path) or _has_few_colours(path):
        return "a mask"
    shapes = {lattice.table_shape for lattice in LATTICES.values()}
    if any(_reads(read_rates, path, shape) for shape in shapes):
        return "a table of rates"
    return None


def _reads(reader: Callable[..., object], *arguments: object) -> bool:
    try:
        reader(*arguments)
    except InputError:
        return False
    return True


def _has_few_colours(path: Path) -> bool:
    from PIL import Image

    try:
        with Image.open(path, formats=["PNG"]) as picture:
            return picture.convert("RGB").getcolors(_FEW_COLOURS) is not None
    except (OSError, Image.DecompressionBombError):
        return False


def _started(later: Path, earlier: Path) -> bool:
    """Whether the result `later` began with the last state of the result `earlier`."""
    import numpy as np

    from hydro import open_result
    from hydro.model.problem import problem_from_settings
    from hydro.model.result import result_grid, result_settings
    from hydro.storage.problem_file import override

    try:
        result = open_result(later)
        if "start" not in result:
            return False
        settings = result_settings(result)
        start = problem_from_settings(override(settings, {"run.start": earlier})).start
    except InputError:
        return False
    stored = settings["run"]["start"]
    fields = start.sample(result_grid(result), stored.bonds)
    return start.t == stored.t and np.allclose(fields, stored.fields, rtol=0, atol=1e-12)
