"""Reading a 3×4 table of rates from a text file."""

from __future__ import annotations

import re

from hydro.errors import InputError
from hydro.io.files import PathLike, read_text

_LAYOUT = "It needs three rows (m = 0..2) of four rates (n = 0..3)."


def read_rates(path: PathLike, shape: tuple[int, int] = (3, 4)) -> list[list[float]]:
    """Titles, a header, row labels, comments and blank rows are passed over."""
    rows: list[list[float]] = []
    labelled = labels_promised = False
    for number, line in enumerate(read_text(path, 2**20).split("\n"), start=1):
        cells = _cells(line.partition("#")[0])
        values = [_number(cell) for cell in cells]
        if not rows and len(cells) in (4, 5):
            labels_promised |= cells[0].lower() in ("m", "m\\n", "m/n")
            named = re.findall(r"(?im)^n\W*(\d)$", "\n".join(cells))
            if named and named != list("0123"):
                raise InputError(
                    f"{path}, line {number}: the columns are n = {', '.join(named)}. {_LAYOUT}"
                )
        if len(values) == 5 and values[0] in (None, len(rows)):
            labelled |= any(value is not None for value in values) and bool(rows)
            cells, values = cells[1:], values[1:]
            if _is_header(line, values, rows):
                continue
        rates = [value for value in values if value is not None]
        if len(rates) == len(values) == 4:
            rows.append(rates)
        elif len(rates) > len(values) / 2 or (rates and 0 < len(rows) < 3):
            raise InputError(f"{path}, line {number}: {cells} is not four numbers. {_LAYOUT}")
    if len(rows) == 4 and rows[0] == [0, 1, 2, 3]:
        del rows[0]
    if len(rows) != 3:
        raise InputError(f"{path} holds {len(rows)} rows of rates. {_LAYOUT}")
    if labels_promised and not labelled and [row[0] for row in rows] == [0, 1, 2]:
        raise InputError(f"{path} has only three rates after the column of m. {_LAYOUT}")
    return rows


def _is_header(line: str, values: list[float | None], rows: list[list[float]]) -> bool:
    """A corner label such as m\\n, then the column numbers."""
    return not rows and values == [0, 1, 2, 3] and not re.match(r"\W*(m\W*)?0", line.lower())


def _cells(line: str) -> list[str]:
    """Split on whichever separator gives four or five cells; a comma may be a decimal mark."""
    line = line.strip(" \t\xa0,;|")
    if '"' in line and len(quoted := re.findall(r'"([^"]*)"|([^\s,;|"]+)', line)) in (4, 5):
        return [inside or bare for inside, bare in quoted]
    splits = [
        [cell.strip(" \xa0,") for cell in re.split(pattern, line)]
        for pattern in (r"[;|\t]", r"\s+", ",")
    ]
    return next((cells for cells in splits if len(cells) in (4, 5)), max(splits, key=len))


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
