"""Joining the positions from several files or sheets into one table with numbered replicates.

A table of positions has a row for each cell at each time t. A replicate is one repeat of the
experiment, such as a well, and an image is the set of its cells at one time.
"""

from __future__ import annotations

import pandas as pd

from hydro.errors import InputError

#: The most cells that are measured at once, over all images.
MAX_POINTS = 20_000_000


def check_cell_count(cells: int) -> None:
    if cells > MAX_POINTS:
        raise InputError(f"The files are past the limit of {MAX_POINTS:,} cells. Give fewer.")


def join_positions(parts: list[pd.DataFrame], sources: list[str]) -> pd.DataFrame:
    """One table t, replicate, x, y of all the `parts`, with the replicates numbered from 0.

    Each part has those four columns, with any labels for its replicates, and its units in `attrs`.
    `sources` name the parts in messages. A column `species` is kept.

    A label that recurs in another part at another time is the same replicate, imaged again. If it
    recurs at the same time, it is a further replicate. So four files with no labels, at the times
    0, 0, 12 and 12, hold the replicates 0, 1, 0 and 1.
    """
    for part, source in zip(parts, sources, strict=True):
        if part.attrs != parts[0].attrs:
            raise InputError(
                f"{source} ({_units(part)}) and {sources[0]} ({_units(parts[0])}) differ in their "
                "units or geometry. Give files on one scale."
            )
    check_cell_count(sum(len(part) for part in parts))

    numbered = [part.assign(part=number) for number, part in enumerate(parts)]
    table = pd.concat(numbered, ignore_index=True)
    table["label"] = pd.factorize(table["replicate"])[0]
    # 1 in the first part that holds this time and label, 2 in the second, and so on.
    table["occurrence"] = table.groupby(["t", "label"])["part"].rank("dense")
    table["replicate"] = table.groupby(["occurrence", "label"]).ngroup()

    table = table.filter(["t", "replicate", "x", "y", "species"])
    table.attrs = parts[0].attrs
    return table


def _units(part: pd.DataFrame) -> str:
    length = part.attrs["x_unit"] or "no stated unit"
    time = part.attrs["t_unit"] or "no stated unit"
    return f"x in {length}, t in {time}"
