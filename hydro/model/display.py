"""Short text and HTML forms, for the prompt and for notebooks."""

from __future__ import annotations

import dataclasses
from collections.abc import Container
from html import escape
from typing import Any

#: A title, and rows of a label and its text.
Facts = tuple[str, list[tuple[str, str]]]


class Readable:
    """Shows itself by its `_facts`. A dataclass must be declared with `repr=False`."""

    def _facts(self) -> Facts:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, rows = self._facts()
        width = max((len(label) for label, _ in rows), default=0)
        return "\n".join([title, *(f"  {label:<{width}}  {text}" for label, text in rows)])

    def _repr_html_(self) -> str:
        title, rows = self._facts()
        left = 'style="text-align: left"'
        cells = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
            for label, text in rows
        )
        # These classes keep MathJax from typesetting a user's text that has dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<b>{escape(title)}</b><table>{cells}</table></div>"
        )


def changed_settings(instance: Any, skip: Container[str] = ()) -> str:
    """A dataclass's fields that are not at their defaults, as a call would give them."""
    fields = (field for field in dataclasses.fields(instance) if field.name not in skip)
    values = ((field, getattr(instance, field.name)) for field in fields)
    return ", ".join(f"{field.name}={value!r}" for field, value in values if value != field.default)
