"""The one reader of users' tables: CSV, TSV and xlsx, as people really save them."""

from analysis.tables.frames import CORRELATIONS, checked_profiles, mean_correlation
from analysis.tables.profile_file import is_result, read_profiles, result_profiles
from analysis.tables.replicates import replicate_columns
from analysis.tables.report import reading_report

__all__ = [
    "CORRELATIONS",
    "checked_profiles",
    "is_result",
    "mean_correlation",
    "read_profiles",
    "reading_report",
    "replicate_columns",
    "result_profiles",
]
