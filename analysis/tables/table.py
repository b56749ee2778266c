"""A user's table while it is being read: its columns, and the record of where they came from.

`reader.read_table` makes a `Table` of the rows below a header, the line that names the columns.
Later steps change it in place as they settle its times, units and replicates, and `report.py` tells
the user from its record what was read. A role is what a column is wanted for, whatever the file
calls it.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from analysis.tables.body import UnusedColumn
from analysis.tables.header import Header
from hydro.errors import InputError, warn


@dataclass
class Table:
    """The columns that were found, each under its role, such as "t" or "rho"."""

    header: Header
    #: Each row's line in the file.
    lines: np.ndarray
    #: For each role, its number or label in each row.
    columns: dict[str, np.ndarray]
    #: What the file calls each role's column. A column that the reader has made up has no name.
    names: dict[str, str]
    #: The units of the times and positions, where they are known.
    units: dict[str, str | None]
    #: The columns without a role that have few distinct cells, by their place from 0. They are kept
    #: to check that they do not divide the rows into separate samples.
    unused: dict[int, UnusedColumn]
    #: For each reason, the lines that are left out for it.
    left_out: dict[str, list[int]]
    #: Sentences that tell the user what else was done or assumed.
    notes: list[str] = field(default_factory=list)

    @property
    def source(self) -> str:
        """The file, and its sheet if it has sheets, for a message."""
        return self.header.page.source

    def place(self, row: int) -> str:
        """Where a row stands, for a message."""
        return f"{self.source}, line {self.lines[row]}"

    def take(self, rows: np.ndarray) -> Table:
        """The table of these rows. It shares its names, units and notes with this one.

        A row may be taken several times, as when each of its densities is to get a row of its own.
        """
        return replace(
            self,
            lines=self.lines[rows],
            columns={role: values[rows] for role, values in self.columns.items()},
            unused={place: column.take(rows) for place, column in self.unused.items()},
        )

    def leave_out(self, rows: np.ndarray, reason: str) -> None:
        """Drop the rows that are marked True, and record their lines under this `reason`."""
        if rows.all():
            raise InputError(f"{self.source} has no row to use: all are {reason}. Check the file.")
        if rows.any():
            self.left_out.setdefault(reason, []).extend(self.lines[rows].tolist())
            kept = self.take(~rows)
            self.lines = kept.lines
            self.columns = kept.columns
            self.unused = kept.unused

    def ignore(self, role: str, reason: str) -> None:
        """Drop a column whose name fits its role, but which seems to hold something else."""
        self.columns.pop(role, None)
        name = self.names.pop(role)
        self.warn(f"the column {name!r} is ignored: {reason}")

    def warn(self, message: str) -> None:
        """Issue a warning about this table, and keep it among the notes."""
        self.notes.append(message)
        warn(f"{self.source}: {message}", stacklevel=2)
