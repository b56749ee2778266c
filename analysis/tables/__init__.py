"""The one reader of users' tables: CSV, TSV and xlsx, as people really save them.

Most tables hold measured profiles, the density rho against position x and time t, or the positions
of single cells. A reader asks for columns by *role*, such as "t", "x" or "rho", whatever the file
calls them. A file then passes through these steps:

1. `hydro.io.sheets` makes rows of text cells of it.
2. `sources` chooses the sheets. `header` finds the header and each role's column. `wide` does so
   for a table with a column for each time or position, which `long_form` then stacks.
3. `body` tells the rows of data from comments and the like, and `reader` makes numbers of them.
4. `stated` settles the units, and `pooling` looks for samples that would be mixed up.
5. `frames` checks the profiles and averages their replicates. `report` says what was read.

`profile_file.read_profiles` goes through all of them, and is the place to start reading.
"""

from analysis.tables.chosen_columns import Table, read_table
from analysis.tables.frames import CORRELATIONS, checked_profiles, mean_correlation
from analysis.tables.names import Column
from analysis.tables.profile_file import is_result, read_profiles, result_profiles
from analysis.tables.replicates import replicate_columns
from analysis.tables.report import reading_report

__all__ = [
    "CORRELATIONS",
    "Column",
    "Table",
    "checked_profiles",
    "is_result",
    "mean_correlation",
    "read_profiles",
    "read_table",
    "reading_report",
    "replicate_columns",
    "result_profiles",
]
