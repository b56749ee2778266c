"""A row of the benchmark's table: our figure, another to hold it against, and their ratio.

Both figures of a ratio come from the same run, so that it depends little on the machine.
"""

from __future__ import annotations

from dataclasses import dataclass

from benchmarks.harness import Measurement

COLUMNS = ("Case", "Against", "Ours", "Theirs", "Ratio", "Target", "Peak MB", "Answers")


@dataclass(frozen=True, kw_only=True)
class Row:
    #: What was measured, and what it is held against, in words.
    case: str
    against: str = ""
    #: The two figures, in `unit`. A row may report our figure alone, without a ratio.
    ours: float
    theirs: float | None = None
    unit: str
    ratio: float | None = None
    #: The target for the ratio, if it has one.
    at_least: float | None = None
    at_most: float | None = None
    #: Whether the answers of the timed runs passed their check.
    correct: bool
    #: The peak memory of our process and of theirs, in MB, where that was measured.
    memory: tuple[float, ...] = ()
    #: Whether the other solver was stopped unfinished, so that `theirs` and `ratio` are too low.
    is_lower_bound: bool = False

    def cells(self) -> list[str]:
        """The text under each of COLUMNS."""
        more_than = "> " if self.is_lower_bound else ""
        return [
            self.case,
            self.against,
            _number(self.ours, self.unit),
            more_than + _number(self.theirs, self.unit),
            more_than + _number(self.ratio),
            self._target(),
            ", ".join(_number(peak) for peak in self.memory),
            "right" if self.correct else "WRONG",
        ]

    def _target(self) -> str:
        if self.ratio is None:
            return ""
        if self.at_least:
            target = f"≥ {self.at_least:,g}"
            missed = self.ratio < self.at_least
        elif self.at_most:
            target = f"≤ {self.at_most:,g}"
            missed = self.ratio > self.at_most
        else:
            return ""
        return f"{target} MISSED" if missed else target

    def as_line(self) -> str:
        """The row as a line of plain text, for a group that is run as a command of its own."""
        parts = [f"{self.case}: {self.ours:.3g} {self.unit}"]
        if self.ratio:
            target = f" (target {self.at_least:g})" if self.at_least else ""
            parts.append(f"{self.against} {self.theirs:.3g}")
            parts.append(f"ratio {self.ratio:.3g}{target}")
        parts.append("correct" if self.correct else "WRONG")
        return "; ".join(parts)


def _number(value: float | None, unit: str = "") -> str:
    """Three digits, or a whole number if that has more."""
    if value is None:
        return ""
    digits = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return f"{digits} {unit}" if unit else digits


def speedup_row(
    case: str, ours: Measurement, theirs: Measurement, *, at_least: float | None, correct: bool
) -> Row:
    """A row whose ratio says how many times as fast we are."""
    return Row(
        case=f"{case}; {ours.setting}" if ours.setting else case,
        against=theirs.setting,
        ours=ours.seconds,
        theirs=theirs.seconds,
        unit="s",
        ratio=theirs.seconds / ours.seconds,
        at_least=at_least,
        correct=bool(correct),
        memory=(ours.memory, theirs.memory),
    )


def ratio_row(
    case: str,
    against: str,
    ours: float,
    theirs: float,
    unit: str,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
    correct: bool,
) -> Row:
    """A row whose ratio is `ours` over `theirs`."""
    return Row(
        case=case,
        against=against,
        ours=ours,
        theirs=theirs,
        unit=unit,
        ratio=ours / theirs,
        at_least=at_least,
        at_most=at_most,
        correct=bool(correct),
    )
