"""Prints Markdown tables line by line, so that a long run shows each row as soon as it has it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def print_row(cells: Iterable[object]) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(titles: Sequence[str]) -> None:
    print_row(titles)
    print("|---" * len(titles) + "|")


def scientific(value: float) -> str:
    """Two digits, and an exponent without a leading zero, as in 1.2e-4."""
    return f"{value:.1e}".replace("e-0", "e-")
