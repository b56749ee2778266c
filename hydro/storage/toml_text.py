"""Reading TOML as people type it, with advice where it is not valid."""

from __future__ import annotations

import re
import tomllib
from itertools import accumulate
from pathlib import Path
from typing import Any

from hydro.errors import InputError
from hydro.io.text import read_text

#: The most brackets inside each other, and the most points in a key. A problem needs five. The
#: parser recurses at each bracket, and its time grows as the square of a key's length.
MAX_DEPTH = 32

_QUOTED_OR_COMMENT = re.compile(
    r"""
      " (?: \\. | [^"\\\n] )* "    # text in double quotes, where a backslash starts an escape
    | ' [^'\n]* '                  # text in single quotes
    | \# .*                        # a comment
    """,
    re.VERBOSE,
)
#: The same, or text in triple quotes, which may have many lines.
_ANY_TEXT = re.compile(
    rf"""(?s: "{{3}} .*? "{{3}} | '{{3}} .*? '{{3}} ) | {_QUOTED_OR_COMMENT.pattern}""", re.VERBOSE
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH + 1}}}")
_NO_BREAK_SPACE = "\xa0"
#: Text in double quotes that ends in a suffix: "masks/slit.txt".
_QUOTED_FILE_NAME = re.compile(r'".*\.[A-Za-z]\w*"')
#: The escapes that somebody may mean in a file's name: \\ and \u00b5.
_INTENDED_ESCAPE = re.compile(r"\\(\\|u[0-9a-fA-F]{4})")

_GENERAL_ADVICE = (
    "Write key = value, with text in plain quotes, a point as the decimal mark, / in paths and # "
    "before a comment."
)
#: Patterns for the start of a line that is not valid, each with its advice. The first that fits
#: is taken.
_ADVICE = {
    r"""[^"'=#]*(>|→)""": 'Put an event in plain quotes: "cell empty -> empty cell" = 1.',
    r"[^=]*= *-?\d+,\d+ *(#|$)": "Write a point as the decimal mark, as in 0.5.",
    r"""("[^"]*>[^"]*"|start) *= *[^"'\[{ ]""": (
        'Put a formula in plain quotes, as in "(1 - q)^lost". A number needs a digit on each side '
        "of its point."
    ),
}


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, in whatever encoding it was saved."""
    text = _with_plain_spaces(read_text(path))
    _refuse_backslashes(text, path)
    _refuse_deep_nesting(text, path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_advice(text, error)}") from None
    except ValueError:  # Python does not read an integer of thousands of digits
        raise InputError(f"{path} has a number with too many digits. Shorten it.") from None


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    if "overwrite" in str(error):
        return "A key is given twice. Remove one or, for an event, write the sum of its rates."
    # Before Python 3.14 only the message holds the place. It has none at the text's end.
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
    fitting = (advice for pattern, advice in _ADVICE.items() if re.match(pattern, line))
    return next(fitting, _GENERAL_ADVICE)


def _refuse_deep_nesting(text: str, path: Path) -> None:
    structure = _ANY_TEXT.sub("text", text)
    steps = (1 if bracket[0] in "[{" else -1 for bracket in re.finditer(r"[\[\]{}]", structure))
    if any(depth > MAX_DEPTH for depth in accumulate(steps)) or _LONG_KEY.search(structure):
        raise InputError(f"{path} is nested past the limit of {MAX_DEPTH} levels.")


def _with_plain_spaces(text: str) -> str:
    """A no-break space, as copied from a page, becomes a space unless it is within quotes.

    Text of many lines is a mask or a formula, where a space is what was meant too.
    """
    # Quoted text is matched whole and put back, so a no-break space matches only outside it.
    pattern = re.compile(f"{_QUOTED_OR_COMMENT.pattern} | {_NO_BREAK_SPACE}", re.VERBOSE)
    return pattern.sub(lambda match: " " if match[0] == _NO_BREAK_SPACE else match[0], text)


def _refuse_backslashes(text: str, path: Path) -> None:
    r"""Refuse a file's name whose backslash would be misread.

    In double quotes, TOML reads the \r of "masks\ref.txt" as a carriage return.
    """
    for number, line in enumerate(text.split("\n"), start=1):
        for token in _QUOTED_OR_COMMENT.findall(line):
            if _QUOTED_FILE_NAME.fullmatch(token) and "\\" in _INTENDED_ESCAPE.sub("", token):
                raise InputError(
                    f"{path}, line {number}: between double quotes, the backslash in {token} "
                    "starts an escape. Write / instead, which works on Windows too."
                )
