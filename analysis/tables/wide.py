"""Wide tables of densities, which have a column for each time or for each position."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analysis.tables.header import Columns, Header, Page, count_numbers
from analysis.tables.names import UNITS, Column, known_unit, split_unit
from analysis.tables.reader import Table, decimal_mark
from analysis.tables.units import Quantity, common_unit, is_replicate_label, quantity
from hydro.errors import InputError
from hydro.io import numbers
from hydro.io.sheets import Formula, Number, uncomputed

#: The values of --wide, with the axis that then runs across the columns.
LAYOUTS = {"times": "t", "positions": "x"}

_OTHER = {"t": "x", "x": "t"}
_ASK = "Give --wide times if each column is a time, or --wide positions."


@dataclass(frozen=True)
class WideHeader(Header):
    """The columns of densities have the roles in `labels`, which are along the axis `across`."""

    across: str = "t"
    labels: tuple[tuple[str, Quantity], ...] = ()
    guessed: bool = False


def wide_header(page: Page, columns: Columns, across: str | None) -> WideHeader | None:
    """The header whose cells are times or positions, if the page has one above its data.

    The axis `across` the columns is told, unless given, from the name of the column that runs down
    the other axis, from the labels' units, or else from the numbers.
    """
    widest = max(count_numbers(cells) for _, cells in page.head)
    long_header_above = False
    for k, (line, cells) in enumerate(page.head[:-1]):
        keys = {axis: found[0] for axis in "tx" if (found := columns[axis].places(cells))}
        down = next(iter(keys.values()), 0)
        labels = {j: q for j, cell in enumerate(cells) if j != down and (q := quantity(cell))}
        below = [row for _, row in page.head[k + 1 :]]
        if len(labels) < 2 or max(map(len, below)) <= sorted(labels)[1]:
            long_header_above |= bool(keys) and len(cells) >= widest and not count_numbers(cells)
            continue
        axes = {label.axis for label in labels.values()}
        stated = {axis for axis in axes if axis} | {_OTHER[axis] for axis in keys}
        bare = numbers.is_number(cells[down])
        if len(stated) > 1 or ((bare or not keys) and (long_header_above or len(axes) > 1)):
            return None
        if not (across or (stated and not bare) or (down == 0 and _has_axes(cells, below))):
            if bare:
                return None
            continue
        place = f"{page.source}, line {line}"
        if formula := next((cell for cell in cells if isinstance(cell, Formula)), None):
            raise uncomputed(f"{place}: a cell of the header", formula)
        if across and stated - {across}:
            raise InputError(f"{place}: the header contradicts --wide. Leave the flag out.")
        axis = across or next(iter(stated), None) or _guess(cells, below, place)
        index = {_OTHER[axis]: down}
        for role in [role for role in columns if role.startswith("replicate")]:
            if found := [j for j in columns[role].places(cells) if j != down]:
                index[role] = found[0]
        if any(column.given and role not in index for role, column in columns.items()):
            return None
        cells = cells + [""] * (max(map(len, below)) - len(cells))
        labels = {j: q for j, q in _spread(labels, cells, below).items() if j not in index.values()}
        _check_replicates(page, line, labels, cells, below[0], place)
        roles = {f"rho {j}": j for j in labels}
        chosen = {**columns, **dict.fromkeys(roles, Column(("rho",), gaps=True))}
        named = tuple(zip(roles, labels.values(), strict=True))
        guessed = not (across or stated)
        return WideHeader(page, line, cells, chosen, index | roles, True, axis, named, guessed)
    return None


def _rough(cells: list[str]) -> np.ndarray:
    """Values good enough to judge a layout by. NaN stands for text."""
    found = [quantity(cell) for cell in cells]
    texts = [q.number.replace(",", ".") if q else "" for q in found]
    return pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)


def _has_axes(cells: list[str], below: list[list[str]]) -> bool:
    """Whether the first row and the first column of an unnamed table rise as axes do.

    A number in the corner must be 0, and the row must then stand out from the values below it.
    """
    top = _rough(cells[1:])
    side = _rough([row[0] for row in below])
    if not ((np.diff(top) >= 0).all() and top[-1] > top[0] and (np.diff(side) > 0).all()):
        return False
    if not numbers.is_number(cells[0]):
        return True
    values = _rough([cell for row in below[:20] for cell in row[1:]] + ["0"])
    return not _rough(cells[:1])[0] and top[-1] > 2 * np.nanmax(values)


def _guess(cells: list[str], below: list[list[str]], place: str) -> str:
    """Times begin at 0 and are few. The positions are the centres of many bins."""
    top = _rough(cells[1:])
    side = _rough([row[0] for row in below])
    for axis, times, positions in (("t", top, side), ("x", side, top)):
        if times[0] == 0 != positions[0] and 2 * len(set(times)) <= len(set(positions)):
            return axis
    raise InputError(f"{place}: nothing says whether this row holds times or positions. {_ASK}")


def _spread(
    labels: dict[int, Quantity], cells: list[str], below: list[list[str]]
) -> dict[int, Quantity]:
    """A label of merged cells holds for the columns to its right that have data and no name."""
    spread = dict(labels)
    for j, cell in enumerate(cells):
        if not cell and j - 1 in spread and any(row[j : j + 1] not in ([], [""]) for row in below):
            spread[j] = spread[j - 1]
    return dict(sorted(spread.items()))


def _check_replicates(
    page: Page,
    line: int,
    labels: dict[int, Quantity],
    cells: list[str],
    next_row: list[str],
    place: str,
) -> None:
    """Columns of one time are replicates, unless a row beside them says Mean, SD or Treated."""
    shared = pd.Series({j: q[:2] for j, q in labels.items()}).duplicated(keep=False)
    places = shared.index[shared].tolist()
    beside = [page.above(line), [] if count_numbers(next_row) else next_row]
    beside = [[row[j] for j in places if j < len(row)] for row in beside]
    beside = [names for names in beside if len(set(names)) > 1]
    unlike = any(not is_replicate_label(name) for names in beside for name in names)
    if unlike or not (beside or all(cells[j] for j in places)):
        first = [str(j + 1) for j in places if labels[j][:2] == labels[places[0]][:2]]
        raise InputError(
            f"{place}: columns {', '.join(first)} share the label {cells[places[0]]!r}, and "
            "nothing marks them as replicates. If they are, head each with that label, and remove "
            "other names above and below. Otherwise keep one column for each label."
        )


def lengthen(table: Table, header: WideHeader, decimal: str | None) -> Table:
    """The table with one row for each density. Columns with the same label are replicates."""
    roles, labels = zip(*header.labels, strict=True)
    place = f"{table.source}, line {header.line}"
    unit, factors = common_unit([label.unit for label in labels], place)
    across = _values([label.number for label in labels], decimal_mark(decimal), place) * factors
    rho = np.column_stack([table.columns.pop(role) for role in roles])
    row, column = np.nonzero(~np.isnan(rho))
    if not row.size:
        raise InputError(f"{place}: the columns of densities are empty. Fill them in.")
    columns = {role: values[row] for role, values in table.columns.items()}
    columns |= {header.across: across[column], "rho": rho[row, column]}
    columns["replicate column"] = pd.Series(across).groupby(across).cumcount().to_numpy()[column]
    word = "time" if header.across == "t" else "position"
    names = {role: name for role, name in table.names.items() if role not in roles}
    table.notes.append(
        f"A wide table: rho is in {len(roles)} columns from {table.names[roles[0]]!r} to "
        f"{table.names[roles[-1]]!r}, whose names are the {word}s."
    )
    if gaps := rho.size - row.size:
        table.notes.append(f"{gaps:,} of its cells are empty.")
    for j, name in enumerate(header.cells):
        if name[:1].isdigit() and j not in header.index.values():
            table.warn(f"the column {name[:40]!r} is left out, as its name is no plain {word}.")
    if header.guessed:
        table.warn(f"line {header.line} is taken for {word}s, though nothing names it. {_ASK}")
    others = {k: (known, codes[row]) for k, (known, codes) in table.others.items()}
    table.units[header.across] = unit or _unit_beside(header)
    return replace(table, lines=table.lines[row], columns=columns, names=names, others=others)


def _unit_beside(header: WideHeader) -> str | None:
    """The unit of the labels, from a row above or below them such as "Time (h)"."""
    rows = dict(header.page.head)
    place = header.index[header.labels[0][0]]
    for line in (header.line - 1, header.line + 1):
        for cell in rows.get(line, [])[place : place + 1]:
            if (unit := known_unit(cell) or split_unit(cell)[1]) in UNITS[header.across]:
                return unit
    return None


def _values(texts: list[str], decimal: str | None, place: str) -> np.ndarray:
    if all(isinstance(text, Number) for text in texts):
        return np.array(list(map(float, texts)))
    marks = {decimal} if decimal else numbers.marks_shown(texts)
    unclear = [text for text in texts if numbers.is_ambiguous(text)]
    doubt = unclear and (numbers.looks_grouped(texts) or "," in "".join(unclear))
    values = [numbers.value(text, "," if marks == {","} else ".") for text in texts]
    if None in values or (doubt and len(marks) != 1):
        raise InputError(
            f"{place}: the decimal mark of the header's numbers is ambiguous. Give --decimal point "
            "or --decimal comma."
        )
    return np.array(values)
