"""Measure hydrolimit beside its peers, check every answer, and print a Markdown table.

The exit status is 1 if an answer is wrong. A missed target is marked, and is no failure.
"""

from __future__ import annotations

import argparse
import platform
import warnings
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec

import psutil

from benchmarks.harness import Row

GROUPS = (
    "startup",
    "cylinder",
    "plane",
    "lattices",
    "kernel",
    "growth",
    "automaton",
    "sweeps",
    "radial",
    "clusters",
)
_NEED_PEER = {"startup", "cylinder", "plane", "lattices", "radial"}
_COLUMNS = "Case", "Against", "Ours", "Theirs", "Ratio", "Target", "Peak MB", "Answers"


def _number(value: float | None, unit: str = "") -> str:
    if value is None:
        return ""
    return (f"{value:,.0f}" if value >= 100 else f"{value:.3g}") + f" {unit}".rstrip()


def _target(row: Row) -> str:
    if row.get("target"):
        return f"≥ {row['target']:,g}" + " MISSED" * (row["ratio"] < row["target"])
    if row.get("most"):
        return f"≤ {row['most']:,g}" + " MISSED" * (row["ratio"] > row["most"])
    return ""


def cells(row: Row) -> list[str]:
    bound = "> " * row.get("bound", False)
    return [
        row["case"],
        row["against"],
        _number(row["ours"], row["unit"]),
        bound + _number(row["theirs"], row["unit"]),
        bound + _number(row["ratio"]),
        _target(row),
        ", ".join(map(_number, row.get("memory", ()))),
        "right" if row["correct"] else "WRONG",
    ]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(GROUPS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="smaller cases, to try the command")
    arguments = parser.parse_args()
    groups = arguments.groups or GROUPS
    if unknown := set(groups) - set(GROUPS):
        parser.error(f"{', '.join(unknown)} is not one of {', '.join(GROUPS)}.")
    if _NEED_PEER.intersection(groups) and not find_spec("pde"):
        parser.error("py-pde is not installed. `make benchmark` installs it.")
    libraries = ["numpy", "scipy", "numba", *["py-pde"] * bool(find_spec("pde"))]
    print(
        f"{platform.machine()}, {psutil.cpu_count()} cores, Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(name)}" for name in libraries)
    )
    print(f"\n| {' | '.join(_COLUMNS)} |\n{'|---' * len(_COLUMNS)}|")
    warnings.simplefilter("ignore")
    correct = True
    for group in groups:
        for row in import_module(f"benchmarks.{group}").measure(arguments.quick):
            print(f"| {' | '.join(cells(row))} |", flush=True)
            correct &= row["correct"]
    return int(not correct)


if __name__ == "__main__":
    raise SystemExit(main())
