"""Noticing an unused column that tells apart images, wells or times which would be pooled."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from analysis.tables.body import COMMENT, REPEAT
from analysis.tables.names import IMAGE_FILE, Column, key, known_unit
from analysis.tables.reader import Table
from hydro.errors import InputError

#: A name made of these words, and perhaps of the fillers, is that of a grouping.
_GROUPINGS = """image img picture file filename stack movie video series scene site field fov view
    position well dish plate slide sample roi tile replicate replica rep repeat trial run experiment
    condition treatment slice plane frame time timepoint t day hour axis centroid"""
#: Those of them that may also number the tiles of one picture.
_TILES = "image img picture file filename scene site field fov view position roi tile"
#: Words for kinds of cell, and for the channels of a microscope. Both do share one picture.
_CELL_KINDS = "type celltype kind class classification species phenotype population"
_CHANNELS = "channel ch colour color wavelength stain dye marker fluorophore"
_FILLERS = "number num no nr n id index idx name point of"
#: An unnamed grouping has at least so many cells in each group, on average.
_FEWEST = 10
#: Tiles of one picture touch only at their edges. In images of the same place, the nearest cell is
#: from another image with at least this part of the chance that a random cell is.
_MIXED = 0.3
_SAMPLED = 50_000


def row_labels(table: Table) -> pd.DataFrame:
    """The columns that name each row's replicate."""
    roles = [role for role in table.columns if role.startswith("replicate")]
    for role in set(roles) & table.names.keys():
        if (unnamed := table.columns[role] == "").any():
            raise InputError(
                f"{table.place(unnamed.argmax())}: the cell under {table.names[role]!r} is empty. "
                "Name the replicate in every row."
            )
    return pd.DataFrame({role: table.columns[role] for role in roles}, range(len(table.lines)))


def check_pooling(table: Table, pool: list[str]) -> None:
    """Refuse to make one picture of rows that an unused column separates, unless it is in `pool`.

    A column does so if its name or its files say it, or if it cuts the file into blocks that
    each cover the same place. One that merely could, as a class of cells does, gets a warning.
    """
    keys = row_labels(table).assign(t=table.columns["t"])
    picture = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    doubts = []
    pooled = _pooled(table, pool)
    for k, (labels, codes) in table.others.items():
        name = table.header.name(k)
        if (group := _subdivision(picture, codes)) is None or key(name) in ("z", "positionz"):
            continue
        sizes = np.bincount(group)
        if k in pooled:
            table.notes.append(f"The values of {name!r} are pooled, as asked.")
        elif _is_named(name, _CHANNELS) and ("y" in table.columns or not _repeats(table, picture)):
            if sizes.mean() >= _FEWEST or _is_named(name, "channel"):
                table.warn(
                    f"rows that differ in {name!r} are pooled into one picture, so a cell that is "
                    "seen in two channels counts twice. If they are separate samples, give that "
                    "column as --replicate. If they are not, --pool says so."
                )
        elif (_is_grouping(name) or IMAGE_FILE.match(labels[0])) and sizes.mean() >= 2:
            if not _are_tiles(table, k, picture, group):
                raise _refusal(table, k)
            table.warn(
                f"rows that differ in {name!r} lie in different places, and are taken as parts of "
                "one picture. If they are not, give that column as --replicate or --t. If they "
                "are, --pool says so."
            )
        elif "y" not in table.columns:
            if _repeats(table, picture) and not _repeats(table, group):
                doubts.append(k)
        elif sizes.mean() >= _FEWEST and _mixed(table, picture, group):
            in_blocks = np.count_nonzero(np.diff(group)) < len(sizes)
            if in_blocks and not _is_named(name, _CELL_KINDS):
                raise _refusal(table, k)
            if in_blocks or sizes.min() * 5 >= sizes.max():
                doubts.append(k)
    if "y" not in table.columns:
        if doubts := [k for k in doubts if len(table.others[k][0]) * 2 <= len(picture)]:
            raise _refusal(table, min(doubts, key=lambda k: len(table.others[k][0])))
        return
    if doubts:
        names = ", ".join(repr(table.header.name(k)) for k in doubts[:6])
        table.warn(
            f"cells that differ in {names} are pooled into one picture. If a column tells images "
            "or times apart, give it as --replicate or --t. If not, --pool says so."
        )
    _check_sections(table, picture)


def _pooled(table: Table, pool: list[str]) -> set[int]:
    places: set[int] = set()
    for column in (Column((), name) for name in pool):
        if not (found := column.places(table.header.cells)):
            raise InputError(f"{table.source} has no column {column.given!r}. Check --pool.")
        places |= set(found)
    return places


def _subdivision(picture: np.ndarray, codes: np.ndarray) -> np.ndarray | None:
    """Each row's group within the pictures, or None if the codes divide no picture."""
    group, found = pd.factorize(picture * (int(codes.max()) + 1) + codes)
    return group if len(found) > picture.max() + 1 else None


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _are_tiles(table: Table, k: int, picture: np.ndarray, group: np.ndarray) -> bool:
    """Whether column k names images, and these lie side by side rather than over one another."""
    names_images = set(_words(table.header.name(k))) & set(_TILES.split())
    if not (names_images or IMAGE_FILE.match(table.others[k][0][0])):
        return False
    if "y" not in table.columns:
        return not _repeats(table, picture)
    return np.bincount(group).mean() >= _FEWEST and not _mixed(table, picture, group)


def _is_named(name: str, vocabulary: str) -> bool:
    """Whether the name is one of these words, as Metadata_Channel and "Cell type" are."""
    words = set(_words(name)) - {"metadata", "cell", *_FILLERS.split()}
    return bool(words) and words <= set(vocabulary.split())


def _is_grouping(name: str) -> bool:
    words = _words(name)
    if words[:1] == ["metadata"] or words[:2] == ["file", "name"]:
        return True
    words = [word for word in words if word not in _FILLERS.split()]
    named = [word in _GROUPINGS.split() for word in words]
    return any(named) and all(n or known_unit(w) for n, w in zip(named, words, strict=True))


def _repeats(table: Table, group: np.ndarray) -> bool:
    return bool(pd.DataFrame({"group": group, "x": table.columns["x"]}).duplicated().any())


def _mixed(table: Table, picture: np.ndarray, group: np.ndarray) -> bool:
    """Whether the groups lie over one another, in the picture that has most of them."""
    from scipy.spatial import KDTree

    counts = np.bincount(picture[np.unique(group, return_index=True)[1]])
    rows = np.flatnonzero(picture == counts.argmax())
    rows = rows[:: len(rows) // _SAMPLED + 1]
    points = np.column_stack([table.columns[c][rows] for c in "xy"])
    own = group[rows]
    near = own[KDTree(points).query(points, k=2)[1]]
    chance = 1 - np.sum((np.bincount(own) / len(own)) ** 2)
    return bool(np.mean(near[:, 0] != near[:, 1]) > _MIXED * chance)


def _refusal(table: Table, k: int) -> InputError:
    name = table.header.name(k)
    (labels, codes) = table.others[k]
    shown = [labels[code][:30] for code in pd.unique(codes)[:4]]
    values = ", ".join(map(repr, shown[:3])) + (", ..." if shown[3:] else "")
    word = name if re.fullmatch(r"[\w.-]+", name) else str(k + 1)
    both = [f"--replicate {table.header.index[r] + 1} " for r in table.names if "replicate" in r]
    return InputError(
        f"{table.source}: the column {name!r} ({values}) seems to separate images, wells or times, "
        f"which would be pooled. Give {''.join(both)}--replicate {word} for replicates, or --t "
        f"{word} for times, with --times if it holds names. If the rows do form one picture, give "
        f"--pool {word}."
    )


def _check_sections(table: Table, picture: np.ndarray) -> None:
    """A comment or a second header in the middle of a picture may begin another image."""
    breaks = np.sort([*table.left_out.get(COMMENT, []), *table.left_out.get(REPEAT, [])])
    section = np.searchsorted(breaks, table.lines)
    group = _subdivision(picture, section)
    if group is not None and np.bincount(group).min() >= _FEWEST and _mixed(table, picture, group):
        table.warn(
            f"the rows before and after line {breaks[section[0]]} are pooled into one picture. If "
            "they are separate images, add a column that names each row's time or replicate."
        )
