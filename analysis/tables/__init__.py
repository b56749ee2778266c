"""The one reader of users' tables: CSV, TSV and xlsx, as people really save them."""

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
