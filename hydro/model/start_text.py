"""What a start that is given as text means: "empty", a number, a file's name or a formula.

A *start* is a problem's initial state. A file that exists comes first, so a result may have any
name but "empty". Text that names none is still taken for a file's name if it looks like one, so
that the message about a misspelt name speaks of a file.
"""

from __future__ import annotations

import os
import re

from hydro.errors import InputError
from hydro.model.rule import Rule
from hydro.model.start import Start
from hydro.model.start_formula import start_formula
from hydro.model.start_range import check_densities
from hydro.validation import Fraction, checked, quoted, unquoted

#: What no formula has: the beginning of a path, a backslash, or a suffix other than that of 1.e3.
_OF_A_PATH = re.compile(r"^(\.{0,2}/|~|[A-Za-z]:)|\\|\.(?![eE]\d+$)[A-Za-z]\w*\s*$")
#: What no file's name is likely to have. "0.5 * np.pi" is a formula, although a faulty one.
_OF_A_FORMULA = re.compile(r"[*<>^]")
#: Text that has none of this either, such as "runs/early" or "emtpy", may be meant as either.
_OF_ARITHMETIC = re.compile(r"\w\(| [-+/] ")


def names_a_file(text: str, folder: str | os.PathLike[str] = ".") -> bool:
    """Whether a start given as text is the name of a file in this folder, perhaps a missing one."""
    if _is_empty(text):
        return False
    if os.path.isfile(os.path.join(folder, text)):
        return True
    return bool(_OF_A_PATH.search(text)) and not _OF_A_FORMULA.search(text)


def _is_empty(text: str) -> bool:
    return text.lower() == "empty"


def start_from_text(text: str, rule: Rule, may_be_file: bool = False) -> Start:
    """The start that is "empty", a number or a formula.

    `may_be_file` says that a file's name would have been read in its place, had the file existed.
    """
    if _is_empty(text.strip()):
        return Start()
    if not isinstance(unquoted(text), str):
        return Start(density=checked("start", text, Fraction))
    try:
        formula = start_formula(text, rule)
    except InputError as error:
        if not may_be_file or _OF_A_FORMULA.search(text) or _OF_ARITHMETIC.search(text):
            raise
        raise InputError(
            f'The start is not "empty", a density, a file or a formula. Cannot read '
            f"{quoted(text)}: no such file. {str(error).replace('The start', 'The formula', 1)}"
        ) from None
    if formula.position_names:
        return Start(formula=formula)
    density = formula.at()
    check_densities(density, what=f"The start {quoted(text)}")
    return Start(density=float(density.clip(0, 1)), formula=formula)
