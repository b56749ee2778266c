"""Laying the engines over one another, and judging their differences."""

from analysis.comparison.differences import Comparison
from analysis.comparison.runs import assert_agreement, compare

__all__ = ["Comparison", "assert_agreement", "compare"]
