"""Printing a command's answer as JSON, for other programs to read."""

from __future__ import annotations

import json
import math
from typing import Any

from hydro_cli.terminal import print_data


def print_json(data: Any) -> None:
    """Print strict JSON, in which NaN becomes null and infinity the text "inf"."""
    print_data(json.dumps(_json_value(data), indent=2, allow_nan=False))


def _json_value(value: Any) -> Any:
    """The value with its arrays as lists, and without numbers that JSON lacks."""
    if hasattr(value, "tolist"):  # an array or a scalar of numpy's
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
