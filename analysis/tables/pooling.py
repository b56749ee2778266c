"""Noticing an unused column that tells apart images, wells or times which would be pooled.

The rows of one time and replicate make one *picture*: a profile, or the cells of one image. If a
column that was not read divides a picture into *groups*, those may be separate samples, and pooling
them would give wrong densities and correlations. The evidence is the column's name, and whether the
groups cover the same place. In a profile table they do if they repeat an x. In a table of
positions, they do if a cell's nearest neighbour is often from another group.

A profile table has a row for each density at a time t and a position x. A table of positions has a
row for each biological cell, with its x and y. A replicate is a repeat of the experiment. The
`Table` keeps the `columns` that were read by role, such as "x" or "replicate 0", and the `unused`
ones by place, their number from 0. Each of those has its distinct `labels`, and `codes` that give
each row's label by its index. With --pool, a user says that a column separates nothing.

Below, the arrays `picture` and `group` give each row's number of either, from 0.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from analysis.tables.body import COMMENT, REPEAT
from analysis.tables.names import IMAGE_FILE, Column, key, known_unit, roles_of
from analysis.tables.table import Table
from hydro.errors import InputError


def _vocabulary(words: str) -> frozenset[str]:
    return frozenset(words.split())


#: A name made of these words, and perhaps of the fillers, is that of a grouping.
_GROUPINGS = _vocabulary(
    """image img picture file filename stack movie video series scene site field fov view
    position well dish plate slide sample roi tile replicate replica rep repeat trial run experiment
    condition treatment slice plane frame time timepoint t day hour axis centroid"""
)
_FILLERS = _vocabulary("number num no nr n id index idx name point of")
#: The groupings that may also number tiles: images that lie side by side and make up one picture.
_TILES = _vocabulary("image img picture file filename scene site field fov view position roi tile")
#: Words for kinds of cell, and for the channels of a microscope. Both do share one picture.
_CELL_KINDS = _vocabulary("type celltype kind class classification species phenotype population")
_CHANNELS = _vocabulary("channel ch colour color wavelength stain dye marker fluorophore")
#: The names of a third coordinate, which is no grouping.
_DEPTHS = ("z", "positionz")

#: An unnamed grouping has at least so many cells in each group, on average.
_FEWEST_CELLS = 10
#: Groups are of like size if the largest is at most so many times the smallest.
_LIKE_SIZE = 5
#: Tiles of one picture touch only at their edges. In images of the same place, the nearest cell is
#: from another image with at least this part of the chance that a random cell is.
_MIXED = 0.3
#: That is judged from at most so many cells, which bounds the time that it takes.
_SAMPLED_CELLS = 50_000

# How much a message lists: columns, a column's labels, and the characters of a label.
_LISTED_COLUMNS = 6
_LISTED_LABELS = 3
_LABEL_LENGTH = 30


def row_labels(table: Table) -> pd.DataFrame:
    """The columns that name each row's replicate. An empty cell among them is refused."""
    roles = roles_of("replicate", table.columns)
    for role in roles_of("replicate", table.names):
        is_empty = table.columns[role] == ""
        if is_empty.any():
            raise InputError(
                f"{table.place(is_empty.argmax())}: the cell under {table.names[role]!r} is empty. "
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
    pooled = _places_to_pool(table, pool)
    suspects = []
    for place, column in table.unused.items():
        name = table.header.name(place)
        group = _groups(picture, column.codes)
        if group is None or key(name) in _DEPTHS:
            continue
        if place in pooled:
            table.notes.append(f"The values of {name!r} are pooled, as asked.")
        elif key(name) == "species" and _holds_positions(table):
            table.warn(
                f"cells that differ in {name!r} are pooled into one picture, and so count as one "
                "species. To measure one, give only its rows. To measure all, --pool says so."
            )
        elif _are_channels(table, name, picture):
            _warn_of_channels(table, name, group)
        elif _names_samples(table, place, group):
            _accept_only_tiles(table, place, picture, group)
        elif _is_suspect(table, place, picture, group):
            suspects.append(place)
    if _holds_positions(table):
        _warn_of_suspects(table, suspects)
        _warn_of_sections(table, picture)
    else:
        _refuse_suspects(table, suspects)


def _holds_positions(table: Table) -> bool:
    """Whether the rows are cells, and not the points of a profile."""
    return "y" in table.columns


def _places_to_pool(table: Table, pool: list[str]) -> set[int]:
    """The places of the columns that --pool gives by name or number."""
    places: set[int] = set()
    for given in pool:
        found = Column(names=(), given=given).places(table.header.cells)
        if not found:
            raise InputError(f"{table.source} has no column {given!r}. Check --pool.")
        places.update(found)
    return places


def _groups(picture: np.ndarray, codes: np.ndarray) -> np.ndarray | None:
    """Number the pairs of a picture and a label's code. None if the codes divide no picture."""
    code_count = int(codes.max()) + 1
    group, distinct_pairs = pd.factorize(picture * code_count + codes)
    picture_count = picture.max() + 1
    return group if len(distinct_pairs) > picture_count else None


def _mean_size(group: np.ndarray) -> float:
    return float(np.bincount(group).mean())


def _are_channels(table: Table, name: str, picture: np.ndarray) -> bool:
    """Whether the column names a microscope's channels, and their rows can make one picture."""
    if not _is_named(name, _CHANNELS):
        return False
    return _holds_positions(table) or not _repeats_x(table, picture)


def _warn_of_channels(table: Table, name: str, group: np.ndarray) -> None:
    """Warn, unless the groups are so small that a name such as Colour may be a measurement's."""
    if _mean_size(group) >= _FEWEST_CELLS or _is_named(name, _vocabulary("channel")):
        table.warn(
            f"rows that differ in {name!r} are pooled into one picture, so a cell that is "
            "seen in two channels counts twice. If they are separate samples, give that "
            "column as --replicate. If they are not, --pool says so."
        )


def _names_samples(table: Table, place: int, group: np.ndarray) -> bool:
    """Whether the column's name or cells are those of samples, and it does not just number rows."""
    says_so = _is_grouping(table.header.name(place)) or _holds_image_files(table, place)
    return says_so and _mean_size(group) >= 2


def _holds_image_files(table: Table, place: int) -> bool:
    return IMAGE_FILE.match(table.unused[place].labels[0]) is not None


def _accept_only_tiles(table: Table, place: int, picture: np.ndarray, group: np.ndarray) -> None:
    """Refuse named samples, unless they are images that lie side by side. Those get a warning."""
    name = table.header.name(place)
    are_images = not _TILES.isdisjoint(_words(name)) or _holds_image_files(table, place)
    if not (are_images and _lie_side_by_side(table, picture, group)):
        raise _refusal(table, place)
    table.warn(
        f"rows that differ in {name!r} lie in different places, and are taken as parts of "
        "one picture. If they are not, give that column as --replicate or --t. If they "
        "are, --pool says so."
    )


def _lie_side_by_side(table: Table, picture: np.ndarray, group: np.ndarray) -> bool:
    if _holds_positions(table):
        return _mean_size(group) >= _FEWEST_CELLS and not _overlap(table, picture, group)
    return not _repeats_x(table, picture)


def _is_suspect(table: Table, place: int, picture: np.ndarray, group: np.ndarray) -> bool:
    """Whether a column whose name says nothing may separate samples, to judge by its groups.

    In a profile table it may if its groups tell apart all the rows that repeat an x. Among cells,
    it may if its groups are large, lie over one another, and are of like size or come in blocks of
    consecutive rows. Such blocks leave no doubt and are refused at once, unless the column's name
    is that of a kind of cell.
    """
    if not _holds_positions(table):
        return _repeats_x(table, picture) and not _repeats_x(table, group)
    sizes = np.bincount(group)
    if sizes.mean() < _FEWEST_CELLS or not _overlap(table, picture, group):
        return False
    # If each group's rows stand together, the group changes once less often than there are groups.
    changes_of_group = np.count_nonzero(np.diff(group))
    in_blocks = changes_of_group < len(sizes)
    if in_blocks and not _is_named(table.header.name(place), _CELL_KINDS):
        raise _refusal(table, place)
    return bool(in_blocks or sizes.max() <= _LIKE_SIZE * sizes.min())


def _refuse_suspects(table: Table, suspects: list[int]) -> None:
    """Refuse the column of a profile table that tells its repeated points apart by fewest labels.

    One with fewer than two rows to a label is a measurement, which tells any rows apart.
    """
    label_count = {place: len(table.unused[place].labels) for place in suspects}
    groupings = [place for place in suspects if 2 * label_count[place] <= len(table.lines)]
    if groupings:
        raise _refusal(table, min(groupings, key=lambda place: label_count[place]))


def _warn_of_suspects(table: Table, suspects: list[int]) -> None:
    if suspects:
        names = ", ".join(repr(table.header.name(place)) for place in suspects[:_LISTED_COLUMNS])
        table.warn(
            f"cells that differ in {names} are pooled into one picture. If a column tells images "
            "or times apart, give it as --replicate or --t. If not, --pool says so."
        )


def _warn_of_sections(table: Table, picture: np.ndarray) -> None:
    """A comment or a second header in the middle of a picture may begin another image."""
    breaks = np.sort([*table.left_out.get(COMMENT, []), *table.left_out.get(REPEAT, [])])
    # A row's section is the number of such lines above it.
    section = np.searchsorted(breaks, table.lines)
    group = _groups(picture, section)
    if group is None or np.bincount(group).min() < _FEWEST_CELLS:
        return
    if _overlap(table, picture, group):
        table.warn(
            f"the rows before and after line {breaks[section[0]]} are pooled into one picture. If "
            "they are separate images, add a column that names each row's time or replicate."
        )


def _repeats_x(table: Table, group: np.ndarray) -> bool:
    """Whether any group, or picture, has two rows at one x."""
    return bool(pd.DataFrame({"group": group, "x": table.columns["x"]}).duplicated().any())


def _overlap(table: Table, picture: np.ndarray, group: np.ndarray) -> bool:
    """Whether the groups of cells lie over one another, in the picture that has most of them."""
    from scipy.spatial import KDTree

    _, first_row_of_group = np.unique(group, return_index=True)
    groups_in_picture = np.bincount(picture[first_row_of_group])
    rows = np.flatnonzero(picture == groups_in_picture.argmax())
    stride = len(rows) // _SAMPLED_CELLS + 1
    rows = rows[::stride]
    points = np.column_stack([table.columns["x"][rows], table.columns["y"][rows]])
    own_group = group[rows]

    # The two points nearest to a cell are itself and its nearest neighbour.
    _, pairs = KDTree(points).query(points, k=2)
    share_of_mixed_pairs = np.mean(own_group[pairs[:, 0]] != own_group[pairs[:, 1]])
    # Two cells drawn at random are from different groups with the chance 1 − Σ share².
    shares = np.bincount(own_group) / len(own_group)
    chance = 1 - np.sum(shares**2)
    return bool(share_of_mixed_pairs > _MIXED * chance)


def _words(name: str) -> list[str]:
    """The words of a name in lower case: Metadata_ImageNumber has metadata, image and number."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[a-z]+", spaced.lower())


def _is_named(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether the name is one of these words, as Metadata_Channel and "Cell type" are."""
    words = set(_words(name)) - {"metadata", "cell"} - _FILLERS
    return bool(words) and words <= vocabulary


def _is_grouping(name: str) -> bool:
    """Whether the name is one such as Image, "Well ID", "Time (h)" or Metadata_Plate."""
    words = _words(name)
    if words[:1] == ["metadata"] or words[:2] == ["file", "name"]:
        return True
    other_words = set(words) - _GROUPINGS - _FILLERS
    return not _GROUPINGS.isdisjoint(words) and all(map(known_unit, other_words))


def _refusal(table: Table, place: int) -> InputError:
    """The refusal of the unused column at this place, with the flags that would settle it."""
    name = table.header.name(place)
    column = table.unused[place]
    codes = pd.unique(column.codes)
    values = ", ".join(repr(column.labels[code][:_LABEL_LENGTH]) for code in codes[:_LISTED_LABELS])
    if len(codes) > _LISTED_LABELS:
        values += ", ..."
    if key(name) == "species":
        return InputError(
            f"{table.source}: the column {name!r} ({values}) gives several densities at one time "
            "and position. Give the rows of one species, or their sum."
        )
    # A name that a shell would need quoted is given by its number.
    argument = name if re.fullmatch(r"[\w.-]+", name) else str(place + 1)
    in_use = [str(table.header.index[role] + 1) for role in roles_of("replicate", table.names)]
    replicate_flags = " ".join(f"--replicate {each}" for each in [*in_use, argument])
    return InputError(
        f"{table.source}: the column {name!r} ({values}) seems to separate images, wells or times, "
        f"which would be pooled. Give {replicate_flags} for replicates, or --t {argument} for "
        "times, with --times if it holds names. If the rows do form one picture, give "
        f"--pool {argument}."
    )
