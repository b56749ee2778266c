"""Checks of single settings, with messages that quote the value.

A setting's range is written as an annotated type, such as `Positive`. pydantic converts the value
to that type, and its complaint is reworded as an InputError that names the setting.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from hydro.errors import InputError

Finite = Annotated[float, Field(allow_inf_nan=False)]
Fraction = Annotated[Finite, Field(ge=0, le=1)]
NonNegative = Annotated[Finite, Field(ge=0)]
Positive = Annotated[Finite, Field(gt=0)]

#: A message quotes at most so many characters of a value.
_LONGEST_QUOTE = 200


def quoted(value: Any) -> str:
    """A value for a message: as it is typed or, if that would be long, by its type."""
    by_type = f"<{type(value).__name__}>"
    try:
        text = repr(value)
    except ValueError:  # Python does not print an integer of thousands of digits
        return by_type
    if len(text) > _LONGEST_QUOTE or "\n" in text:
        return by_type
    return text


def unquoted(value: Any) -> Any:
    """The number that a text such as "0.25" spells. Any other value stays as it is."""
    if isinstance(value, str):
        for convert in (int, float):
            with suppress(ValueError):
                return convert(value)
    return value


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    """pydantic's validator of this type, built only once."""
    return TypeAdapter(kind)


def checked(name: str, value: Any, kind: Any) -> Any:
    """Return `value` as the annotated type `kind`, or refuse it under the setting's `name`."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if get_origin(kind) is Literal:
        return choice(name, value, get_args(kind))
    # pydantic would take True for the number 1.
    if isinstance(value, bool) and kind is not bool:
        raise InputError(f"{name} = {value!r} is refused: it should be a number.")
    try:
        return _adapter(kind).validate_python(value)
    except ValidationError as error:
        fault = error.errors()[0]
    if fault["type"] == "int_parsing" and isinstance(unquoted(value), float):
        # pydantic takes the number 1e3 for a whole one, but not the text "1e3".
        return checked(name, unquoted(value), kind)
    # pydantic writes "Input should be greater than 0".
    reason = fault["msg"].replace("Input", "it", 1)
    raise InputError(f"{name} = {quoted(value)} is refused: {reason}.")


def check_progress(progress: Any) -> None:
    """Refuse a `progress` that cannot be called. None and False both mean no reports."""
    if not (callable(progress) or progress is None or progress is False):
        raise InputError(
            f"progress = {quoted(progress)} is refused: it should be a function, such as print, "
            "which is then called as the work goes on. Give one, or leave it out."
        )


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """Match one of `options`, whatever the letter case and with _ for -."""
    options = list(options)
    text = quoted(value) if isinstance(value, int) else str(value)  # `str` refuses a vast integer
    spelling = text.strip().lower().replace("_", "-")
    for option in options:
        if spelling == option.lower():
            return option
    raise InputError(f"{name} = {quoted(value)} is unknown. {suggestion(text, options)}")


def suggestion(word: str, options: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: any option close to it, then all of them."""
    options = list(options)
    by_lower = {option.lower(): option for option in options}
    close = get_close_matches(word.lower(), by_lower, n=1)
    guess = f"Did you mean {by_lower[close[0]]!r}? " if close else ""
    return f"{guess}Choose from: {', '.join(options)}."


def refuse_unknown(keys: Iterable[str], known: Iterable[str], where: str) -> None:
    """Refuse the first of `keys` that is not `known`. `where` names their place for the message."""
    known = list(known)
    for key in keys:
        if key not in known:
            raise InputError(f"Unknown key {key!r} in {where}. {suggestion(str(key), known)}")


@cache
def _annotations(owner: type) -> dict[str, Any]:
    return get_type_hints(owner, include_extras=True)


def check_fields(instance: Any, skip: Iterable[str] = ()) -> None:
    """Check and convert the fields of a frozen dataclass against their annotations."""
    for field in dataclasses.fields(instance):
        if field.name not in skip:
            kind = _annotations(instance.__class__)[field.name]
            value = checked(field.name, getattr(instance, field.name), kind)
            object.__setattr__(instance, field.name, value)
