"""The one reader of users' tables: CSV, TSV and xlsx, as people really save them."""

from analysis.tables.names import Column
from analysis.tables.profiles import read_profiles
from analysis.tables.reader import Table, read_table

__all__ = ["Column", "Table", "read_profiles", "read_table"]
