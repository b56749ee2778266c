"""Fits what commands print to the terminal's width and alphabet. Data passes unchanged."""

from __future__ import annotations

import locale
import os
import re
import sys
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

#: Prose is hard to read on longer lines than the first, and on shorter ones than the second.
_WIDEST, _NARROWEST = 100, 20

_RAISED, _LOWERED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "₀₁₂₃₄₅₆₇₈₉"
_DIGITS = str.maketrans(_RAISED + _LOWERED, "0123456789-0123456789")
#: Signs are replaced as they stand. Words are also set apart from a letter or digit beside them.
_SIGNS = {
    **{"−": "-", "–": "-", "±": "+/-", "×": "x", "·": "*", "…": "...", "→": "->", "½": "1/2"},
    **{"≤": "<=", "≥": ">=", "≈": "~", "∝": "~", "⟨": "<", "⟩": ">", "′": "'", "’": "'", "″": "''"},
    **{"µ": "u", "μ": "u", "∂": "d_", "∥": "_par", "⊥": "_perp"},
}
_WORDS = {"∇": "nabla", "√": "sqrt", "∞": "inf", "°": "deg", "λ": "lambda", "Σ": "sum"}


def spelled_out(text: str, encoding: str | None) -> str:
    """ρ² as rho^2, and so on, if the encoding lacks mathematics. The letters that it has stay."""
    if text.isascii() or not encoding or _holds(encoding, "ρ∇₀"):
        return text
    text = re.sub(r"√(\d+|[a-z]\b)", r"√(\1)", text).replace("∇·", "div")

    def spell(match: re.Match[str]) -> str:
        found = match[0]
        before = re.fullmatch("[A-Za-z0-9]", text[: match.start()][-1:])
        after = text[match.end() :][:1]
        gap = " " if after and after.isalnum() and after not in _RAISED + _LOWERED else ""
        if found[0] in _RAISED + _LOWERED:
            return ("^" if found[0] in _RAISED else "_") + found.translate(_DIGITS) + gap
        if _holds(encoding, found):
            return found
        if word := _WORDS.get(found) or _greek(found):
            return (" " if before else "") + word + gap
        return _SIGNS.get(found, found)

    return re.sub(rf"[{_RAISED}]+|[{_LOWERED}]+|[^\x00-\x7f]", spell, text)


def _holds(encoding: str, text: str) -> bool:
    return text.encode(encoding, "ignore").decode(encoding) == text


def _greek(letter: str) -> str | None:
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not match or letter in _SIGNS:
        return None
    return match[2].lower() if match[1] == "SMALL" else match[2].title()


def columns(stream: TextIO) -> int | None:
    """COLUMNS if it is set, or else the terminal's width. A pipe or a file has none."""
    width = int(given) if (given := os.environ.get("COLUMNS", "")).isdecimal() else 0
    with suppress(OSError, ValueError):
        width = width or os.get_terminal_size(stream.fileno()).columns
    return max(width, _NARROWEST) if width else None


def fitted(line: str, width: int | None, encoding: str | None) -> str:
    """One line, spelled out with its columns kept in place, and broken under its last column."""
    text = ""
    for cell in re.finditer(r"\S+(?: \S+)*", line):
        text = f"{text}  " if text else text
        text = text.ljust(cell.start()) + spelled_out(cell[0], encoding)
    if width is None or len(text) <= width:
        return text
    indent = max((gap.end() for gap in re.finditer("  +", text[: width // 3 + 1])), default=2)
    return textwrap.fill(
        text, width, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )


class _Legible:
    """A stream whose whole lines are `fitted`."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self._pending = ""

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        *lines, self._pending = (self._pending + text).split("\n")
        for line in lines:
            if line.isprintable():  # a progress bar has escape codes, and fits itself
                line = fitted(line, columns(self.stream), self.stream.encoding)
            self.stream.write(f"{line}\n")
        return len(text)

    def flush(self) -> None:
        self.stream.write(self._pending)
        self._pending = ""
        self.stream.flush()


@contextmanager
def legible_output() -> Iterator[None]:
    """Fit all that is printed meanwhile, except by `print_data`."""
    out: Any = _Legible(sys.stdout)
    err: Any = _Legible(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err):
        yield


def print_data(text: str) -> None:
    """For another program to read: no line is broken, and a pipe or file gets UTF-8."""
    sys.stdout.flush()
    stream = getattr(sys.stdout, "stream", sys.stdout)
    text = text.removesuffix("\n") + "\n"
    if stream.isatty():
        stream.write(spelled_out(text, stream.encoding))
    elif hasattr(stream, "buffer"):
        stream.buffer.write(text.encode("utf-8", "surrogateescape"))
    else:
        stream.write(text)
    stream.flush()


def prose_width() -> int:
    """For paragraphs, which are broken on a wide terminal and in a pipe too."""
    return min(columns(sys.stdout) or _WIDEST, _WIDEST)


def print_table(rows: Sequence[Sequence[str]], keys: int) -> None:
    """Columns that do not fit go on in a further table, which repeats the first `keys`."""
    rows = [[spelled_out(cell, sys.stdout.encoding) for cell in row] for row in rows]
    sizes = [max(map(len, column)) for column in zip(*rows, strict=True)]
    width = columns(sys.stdout)
    parts = [list(range(keys + 1))]
    for k in range(keys + 1, len(sizes)):
        if width and sum(sizes[j] + 2 for j in parts[-1]) + sizes[k] > width:
            parts.append(list(range(keys)))
        parts[-1].append(k)
    tables = (
        "\n".join("  ".join(row[k].rjust(sizes[k]) for k in part).rstrip() for row in rows)
        for part in parts
    )
    print("\n\n".join(tables))


def choose_encoding(stream: Any) -> None:
    """Python writes UTF-8 even under LC_ALL=C, and to the old Windows console, which lacks ∇."""
    encoding = None
    if not {"PYTHONUTF8", "PYTHONIOENCODING"} & set(os.environ):
        if sys.platform != "win32":
            encoding = locale.getencoding()
        elif stream.isatty() and "WT_SESSION" not in os.environ:
            encoding = "ascii"
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(encoding=encoding, errors="backslashreplace")
