"""What commands print: JSON on standard output, progress on standard error."""

from __future__ import annotations

import json
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from hydro_cli.terminal import print_data

#: Seconds before a bar appears, and between lines where standard error is not a terminal.
_PATIENCE, _LOG_INTERVAL = 1.0, 10.0


def print_json(data: Any) -> None:
    """Strict JSON: NaN becomes null and infinity the text "inf"."""
    print_data(json.dumps(_plain(data), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function of the fraction done. Short runs show nothing."""
    terminal = sys.stderr.isatty()
    began = time.monotonic()
    due = began + (_PATIENCE if terminal else _LOG_INTERVAL)
    bar: Any = None

    def report(fraction: float) -> None:
        nonlocal bar, due
        if time.monotonic() < due:
            return
        if not terminal:
            line = f"{label}: {fraction:.0%}"
            if fraction >= 0.01:
                left = (time.monotonic() - began) * (1 - fraction) / fraction
                line += f", about {timedelta(seconds=round(left))} left"
            print(line, file=sys.stderr, flush=True)
            due = time.monotonic() + _LOG_INTERVAL
            return
        if bar is None:
            from rich.console import Console
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True)
            bar.add_task(label, total=1.0)
            bar.start()
        bar.update(bar.task_ids[0], completed=fraction)

    try:
        yield report
    finally:
        if bar is not None:
            bar.stop()
