"""Checks of single settings, with messages that quote the value."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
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


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def checked(name: str, value: Any, kind: Any) -> Any:
    """Return `value` as the annotated type `kind`, or refuse it under the setting's `name`."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if get_origin(kind) is Literal:
        return choice(name, value, get_args(kind))
    if isinstance(value, bool) and kind is not bool:
        raise InputError(f"{name} = {value!r} is refused: it should be a number.")
    try:
        return _adapter(kind).validate_python(value)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].replace("Input", "it", 1)
        raise InputError(f"{name} = {value!r} is refused: {reason}.") from None


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """Match one of `options`, whatever the letter case and with _ for -."""
    options = list(options)
    for option in options:
        if str(value).strip().lower().replace("_", "-") == option.lower():
            return option
    raise InputError(f"{name} = {value!r} is unknown. {suggestion(str(value), options)}")


def suggestion(word: str, options: Iterable[str]) -> str:
    options = list(options)
    by_lower = {option.lower(): option for option in options}
    close = get_close_matches(word.lower(), by_lower, n=1)
    guess = f"Did you mean {by_lower[close[0]]!r}? " if close else ""
    return f"{guess}Choose from: {', '.join(options)}."


def refuse_unknown(keys: Iterable[str], known: Iterable[str], where: str) -> None:
    known = list(known)
    for key in keys:
        if key not in known:
            raise InputError(f"Unknown key {key!r} in {where}. {suggestion(key, known)}")


@cache
def _hints(owner: type) -> dict[str, Any]:
    return get_type_hints(owner, include_extras=True)


def check_fields(instance: Any, skip: Iterable[str] = ()) -> None:
    """Check and convert the fields of a frozen dataclass against their annotations."""
    for field in dataclasses.fields(instance):
        if field.name not in skip:
            kind = _hints(instance.__class__)[field.name]
            value = checked(field.name, getattr(instance, field.name), kind)
            object.__setattr__(instance, field.name, value)
