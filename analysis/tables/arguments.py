"""Refusing an array where a function takes a plain value.

The functions that read users' tables, and `measure`, which makes profiles of the positions of
cells, test some of their options with `if`. An array there would raise numpy's or pandas' error
about an ambiguous truth value, which does not name the option.
"""

from __future__ import annotations

from typing import Any

from hydro.errors import InputError
from hydro.validation import quoted


def refuse_arrays(**arguments: Any) -> None:
    """Refuse any of these arguments that is an array or a table, which has no truth value.

    An array of one element passes, since it serves as that element.
    """
    for name, value in arguments.items():
        try:
            bool(value)
        except (TypeError, ValueError):
            raise InputError(
                f"{name} = {quoted(value)} is refused: it should be a plain value, not an array "
                "or a table."
            ) from None
