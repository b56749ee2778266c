"""The formula of a rate as `Rule.events` gives it: text that remembers its parameters' values.

`hydro.events(rule.events)` is thus the same rule, and so is the call that also gives the
parameters. Numbers in place of the names would serve the first call alone.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


class RateText(str):
    """Text in every way. `parameters` holds the settings of those that the formula reads."""

    parameters: Mapping[str, Any]


def rate_text(text: str, parameters: Mapping[str, Any]) -> str:
    """The text, which remembers the `parameters` if there are any."""
    if not parameters:
        return text
    remembering = RateText(text)
    remembering.parameters = parameters
    return remembering
